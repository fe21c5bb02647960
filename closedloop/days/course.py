"""The slow course of a patient's band power: a point for every ten minutes."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from closedloop.core.settings import Settings
from closedloop.core.values import Flags, Floats, Integers
from closedloop.recordings.implant.timeline import POINT_S
from closedloop.sources.fitted.responses import TrainResponse

POINTS_AN_HOUR = round(3600 / POINT_S)
POINTS_A_DAY = 24 * POINTS_AN_HOUR


@dataclass(frozen=True)
class Course:
    """The points that are known, in order of time."""

    day: Integers
    hour: Floats
    recorded: Floats  # the power as the Timeline shows it
    recorded_ma: Floats  # the current under which it does
    least_ma: Floats  # the therapeutic window; NaN where none is known
    most_ma: Floats

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, chosen: Flags) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def days(self) -> Integers:
        return np.unique(self.day)

    @property
    def has_window(self) -> bool:
        return bool(np.isfinite(self.least_ma).all())

    @property
    def follows_a_gap(self) -> Flags:
        """Whether over an hour and a half has passed since the point before. Summer time adds only one."""
        return np.diff(24 * self.day + self.hour, prepend=-np.inf) > 1.5

    def within(self, hours: tuple[float, float]) -> Flags:
        return is_within(self.hour, hours)


def is_within(hour: Floats, hours: tuple[float, float]) -> Flags:
    """From the first time of day until the second, which may be after midnight."""
    return np.asarray((hour - hours[0]) % 24 < (hours[1] - hours[0]) % 24)


class CourseSettings(Settings):
    kind: str

    def course(self, response: TrainResponse, generator: np.random.Generator) -> Course:
        raise NotImplementedError

    @property
    def recorded_width_us(self) -> float:
        """The width of the pulses under which the Timeline was recorded."""
        raise NotImplementedError
