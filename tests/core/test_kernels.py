import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.kernels import normal_deviates, on_even_grid, unit_at


def test_normal_deviates_are_numpys_however_they_are_grouped():
    generator = np.random.default_rng(3)
    drawn = np.concatenate([normal_deviates(generator, count) for count in (1, 0, 49_999)])
    np.testing.assert_allclose(drawn, np.random.default_rng(3).standard_normal(50_000), rtol=1e-14)


@given(st.floats(-1, 1) | st.floats(-1e4, 1e4))
def test_a_unit_vector_is_the_c_librarys_to_rounding(angle):
    assert abs(unit_at(angle) - cmath.exp(1j * angle)) < 5e-16


@given(st.floats(-5, 50) | st.just(math.nan))
def test_interpolation_on_an_even_grid_is_numpys(x):
    grid, values = np.linspace(13, 30, 9), np.random.default_rng(0).normal(size=9)
    assert on_even_grid(x, grid, values) == pytest.approx(np.interp(x, grid, values), abs=1e-12, nan_ok=True)
