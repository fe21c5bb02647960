"""One hemisphere of one patient, as read from an implant's reports. It holds no date and no identifier.

Power is in the device's own units, which `core/device_power.py` defines. Days are counted from 1, and times
of day are local.
"""

from dataclasses import dataclass
from typing import Literal

from closedloop.core.cautions import Caution
from closedloop.core.device_power import BIN_HZ
from closedloop.core.values import Flags, Floats, Integers
from closedloop.recordings.artefacts.check import SignalCheck

Side = Literal["left", "right"]
SIDES: tuple[Side, ...] = ("left", "right")
Mode = Literal["dual", "single", "single-inverse"]


@dataclass(frozen=True)
class Sensing:
    """Where power is measured. Powers can be compared only where both fields are the same."""

    frequency_hz: float | None
    contacts: str | None  # such as "1-3"

    def __str__(self) -> str:
        band = "an unknown band" if self.frequency_hz is None else f"{self.frequency_hz:g} Hz"
        return f"{band} on {f'contacts {self.contacts}' if self.contacts else 'unknown contacts'}"

    def may_be(self, other: "Sensing") -> bool:
        """Whether the two agree in all that is known of both."""
        bands, contacts = (self.frequency_hz, other.frequency_hz), (self.contacts, other.contacts)
        is_same_band = (
            bands[0] is None or bands[1] is None or round(bands[0] / BIN_HZ) == round(bands[1] / BIN_HZ)
        )
        return is_same_band and (None in contacts or contacts[0] == contacts[1])


UNKNOWN_SENSING = Sensing(None, None)


@dataclass(frozen=True, kw_only=True)
class ProgrammedSettings:
    """One group at the end of the latest report. None stands for what the report does not give."""

    sensing: Sensing
    rate_hz: float | None
    pulse_width_us: float | None
    amplitude_ma: float | None  # while adaptation is off or suspended
    step_ma: float | None  # the smallest change of current, from the model of the implant
    mode: Mode | None
    is_adapting: bool
    lower_threshold: float | None
    upper_threshold: float | None
    has_placeholders: bool  # whether the thresholds are still the factory's
    lower_limit_ma: float | None
    upper_limit_ma: float | None
    ramp_up_s: float | None
    ramp_down_s: float | None
    averaging_ms: float | None
    upper_onset_ms: float | None
    lower_onset_ms: float | None
    blanking_ms: float | None
    startup_delay_ms: float | None
    group: str | None = None  # "A" to "D"
    is_active: bool = True


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Means over ten minutes, in order of time. A gap has no points.

    It holds only the points that were measured with one sensing.
    """

    day: Integers
    hour: Floats  # from 0 to 24; an hour occurs twice on the day that summer time ends
    power: Floats  # NaN where the point is censored or invalid
    current_ma: Floats  # NaN where it is not known
    is_outlier: Flags  # the power is far beyond the rest, as from movement
    censored: int
    invalid: int
    missing: int  # points that the gaps would have held
    other_sensing: int  # points left out because they had another band or other contacts
    sensing: Sensing = UNKNOWN_SENSING


@dataclass(frozen=True, kw_only=True)
class PowerStream:
    """A signal streamed in the clinic, with the current and the power that the device logged meanwhile.

    Times are in seconds from the first sample.
    """

    name: str
    sensing: Sensing
    samples_uv: Floats  # at 250 Hz, with NaN where packets were lost
    logged_at_s: Floats
    logged_power: Floats  # NaN where it is censored or invalid
    logged_ma: Floats
    averaging_ms: float | None
    rate_hz: float | None
    pulse_width_us: float | None
    heart_rate_bpm: float | None  # None if the signal shows no heartbeat
    check: SignalCheck | None = None


@dataclass(frozen=True)
class PatientEvent:
    """What the patient marked, such as taking medication."""

    name: str
    day: int
    hour: float


@dataclass(frozen=True, kw_only=True)
class ImplantRecord:
    side: Side
    # The active group. If it has no adaptive settings and recorded none of the Timeline, the one that did.
    settings: ProgrammedSettings | None
    timeline: Timeline | None  # with the sensing of `settings`; None if no point has it, which a caution says
    streams: tuple[PowerStream, ...]
    events: tuple[PatientEvent, ...]
    notes: tuple[str, ...]  # what the reader inferred
    cautions: tuple[Caution, ...]  # what looks wrong in the data
    other_groups: tuple[ProgrammedSettings, ...] = ()  # that sense on this side
    other_timelines: tuple[Timeline, ...] = ()  # one for each other sensing
