"""A train whose amplitude ramps up above one threshold, down below another, and holds between them.

After Velisar et al. (2019). The Percept-like kinds add the onset and hold-off times of a commercial
implant, and ramp between the lower and upper limits as it does (Stanslaski et al. 2024). Their defaults are
second-hand, and they do not reproduce its firmware.
"""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import SettingError
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Estimate
from closedloop.policies.base import Policy, PolicySetup
from closedloop.policies.gate import GateSettings
from closedloop.policies.level import SmoothedAmplitude, refuse_both, steady_cautions
from closedloop.policies.trains import Pacer, TrainPolicy, TrainSettings


class RampSettings(TrainSettings):
    needs_amplitude: ClassVar[bool] = True
    ramps_between_limits: ClassVar[bool] = False

    smoothing_ms: float = Field(400.0, ge=0, le=60_000)
    """The length of the moving average of the amplitude."""
    update_ms: float = Field(20.0, gt=0, le=60_000)
    """The time between comparisons with the thresholds."""
    onset_ms: float = Field(0.0, ge=0, le=1e7)
    """How long the average must stay across a threshold before the policy reacts."""
    hold_off_ms: float = Field(0.0, ge=0, le=1e7)
    """How long after a reaction the average is ignored."""
    ramp_up_s: float = Field(1.0, gt=0)
    """The time from zero to full amplitude."""
    ramp_down_s: float = Field(2.0, gt=0)
    """The time from full amplitude to zero."""
    least_level: float = Field(0.0, ge=0, le=1)
    """The floor of the amplitude, as a share of the stimulator's."""
    initial_level: float = Field(0.0, ge=0, le=1)
    """The share at which it starts."""

    def thresholds(self, amplitude: SmoothedAmplitude) -> tuple[float, float]:
        raise NotImplementedError

    def build(self, setup: PolicySetup) -> Policy:
        return Ramping(self, setup)


class DualThresholdSettings(RampSettings):
    kind: Literal["dual-threshold"] = "dual-threshold"
    lower_percentile: float | None = Field(None, ge=0, le=100)
    """The lower threshold, as a percentile of the smoothed amplitude during the baseline. Default: 25."""
    upper_percentile: float | None = Field(None, ge=0, le=100)
    """The upper threshold, likewise. Default: 50."""
    lower_threshold: float | None = Field(None, ge=0)
    """The lower threshold in the signal's unit, in place of a percentile."""
    upper_threshold: float | None = Field(None, ge=0)
    """The upper threshold, likewise."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for side in ("lower", "upper"):
            refuse_both(self, f"{side}_threshold", f"{side}_percentile")
        return self

    @property
    def needs_baseline(self) -> bool:
        return self.lower_threshold is None or self.upper_threshold is None

    def thresholds(self, amplitude: SmoothedAmplitude) -> tuple[float, float]:
        lower = amplitude.threshold(self.lower_threshold, self.lower_percentile, 25)
        upper = amplitude.threshold(self.upper_threshold, self.upper_percentile, 50)
        if lower > upper:
            raise SettingError(
                "policy",
                f"the lower threshold ({lower:.4g}) is above the upper ({upper:.4g}). Swap or move them.",
            )
        return lower, upper

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        yield from steady_cautions(run, self.upper_threshold)


class PerceptDualSettings(DualThresholdSettings):
    kind: Literal["percept-dual"] = "percept-dual"  # type: ignore[assignment]
    ramps_between_limits: ClassVar[bool] = True
    smoothing_ms: float = Field(1200.0, ge=0, le=60_000)
    update_ms: float = Field(200.0, gt=0, le=60_000)
    onset_ms: float = Field(1200.0, ge=0, le=1e7)
    hold_off_ms: float = Field(2000.0, ge=0, le=1e7)
    ramp_up_s: float = Field(150.0, gt=0)
    """The time from `least_level` to full amplitude."""
    ramp_down_s: float = Field(300.0, gt=0)
    """The time back to `least_level`."""
    initial_level: float = Field(0.5, ge=0, le=1)


class PerceptSingleSettings(RampSettings, GateSettings):
    kind: Literal["percept-single"] = "percept-single"
    ramps_between_limits: ClassVar[bool] = True
    smoothing_ms: float = Field(100.0, ge=0, le=60_000)
    update_ms: float = Field(50.0, gt=0, le=60_000)
    onset_ms: float = Field(200.0, ge=0, le=1e7)
    hold_off_ms: float = Field(550.0, ge=0, le=1e7)
    ramp_up_s: float = Field(0.25, gt=0)
    """The time from `least_level` to full amplitude."""
    ramp_down_s: float = Field(0.25, gt=0)
    """The time back to `least_level`."""

    def thresholds(self, amplitude: SmoothedAmplitude) -> tuple[float, float]:
        threshold = amplitude.threshold(self.threshold, self.threshold_percentile, 50)
        return threshold, threshold


class Ramping(TrainPolicy):
    def __init__(self, settings: RampSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        self._settings = settings
        self._amplitude = SmoothedAmplitude(settings.smoothing_ms, setup.loop.sample_rate_hz)
        self._lower, self._upper = (
            (-math.inf, math.inf) if settings.needs_baseline else settings.thresholds(self._amplitude)
        )
        self._comparisons, self._ramp_steps = Pacer(settings.update_ms), Pacer(min(settings.update_ms, 10))
        self._level = max(settings.initial_level, settings.least_level)
        self._span = 1 - settings.least_level if settings.ramps_between_limits else 1.0
        self._direction = self._candidate = 0  # +1 ramps up, −1 down
        self._candidate_ns = self._deaf_until_ns = 0

    def calibrate(self, baseline: Estimate) -> None:
        self._amplitude.calibrate(baseline)
        self._lower, self._upper = self._settings.thresholds(self._amplitude)

    def level(self, estimate: Estimate, time_ns: int) -> float:
        settings, amplitude = self._settings, self._amplitude.update(estimate)
        ramp_s = settings.ramp_up_s if self._direction > 0 else settings.ramp_down_s
        moved = self._level + self._direction * self._span * self._ramp_steps.elapsed_s(time_ns) / ramp_s
        self._level = min(max(moved, settings.least_level), 1.0)
        if (elapsed_s := self._comparisons.elapsed_s(time_ns)) and time_ns >= self._deaf_until_ns:
            self._compare((amplitude > self._upper) - (amplitude < self._lower), elapsed_s, time_ns)
        return self._level

    def steady_until_ns(self) -> int:
        return min(self._comparisons.next_ns, self._ramp_steps.next_ns)

    def _compare(self, side: int, elapsed_s: float, time_ns: int) -> None:
        self._candidate_ns = nanoseconds(s=elapsed_s) + (self._candidate_ns if side == self._candidate else 0)
        self._candidate = side
        if side != self._direction and self._candidate_ns >= nanoseconds(ms=self._settings.onset_ms):
            self._direction = side
            self._deaf_until_ns = time_ns + nanoseconds(ms=self._settings.hold_off_ms)
