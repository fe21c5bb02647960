"""A train whose amplitude ramps up above one threshold, down below another, and holds between them.

After Velisar et al. (2019). `ramp_rule.py` has the rule.
"""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from closedloop.core.c_values import Constant, Wide
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import SettingError
from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.core.values import Estimate
from closedloop.policies.base import Policy, PolicySetup
from closedloop.policies.description import TRAINS, Axis, Evaluated, Keys, LearntLimit, SearchScales, Setting
from closedloop.policies.dimensions import Smoothing, Threshold, TrainRate
from closedloop.policies.level import SmoothedAmplitude, Thresholded, refuse_both, steady_cautions
from closedloop.policies.ramp_rule import RampRule, compare, ramp
from closedloop.policies.trains import Pacer, TrainPolicy, TrainSettings


class RampSettings(TrainSettings):
    needs_amplitude: ClassVar[bool] = True
    needs_phase = False

    smoothing_ms: float = Field(400.0, ge=0, le=60_000)
    """The length of the moving average of the amplitude."""
    update_ms: float = Field(20.0, gt=0, le=60_000)
    """The time between comparisons with the thresholds."""
    onset_ms: float = Field(0.0, ge=0, le=1e7)
    """How long the average must stay across a threshold before the policy reacts."""
    hold_off_ms: float = Field(0.0, ge=0, le=1e7)
    """How long after a reaction the average is ignored."""
    ramp_up_s: float = Field(1.0, gt=0)
    """The time that the current takes from zero to its full value."""
    ramp_down_s: float = Field(2.0, gt=0)
    """The time that the current takes from its full value to zero."""
    least_level: float = Field(0.0, ge=0, le=1)
    """The lowest current, as a share of `stimulator.amplitude_ma`."""
    initial_level: float = Field(0.0, ge=0, le=1)
    """The current at the start, as a share of `stimulator.amplitude_ma`."""

    def thresholds(self, signal: Thresholded) -> tuple[float, float]:
        raise NotImplementedError

    def learnt_limits(self, lower: float, upper: float) -> list[LearntLimit]:
        """The keys that would fix the thresholds at these values."""
        return []

    def rule(self, setup: PolicySetup) -> RampRule:
        """Without its thresholds, which may come from the baseline."""
        return RampRule(
            lower_onset_ms=self.onset_ms,
            upper_onset_ms=self.onset_ms,
            hold_off_ms=self.hold_off_ms,
            ramp_up_s=self.ramp_up_s,
            ramp_down_s=self.ramp_down_s,
            span=1.0,
            least_level=self.least_level,
            initial_level=self.initial_level,
        )

    def build(self, setup: PolicySetup) -> Policy:
        return Ramping(self, setup)


class TwoThresholds(Threshold):
    """The lower threshold is a share of the upper. The ramp down takes twice as long as the ramp up."""

    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        return super().axes(scales) | {
            "ramp_s": Axis((0.1, 0.25, 0.5, 1.0, 2.0, 4.0), start=0.5),
            "lower": Axis((0.5, 0.65, 0.8, 0.9), start=0.8),
        }

    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        return {
            "upper_threshold": scales.amplitude(setting["threshold"]),
            "lower_threshold": scales.amplitude(setting["threshold"] * setting["lower"]),
            "ramp_up_s": setting["ramp_s"],
            "ramp_down_s": 2 * setting["ramp_s"],
        }

    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        above = super().words({"threshold": keys["upper_threshold"]}, setting, unit)
        return (
            f"ramping up over {keys['ramp_up_s']:g} s {above} and down over {keys['ramp_down_s']:g} s "
            f"below {keys['lower_threshold']:g}{unit}"
        )

    def shared_words(self, setting: Setting) -> str:
        ramps = f"ramps of {setting['ramp_s']:g} and {2 * setting['ramp_s']:g} s"
        return f"{super().shared_words(setting)}, down below {setting['lower']:g} of that, with {ramps}"


class DualThresholdSettings(RampSettings):
    kind: Literal["dual-threshold"] = "dual-threshold"
    c_files = "cl_ramping", "cl_train"
    evaluated = Evaluated(
        family=TRAINS,
        dimensions=(TrainRate(), TwoThresholds(), Smoothing()),
        label="dual-threshold",
        noun="dual-threshold stimulation",
    )

    lower_percentile: float | None = Field(None, ge=0, le=100)
    """The lower threshold, as a percentile of the smoothed amplitude during the baseline. Default: 25."""
    upper_percentile: float | None = Field(None, ge=0, le=100)
    """The upper threshold, as such a percentile. Default: 50."""
    lower_threshold: float | None = Field(None, ge=0)
    """The lower threshold in the signal's unit, in place of a percentile."""
    upper_threshold: float | None = Field(None, ge=0)
    """The upper threshold in the signal's unit, in place of a percentile."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for side in ("lower", "upper"):
            refuse_both(self, f"{side}_threshold", f"{side}_percentile")
        return self

    @property
    def needs_baseline(self) -> bool:
        return self.lower_threshold is None or self.upper_threshold is None

    def thresholds(self, signal: Thresholded) -> tuple[float, float]:
        lower = signal.threshold(self.lower_threshold, self.lower_percentile, 25)
        upper = signal.threshold(self.upper_threshold, self.upper_percentile, 50)
        if lower > upper:
            raise SettingError(
                "policy",
                f"the lower threshold ({lower:.4g}) is above the upper ({upper:.4g}). Swap or move them.",
            )
        return lower, upper

    def learnt_limits(self, lower: float, upper: float) -> list[LearntLimit]:
        return [
            LearntLimit("lower_threshold", "lower_percentile", lower),
            LearntLimit("upper_threshold", "upper_percentile", upper),
        ]

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        yield from steady_cautions(run, self.upper_threshold)


class Ramping(TrainPolicy):
    """Follows the rule on the smoothed amplitude."""

    def __init__(self, settings: RampSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        self._settings, self._rule = settings, settings.rule(setup).start()
        self._amplitude = SmoothedAmplitude(settings.smoothing_ms, setup.loop.sample_rate_hz)
        self._comparisons, self._ramp_steps = Pacer(settings.update_ms), Pacer(min(settings.update_ms, 10))
        self._start_ns: int | None = None
        if not settings.needs_baseline:
            self._set_thresholds(self._amplitude)

    def calibrate(self, baseline: Estimate) -> None:
        self._amplitude.calibrate(baseline)
        self._set_thresholds(self._amplitude)

    def level(self, estimate: Estimate, time_ns: int) -> float:
        self._start_ns = time_ns if self._start_ns is None else self._start_ns
        level = ramp(self._rule[0], self._ramp_steps.elapsed_s(time_ns))
        for signal, elapsed_s in self._readings(estimate, time_ns):
            compare(self._rule[0], signal, nanoseconds(s=elapsed_s), time_ns - self._start_ns)
        return level

    def steady_until_ns(self) -> int:
        return min(self._comparisons.next_ns, self._ramp_steps.next_ns)

    def _learnt_limits(self) -> list[LearntLimit]:
        return self._settings.learnt_limits(self._lower, self._upper)

    def _c_constants(self) -> list[Constant]:
        rule = self._rule.copy()[0]
        return [
            *super()._c_constants(),
            self._amplitude.c_constant(),
            Constant("LOWER_THRESHOLD", self._lower, "frozen; in the signal's unit"),
            Constant("UPPER_THRESHOLD", self._upper),
            Constant("UPDATE_NS", Wide(self._comparisons.interval_ns)),
            Constant("RAMP_STEP_NS", Wide(self._ramp_steps.interval_ns)),
            Constant("LOWER_ONSET_NS", Wide(rule["lower_onset_ns"])),
            Constant("UPPER_ONSET_NS", Wide(rule["upper_onset_ns"])),
            Constant("HOLD_OFF_NS", Wide(rule["hold_off_ns"])),
            Constant("STARTUP_NS", Wide(rule["deaf_until_ns"]), "from the first decision until it adapts"),
            Constant("RISE_PER_NS", min(1.0, rule["span"] / rule["up_s"] / NS_PER_S)),
            Constant("FALL_PER_NS", min(1.0, rule["span"] / rule["down_s"] / NS_PER_S)),
            Constant("LEAST_LEVEL", rule["least"]),
            Constant("LEVEL_STEP", rule["step"], "0 moves smoothly"),
            Constant("INITIAL_LEVEL", rule["level"]),
            Constant("INITIAL_STEPPED_LEVEL", ramp(rule, 0.0)),
        ]

    def _readings(self, estimate: Estimate, time_ns: int) -> list[tuple[float, float]]:
        """The values that are due to be compared, each with the time that it stands for."""
        amplitude, elapsed_s = self._amplitude.update(estimate), self._comparisons.elapsed_s(time_ns)
        return [(amplitude, elapsed_s)] if elapsed_s else []

    def _set_thresholds(self, signal: Thresholded) -> None:
        self._rule["lower"], self._rule["upper"] = self._lower, self._upper = self._settings.thresholds(
            signal
        )
