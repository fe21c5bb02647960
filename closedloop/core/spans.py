"""Stretches of a series in which something holds, or is missing."""

import numpy as np
from numpy.typing import NDArray

from closedloop.core.values import Flags, Floats


def spans(flags: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of true values starts, and the index after its end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def covered(starts: NDArray[np.intp], stops: NDArray[np.intp], length: int) -> Flags:
    """The reverse of `spans`, for stretches that may overlap or reach past the end."""
    edges = np.zeros(length + 1, np.int32)
    np.add.at(edges, starts.clip(max=length), np.int32(1))
    np.add.at(edges, stops.clip(max=length), np.int32(-1))
    return np.cumsum(edges[:-1], dtype=np.int32) > 0


def fast_runs(times_s: Floats, intervals: int, rate_hz: float) -> NDArray[np.intp]:
    """The events that start so many intervals at this mean rate or more."""
    return np.flatnonzero(times_s[intervals:] - times_s[:-intervals] <= intervals / rate_hz)


def bridged(samples: Floats) -> Floats:
    """The samples with a straight line across each gap. At least one must be known."""
    known = np.isfinite(samples)
    if known.all():
        return samples
    return np.asarray(np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known]))
