"""A patient with a day: doses of levodopa, sleep, and a need for current that follows both. All is assumed.

    effect = Cⁿ / (Cⁿ + C₅₀ⁿ)                        C is the level of levodopa where it acts
    need   = off + (on − off) × effect                and a need of its own during sleep
    beta   = −fall × (r × effect + √(1 − r²) × other) − the fall in sleep,      in dB

`other` is a slow wander that has the effect's mean and spread by day. So r is the correlation by day between
unstimulated beta and the need. The therapeutic window lies around the need.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictFloat

from closedloop.core.values import Floats
from closedloop.days import levodopa
from closedloop.days.course import POINTS_A_DAY, POINTS_AN_HOUR, Course, CourseSettings, is_within
from closedloop.days.dose_curve import settled_db
from closedloop.days.variation import wander
from closedloop.recordings.currents import MOST_MA
from closedloop.recordings.implant.reader import MAX_DAYS
from closedloop.sources.fitted.responses import TrainResponse

Hour = Annotated[StrictFloat, Field(ge=0, le=24)]
Hours = Annotated[tuple[Hour, Hour], Field(strict=False)]

_OTHER_MEMORY_H = 2.0


class DailyPatientSettings(CourseSettings):
    kind: Literal["daily"] = "daily"
    days: int = Field(14, ge=1, le=MAX_DAYS)
    """How many days are simulated."""
    doses_h: list[Hour] = Field([7.0, 11.0, 15.0, 19.0], max_length=48)
    """The times of day at which levodopa is taken."""
    dose_mg: float = Field(100.0, ge=0, le=2000)
    """The size of a dose."""
    dose_jitter_min: float = Field(20.0, ge=0, le=240)
    """The standard deviation of the time at which a dose is really taken."""
    absorption_sd: float = Field(0.25, ge=0, le=2)
    """How much the absorbed share varies from dose to dose: the standard deviation of its logarithm."""
    half_effect_mg_per_l: float = Field(0.8, gt=0, le=100)
    """C₅₀: the level of levodopa that has half of the full effect."""
    steepness: float = Field(4.0, ge=0.5, le=20)
    """The steepness n of the response to levodopa: from about 2 in a stable patient to 7 in one with motor
    fluctuations."""
    sleep_h: Hours = (23.0, 7.0)
    """When sleep begins and ends."""
    off_power: float = Field(4000.0, gt=0, le=1e12)
    """The band power when awake, with no levodopa and no current, in the device's units."""
    levodopa_fall_db: float = Field(4.0, ge=0, le=40)
    """How far the full effect of levodopa lowers the power."""
    sleep_fall_db: float = Field(3.0, ge=-40, le=40)
    """How far sleep lowers it."""
    tracking: float = Field(0.8, ge=-1, le=1)
    """r: how well beta tracks the need for current. At 1 it is a perfect biomarker, and at 0 it says
    nothing."""
    off_need_ma: float = Field(2.5, ge=0, le=MOST_MA)
    """The current that suits the patient best with no levodopa."""
    on_need_ma: float = Field(1.5, ge=0, le=MOST_MA)
    """The current that suits the patient best under the full effect of levodopa."""
    sleep_need_ma: float = Field(2.0, ge=0, le=MOST_MA)
    """The current that suits the patient best in sleep."""
    window_ma: float = Field(0.6, gt=0, le=MOST_MA)
    """The width of the therapeutic window. Below it symptoms return, and above it side effects begin."""
    timeline_ma: float = Field(2.0, ge=0, le=MOST_MA)
    """The continuous current, in pulses of 60 µs, under which its Timeline is recorded."""

    @property
    def recorded_width_us(self) -> float:
        return 60.0

    def course(self, response: TrainResponse, generator: np.random.Generator) -> Course:
        day, point = np.divmod(np.arange(self.days * POINTS_A_DAY), POINTS_A_DAY)
        hour, effect = point / POINTS_AN_HOUR, self._effect(generator)
        is_asleep = is_within(hour, self.sleep_h)
        by_day = effect[~is_asleep]
        other = by_day.std() * wander(len(hour), _OTHER_MEMORY_H * POINTS_AN_HOUR, generator)
        shown = self.tracking * (effect - by_day.mean()) + math.sqrt(1 - self.tracking**2) * other
        change_db = -self.levodopa_fall_db * (by_day.mean() + shown) - self.sleep_fall_db * is_asleep
        currents_ma = np.full(len(hour), self.timeline_ma)
        change_db += settled_db(response, currents_ma, self.recorded_width_us)
        awake_ma = self.off_need_ma + (self.on_need_ma - self.off_need_ma) * effect
        need_ma, half_ma = np.where(is_asleep, self.sleep_need_ma, awake_ma), self.window_ma / 2
        power = self.off_power * 10 ** (change_db / 10)
        return Course(day + 1, hour, power, currents_ma, need_ma - half_ma, need_ma + half_ma)

    def _effect(self, generator: np.random.Generator) -> Floats:
        """A day of doses comes before the first, so that the first morning is like the others."""
        times_h = np.add.outer(24 * np.arange(self.days + 1), self.doses_h).ravel()
        times_h = times_h + generator.normal(0, self.dose_jitter_min / 60, len(times_h))
        doses_mg = self.dose_mg * generator.lognormal(0, self.absorption_sd, len(times_h))
        count = (self.days + 1) * POINTS_A_DAY
        points = np.rint(times_h * POINTS_AN_HOUR).astype(np.intp).clip(0, count - 1)
        _, acting = levodopa.levels_mg_per_l(
            np.bincount(points, doses_mg, count).astype(float), 1 / POINTS_AN_HOUR
        )
        relative = (acting[POINTS_A_DAY:] / self.half_effect_mg_per_l) ** self.steepness
        return np.asarray(relative / (1 + relative))
