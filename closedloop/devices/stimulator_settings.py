"""The stimulator's waveform and limits, and the charge and energy that follow from them."""

import math
from collections.abc import Iterator
from typing import Literal, Self, TypeVar

from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import NOTABLE_SHARE, Circumstances
from closedloop.core.settings import SettingError, Settings
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Floats

COMMANDS_LATE = "commands-late"
COMMANDS_REFUSED = "commands-refused"

MAX_BURST_PULSES = 1000

Current = TypeVar("Current", float, Floats)


class StimulatorSettings(Settings):
    amplitude_ma: float = Field(2.0, ge=0)
    """The current of a pulse's leading phase."""
    pulse_width_us: float = Field(60.0, ge=1, le=100_000)
    """The pulse width: the length of the leading phase."""
    interphase_gap_us: float = Field(0.0, ge=0, le=100_000)
    """The pause before the recharge phase."""
    recharge_ratio: float = Field(1.0, ge=1, le=100)
    """The recharge phase is this many times longer and weaker, so the charge balances."""
    burst_pulses: int = Field(1, ge=1, le=MAX_BURST_PULSES)
    """Pulses fired for each trigger. The first is the one aimed and scored."""
    burst_rate_hz: float = Field(130.0, ge=0.1)
    """The rate within a burst."""
    ramp_ms: float = Field(0.0, ge=0, le=1e7)
    """The time that high-frequency stimulation takes from zero to its full current, and back. Bursts do not
    ramp."""
    refractory_ms: float = Field(2.0, ge=0, le=1e7)
    """The least time from the start of a pulse to the next."""
    max_rate_hz: int = Field(250, ge=1, le=10_000)
    """The most pulses in any one second."""
    max_amplitude_ma: float = Field(10.0, gt=0, le=1000)
    """The highest current that is allowed."""
    max_charge_density_uc_per_cm2: float = Field(30.0, gt=0)
    """The most charge per phase over the contact's area."""
    max_shannon_k: float = Field(1.85, ge=-10, le=10)
    """The most log₁₀(charge × charge density), in µC and µC/cm² (Shannon 1992)."""
    contact_area_cm2: float = Field(0.06, gt=0)
    """The area of the contact."""
    impedance_ohm: float = Field(1000.0, gt=0, le=1e9)
    """The impedance of the electrode, for the total electrical energy delivered (TEED)."""
    late_commands: Literal["drop", "deliver"] = "drop"
    """What becomes of a timed command that arrives after its time. Either way it is counted as late."""

    @model_validator(mode="after")
    def _safe(self) -> Self:
        limit_ma, key = self._tightest_limit()
        if self.amplitude_ma > limit_ma:
            raise SettingError(
                "amplitude_ma",
                f"{self.amplitude_ma:g} mA for {self.pulse_width_us:g} µs "
                f"({self.charge_uc(self.amplitude_ma):.3g} µC of charge a phase) passes the safety limit "
                f"stimulator.{key} = {getattr(self, key):g}. Give {limit_ma:.4g} mA or less"
                + ("." if key == "max_amplitude_ma" else ", or a shorter stimulator.pulse_width_us."),
            )
        if self.burst_pulses > 1 and self.burst_rate_hz > 1e9 / self.spacing_ns:
            raise SettingError(
                "burst_rate_hz",
                f"pulses at {self.burst_rate_hz:g} Hz fall within the refractory time or the pulse's own "
                f"length. Give {1e9 / self.spacing_ns:.4g} Hz or less.",
            )
        return self

    def _tightest_limit(self) -> tuple[float, str]:
        area, per_ma = self.contact_area_cm2, self.charge_uc(1.0)
        return min(
            (self.max_amplitude_ma, "max_amplitude_ma"),
            (self.max_charge_density_uc_per_cm2 * area / per_ma, "max_charge_density_uc_per_cm2"),
            (math.sqrt(10**self.max_shannon_k * area) / per_ma, "max_shannon_k"),
        )

    @property
    def limit_ma(self) -> float:
        """The most current that passes the amplitude limit and both charge limits."""
        return self._tightest_limit()[0]

    @property
    def spacing_ns(self) -> int:
        """The least time between the starts of two pulses."""
        length_us = self.pulse_width_us * (1 + self.recharge_ratio) + self.interphase_gap_us
        return nanoseconds(ms=max(self.refractory_ms, length_us / 1000))

    @property
    def fastest_train_hz(self) -> float:
        return min(self.max_rate_hz, 1e9 / self.spacing_ns)

    def charge_uc(self, amplitude_ma: Current) -> Current:
        return amplitude_ma * self.pulse_width_us / 1000

    def energy_uj(self, amplitude_ma: Current) -> Current:
        """I² Z × width of the leading phase. The recharge phase adds 1/`recharge_ratio` of it."""
        return amplitude_ma**2 * self.impedance_ohm * self.pulse_width_us / 1e6

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        if run.commands_late > NOTABLE_SHARE * run.commands:
            yield Caution(
                COMMANDS_LATE,
                f"{run.commands_late:,} of {run.commands:,} commands arrived late. Raise policy.margin_ms.",
            )
        if run.commands_refused > NOTABLE_SHARE * run.commands:
            yield Caution(
                COMMANDS_REFUSED,
                f"The stimulator's limits refused {run.commands_refused:,} of {run.commands:,} commands.",
            )
        if run.pulses_withheld:
            yield Caution(
                "pulses-withheld",
                f"The stimulator's refractory time or rate limit withheld {run.pulses_withheld:,} pulses.",
            )
