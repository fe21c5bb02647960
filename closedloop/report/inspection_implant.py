"""What a Percept report holds beside its signals: as a document for `--json`, and as tables made from it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings.implant.record import PatientEvent, ProgrammedSettings, Side, Timeline
from closedloop.recordings.implant.streams import PowerCheck
from closedloop.recordings.implant.survey import DAYTIME_HOURS, ReportSurvey, daytime_quartiles
from closedloop.report.overview import Table

_MAX_EVENT_NAMES = 30
_MODES = {"dual": "dual threshold", "single": "single threshold", "single-inverse": "single, inverse"}

_Row = Callable[[Any], str]


def document(report: ReportSurvey) -> dict[str, Any]:
    sides: dict[str, Any] = {
        each.side: {
            "timeline": each.timeline and _timeline_document(each.timeline),
            "settings": each.settings and asdict(each.settings),
            "other_timelines": list(map(_timeline_document, each.other_timelines)),
            "other_groups": list(map(asdict, each.other_groups)),
        }
        for each in report.records
    }
    return {"left": None, "right": None, **sides, "events": list(map(asdict, report.events))}


def power_document(side: Side, check: PowerCheck) -> dict[str, Any]:
    """The two means are over the same points."""
    stream, is_empty = check.stream, not len(check.at_s)
    varies = not is_empty and np.ptp(check.logged) > 0 and np.ptp(check.computed) > 0
    return {
        "side": side,
        "sensing": asdict(stream.sensing),
        "logged_mean": None if is_empty else check.logged.mean(),
        "computed_mean": None if is_empty else check.computed.mean(),
        "correlation": np.corrcoef(check.logged, check.computed)[0, 1] if varies else None,
        "points": len(check.at_s),
        "current_ma": _extent(stream.logged_ma),
        "heart_rate_bpm": stream.heart_rate_bpm,
    }


def _timeline_document(timeline: Timeline) -> dict[str, Any]:
    return {
        "sensing": asdict(timeline.sensing),
        "days": len(np.unique(timeline.day)),
        "first_day": timeline.day[0],
        "last_day": timeline.day[-1],
        "points": len(timeline.day),
        "censored": timeline.censored,
        "invalid": timeline.invalid,
        "missing": timeline.missing,
        "outliers": timeline.is_outlier.sum(),
        "daytime_quartiles": daytime_quartiles(timeline),
        "current_ma": _extent(timeline.current_ma),
    }


def _extent(values: Floats) -> dict[str, float] | None:
    known = values[~np.isnan(values)]
    return {"min": known.min(), "mean": known.mean(), "max": known.max()} if len(known) else None


def tables(report: ReportSurvey) -> list[Table]:
    made = (_timelines(report), _settings(report), _events(report), _powers(report))
    return [each for each in made if each.rows]


def _by_column(caption: str, columns: Sequence[tuple[str, Any]], rows: dict[str, _Row]) -> Table:
    """A row that no column has a value for is left out."""
    cells = [[label, *(cell(each) for _, each in columns)] for label, cell in rows.items()]
    return Table(
        ["", *(name for name, _ in columns)], [row for row in cells if set(row[1:]) - {"-"}], caption
    )


def _timelines(report: ReportSurvey) -> Table:
    rows: dict[str, _Row] = {
        "Band": lambda each: _with_unit("Hz", each["sensing"]["frequency_hz"]),
        "Contacts": lambda each: each["sensing"]["contacts"] or "-",
        "Days": lambda each: f"{each['days']} (day {each['first_day']} to {each['last_day']})",
        **{name.title(): _count(name) for name in ("points", "censored", "invalid", "missing", "outliers")},
        "Power quartiles, {}:00 to {}:00".format(*DAYTIME_HOURS): lambda each: (
            ", ".join(f"{value:.0f}" for value in each["daytime_quartiles"] or ()) or "-"
        ),
        "Current": lambda each: _current(each["current_ma"]),
    }
    columns = [(record.side.title(), _timeline_document(each)) for record, each in report.timelines]
    return _by_column("Timeline", columns, rows)


def _count(name: str) -> _Row:
    return lambda each: f"{each[name]:,}"


def _settings(report: ReportSurvey) -> Table:
    rows: dict[str, _Row] = {
        "Group": lambda each: f"{each.group or '?'}, {'active' if each.is_active else 'not active'}",
        "Band": lambda each: _with_unit("Hz", each.sensing.frequency_hz),
        "Contacts": lambda each: each.sensing.contacts or "-",
        "Rate": lambda each: _with_unit("Hz", each.rate_hz),
        "Pulse width": lambda each: _with_unit("µs", each.pulse_width_us),
        "Current without adaptation": lambda each: _with_unit("mA", each.amplitude_ma),
        "Adaptation": _adaptation,
        "Mode": lambda each: _MODES.get(each.mode, "-"),
        "Thresholds: lower, upper": lambda each: _with_unit(
            "(factory)" * each.has_placeholders, each.lower_threshold, each.upper_threshold
        ),
        "Limits: lower, upper": lambda each: _with_unit("mA", each.lower_limit_ma, each.upper_limit_ma),
        "Ramps: up, down": lambda each: _with_unit("s", each.ramp_up_s, each.ramp_down_s),
        "Onsets: lower, upper": lambda each: _with_unit("ms", each.lower_onset_ms, each.upper_onset_ms),
        "Averaging": lambda each: _with_unit("ms", each.averaging_ms),
        "Blanking": lambda each: _with_unit("ms", each.blanking_ms),
        "Start-up delay": lambda each: _with_unit("ms", each.startup_delay_ms),
        "Step of current": lambda each: _with_unit("mA", each.step_ma),
    }
    columns = [
        (record.side.title(), each)
        for record in report.records
        for each in (record.settings, *record.other_groups)
        if each
    ]
    return _by_column("Programmed settings", columns, rows)


def _adaptation(settings: ProgrammedSettings) -> str:
    if settings.is_adapting:
        return "running" if settings.is_active else "on if selected"
    return "suspended" if settings.mode else "not set up"


def _events(report: ReportSurvey) -> Table:
    rows = []
    for name, count in Counter(each.name for each in report.events).most_common(_MAX_EVENT_NAMES):
        marked = [each for each in report.events if each.name == name]
        rows.append([name, f"{count:,}", _when(marked[0]), _when(marked[-1])])
    return Table(["Event", "Count", "First", "Last"], rows, "The patient's events")


def _when(event: PatientEvent) -> str:
    return "day {}, {:02}:{:02}".format(event.day, *divmod(round(event.hour * 3600) // 60, 60))


def _powers(report: ReportSurvey) -> Table:
    rows = []
    for index, side, check in report.checks:
        found, error = power_document(side, check), check.error_percent
        rows.append(
            [
                f"{index} {side}",
                _with_unit("Hz", check.stream.sensing.frequency_hz),
                *("-" if error is None else f"{found[key]:.0f}" for key in ("logged_mean", "computed_mean")),
                "-" if error is None else f"{error:+.1f}%",
                _current(found["current_ma"]),
                f"{check.stream.heart_rate_bpm:.0f}/min" if check.stream.heart_rate_bpm else "none",
            ]
        )
    headings = ["Stream", "Band", "Logged", "Computed", "Difference", "Current", "Heartbeat"]
    return Table(headings, rows, "Mean band power of the streams, in the device's units")


def _current(extent: dict[str, float] | None) -> str:
    if extent is None:
        return "-"
    if extent["min"] == extent["max"]:
        return f"{extent['min']:g} mA"
    return "{min:g} to {max:g} mA, mean {mean:.2f}".format(**extent)


def _with_unit(unit: str, *values: float | None) -> str:
    if all(each is None for each in values):
        return "-"
    return f"{', '.join('?' if each is None else f'{each:.10g}' for each in values)} {unit}".strip()
