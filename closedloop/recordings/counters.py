"""Sample counters and Unix times, which devices store among their signals.

Unix times and sample counters are never offered as signals. A counter's skips are gaps, also across its wrap.
One that starts again at other than a power of two gets a warning, since it may mark separate blocks.
"""

from dataclasses import replace

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings.stream import MAX_SAMPLES, TELLS_TIME, Stream

_LEAST = 8  # values to judge by
_GLANCE = 1000  # samples, by which most channels are known for signals


def counts_samples(values: Floats) -> bool:
    """Tell whether whole numbers nearly always go up by one, however often they start again."""
    if len(values) < _LEAST or not (np.abs(values) < 2**53).all() or (values != values.round()).any():
        return False
    steps = np.diff(values)
    return bool(np.mean(steps == 1) > 0.7 and np.mean((steps == 1) | (steps < -2)) > 0.9)


def modulus(values: Floats) -> int | None:
    """Return the power of two at which a counter wraps. One that falls back from elsewhere has restarted."""
    falls = np.flatnonzero(np.diff(values) < 0)
    if not len(falls) or values.min() < 0:
        return None
    size = 2 ** int(values.max()).bit_length()
    is_full = values.max() + 1 == size or (len(falls) == 1 and values.max() >= 0.98 * size)
    return size if is_full and np.median(np.diff(values)[falls] % size) < size / 4 else None


def cycle(values: Floats) -> int | None:
    """Return the length at which a counter starts again time after time, whatever that length is."""
    steps = np.diff(values)
    size = int(np.ptp(values)) + 1
    return size if np.count_nonzero(steps == 1 - size) >= max(2, np.count_nonzero(steps < 0) / 2) else None


def unwrapped(values: Floats, size: int) -> Floats:
    return values + size * np.cumsum(np.diff(values, prepend=values[:1]) < 0)


def skips(counts: Floats) -> dict[int, int]:
    """Return the number of samples missing before each stored one, by an unwrapped counter."""
    steps = np.diff(counts)
    return {int(row) + 1: round(steps[row]) - 1 for row in np.flatnonzero(steps > 1.5)}


def is_unix_time(values: Floats) -> bool:
    """Tell whether values advance through this century's s, ms, µs or ns since 1970."""
    if len(values) < _LEAST:
        return False
    steps = np.diff(values)
    dated = any(
        np.mean((values > 0.9 * unit) & (values < 4 * unit)) > 0.99 for unit in (1e9, 1e12, 1e15, 1e18)
    )
    return dated and bool(np.count_nonzero(steps > 0) > 10 * np.count_nonzero(steps < 0))


def without_counters(stream: Stream) -> Stream:
    """Set aside the channels that count samples or tell Unix time, and make gaps of a counter's skips."""
    indices = stream.signals
    if len(indices) < 2:
        return stream
    channels, lost = list(stream.channels), stream.lost
    with np.errstate(invalid="ignore", over="ignore"):
        starts = zip(indices, stream.load(indices, 0, min(stream.length, _GLANCE)), strict=True)
        found = {i: counts_samples(row) for i, row in starts if counts_samples(row) or is_unix_time(row)}
    if len(found) == len(indices):  # ramps, as in a test pattern
        return stream
    for index, counts in found.items():
        channels[index] = replace(channels[index], problem=TELLS_TIME)
        if counts and not lost and stream.length <= MAX_SAMPLES:
            values = stream.load([index], 0, stream.length)[0]
            if counts_samples(values):
                values = unwrapped(values, modulus(values) or 0)
                lost = skips(values) if np.diff(values).min() >= 1 else None
    return replace(stream, channels=tuple(channels), lost=lost)
