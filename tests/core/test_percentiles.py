import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.percentiles import median, percentile


@given(
    st.lists(st.integers(-99, 99), min_size=1, max_size=200),
    st.floats(0, 100) | st.sampled_from([0, 50, 100]),
)
def test_a_percentile_is_numpys_and_leaves_its_values_in_order(numbers, percent):
    values = np.array(numbers)
    assert percentile(values, percent) == pytest.approx(np.percentile(numbers, percent), abs=1e-9)
    assert values.tolist() == numbers


@given(st.integers(1, 60), st.sampled_from([(), (1,), (4,)]))
def test_a_median_is_numpys(length, rows):
    values = np.random.default_rng(length).integers(-20, 20, (*rows, length)).astype(float)
    assert np.array_equal(median(values), np.median(values, axis=-1))
