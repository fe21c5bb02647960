"""Proportional-integral control of a train's amplitude or frequency (after Fleming et al. 2020).

    e = (amplitude − target) / target        u = gain · (e + ∫e dt / integral_s),  clipped to 0 … 1

The integral is frozen while u is clipped. u scales the stimulator's amplitude, or the train's rate.
"""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import SettingError
from closedloop.core.values import Estimate
from closedloop.policies.base import Policy, PolicySetup
from closedloop.policies.level import SmoothedAmplitude, refuse_both, steady_cautions
from closedloop.policies.trains import Pacer, TrainPolicy, TrainSettings

_SLOWEST_HZ = 1.0


class PiSettings(TrainSettings):
    kind: Literal["pi"] = "pi"
    needs_amplitude: ClassVar[bool] = True

    controls: Literal["amplitude", "frequency"] = "amplitude"
    """What the policy varies: the current, from zero to `stimulator.amplitude_ma`, or the pulse rate, from
    zero to `rate_hz`."""
    target_percentile: float | None = Field(None, ge=0, le=100)
    """The amplitude to hold, as a percentile of the smoothed amplitude during the baseline. Default: 20."""
    target: float | None = Field(None, gt=0)
    """The amplitude to hold in the signal's unit, in place of a percentile."""
    gain: float = Field(0.077, ge=0, le=1e6)
    """The proportional gain Kp, as a share of the full range. The default is 0.23 of 3 mA, or 19.3 of 250
    Hz."""
    integral_s: float = Field(0.2, ge=1e-6)
    """The integral time Ti."""
    update_ms: float = Field(20.0, gt=0, le=60_000)
    """The time between updates."""
    smoothing_ms: float = Field(100.0, ge=0, le=60_000)
    """The length of the moving average of the amplitude."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        refuse_both(self, "target", "target_percentile")
        return self

    @property
    def needs_baseline(self) -> bool:
        return self.target is None

    def build(self, setup: PolicySetup) -> Policy:
        return Pi(self, setup)

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        yield from steady_cautions(run, self.target)


class Pi(TrainPolicy):
    def __init__(self, settings: PiSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        self._settings, self._pacer = settings, Pacer(settings.update_ms)
        self._amplitude = SmoothedAmplitude(settings.smoothing_ms, setup.loop.sample_rate_hz)
        self._target = settings.target or math.nan
        self._integral = self._output = 0.0

    def calibrate(self, baseline: Estimate) -> None:
        self._amplitude.calibrate(baseline)
        self._target = self._amplitude.threshold(self._settings.target, self._settings.target_percentile, 20)
        if not self._target:
            raise SettingError("policy.target_percentile", "the baseline's amplitude is 0 there. Raise it.")

    def level(self, estimate: Estimate, time_ns: int) -> float:
        settings = self._settings
        error = self._amplitude.update(estimate) / self._target - 1
        if (elapsed_s := self._pacer.elapsed_s(time_ns)) and math.isfinite(error + estimate.phase[-1]):
            integral = self._integral + error * elapsed_s
            wanted = settings.gain * (error + integral / settings.integral_s)
            self._output = min(max(wanted, 0.0), 1.0)
            if self._output == wanted:
                self._integral = integral
        if settings.controls == "amplitude":
            return self._output
        self.rate_hz = max(self._output * settings.rate_hz, min(_SLOWEST_HZ, settings.rate_hz))
        return float(self._output * settings.rate_hz == self.rate_hz)

    def steady_until_ns(self) -> int:
        return self._pacer.next_ns
