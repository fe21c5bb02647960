import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from closedloop.core.fourier import detrended, lowest_bins


@settings(max_examples=200)
@given(st.integers(1, 300), st.integers(0, 300), st.integers(0, 400))
def test_the_lowest_bins_are_numpys(size, padding, count):
    samples = np.random.default_rng(size).normal(size=size)
    expected = np.fft.rfft(samples, size + padding)[:count]
    np.testing.assert_allclose(lowest_bins(samples, size + padding, count), expected, atol=1e-11)


@given(st.integers(2, 200), st.sampled_from([(), (3,)]))
def test_detrending_is_scipys(length, rows):
    samples = np.random.default_rng(length).normal(size=(*rows, length)).cumsum(axis=-1) + 50
    np.testing.assert_allclose(detrended(samples), signal.detrend(samples), atol=1e-10)
