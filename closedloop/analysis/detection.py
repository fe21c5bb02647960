"""How well stimulation covered the bursts of a signal that it cannot change."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypedDict

import numpy as np
import pandas as pd

from closedloop.analysis.jackknife import Interval, Jackknife
from closedloop.core.documents import Number
from closedloop.core.percentiles import median
from closedloop.core.values import Floats

Spans = tuple[Floats, Floats]  # starts and stops, in seconds

LENGTHS_MS = (0, 200, 400, 800, math.inf)

_OVERALL = 4  # scores of all bursts, which come before those by length
_SHIFTS = (np.arange(40) + 4.5) / 48  # as shares of the scored time


class BurstCoverage(TypedDict):
    covered_percent: Number
    other_percent: Number
    onset_delay_ms: Number
    offset_delay_ms: Number


class LengthGroup(TypedDict):
    from_ms: float
    to_ms: Number
    bursts: int
    covered_percent: Number
    random_covered_percent: Number


class DetectionMetrics(BurstCoverage):
    covered_interval_percent: Interval
    other_interval_percent: Interval
    random: BurstCoverage
    by_length: list[LengthGroup]


class _Stimulated:
    """The times at which stimulation was on, moved round within the scored time by `shift_s`."""

    def __init__(self, on: Spans, start_s: float, stop_s: float, shift_s: float = 0) -> None:
        moves_s = [0.0, -(stop_s - start_s)] if shift_s else [0.0]
        starts, stops = (
            np.concatenate([np.clip(each, start_s, stop_s) + shift_s + move for move in reversed(moves_s)])
            for each in on
        )
        self._starts, self._stops = starts[stops > starts], stops[stops > starts]
        totals = np.concatenate([[0], np.cumsum(self._stops - self._starts)])
        self._times_s = np.append(-1e18, np.column_stack([self._starts, self._stops]))
        self._totals_s = np.append(0, np.column_stack([totals[:-1], totals[1:]]))

    def within(self, spans: Spans) -> Floats:
        """For how long in each."""
        start, stop = (np.interp(each, self._times_s, self._totals_s) for each in spans)
        return np.asarray(stop - start)

    def delays_ms(self, bursts: Spans) -> tuple[float, float]:
        """The medians, over the bursts that it met, of when it started and stopped less when they did."""
        first = np.searchsorted(self._stops, bursts[0], side="right")
        last = np.searchsorted(self._starts, bursts[1]) - 1
        met = first <= last
        if not met.any() or len(self._starts) <= 2:
            return math.nan, math.nan
        onsets, offsets = self._starts[first[met]] - bursts[0][met], self._stops[last[met]] - bursts[1][met]
        return 1000 * float(median(onsets)), 1000 * float(median(offsets))


def detection(bursts: Spans | None, known: Spans, on: Spans, jackknife: Jackknife) -> DetectionMetrics:
    """`known` is where the true amplitude is. Without `bursts`, every score is None."""
    if bursts is None or not len(bursts[0]):
        unknown = _coverage([None] * _OVERALL)
        return {
            **unknown,
            "covered_interval_percent": None,
            "other_interval_percent": None,
            "random": unknown,
            "by_length": [],
        }
    start_s, stop_s = jackknife.edges_s[[0, -1]]
    lengths_s = bursts[1] - bursts[0]
    groups = np.searchsorted(LENGTHS_MS, 1000 * lengths_s) - 1
    other_s = np.sum(known[1] - known[0]) - lengths_s.sum()

    def scores(stimulated: _Stimulated) -> list[float]:
        covered_s = stimulated.within(bursts)
        with np.errstate(divide="ignore", invalid="ignore"):
            by_length = np.divide(
                *(np.bincount(groups, each, len(LENGTHS_MS) - 1) for each in (covered_s, lengths_s))
            )
            other = (stimulated.within(known).sum() - covered_s.sum()) / other_s
        return [
            100 * covered_s.sum() / lengths_s.sum(),
            100 * other,
            *stimulated.delays_ms(bursts),
            *100 * by_length,
        ]

    stimulated = _Stimulated(on, start_s, stop_s)
    own = scores(stimulated)
    shifted = np.array(
        [scores(_Stimulated(on, start_s, stop_s, share * (stop_s - start_s))) for share in _SHIFTS]
    )
    random = pd.DataFrame(shifted).mean().to_numpy()

    def by_block(spans: Spans) -> Floats:
        """The time stimulated within the spans, and their whole time."""
        parts = [
            (np.clip(spans[0], *edges), np.clip(spans[1], *edges)) for edges in pairwise(jackknife.edges_s)
        ]
        return np.array(
            [[100 * stimulated.within(part).sum(), np.sum(part[1] - part[0])] for part in parts]
        ).T

    inside = by_block(bursts)
    return {
        **_coverage(own),
        "covered_interval_percent": jackknife.interval("detection.covered_percent", inside, within=(0, 100)),
        "other_interval_percent": jackknife.interval(
            "detection.other_percent", by_block(known) - inside, within=(0, 100)
        ),
        "random": _coverage(random),
        "by_length": [
            {
                "from_ms": low,
                "to_ms": high,
                "bursts": int(np.count_nonzero(groups == k)),
                "covered_percent": own[_OVERALL + k],
                "random_covered_percent": random[_OVERALL + k],
            }
            for k, (low, high) in enumerate(pairwise(LENGTHS_MS))
        ],
    }


def _coverage(scores: Sequence[Number]) -> BurstCoverage:
    covered, other, onset_ms, offset_ms = scores[:_OVERALL]
    return {
        "covered_percent": covered,
        "other_percent": other,
        "onset_delay_ms": onset_ms,
        "offset_delay_ms": offset_ms,
    }
