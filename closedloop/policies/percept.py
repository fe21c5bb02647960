"""The single and dual threshold modes of the Medtronic Percept (Stanslaski et al. 2024).

They ramp between a lower and an upper limit of current. With `detector = "band-power"` they decide on the
device's own band power, in its units. That power was checked against a device's log. The rules and their
defaults are second-hand, and this is not the device's firmware.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from closedloop.core.device_power import DETECTORS, Detector
from closedloop.core.settings import SettingError
from closedloop.core.values import Estimate, Floats
from closedloop.policies.base import Policy, PolicySetup
from closedloop.policies.description import LearntLimit
from closedloop.policies.gate import GateSettings
from closedloop.policies.level import Thresholded
from closedloop.policies.power_averages import PowerAverages
from closedloop.policies.ramp_rule import RampRule
from closedloop.policies.thresholds import DualThresholdSettings, Ramping, RampSettings
from closedloop.policies.trains import Pacer


class PerceptSettings(RampSettings):
    mode: ClassVar[Detector]

    detector: Literal["amplitude", "band-power"] = "amplitude"
    """What is compared with the thresholds: the estimator's amplitude, or the Percept's band power in the
    device's units, for a signal in µV. The power is taken every `update_ms`, and averaged over `smoothing_ms`
    without overlap."""
    centre_hz: float | None = Field(None, ge=1, le=100)
    """The centre of the band of that power. Default: the middle of the estimator's band."""
    upper_onset_ms: float | None = Field(None, ge=0, le=1e7)
    """The onset time of the upper threshold. Default: `onset_ms`."""
    lower_onset_ms: float | None = Field(None, ge=0, le=1e7)
    """The onset time of the lower threshold. Default: `onset_ms`."""
    startup_delay_ms: float = Field(0.0, ge=0, le=1e7)
    """How long the current stays at `initial_level` before it starts to adapt."""
    step_ma: float = Field(0.0, ge=0, le=10)
    """The current moves in steps of this size: 0.1 on a Percept PC, and 0.01 on an RC. 0 moves smoothly."""

    @model_validator(mode="after")
    def _suits_its_detector(self) -> Self:
        if self.detector == "amplitude" and self.centre_hz:
            raise SettingError(
                "centre_hz", 'only the band power has one. Give policy.detector = "band-power".'
            )
        if self.detector == "band-power" and self.update_ms > (window_ms := 1000 * self.mode.window_s):
            raise SettingError(
                "update_ms", f"the power's windows of {window_ms:g} ms would leave gaps. Give that or less."
            )
        return self

    def check_exportable(self) -> None:
        if self.detector != "amplitude":
            raise SettingError(
                "policy.detector",
                f'"{self.detector}" cannot be exported: the C does not compute the Percept\'s band power. '
                'Give "amplitude", and give the thresholds as percentiles or in the signal\'s unit.',
            )

    def rule(self, setup: PolicySetup) -> RampRule:
        return replace(
            super().rule(setup),
            lower_onset_ms=self.onset_ms if self.lower_onset_ms is None else self.lower_onset_ms,
            upper_onset_ms=self.onset_ms if self.upper_onset_ms is None else self.upper_onset_ms,
            startup_delay_ms=self.startup_delay_ms,
            span=1 - self.least_level,
            step=self.step_ma / setup.amplitude_ma if setup.amplitude_ma else 0.0,
        )

    def build(self, setup: PolicySetup) -> Policy:
        return (Ramping if self.detector == "amplitude" else RampingOnPower)(self, setup)


class PerceptDualSettings(PerceptSettings, DualThresholdSettings):
    kind: Literal["percept-dual"] = "percept-dual"  # type: ignore[assignment]
    c_files = "cl_ramping", "cl_train"
    mode: ClassVar[Detector] = DETECTORS["dual"]
    smoothing_ms: float = Field(1200.0, ge=0, le=60_000)
    update_ms: float = Field(200.0, gt=0, le=60_000)
    onset_ms: float = Field(1200.0, ge=0, le=1e7)
    hold_off_ms: float = Field(2000.0, ge=0, le=1e7)
    ramp_up_s: float = Field(150.0, gt=0)
    """The time that the current takes from `least_level` to its full value."""
    ramp_down_s: float = Field(300.0, gt=0)
    """The time that the current takes from its full value to `least_level`."""
    initial_level: float = Field(0.5, ge=0, le=1)


class PerceptSingleSettings(PerceptSettings, GateSettings):
    kind: Literal["percept-single"] = "percept-single"
    c_files = "cl_ramping", "cl_train"
    mode: ClassVar[Detector] = DETECTORS["single"]
    smoothing_ms: float = Field(100.0, ge=0, le=60_000)
    update_ms: float = Field(50.0, gt=0, le=60_000)
    onset_ms: float = Field(200.0, ge=0, le=1e7)
    hold_off_ms: float = Field(550.0, ge=0, le=1e7)
    ramp_up_s: float = Field(0.25, gt=0)
    """The time that the current takes from `least_level` to its full value."""
    ramp_down_s: float = Field(0.25, gt=0)
    """The time that the current takes from its full value to `least_level`."""

    def thresholds(self, signal: Thresholded) -> tuple[float, float]:
        threshold = signal.threshold(self.threshold, self.threshold_percentile, 50)
        return threshold, threshold

    def learnt_limits(self, lower: float, upper: float) -> list[LearntLimit]:
        return [LearntLimit("threshold", "threshold_percentile", upper)]


class RampingOnPower(Ramping):
    """Follows the rule on the device's band power, which it takes from the samples themselves."""

    def __init__(self, settings: PerceptSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        detector = settings.mode._replace(interval_ms=settings.update_ms)
        centre_hz = settings.centre_hz or sum(setup.band_hz) / 2
        self._powers = PowerAverages(detector, centre_hz, settings.smoothing_ms, setup.loop.sample_rate_hz)
        self._ramp_steps = Pacer(settings.update_ms)

    def calibrate(self, baseline: Estimate) -> None:
        self._powers.end_baseline()
        self._set_thresholds(self._powers)

    def steady_until_ns(self) -> int:
        return min(self._powers.next_ns, self._ramp_steps.next_ns)

    def _listen(self, samples: Floats) -> None:
        self._powers.listen(samples)

    def _readings(self, estimate: Estimate, time_ns: int) -> list[tuple[float, float]]:
        return [(power, self._powers.interval_s) for power in self._powers.take(time_ns)]
