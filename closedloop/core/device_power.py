"""Band power as the Medtronic Percept computes it, in the device's own units.

    X     = the 256-point FFT of 250 samples in µV, less their mean, times a Hann window
    power = 0.0192 × the sum of |X[k]|² over the five bins around the band's centre

The constant is not published. It was fitted to the power that three patients' devices logged.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.core.values import Complexes, Floats

SAMPLE_RATE_HZ = 250.0
WINDOW_S = 1.0
BIN_HZ = SAMPLE_RATE_HZ / 256
_SCALE = 0.0192
_SIDE_BINS = 2
_WINDOWS_AT_ONCE = 4096  # to bound the memory


class Detector(NamedTuple):
    """How often the power is taken during adaptive DBS, and over how long a window."""

    window_s: float
    interval_ms: float

    def hop(self, sample_rate_hz: float) -> int:
        return max(1, round(self.interval_ms * sample_rate_hz / 1000))

    def windows_in(self, averaging_ms: float) -> int:
        return max(1, round(averaging_ms / self.interval_ms))


DETECTORS = {"dual": Detector(WINDOW_S, 200.0), "single": Detector(0.25, 50.0)}  # second-hand


def band_hz(centre_hz: float) -> tuple[float, float]:
    """The edges of the five bins, of which the middle one is nearest to `centre_hz`."""
    middle = round(centre_hz / BIN_HZ)
    return (middle - _SIDE_BINS - 0.5) * BIN_HZ, (middle + _SIDE_BINS + 0.5) * BIN_HZ


def window_samples(sample_rate_hz: float, window_s: float = WINDOW_S) -> int:
    return round(window_s * sample_rate_hz)


def window_powers(
    samples_uv: Floats,
    centre_hz: float,
    hop: int,
    sample_rate_hz: float = SAMPLE_RATE_HZ,
    window_s: float = WINDOW_S,
) -> Floats:
    """The power of every window that starts a whole number of `hop` samples after the first sample.

    A window with a missing sample gives NaN. At another rate than the device's, the same frequencies are
    taken from a window of the same duration. A shorter window has wider bins, so it takes only the
    nearest one. It is scaled so that a sine wave at that bin keeps its power.
    """
    length = window_samples(sample_rate_hz, window_s)
    if len(samples_uv) < length:
        return np.empty(0)
    windows = sliding_window_view(samples_uv, length)[::hop]
    transform = _transform(centre_hz, sample_rate_hz, window_s).view(np.float64)
    parts = [
        np.square(windows[first : first + _WINDOWS_AT_ONCE] @ transform).sum(axis=1)
        for first in range(0, len(windows), _WINDOWS_AT_ONCE)
    ]
    return np.concatenate(parts)


@cache
def _transform(centre_hz: float, sample_rate_hz: float, window_s: float) -> Complexes:
    """A column for each bin. It also removes the mean, and applies the Hann window and the scale."""
    length, bin_hz = window_samples(sample_rate_hz, window_s), BIN_HZ * WINDOW_S / window_s
    # Under a Hann window, a sine wave's power is spread over 1.5 Hz, and the middle bin is BIN_HZ wide.
    side, scale = (_SIDE_BINS, _SCALE) if window_s == WINDOW_S else (0, 1.5 / BIN_HZ * _SCALE)
    bins_hz = (round(centre_hz / bin_hz) + np.arange(-side, side + 1)) * bin_hz
    count = np.arange(length)[:, np.newaxis]
    hann = 0.5 * (1 - np.cos(2 * np.pi * count / length))
    columns = hann * np.exp(-2j * np.pi * bins_hz * count / sample_rate_hz)
    scaled: Complexes = (columns - columns.mean(axis=0)) * np.sqrt(scale) * SAMPLE_RATE_HZ * WINDOW_S / length
    return scaled
