import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.percentiles import percentile


@given(
    st.lists(st.integers(-99, 99), min_size=1, max_size=200),
    st.floats(0, 100) | st.sampled_from([0, 50, 100]),
)
def test_a_percentile_is_numpys_and_leaves_its_values_in_order(numbers, percent):
    values = np.array(numbers)
    assert percentile(values, percent) == pytest.approx(np.percentile(numbers, percent), abs=1e-9)
    assert values.tolist() == numbers
