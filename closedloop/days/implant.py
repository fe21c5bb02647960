"""What is programmed into the implant."""

from typing import Literal, Self

from pydantic import Field, model_validator

from closedloop.core.device_power import DETECTORS, Detector
from closedloop.core.settings import SettingError, Settings
from closedloop.devices.stimulator_settings import StimulatorSettings
from closedloop.policies.ramp_rule import RampRule
from closedloop.recordings.currents import MOST_MA


class ImplantSettings(Settings):
    mode: Literal["dual", "single", "single-inverse", "linear", "off"] = "dual"
    """`dual` ramps up above the upper threshold, down below the lower, and holds between. `single` has the
    upper threshold alone, and `single-inverse` ramps down above it. `linear` sets the current once a minute,
    on a straight line from the lower threshold's amplitude to the upper's. `off` is continuous DBS."""
    lower_threshold: float | None = Field(None, ge=0, le=1e12)
    """The lower threshold of band power, in the device's units."""
    upper_threshold: float | None = Field(None, ge=0, le=1e12)
    """The upper threshold of band power, in the device's units."""
    lower_limit_ma: float = Field(ge=0, le=MOST_MA)
    """The lowest current. No setting that is compared or tuned goes below it."""
    upper_limit_ma: float = Field(gt=0, le=MOST_MA)
    """The highest current. No setting goes above it."""
    amplitude_ma: float | None = Field(None, ge=0, le=MOST_MA)
    """The current of continuous DBS, and that at which adaptation starts. Default: between the limits."""
    ramp_up_s: float = Field(150.0, ge=0.01, le=1e5)
    """The time that the current takes from the lower limit to the upper."""
    ramp_down_s: float = Field(300.0, ge=0.01, le=1e5)
    """The time that the current takes from the upper limit to the lower."""
    averaging_ms: float = Field(1200.0, ge=0, le=60_000)
    """The power is averaged over this long, without overlap, and each average is one decision."""
    upper_onset_ms: float = Field(1200.0, ge=0, le=1e7)
    """How long the power must stay across the upper threshold before the implant reacts."""
    lower_onset_ms: float = Field(1200.0, ge=0, le=1e7)
    """The same for the lower threshold."""
    blanking_ms: float = Field(2000.0, ge=0, le=1e7)
    """How long after a reaction the power is ignored."""
    startup_delay_ms: float = Field(0.0, ge=0, le=1e7)
    """How long the current stays at `amplitude_ma` before it starts to adapt."""
    step_ma: float = Field(0.0, ge=0, le=10)
    """The current moves in steps of this size: 0.1 on a Percept PC, and 0.01 on an RC. 0 moves smoothly."""
    rate_hz: float = Field(130.0, ge=1, le=10_000)
    """The rate of the pulses. It changes the energy alone, since no dose-response to it is known."""
    pulse_width_us: float = Field(60.0, ge=1, le=100_000)
    """The width of a pulse. The dose-response follows its charge: current × width."""
    impedance_ohm: float = Field(1000.0, gt=0, le=1e9)
    """The impedance of the electrode, for the total electrical energy delivered (TEED)."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.lower_limit_ma >= self.upper_limit_ma:
            raise SettingError(
                "upper_limit_ma",
                f"{self.upper_limit_ma:g} mA is not above implant.lower_limit_ma ({self.lower_limit_ma:g} "
                "mA), so the current has no room to adapt. Change one of the two.",
            )
        if self.mode != "off" and self.upper_threshold is None:
            raise SettingError("upper_threshold", f'the mode "{self.mode}" needs one. Give it.')
        if self.mode in ("dual", "linear") and self.lower_threshold is None:
            raise SettingError("lower_threshold", f'the mode "{self.mode}" needs one. Give it.')
        if self.mode == "linear" and self.thresholds[0] >= self.thresholds[1]:
            raise SettingError("upper_threshold", "a linear rule needs it above implant.lower_threshold.")
        return self

    @property
    def is_single(self) -> bool:
        return self.mode.startswith("single")

    @property
    def detector(self) -> Detector:
        return DETECTORS["single" if self.is_single else "dual"]

    @property
    def thresholds(self) -> tuple[float, float]:
        upper = self.upper_threshold or 0.0
        return upper if self.is_single else self.lower_threshold or 0.0, upper

    @property
    def steady_ma(self) -> float:
        middle_ma = (self.lower_limit_ma + self.upper_limit_ma) / 2
        return middle_ma if self.amplitude_ma is None else self.amplitude_ma

    @property
    def uw_per_square_ma(self) -> float:
        """Total electrical energy delivered (TEED) a second, at 1 mA."""
        waveform = StimulatorSettings(
            amplitude_ma=0, pulse_width_us=self.pulse_width_us, impedance_ohm=self.impedance_ohm
        )
        return self.rate_hz * waveform.energy_uj(1.0)

    def changed(self, **keys: object) -> Self:
        return self.from_dict(self.model_dump() | keys)

    def rule(self) -> RampRule:
        """The rule of the engine's Percept policies, with the upper limit as level 1."""
        least = self.lower_limit_ma / self.upper_limit_ma
        return RampRule(
            lower_threshold=self.thresholds[0],
            upper_threshold=self.thresholds[1],
            lower_onset_ms=self.lower_onset_ms,
            upper_onset_ms=self.upper_onset_ms,
            hold_off_ms=self.blanking_ms,
            startup_delay_ms=self.startup_delay_ms,
            ramp_up_s=self.ramp_up_s,
            ramp_down_s=self.ramp_down_s,
            span=1 - least,
            least_level=least,
            initial_level=min(self.steady_ma / self.upper_limit_ma, 1.0),
            step=self.step_ma / self.upper_limit_ma,
            is_inverse=self.mode == "single-inverse",
        )
