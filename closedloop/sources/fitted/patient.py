"""All that describes a fitted patient. It holds no sample of the recording, and no path."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.settings import SettingError, Settings
from closedloop.sources.fitted.doubt_codes import code_of_stored
from closedloop.sources.fitted.responses import Origin, Polar, PulseResponse, TrainResponse


class PatientSettings(Settings):
    frequency_hz: float = Field(20.0, gt=0, le=1000)
    """The rhythm's frequency at its usual amplitude."""
    amplitude: float = Field(1.0, gt=0, le=1e30)
    """The usual amplitude: roughly the root mean square of the envelope, in the signal's unit."""
    unit: str = Field("", max_length=100)
    """The recording's unit."""
    growth_per_s: float = Field(-5.0, ge=-1e4, le=1e4)
    """The growth rate a. Above 0 the oscillation sustains itself. Below 0 it decays, and only noise keeps it
    going."""
    saturation_per_s: float = Field(0.0, ge=0, le=1e4)
    """c: how much the growth falls with the rhythm's power."""
    noise_per_s: float = Field(10.0, ge=0, le=1e4)
    """σ²: the power that noise adds in a second, as a share of the usual."""
    shear_hz: float = Field(0.0, ge=-1000, le=1000)
    """b: how much the frequency rises with the rhythm's power."""
    growth_sd_per_s: float = Field(0.0, ge=0, le=1e4)
    """The standard deviation of the growth rate a over time."""
    growth_wander_s: float = Field(1.0, ge=0.001, le=1e4)
    """The correlation time of that variation."""
    frequency_sd_hz: float = Field(0.0, ge=0, le=1000)
    """The standard deviation of the frequency over time."""
    frequency_wander_s: float = Field(1.0, ge=0.001, le=1e4)
    """The correlation time of that variation."""
    gain_sd_db: float = Field(0.0, ge=0, le=30)
    """The standard deviation of the oscillation's scale g over time. It makes the oscillation come in
    bursts."""
    gain_wander_s: float = Field(1.0, ge=0.001, le=1e4)
    """The correlation time of that variation."""
    second_harmonic: Polar = (0.0, 0.0)
    """The second harmonic's amplitude as a share of the oscillation's, and its phase in degrees at the
    oscillation's peak."""
    third_harmonic: Polar = (0.0, 0.0)
    """The same for the third harmonic."""
    background_hz: list[float] = Field([], max_length=1000)
    """The frequencies at which the background's spectrum is given, in rising order. The spectrum is flat
    below the first, and ends at the last."""
    background_db: list[float] = Field([], max_length=1000)
    """The background's power density at each of those frequencies, in dB relative to `amplitude`²/Hz."""
    pulse: PulseResponse = PulseResponse()
    """The response to a single pulse."""
    train: TrainResponse = TrainResponse()
    """The response to high-frequency stimulation."""
    doubts: list[str] = Field([], max_length=100)
    """The fit's warnings, which every run on this patient repeats."""
    doubt_codes: list[Annotated[str, Field(pattern="^[a-z0-9-]+$")]] = Field([], max_length=100)
    """The [code](results.md#warnings) of each of those warnings. Default: found from the sentences."""

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if any(low >= high for low, high in pairwise([0.0, *self.background_hz])):
            raise SettingError("background_hz", "give rising frequencies above 0.")
        if len(self.background_db) != len(self.background_hz) or max(self.background_db, default=0) > 200:
            raise SettingError(
                "background_db", f"give {len(self.background_hz)} values up to 200, as in background_hz."
            )
        if not self.saturation_per_s and (self.growth_per_s >= 0 or self.growth_sd_per_s):
            raise SettingError("saturation_per_s", "the rhythm could grow without end. Give a value above 0.")
        return self

    @model_validator(mode="after")
    def _has_a_code_for_each_doubt(self) -> Self:
        if self.doubts and self.doubt_codes and len(self.doubts) != len(self.doubt_codes):
            raise SettingError(
                "doubt_codes",
                f"its length is {len(self.doubt_codes)}, but that of doubts is {len(self.doubts)}. Give one "
                "code for each doubt, or leave this key out.",
            )
        return self

    @property
    def coded_doubts(self) -> list[Caution]:
        codes = self.doubt_codes or map(code_of_stored, self.doubts)
        return list(map(Caution, codes, self.doubts))

    @property
    def responses(self) -> dict[str, Origin]:
        return {"pulse": self.pulse.origin, "train": self.train.origin}


def doubt_keys(doubts: Sequence[Caution]) -> dict[str, list[str]]:
    """The keys under which a patient holds these."""
    return {"doubts": [each.text for each in doubts], "doubt_codes": [each.code for each in doubts]}
