"""A recording whose current is known, as the band power that a dose-response curve is fitted to."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import stats

from closedloop.core.device_power import DETECTORS, Detector, window_powers
from closedloop.core.spans import covered, spans
from closedloop.core.values import Floats, Integers, StatedCurrent

TRANSIENT_S = 2.0  # for which a step of current disturbs the signal
BLOCK_S = 5.0

_EARLY_S = 0.5  # a log may show a step this late
_LEAST_STEP_MA = 0.03  # a smaller change is part of a ramp, or noise in the log
_SHORTEST_BLOCK_S = 2.0
_OUTLIER = 50  # times the median power at about the same current: a jolt, and no burst
_LEVEL_MA = 0.1
_BEFORE_S = 3.0
_LEAST_REVERSALS = 6


@dataclass(frozen=True)
class Titration:
    """An entry for each window of the device's power."""

    interval_s: float
    powers: Floats  # NaN where the window is not to be trusted
    currents_ma: Floats
    all_powers: Floats  # with the transients of steps

    @classmethod
    def of(
        cls,
        samples: Floats,
        sample_rate_hz: float,
        centre_hz: float,
        currents: StatedCurrent,
        detector: Detector = DETECTORS["dual"],
    ) -> Self:
        """The time before the first entry of `currents` is left out."""
        hop, times_s, amplitudes_ma = detector.hop(sample_rate_hz), currents.times_s, currents.levels_ma
        all_powers = window_powers(samples, centre_hz, hop, sample_rate_hz, detector.window_s)
        starts_s = np.arange(len(all_powers)) * hop / sample_rate_hz
        entries = np.searchsorted(times_s, starts_s + detector.window_s / 2, "right") - 1
        currents_ma = amplitudes_ma[entries.clip(0)]
        steps_s = times_s[1:][np.abs(np.diff(amplitudes_ma)) >= _LEAST_STEP_MA]
        first, stop = np.searchsorted(
            starts_s, [steps_s - _EARLY_S - detector.window_s, steps_s + TRANSIENT_S]
        )
        is_trusted = ~covered(first, stop, len(starts_s)) & (entries >= 0) & (all_powers > 0)
        levels = _levels(currents_ma)
        for level in np.unique(levels[is_trusted]):
            own = is_trusted & (levels == level)
            is_trusted[own] = all_powers[own] < _OUTLIER * np.median(all_powers[own])
        return cls(hop / sample_rate_hz, np.where(is_trusted, all_powers, np.nan), currents_ma, all_powers)

    @property
    def trusted_s(self) -> float:
        return float(np.isfinite(self.powers).sum() * self.interval_s)

    def blocks(self, length_s: float = BLOCK_S) -> Integers:
        """A row for each stretch of trusted windows of about this length: its first, and the one after."""
        found: list[tuple[int, int]] = []
        for start, stop in zip(*spans(np.isfinite(self.powers)), strict=True):
            if (span_s := (stop - start) * self.interval_s) >= _SHORTEST_BLOCK_S:
                found += pairwise(np.linspace(start, stop, max(1, round(span_s / length_s)) + 1).astype(int))
        return np.array(found, np.int64).reshape(-1, 2)

    @property
    def follows_power(self) -> bool:
        """Whether the current was adapting. Power and current then rise together, whatever the response.

        An adapting current turns often and at irregular times. It rises after a moment of higher power than
        is usual at that current, and falls after one of lower power.
        """
        changes = np.flatnonzero(np.diff(self.currents_ma)) + 1
        is_rise = self.currents_ma[changes] > self.currents_ma[changes - 1]
        runs = np.diff(changes[1:][is_rise[1:] != is_rise[:-1]])
        if len(runs) < _LEAST_REVERSALS or runs.std() < 0.3 * runs.mean():
            return False
        is_known = self.all_powers > 0
        decibels, levels = 10 * np.log10(np.where(is_known, self.all_powers, 1)), _levels(self.currents_ma)
        usual = np.bincount(levels, decibels) / np.bincount(levels, is_known).clip(1)
        totals = np.append(0, np.cumsum(np.where(is_known, decibels - usual[levels], 0)))
        earlier = (changes - round(_BEFORE_S / self.interval_s)).clip(0)
        before = (totals[changes] - totals[earlier]) / (changes - earlier)
        test = stats.mannwhitneyu(before[is_rise], before[~is_rise], alternative="greater")
        return bool(test.pvalue < 0.001)


def _levels(currents_ma: Floats) -> Integers:
    return np.rint(currents_ma / _LEVEL_MA).astype(np.int64)
