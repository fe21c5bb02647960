import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings.percept_reports import fft_power

from closedloop.core.device_power import BIN_HZ, band_hz, window_powers


@given(st.floats(3, 96), st.integers(1, 300))
def test_each_window_has_the_power_that_numpys_fft_gives(centre_hz, hop):
    samples = 40 + 5 * np.random.default_rng(hop).standard_normal(700)
    expected = [fft_power(samples[first : first + 250], centre_hz) for first in range(0, 451, hop)]
    assert window_powers(samples, centre_hz, hop) == pytest.approx(expected)


@pytest.mark.parametrize(("rate_hz", "window_s"), [(250, 1), (1000, 1), (422, 1), (250, 0.25)])
def test_a_sine_at_the_centre_has_the_power_of_parsevals_theorem(rate_hz, window_s):
    sine = 2 * np.sin(2 * np.pi * 20 * BIN_HZ * np.arange(3 * rate_hz) / rate_hz)
    # Half of 256 × the sum of the windowed squares, where a Hann window's mean square is 3/8.
    expected = 0.0192 * 128 * 250 * (3 / 8) * 2**2 / 2
    assert window_powers(sine, 19.53, 50, rate_hz, window_s) == pytest.approx(expected, rel=0.01)


def test_only_the_windows_with_a_missing_sample_are_missing():
    samples = np.random.default_rng(0).standard_normal(750)
    samples[260] = np.nan
    assert np.isnan(window_powers(samples, 20, 125)).tolist() == [False, True, True, False, False]
    assert len(window_powers(samples[:249], 20, 125)) == 0


def test_the_band_is_five_bins_around_the_nearest():
    assert band_hz(19.9) == pytest.approx((17.5 * 250 / 256, 22.5 * 250 / 256))
