"""What a simulation of days says of its inputs: the dose-response between the limits, and the warnings."""

from collections.abc import Iterator

import numpy as np

from closedloop.analysis.documents.chronic import DoseFindings, SettingScores
from closedloop.core.cautions import Caution
from closedloop.core.values import Floats
from closedloop.days.comparison import PINNED_PERCENT
from closedloop.days.course import POINTS_A_DAY
from closedloop.days.dose_curve import settled_db
from closedloop.days.scenario import ChronicScenario
from closedloop.days.simulation import Days

LEAST_DAYS = 5
CLOSEST_THRESHOLDS = 1.1  # the upper over the lower

_PLACEHOLDERS = 20, 30
_BEYOND_MA = 0.15
_LEVEL_DB = 0.5


def change_with_interval(scenario: ChronicScenario, from_ma: float, to_ma: Floats) -> Floats:
    """Rows of the change in power from one current to others, and of the ends of its interval."""
    curve, currents_ma = scenario.dose_response, np.append(from_ma, to_ma)
    settled = np.array(
        [
            settled_db(each, currents_ma, scenario.implant.pulse_width_us)
            for each in (curve.response(), *curve.plausible())
        ]
    )
    changes = settled[:, 1:] - settled[:, :1]
    if curve.origin == "assumed":
        return np.array([changes[0], changes.min(axis=0), changes.max(axis=0)])
    half = 1.96 * np.sqrt(np.mean((changes[1:] - changes[0]) ** 2, axis=0))
    return np.array([changes[0], changes[0] - half, changes[0] + half])


def dose_findings(scenario: ChronicScenario) -> DoseFindings:
    curve, implant = scenario.dose_response, scenario.implant
    change, low, high = change_with_interval(
        scenario, implant.lower_limit_ma, np.array([implant.upper_limit_ma])
    )[:, 0]
    is_fitted = curve.origin == "fitted"
    return {
        "origin": curve.origin,
        "change_db": float(change),
        "change_interval_db": (float(low), float(high)),
        "onset_s": curve.onset_s,
        "onset_interval_s": curve.onset_interval_s if is_fitted else None,
        "washout_s": curve.washout_s,
        "washout_interval_s": curve.washout_interval_s if is_fitted else None,
    }


def cautions(days: Days, programmed: SettingScores) -> Iterator[Caution]:
    yield from _of_thresholds(days.scenario)
    yield from _of_pinning(days.scenario, programmed)
    yield from _of_dose_response(days.scenario)
    if (known := len(days.course) / POINTS_A_DAY) < LEAST_DAYS - 0.5:
        consequence = (
            "may not be typical" if len(days.course.days) > 1 else "give no intervals and no tuned setting"
        )
        yield Caution(
            "few-days",
            f"Too few days: {known:.1f} days of Timeline {consequence}. {LEAST_DAYS} or more are better.",
        )
    implant, variation = days.scenario.implant, days.scenario.variation
    if variation.interval_ms and abs(variation.interval_ms / implant.detector.interval_ms - 1) > 0.1:
        yield Caution(
            "other-detector",
            f"The power's variation from second to second has a window every {variation.interval_ms:g} ms, "
            f"and the mode {implant.mode} takes one every {implant.detector.interval_ms:g} ms. Run the "
            f"report itself with --set implant.mode={implant.mode}.",
        )
    yield from days.scenario.cautions()


def _of_thresholds(scenario: ChronicScenario) -> Iterator[Caution]:
    implant = scenario.implant
    lower, upper = implant.thresholds
    if (implant.lower_threshold, implant.upper_threshold) == _PLACEHOLDERS:
        yield Caution(
            "thresholds-placeholders",
            "The thresholds of 20 and 30 are the factory's placeholders, unless they were set so on purpose.",
        )
    if implant.mode == "dual" and lower > upper:
        yield Caution(
            "thresholds-inverted",
            f"The thresholds are inverted: the lower ({lower:g}) is above the upper ({upper:g}). The "
            "simulation holds the current between them. What a device would do is not known.",
        )
    elif implant.mode == "dual" and upper < CLOSEST_THRESHOLDS * lower:
        yield Caution(
            "thresholds-close",
            f"The thresholds are too close: {lower:g} and {upper:g} differ by less than "
            f"{CLOSEST_THRESHOLDS - 1:.0%}. The current is then hardly ever held, as with a single "
            "threshold.",
        )


def _of_pinning(scenario: ChronicScenario, programmed: SettingScores) -> Iterator[Caution]:
    if scenario.implant.mode == "off":
        return
    for when, scores in (("the time", programmed), ("the daytime", programmed["day"])):
        for limit, percent in (("lower", scores["at_lower_percent"]), ("upper", scores["at_upper_percent"])):
            if percent >= PINNED_PERCENT:
                yield Caution(
                    "loop-pinned",
                    f"The loop is pinned at the {limit} limit for {percent:.0f}% of {when}, so it is nearly "
                    "continuous DBS at that current.",
                )
                return


def _of_dose_response(scenario: ChronicScenario) -> Iterator[Caution]:
    found, curve, implant = dose_findings(scenario), scenario.dose_response, scenario.implant
    change, (low, high) = found["change_db"], found["change_interval_db"]
    if found["origin"] == "assumed":
        level = " It hardly falls between these limits, so the simulation has almost no feedback." * (
            change > -_LEVEL_DB
        )
        yield Caution(
            "dose-response-assumed",
            f"The dose-response curve is assumed, so every score rests on that assumption.{level} A stream "
            "in which the current is stepped by hand, for a minute at each level, would determine it.",
        )
        return
    if high >= 0 and implant.mode != "single-inverse":
        yield Caution(
            "power-does-not-fall",
            f"Band power does not clearly fall with current: it changes by {change:+.1f} dB from the lower "
            f"limit to the upper (95% CI {low:+.1f} to {high:+.1f}). The current may follow the band power "
            "without lowering it.",
        )
    if curve.measured:
        least_ma, most_ma = (
            curve.measured[end][0] * curve.pulse_width_us / implant.pulse_width_us for end in (0, -1)
        )
        if implant.lower_limit_ma < least_ma - _BEYOND_MA or implant.upper_limit_ma > most_ma + _BEYOND_MA:
            yield Caution(
                "dose-response-extrapolated",
                f"The titration covers {least_ma:.2g} to {most_ma:.2g} mA, and the limits reach beyond "
                "that. The dose-response curve is extrapolated there.",
            )
