"""Bursts of the rhythm (after Tinkhauser et al. 2017)."""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from closedloop.core.documents import Number
from closedloop.core.percentiles import percentile
from closedloop.core.spans import spans
from closedloop.core.traces import Series
from closedloop.core.values import Floats
from closedloop.scenario.model import AnalysisSettings

# An amplitude whose SD is less than this share of its mean has no bursts. Gaussian noise has 0.52.
LEAST_SPREAD = 0.15
LONG_PERCENTILE = 75  # of the lengths of the unstimulated bursts, beyond which a burst is long


class BurstSummary(TypedDict):
    count: int | None
    mean_duration_ms: Number
    median_duration_ms: Number
    longest_ms: Number
    time_percent: Number
    long_time_percent: Number


class BurstMetrics(TypedDict):
    threshold: Number
    run: BurstSummary
    sham: BurstSummary | None


def burst_durations_s(amplitude: Series, fs: float, threshold: float, shortest_s: float) -> Floats:
    """The length of each stretch above the threshold. One that meets an end or a gap is cut there."""
    starts, stops = _burst_steps(amplitude, fs, threshold, shortest_s)
    return (stops - starts) / fs


def _burst_steps(
    amplitude: Series, fs: float, threshold: float, shortest_s: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    starts, stops = spans(amplitude > threshold)
    is_long = (stops - starts) / fs > shortest_s
    return starts[is_long], stops[is_long]


@dataclass(frozen=True)
class Bursts:
    """What counts as a burst, by the unstimulated amplitude."""

    fs: float
    shortest_s: float
    threshold: float = math.nan
    median: float = math.nan
    spread: float = math.nan
    long_s: float = math.inf

    @classmethod
    def of(cls, unstimulated: Series, fs: float, settings: AnalysisSettings) -> "Bursts":
        known, shortest_s = unstimulated[np.isfinite(unstimulated)], settings.burst_min_ms / 1000
        if not len(known):
            return cls(fs, shortest_s)
        threshold, median = (percentile(known, each) for each in (settings.burst_percentile, 50))
        spread = float(known.std() / known.mean()) if known.any() else 0.0
        durations = burst_durations_s(unstimulated, fs, threshold, shortest_s)
        long_s = float(np.percentile(durations, LONG_PERCENTILE)) if len(durations) else math.inf
        return cls(fs, shortest_s, threshold, median, spread, long_s)

    def summary(self, amplitude: Series) -> BurstSummary:
        if not self.spread >= LEAST_SPREAD:
            return {
                "count": None,
                "mean_duration_ms": None,
                "median_duration_ms": None,
                "longest_ms": None,
                "time_percent": None,
                "long_time_percent": None,
            }
        durations = burst_durations_s(amplitude, self.fs, self.threshold, self.shortest_s)
        known_s = np.isfinite(amplitude).sum() / self.fs
        mean_ms, median_ms, longest_ms = (
            1000 * float(f(durations)) if len(durations) else math.nan for f in (np.mean, np.median, np.max)
        )
        share, long_share = (
            100 * each.sum() / known_s if known_s else math.nan
            for each in (durations, durations[durations > self.long_s])
        )
        return {
            "count": len(durations),
            "mean_duration_ms": mean_ms,
            "median_duration_ms": median_ms,
            "longest_ms": longest_ms,
            "time_percent": share,
            "long_time_percent": long_share,
        }

    def spans_s(self, amplitude: Series, first_step: int) -> tuple[Floats, Floats] | None:
        """When each burst from that step on starts and stops. None for a steady rhythm."""
        if not self.spread >= LEAST_SPREAD:
            return None
        starts, stops = _burst_steps(amplitude[first_step:], self.fs, self.threshold, self.shortest_s)
        return (first_step + starts) / self.fs, (first_step + stops) / self.fs
