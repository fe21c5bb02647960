"""Jolts of movement, and a rhythm that comes and goes."""

import numpy as np
from scipy import ndimage, signal

from closedloop.core.spans import bridged, spans
from closedloop.core.values import Floats

_BLOCK_S = 0.25
_LONGEST_JOLT_S = 3.0
_JOLT_SIZE = 6.0  # times the usual size of what is not the rhythm
_JOLT_OVER_ALL = 2.5  # times the size that the whole signal has in its larger stretches
_STRETCH_S, _STRETCH_CYCLES = 4.0, 20  # long enough to average over ordinary bursts
_FADE_DB = 15.0
_LEAST_PERCENT = 15  # of the time that the rhythm must be present, and that it must be absent


def find_jolts(samples: Floats, fs: float, band_hz: tuple[float, float] | None) -> Floats:
    """Return the time of each brief, large excursion that is not a burst of the rhythm in `band_hz`."""
    size = max(2, round(_BLOCK_S * fs))
    if len(samples) < 20 * size or fs < 10:
        return np.empty(0)
    values = _filtered(bridged(samples), fs, 1.0, "highpass")
    rest = _filtered(values, fs, band_hz, "bandstop") if band_hz else values
    whole, other = (_powers(np.where(np.isfinite(samples), each, np.nan), size) for each in (values, rest))
    if np.count_nonzero(np.isfinite(whole)) < 10:
        return np.empty(0)
    is_large = (other > _JOLT_SIZE**2 * np.nanmedian(other)) & (other > whole / 2)
    is_large &= whole > _JOLT_OVER_ALL**2 * np.nanpercentile(whole, 80)
    starts, stops = spans(ndimage.maximum_filter1d(is_large, 3))
    brief = [(a, b) for a, b in zip(starts, stops, strict=True) if (b - a - 2) * size <= _LONGEST_JOLT_S * fs]
    return np.array([(a + np.nanargmax(whole[a:b]) + 0.5) * size / fs for a, b in brief])


def find_absences(samples: Floats, fs: float, band_hz: tuple[float, float]) -> Floats:
    """Return the start and the end of each stretch without the rhythm, as rows, if it comes and goes."""
    stretch_s = max(_STRETCH_S, _STRETCH_CYCLES / np.mean(band_hz))
    if len(samples) < 4 * stretch_s * fs:
        return np.empty((0, 2))
    size = round(fs / 2)
    powers = _powers(
        np.where(np.isfinite(samples), _filtered(bridged(samples), fs, band_hz, "bandpass"), np.nan), size
    )
    if np.isfinite(powers).mean() < 0.25:
        return np.empty((0, 2))
    # A median is blind to jolts.
    smooth = ndimage.median_filter(bridged(powers), 2 * round(stretch_s) + 1)
    low, high = np.percentile(smooth[np.isfinite(powers)], [_LEAST_PERCENT, 100 - _LEAST_PERCENT])
    is_absent = (smooth < np.sqrt(low * high)) & (high > low * 10 ** (_FADE_DB / 10))
    return np.column_stack(spans(is_absent)) * size / fs


def _filtered(values: Floats, fs: float, edges_hz: float | tuple[float, float], kind: str) -> Floats:
    return np.asarray(signal.sosfiltfilt(signal.butter(2, edges_hz, kind, fs=fs, output="sos"), values))


def _powers(values: Floats, size: int) -> Floats:
    """The mean square in each block. It is NaN where half of the block is missing."""
    blocks = values[: len(values) // size * size].reshape(-1, size)
    counts = np.isfinite(blocks).sum(axis=1)
    return np.asarray(np.nansum(blocks**2, axis=1) / np.where(2 * counts > size, counts, np.nan))
