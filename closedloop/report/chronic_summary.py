"""A simulation of days in words, for the terminal, a notebook and its page. None of it is advice."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

from closedloop.analysis.documents.chronic import ChronicMetrics, ComparedSetting, RuleKeys, interval_key
from closedloop.report.overview import Overview, Table

Period = Literal["all", "day", "night"]

LABELS = {
    "programmed": "Programmed",
    "continuous": "Continuous",
    "percentiles": "Percentiles",
    "linear": "Linear",
    "tuned": "Tuned",
}
RESEARCH_ONLY = "This is a simulation for research. It is not advice for a patient."

# Each score's name and format.
_SCORES = {
    "mean_ma": ("Mean current (mA)", ".2f"),
    "teed_uw": ("TEED (µW)", ".1f"),
    "at_lower_percent": ("At lower limit (%)", ".0f"),
    "at_upper_percent": ("At upper limit (%)", ".0f"),
    "longest_at_lower_min": ("Longest at lower (min)", ",.0f"),
    "longest_at_upper_min": ("Longest at upper (min)", ",.0f"),
    "reversals_per_h": ("Reversals per hour", ",.0f"),
    "above_target_percent": ("Power above target (%)", ".1f"),
    "above_target_gain_points": ("Gain over cDBS (points)", "+.1f"),
    "band_power_db": ("Power vs Timeline (dB)", "+.2f"),
    "band_power_gain_db": ("Gain over cDBS (dB)", "+.2f"),
    "too_little_percent": ("Too little current (%)", ".0f"),
    "too_much_percent": ("Too much current (%)", ".0f"),
    "in_window_percent": ("Within the window (%)", ".0f"),
    "in_window_gain_points": ("Gain over cDBS (points)", "+.1f"),
}


def overview(metrics: ChronicMetrics) -> Overview:
    tables = [scores_table(metrics, "all", _value), rules_table(metrics)]
    notes = [*metrics["notes"], *method(metrics)[:2], RESEARCH_ONLY]
    return Overview(title(metrics), lead(metrics), tables, notes, metrics["warnings"])


def title(metrics: ChronicMetrics) -> str:
    return metrics["description"] or f"Adaptive DBS over {metrics['days']['count']} days"


def compared(metrics: ChronicMetrics) -> dict[str, ComparedSetting]:
    return {name: each for name, each in metrics["settings"].items() if each}


def lead(metrics: ChronicMetrics) -> list[str]:
    """What the programmed settings do, what that gains, and what it rests on."""
    settings, (lower_ma, upper_ma) = compared(metrics), metrics["limits_ma"]
    own, target = settings["programmed"], f"{metrics['target_power']:,.4g}"
    if own["rule"]["mode"] == "off":
        doing = f"The programmed setting is continuous DBS at {own['mean_ma']:.2f} mA."
        gaining = (
            f"Band power is above the target of {target} for {_said(own, 'above_target_percent', '%')} of "
            "the time."
        )
    else:
        doing = (
            f"The programmed settings give a mean current of {_said(own, 'mean_ma', ' mA')}. The current is "
            f"at the lower limit of {lower_ma:g} mA for {_said(own, 'at_lower_percent', '%')} of the time, "
            f"and at the upper limit of {upper_ma:g} mA for {_said(own, 'at_upper_percent', '%')}."
        )
        gaining = (
            f"Band power is above the target of {target} for {own['above_target_percent']:.1f}% of the "
            "time. Under continuous DBS with the same energy (TEED), it is above the target for "
            f"{settings['continuous']['above_target_percent']:.1f}%. "
            f"{_verdict(own, 'above_target_gain_points')}"
        )
    if own["in_window_percent"] is not None:
        gaining += (
            f" The current is within the assumed therapeutic window for {own['in_window_percent']:.0f}% of "
            f"the time, against {settings['continuous']['in_window_percent']:.0f}% under continuous DBS."
        )
    return [doing, gaining, " ".join(_origins(metrics))]


def _origins(metrics: ChronicMetrics) -> Iterator[str]:
    dose, days = metrics["dose_response"], metrics["days"]
    change, low, high = (_number(each, "+.1f") for each in (dose["change_db"], *dose["change_interval_db"]))
    changes = f"band power changes by {change} dB from the lower limit to the upper"
    if dose["origin"] == "fitted":
        yield f"In the titration, {changes} (95% CI {low} to {high})."
    else:
        yield f"It is assumed that {changes}. The intervals allow for {low} to {high} dB."
    for name in ("onset", "washout"):
        pace: Mapping[str, Any] = dose
        if ends := pace[f"{name}_interval_s"]:
            yield f"The {name} takes {pace[f'{name}_s']:g} s ({ends[0]:g} to {ends[1]:g})."
    if days["origin"] == "assumed":
        yield "This patient's days are assumed, and come from no recording."
    elif days["fast_variation"] == "assumed":
        yield "The power's variation from second to second is assumed, since no stream shows it."


def _verdict(scores: Mapping[str, Any], key: str) -> str:
    ends, gain = scores[interval_key(key)], _said(scores, key, " points")
    if ends and ends[0] > 0:
        return f"So adaptation gains {gain}."
    if ends and ends[1] < 0:
        return f"So adaptation does worse, with a gain of {gain}."
    return f"So adaptation has no clear gain: {gain}."


def scores_table(
    metrics: ChronicMetrics, period: Period, cell: Callable[[Mapping[str, Any], str], str] | None = None
) -> Table:
    settings = compared(metrics)
    columns: list[Mapping[str, Any]] = [
        each if period == "all" else each[period] for each in settings.values()
    ]
    rows = [
        (label, *((cell or _with_interval)(column, key) for column in columns))
        for key, (label, _) in _SCORES.items()
        if columns[0][key] is not None
    ]
    return Table(("", *(LABELS[name] for name in settings)), rows)


def rules_table(metrics: ChronicMetrics) -> Table:
    return Table((), [(LABELS[name], _rule(each["rule"])) for name, each in compared(metrics).items()])


def _rule(rule: RuleKeys) -> str:
    if rule["mode"] == "off":
        return f"A constant {rule['amplitude_ma']:.2f} mA"
    upper = rule["upper_threshold"]
    if rule["mode"] == "linear":
        return (
            "The current is set once a minute. It rises in a straight line with the signal's amplitude, "
            f"between band powers of {rule['lower_threshold']:g} and {upper:g}"
        )
    thresholds = (
        f"Thresholds {rule['lower_threshold']:g} and {upper:g}"
        if "lower_threshold" in rule
        else f"Threshold {upper:g}"
    )
    return (
        f"{thresholds}{', inverse' * (rule['mode'] == 'single-inverse')}; onsets "
        f"{rule['lower_onset_ms'] / 1000:g} s (lower) and {rule['upper_onset_ms'] / 1000:g} s (upper); "
        f"ramps {rule['ramp_up_s']:g} s up and {rule['ramp_down_s']:g} s down"
    )


def method(metrics: ChronicMetrics) -> list[str]:
    curves = "plausible" if metrics["dose_response"]["origin"] == "fitted" else "assumed range of"
    found = [
        "The intervals are 95% confidence intervals (CI). They cover the differences between days, the "
        f"{curves} dose-response curves, and the uncertainty of the power's variation from second to second.",
        "A gain compares a setting with continuous DBS (cDBS) at that setting's own total electrical "
        "energy delivered (TEED). A positive gain is better.",
        "The current is at a limit when its distance from that limit is within 5% of the range between the "
        "limits. A reversal is a change of the current from rising to falling, or back.",
    ]
    if metrics["settings"]["tuned"]:
        found.append(
            "Tuning keeps the band power under the target for as long as it can. It may use a TEED of up "
            f"to {metrics['most_teed_uw']:.1f} µW, within the programmed limits. Its scores are "
            "cross-validated: each day is scored with settings that were tuned on the other half of the "
            "days. The settings that are listed were tuned on both halves."
        )
    return found


def _number(value: float, form: str) -> str:
    text = format(value, form)
    return (text if text.strip("+-0.,") else text.lstrip("+-")).replace("-", "−")


def _value(scores: Mapping[str, Any], key: str) -> str:
    return _number(scores[key], _SCORES[key][1])


def _with_interval(scores: Mapping[str, Any], key: str) -> str:
    ends = None if key.startswith("longest") else scores[interval_key(key)]
    shown = [_number(end, _SCORES[key][1]) for end in ends or ()]
    return _value(scores, key) + (f" ({shown[0]} to {shown[1]})" if len(set(shown)) > 1 else "")


def _said(scores: Mapping[str, Any], key: str, unit: str) -> str:
    form, ends = _SCORES[key][1], scores[interval_key(key)]
    interval = f" (95% CI {_number(ends[0], form)} to {_number(ends[1], form)})" if ends else ""
    return f"{_number(scores[key], form)}{unit}{interval}"
