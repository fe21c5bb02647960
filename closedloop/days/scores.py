"""What a setting does over days, beside continuous DBS at its own TEED.

An interval is of 95%, and has two parts that add as variances. One is over the days: a jackknife that leaves
out a block of days in turn. The other is over the plausible dose-response curves and fast variations.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from closedloop.analysis.documents.chronic import PeriodScores, SettingScores, interval_key
from closedloop.analysis.jackknife import half_width
from closedloop.core.values import Flags, Floats
from closedloop.days.implant import ImplantSettings
from closedloop.days.simulation import MEANS, Days, Points

Setting = Callable[[Days], Points]  # a tuned setting differs from day to day, so this is no ImplantSettings

_MOST_BLOCKS = 10
_NORMAL_95 = 1.96
_NUDGE = 0.02  # of the control's current
_PERCENT, _POSITIVE, _ANY = (0.0, 100.0), (0.0, math.inf), (-math.inf, math.inf)
_RANGES = {
    "teed_uw": _POSITIVE,
    "reversals_per_h": _POSITIVE,
    **dict.fromkeys(("at_lower_percent", "at_upper_percent", "above_target_percent"), _PERCENT),
    **dict.fromkeys(("in_window_percent", "too_little_percent", "too_much_percent"), _PERCENT),
}


def continuous_like(implant: ImplantSettings, points: Points) -> ImplantSettings:
    """Continuous DBS that delivers the same total electrical energy (TEED) as these points."""
    return implant.changed(mode="off", amplitude_ma=float(f"{math.sqrt(points['square_ma'].mean()):.12g}"))


class Tried:
    """A setting's points on some days, and those of its continuous control."""

    def __init__(self, setting: Setting, days: Days) -> None:
        self.days, self.points = days, setting(days)
        self.control = days.simulate(continuous_like(days.scenario.implant, self.points))

    @property
    def periods(self) -> dict[str, Flags]:
        is_day = self.days.course.within(self.days.scenario.analysis.day_hours)
        return {"all": np.ones(len(is_day), np.bool_), "day": is_day, "night": ~is_day}

    def control_without(self, left_out: Flags) -> Points:
        """The control of the other points alone. Its current is near this one's, so a straight line will
        do."""
        whole, rest = self.points["square_ma"].mean(), self.points["square_ma"][~left_out].mean()
        share, control = (math.sqrt(rest / whole) - 1) / _NUDGE if whole else 0, self.control.copy()
        for name in MEANS:
            control[name] += share * (self.control[name] - self._weaker_control[name])
        return control

    @cached_property
    def _weaker_control(self) -> Points:
        implant = continuous_like(self.days.scenario.implant, self.points)
        return self.days.simulate(implant.changed(amplitude_ma=(1 - _NUDGE) * implant.steady_ma))

    def scores(self, chosen: Flags, control: Points | None = None) -> dict[str, float]:
        """A gain is positive where the setting does better than its control."""
        control = self.control if control is None else control
        course, implant = self.days.course, self.days.scenario.implant

        def mean(series: Floats) -> float:
            return float(series[chosen].mean()) if chosen.any() else math.nan

        def percent(points: Points, *names: str) -> float:
            return 100 * sum(mean(points[name]) for name in names)

        own, outside = self.points, ("too_little", "too_much")
        found = {
            "mean_ma": mean(own["ma"]),
            "teed_uw": implant.uw_per_square_ma * mean(own["square_ma"]),
            "at_lower_percent": percent(own, "at_lower"),
            "at_upper_percent": percent(own, "at_upper"),
            "reversals_per_h": mean(own["reversals_per_h"]),
            "above_target_percent": percent(own, "above_target"),
            "band_power_db": 10 * math.log10(mean(own["power"]) / mean(course.recorded)),
            "above_target_gain_points": percent(control, "above_target") - percent(own, "above_target"),
            "band_power_gain_db": 10 * math.log10(mean(control["power"]) / mean(own["power"])),
        }
        window = {
            "in_window_percent": 100 - percent(own, *outside),
            "too_little_percent": percent(own, "too_little"),
            "too_much_percent": percent(own, "too_much"),
            "in_window_gain_points": percent(control, *outside) - percent(own, *outside),
        }
        return found | (window if course.has_window else dict.fromkeys(window, math.nan))


class Scoring:
    """Scores any number of settings on the same days."""

    def __init__(self, days: Days) -> None:
        self._days, self._sampled = days, days.sampled()
        self._plausible = self._sampled.plausible()
        numbers = days.course.days
        self._blocks = [
            np.isin(days.course.day, each)
            for each in np.array_split(numbers, min(len(numbers), _MOST_BLOCKS))
        ]

    def of(self, setting: Setting) -> tuple[SettingScores, Points]:
        whole = Tried(setting, self._days)
        sampled = whole if self._sampled is self._days else Tried(setting, self._sampled)
        others = [Tried(setting, each) for each in self._plausible]
        found = {name: self._period(name, whole, sampled, others) for name in whole.periods}
        return cast(SettingScores, {**found.pop("all"), **found}), whole.points

    def _period(self, name: str, whole: Tried, sampled: Tried, others: Sequence[Tried]) -> PeriodScores:
        chosen, sampled_chosen = whole.periods[name], sampled.periods[name]
        values, centre = whole.scores(chosen), sampled.scores(sampled_chosen)
        drawn = [each.scores(sampled_chosen) for each in others]
        blocks = [block for block in self._blocks if (chosen & block).any() and not block.all()]
        left_out = [whole.scores(chosen & ~block, whole.control_without(block)) for block in blocks]
        found: dict[str, object] = {}
        for key, value in values.items():
            over_curves = _NORMAL_95 * math.sqrt(np.mean([(each[key] - centre[key]) ** 2 for each in drawn]))
            over_days = (
                half_width(np.array([each[key] for each in left_out])) if len(left_out) > 1 else math.nan
            )
            half, (least, most) = math.hypot(over_curves, over_days), self._range(key, value)
            interval = (max(value - half, least), min(value + half, most)) if math.isfinite(half) else None
            found |= {key: value, interval_key(key): interval}
        for limit in ("lower", "upper"):
            stays_s = whole.points[f"{limit}_stay_s"][chosen]
            found[f"longest_at_{limit}_min"] = stays_s.max() / 60 if len(stays_s) else math.nan
        return cast(PeriodScores, found)

    def _range(self, key: str, value: float) -> tuple[float, float]:
        implant = self._days.scenario.implant
        if key == "mean_ma":
            return min(implant.lower_limit_ma, value), max(implant.upper_limit_ma, value)
        return _RANGES.get(key, _ANY)
