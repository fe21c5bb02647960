"""The smoothed amplitude of the rhythm, and thresholds on it."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from closedloop.core.c_values import Constant
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.filters import MovingAverage
from closedloop.core.settings import SettingError, Settings
from closedloop.core.values import Estimate, Floats


class Thresholded(Protocol):
    """A signal that has been followed through the baseline."""

    def threshold(self, fixed: float | None, percentile: float | None, default_percentile: float) -> float:
        """`fixed` if it is given, else a percentile of the values during the baseline."""


class SmoothedAmplitude:
    """A moving average of the trusted amplitudes. Flagged estimates leave it as it is."""

    _not_state = ("_baseline",)

    def __init__(self, smoothing_ms: float, sample_rate_hz: float) -> None:
        self._length = max(1, round(smoothing_ms * sample_rate_hz / 1000))
        self._average = MovingAverage(self._length)
        self._baseline = np.empty(0)
        self.value = np.nan

    def calibrate(self, baseline: Estimate) -> None:
        self._baseline = self._take(baseline)[self._length - 1 :]

    def update(self, estimate: Estimate) -> float:
        """Take in a packet's estimates, and return the average after the last. NaN until there is one."""
        self._take(estimate)
        return self.value

    def follow(self, estimate: Estimate) -> Floats:
        """Take in some estimates, and return the average after each."""
        before, smoothed = self.value, self._take(estimate)
        if len(smoothed) == len(estimate):
            return smoothed
        return np.append(before, smoothed)[np.cumsum(estimate.valid)]

    def threshold(self, fixed: float | None, percentile: float | None, default_percentile: float) -> float:
        if fixed is not None:
            return fixed
        if len(self._baseline) < self._length:
            raise SettingError(
                "baseline_s",
                f"the baseline gave {len(self._baseline):,} settled averages of {self._length:,} samples, "
                f"too few "
                "for a percentile. Lengthen it, or give the policy a threshold in the signal's unit.",
            )
        return float(np.percentile(self._baseline, default_percentile if percentile is None else percentile))

    def c_constant(self) -> Constant:
        """The C keeps this average for the policy."""
        return Constant("SMOOTHING_SAMPLES", self._length, "of the amplitude")

    def _take(self, estimate: Estimate) -> Floats:
        smoothed = self._average.process(estimate.amplitude[estimate.valid])
        if len(smoothed):
            self.value = float(smoothed[-1])
        return smoothed


def refuse_both(settings: Settings, fixed: str, percentile: str) -> None:
    """A threshold is given in the signal's unit or as a percentile, and neither may silently win."""
    if getattr(settings, fixed) is not None and getattr(settings, percentile) is not None:
        raise SettingError(
            percentile, f"policy.{fixed} is given too. Remove one, for instance with --set policy.{fixed}="
        )


def steady_cautions(run: Circumstances, *fixed: float | None) -> Iterator[Caution]:
    """`fixed` are a policy's thresholds in the signal's unit, and None where it takes a percentile."""
    above_median = run.burst_threshold / (run.median_amplitude or 1)
    if None in fixed and 1 < above_median < 1.03:
        yield Caution(
            "steady-rhythm",
            "The unstimulated rhythm is nearly steady, so every percentile of its amplitude is close to "
            "the mean. Such a threshold gives little suppression. Give the policy a threshold or target in "
            "the signal's unit.",
        )
