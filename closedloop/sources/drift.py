"""Slow change of a model's frequency and severity on a schedule."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.settings import SettingError, Settings
from closedloop.core.values import Floats
from closedloop.sources.base import ModelSettings

_DRIFTING = ("frequency_hz", "severity")


class Waypoint(Settings):
    time_s: float = Field(gt=0)
    """When the values are reached, counted from the start of the run."""
    frequency_hz: float | None = Field(None, gt=0)
    """The frequency at that time."""
    severity: float | None = Field(None, ge=0, le=1)
    """The severity at that time."""


class DriftSchedule:
    """Straight lines between values at rising times, level before the first and after the last."""

    def __init__(self, times_s: list[float], values: list[float]) -> None:
        self._times_s, self._values = np.array(times_s, np.float64), np.array(values, np.float64)
        trapezoids = np.diff(self._times_s) * (self._values[1:] + self._values[:-1]) / 2
        self._areas = np.concatenate([[0], np.cumsum(trapezoids)])
        self.highest, self.is_level = max(values), min(values) == max(values)

    def at(self, times_s: Floats) -> Floats:
        return np.asarray(np.interp(times_s, self._times_s, self._values))

    def integral(self, times_s: Floats) -> Floats:
        """The area under the schedule from its first time. It is exact, so no error accumulates."""
        last = np.maximum(np.searchsorted(self._times_s, times_s) - 1, 0)
        mean = (self._values[last] + self.at(times_s)) / 2
        return np.asarray(self._areas[last] + mean * (times_s - self._times_s[last]))


class PopulationSettings(ModelSettings):
    """A model that responds to pulses. Its severity can drift, and so can any `frequency_hz` it has."""

    severity: float = Field(1.0, ge=0, le=1)
    """From 0 for healthy to 1 for diseased."""
    drift: list[Waypoint] = Field(default=[], max_length=1000)
    """Waypoints such as `[{time_s = 60, frequency_hz = 17, severity = 0.5}]`. Each value moves in a straight
    line from the source's own at time 0 through the waypoints that give it, and then stays."""
    warm_up_s: float = Field(2.0, ge=0, le=100)
    """How long the population runs before time 0."""

    @model_validator(mode="after")
    def _can_drift(self) -> Self:
        for earlier, later in pairwise(self.drift):
            if later.time_s <= earlier.time_s:
                raise SettingError(
                    "drift", f"time_s = {later.time_s:g} follows {earlier.time_s:g}. Give rising times."
                )
        for waypoint in self.drift:
            if all(getattr(waypoint, key) is None for key in _DRIFTING):
                raise SettingError(
                    "drift", f"the waypoint at {waypoint.time_s:g} s is empty. Give frequency_hz or severity."
                )
            if waypoint.frequency_hz and not hasattr(self, "frequency_hz"):
                raise SettingError(
                    "drift",
                    f'the frequency of "{self.kind}" comes from its delays, and cannot be scheduled. '
                    "Let severity drift, or choose a model that has frequency_hz.",
                )
        return self

    def schedule(self, key: str) -> DriftSchedule:
        """The course of `frequency_hz` or `severity`."""
        given = [waypoint for waypoint in self.drift if getattr(waypoint, key) is not None]
        return DriftSchedule(
            [0, *(waypoint.time_s for waypoint in given)], [getattr(each, key) for each in (self, *given)]
        )
