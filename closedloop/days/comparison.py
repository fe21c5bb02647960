"""The programmed settings beside their alternatives, on the same days."""

from dataclasses import dataclass

import numpy as np

from closedloop.analysis.documents.chronic import ComparedSetting, RuleKeys, ThresholdMap
from closedloop.core.progress import Progress
from closedloop.days import tuning
from closedloop.days.implant import ImplantSettings
from closedloop.days.scores import Scoring, Setting, continuous_like
from closedloop.days.simulation import Days, Points, daytime_percentiles

PINNED_PERCENT = 80
LINEAR_PERCENTILES = 10, 90

_MAP_STEPS = 13


@dataclass(frozen=True)
class Compared:
    """A setting is None if it cannot be made, as a tuned one cannot from a single day."""

    settings: dict[str, ComparedSetting | None]
    points: dict[str, Points]
    most_teed_uw: float  # of the tuned setting
    threshold_map: ThresholdMap


def fixed(implant: ImplantSettings) -> Setting:
    return lambda days: days.simulate(implant)


def compare_settings(days: Days, progress: Progress) -> Compared:
    programmed, scoring = days.scenario.implant, Scoring(days)
    settings: dict[str, ComparedSetting | None] = dict.fromkeys(
        ("programmed", "continuous", "percentiles", "linear", "tuned")
    )
    points: dict[str, Points] = {}

    def add(name: str, implant: ImplantSettings, setting: Setting | None = None) -> None:
        scores, points[name] = scoring.of(setting or fixed(implant))
        settings[name] = {**scores, "rule": _rule_keys(implant)}
        progress(0.08 * len(points))

    add("programmed", programmed)
    add("continuous", continuous_like(programmed, points["programmed"]))
    add("percentiles", at_quartiles := _at_quartiles(days))
    # An inverse mode follows a rhythm that is to be kept and not suppressed, such as entrained gamma.
    suppresses = programmed.mode != "single-inverse"
    low, high = map(tuning.rounded, daytime_percentiles(days.scenario, days.course, *LINEAR_PERCENTILES))
    if suppresses and low < high:
        add("linear", programmed.changed(mode="linear", lower_threshold=low, upper_threshold=high))

    reference = _reference(days, points["programmed"])
    if suppresses and len(days.course.days) > 1:
        first, second = tuning.halves(days)
        found = []
        for done, numbers in enumerate((first, second, days.course.days), 1):
            own = days.on(numbers)
            found.append(tuning.tune(own, at_quartiles, float(own.simulate(reference)["square_ma"].mean())))
            progress(0.32 + 0.16 * done)
        add("tuned", found[2], tuning.CrossValidated(((first, found[1]), (second, found[0]))))
    most_teed_uw = programmed.uw_per_square_ma * float(days.simulate(reference)["square_ma"].mean())
    progress(0.9)
    return Compared(settings, points, most_teed_uw, _threshold_map(days, at_quartiles))


def _at_quartiles(days: Days) -> ImplantSettings:
    """A single threshold goes to the median."""
    implant = days.scenario.implant
    lower, median, upper = (
        float(f"{each:.4g}") for each in daytime_percentiles(days.scenario, days.course, 25, 50, 75)
    )
    if implant.is_single:
        return implant.changed(lower_threshold=None, upper_threshold=median)
    return implant.changed(mode="dual", lower_threshold=lower, upper_threshold=upper)


def _reference(days: Days, programmed: Points) -> ImplantSettings:
    """The setting whose TEED the search may use. A pinned loop's would leave the search no room."""
    implant = days.scenario.implant
    if 100 * max(programmed["at_lower"].mean(), programmed["at_upper"].mean()) < PINNED_PERCENT:
        return implant
    steady_ma = min(max(implant.steady_ma, implant.lower_limit_ma), implant.upper_limit_ma)
    return implant.changed(mode="off", amplitude_ma=steady_ma)


def _threshold_map(days: Days, start: ImplantSettings) -> ThresholdMap:
    """A row for each upper threshold, and a column for each lower. A single mode has only the diagonal."""
    sampled, thresholds = days.sampled(), np.geomspace(*tuning.threshold_range(days), _MAP_STEPS)
    scores = np.full((3, _MAP_STEPS, _MAP_STEPS), np.nan)
    for row, column in zip(*np.tril_indices(_MAP_STEPS), strict=True):
        if row == column or not start.is_single:
            keys = {"lower_threshold": float(thresholds[column]), "upper_threshold": float(thresholds[row])}
            points = sampled.simulate(start.changed(**keys))
            at_limits = points["at_lower"] + points["at_upper"]
            scores[:, row, column] = (
                points["ma"].mean(),
                100 * at_limits.mean(),
                100 * points["above_target"].mean(),
            )
    return {
        "days": len(sampled.course.days),
        "thresholds": thresholds.tolist(),
        "mean_ma": scores[0].tolist(),
        "at_limits_percent": scores[1].tolist(),
        "above_target_percent": scores[2].tolist(),
    }


def _rule_keys(implant: ImplantSettings) -> RuleKeys:
    """The keys of `[implant]` in which the settings differ, as far as the mode uses them."""
    keys: RuleKeys = {"mode": implant.mode}
    if implant.mode == "off":
        return keys | {"amplitude_ma": implant.steady_ma}
    if not implant.is_single:
        keys["lower_threshold"] = implant.thresholds[0]
    keys["upper_threshold"] = implant.thresholds[1]
    if implant.mode != "linear":
        keys["upper_onset_ms"], keys["lower_onset_ms"] = implant.upper_onset_ms, implant.lower_onset_ms
        keys["ramp_up_s"], keys["ramp_down_s"] = implant.ramp_up_s, implant.ramp_down_s
    return keys
