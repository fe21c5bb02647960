"""What `chronic` stores. A single day gives no intervals. A score is None where it has no meaning."""

import re
from typing import Literal, NotRequired, TypedDict

from closedloop.analysis.jackknife import Interval
from closedloop.core.cautions import Warned
from closedloop.sources.fitted.responses import Origin

Rows = list[list[float]]


def interval_key(key: str) -> str:
    """`mean_ma` has `mean_interval_ma`."""
    return re.sub("_(ma|uw|percent|db|points|per_h)$", r"_interval_\1", key)


class PeriodScores(TypedDict):
    mean_ma: float
    mean_interval_ma: Interval
    teed_uw: float
    teed_interval_uw: Interval
    at_lower_percent: float
    at_lower_interval_percent: Interval
    at_upper_percent: float
    at_upper_interval_percent: Interval
    longest_at_lower_min: float
    longest_at_upper_min: float
    reversals_per_h: float
    reversals_interval_per_h: Interval
    above_target_percent: float
    above_target_interval_percent: Interval
    band_power_db: float  # over the Timeline's
    band_power_interval_db: Interval
    # Over continuous DBS at the same TEED. Positive is better.
    above_target_gain_points: float
    above_target_gain_interval_points: Interval
    band_power_gain_db: float
    band_power_gain_interval_db: Interval
    # For a patient with a therapeutic window
    in_window_percent: float
    in_window_interval_percent: Interval
    too_little_percent: float
    too_little_interval_percent: Interval
    too_much_percent: float
    too_much_interval_percent: Interval
    in_window_gain_points: float
    in_window_gain_interval_points: Interval


class SettingScores(PeriodScores):
    day: PeriodScores
    night: PeriodScores


class RuleKeys(TypedDict, total=False):
    mode: str
    amplitude_ma: float
    lower_threshold: float
    upper_threshold: float
    upper_onset_ms: float
    lower_onset_ms: float
    ramp_up_s: float
    ramp_down_s: float


class ComparedSetting(SettingScores):
    rule: RuleKeys


class DoseFindings(TypedDict):
    origin: Origin
    change_db: float
    change_interval_db: tuple[float, float]
    onset_s: float
    onset_interval_s: list[float] | None  # None where it is assumed
    washout_s: float
    washout_interval_s: list[float] | None


class DaysFindings(TypedDict):
    origin: Literal["timeline", "assumed"]
    count: int
    points: int
    day_hours: tuple[float, float]
    daytime_quartiles: list[float]
    fast_variation: Literal["measured", "assumed"]


class ChronicMetrics(Warned):
    format: int
    description: str
    seed: int
    days: DaysFindings
    averaging_ms: float
    limits_ma: tuple[float, float]
    target_power: float
    most_teed_uw: float  # that the tuned setting could use
    dose_response: DoseFindings
    settings: dict[str, ComparedSetting | None]
    notes: list[str]
    versions: dict[str, str]


class ThresholdMap(TypedDict):
    days: int
    thresholds: list[float]
    mean_ma: Rows
    at_limits_percent: Rows
    above_target_percent: Rows


class DoseCurve(TypedDict):
    current_ma: list[float]
    change_db: Rows  # the curve, and the two ends of its interval
    measured: Rows


class ChronicCurves(TypedDict):
    dose_response: DoseCurve
    threshold_map: ThresholdMap
    events: NotRequired[dict[str, list[float]]]


class ChronicDocument(ChronicMetrics):
    curves: ChronicCurves
