"""The keys of a patient's two responses, and whether each was fitted or assumed."""

import json
import zlib
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from closedloop.core.settings import SettingError, Settings

Origin = Literal["fitted", "assumed", "not found"]
# A size and an angle in degrees.
Polar = Annotated[tuple[Annotated[StrictFloat, Field(ge=0, le=1e4)], StrictFloat], Field(strict=False)]
Wave = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(max_length=1000)]


class Response(Settings):
    fit_checksum: str | None = None
    """Written by a fit to data. The response counts as fitted while its other keys still match this, and as
    assumed once any of them is changed."""

    @property
    def origin(self) -> Origin:
        return "fitted" if self.fit_checksum == self._checksum() else "assumed"

    def as_fitted(self) -> Self:
        return self.model_copy(update={"fit_checksum": self._checksum()})

    def _checksum(self) -> str:
        # Defaults are left out, so that a key added in a later release changes no checksum.
        values: dict[str, Any] = self.model_dump(exclude={"fit_checksum"}, exclude_defaults=True)
        return f"{zlib.crc32(json.dumps(values, sort_keys=True).encode()):08x}"


class PulseResponse(Response):
    size_per_uc: float = Field(0.0, ge=0, le=1e4)
    """How far each µC moves the rhythm, as a share of `source.amplitude`."""
    direction_deg: float = Field(0.0, ge=-360, le=360)
    """The phase towards which a pulse moves the oscillation. A pulse that acts at the opposite phase weakens
    the rhythm most."""
    delay_ms: float = Field(0.0, ge=0, le=10_000)
    """How long after its delivery a pulse acts."""
    linear: Polar = (0.0, 0.0)
    """A part of the move that grows with the rhythm and ignores its phase: its size as a share of
    `size_per_uc`, and its angle in degrees, where 0 strengthens the rhythm and 90 advances it."""
    quadratic: Polar = (0.0, 0.0)
    """The same for a part that grows with the rhythm's square, as where synchrony saturates."""
    wave_per_uc: Wave = Field([])
    """An evoked wave that each µC adds to the signal, as a share of `source.amplitude`. Its first point is at
    the pulse's delivery. It can cancel the oscillation at the electrode, but does not change the oscillation
    itself."""
    wave_step_ms: float = Field(5.0, ge=0.1, le=1000)
    """The time between the wave's points. A cubic curve joins them."""

    @property
    def origin(self) -> Origin:
        origin = super().origin
        return (
            "not found" if origin == "fitted" and not (self.size_per_uc or any(self.wave_per_uc)) else origin
        )


class TrainResponse(Response):
    depth_db: float = Field(5.5, ge=-20, le=120)
    """How far high-frequency stimulation at the full dose lowers the oscillation's power."""
    background_db: float = Field(0.0, ge=-20, le=120)
    """The same for the background."""
    dose_uc: list[float] = Field([0.018, 0.036, 0.066, 0.096], min_length=1, max_length=100)
    """The charges of a pulse at which the dose-response curve is given, in rising order. The curve runs in
    straight lines from zero through these, and is then flat."""
    dose_share: list[float] = Field([0.11, 0.56, 0.81, 1.0], min_length=1, max_length=100)
    """The share of the full effect, in dB, at each of those charges."""
    least_rate_hz: float = Field(50.0, ge=10, le=10_000)
    """Pulses at a lower rate than this do not act as high-frequency stimulation. The rate is measured over
    about a tenth of a second."""
    full_rate_hz: float = Field(110.0, ge=10, le=10_000)
    """From this rate on, pulses have the full effect of high-frequency stimulation."""
    onset_s: float = Field(0.12, ge=0.001, le=1e5)
    """The time constant with which the effect sets in."""
    washout_s: float = Field(0.5, ge=0.001, le=1e5)
    """The time constant with which it fades."""
    lasting_share: float = Field(0.5, ge=0, le=1)
    """The share of the effect that remains after long stimulation has stopped."""
    lasting_s: float = Field(12.0, ge=0.001, le=1e5)
    """The time constant with which that share builds up and fades."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if any(low >= high for low, high in pairwise([0.0, *self.dose_uc])):
            raise SettingError("dose_uc", "give rising charges above 0.")
        if len(self.dose_share) != len(self.dose_uc) or not all(0 <= each <= 1 for each in self.dose_share):
            raise SettingError("dose_share", f"give {len(self.dose_uc)} shares from 0 to 1, as in dose_uc.")
        if self.full_rate_hz <= self.least_rate_hz:
            raise SettingError("full_rate_hz", f"give more than least_rate_hz ({self.least_rate_hz:g}).")
        return self
