"""A patient whose slow course is an implant's Timeline."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.settings import SettingError, Settings
from closedloop.days.course import POINTS_A_DAY, POINTS_AN_HOUR, Course, CourseSettings
from closedloop.recordings.currents import MOST_MA
from closedloop.recordings.implant.reader import MAX_DAYS
from closedloop.sources.fitted.responses import TrainResponse

Current = Annotated[float, Field(ge=0, le=MOST_MA)]


class TimelineDay(Settings):
    day: int = Field(ge=0, le=100_000)
    first_hour: float = Field(0.0, ge=0, lt=24)
    power: list[Annotated[float, Field(ge=0, le=1e12)]] = Field(min_length=1, max_length=POINTS_A_DAY + 1)
    current_ma: list[Current] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_its_currents(self) -> Self:
        if len(self.current_ma) not in (1, len(self.power)):
            raise SettingError("current_ma", f"day {self.day} needs one current, or {len(self.power)}.")
        return self


class TimelinePatientSettings(CourseSettings):
    kind: Literal["timeline"] = "timeline"
    timeline: list[TimelineDay] = Field(min_length=1, max_length=MAX_DAYS + 10)
    """In order of time, a table for each day: its number `day`, the local time `first_hour` of its first
    point, the `power` of every ten minutes, and the `current_ma` then given. A power of 0 marks a point that
    is left out. One current stands for a whole day's."""
    pulse_width_us: float = Field(60.0, ge=1, le=100_000)
    """The width of the pulses while it was recorded."""
    events: dict[str, list[float]] = Field({}, max_length=20)
    """By name, the times of day at which the patient marked an event. They are only drawn."""

    @model_validator(mode="after")
    def _has_a_point(self) -> Self:
        if not any(any(each.power) for each in self.timeline):
            raise SettingError("timeline", "every power is 0, which marks a point that is left out.")
        return self

    @property
    def recorded_width_us(self) -> float:
        return self.pulse_width_us

    def course(self, response: TrainResponse, generator: np.random.Generator) -> Course:
        days = [
            np.broadcast_arrays(
                each.day,
                (each.first_hour + np.arange(len(each.power)) / POINTS_AN_HOUR) % 24,
                each.power,
                each.current_ma,
            )
            for each in self.timeline
        ]
        day, hour, power, current_ma = (np.concatenate(column) for column in zip(*days, strict=True))
        unknown = np.full(len(day), np.nan)
        return Course(day, hour, power, current_ma, unknown, unknown)[power > 0]
