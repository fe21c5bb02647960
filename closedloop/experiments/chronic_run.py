"""Adaptive DBS over days, from reports or a scenario to a result."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from closedloop.analysis.documents.chronic import ChronicCurves, ChronicMetrics
from closedloop.analysis.metrics import as_json, versions
from closedloop.core.cautions import Caution, warned
from closedloop.core.errors import InputError
from closedloop.core.progress import Progress, watched
from closedloop.days import findings
from closedloop.days.comparison import Compared, compare_settings, fixed
from closedloop.days.scenario import ChronicScenario
from closedloop.days.scores import Scoring
from closedloop.days.simulation import Days, daytime_percentiles
from closedloop.days.timeline_patient import TimelinePatientSettings
from closedloop.experiments.arguments import are_reports
from closedloop.experiments.chronic_result import FORMAT, Chronic
from closedloop.experiments.implant_scenario import scenario_of
from closedloop.recordings.implant.reader import read_reports
from closedloop.scenario.overrides import check_values

FilePath = str | os.PathLike[str]

_CURVE_POINTS = 61


def chronic(
    data: FilePath | Sequence[FilePath] | ChronicScenario,
    *,
    side: str | None = None,
    values: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Chronic:
    """Simulate adaptive DBS over days, and compare the programmed settings with their alternatives.

    `data` is a Percept report, or a list of one patient's reports. It may instead be a chronic scenario: a
    shipped name, a TOML file, a stored folder, or a result's `scenario`. `side` is "left" or "right", for
    reports. `values` changes dotted keys, as in `{"implant.upper_threshold": 1200}`. `progress` is as in
    `run`.

    This is for research. No result is advice for a patient.
    """
    check_values(values := {} if values is None else values)
    with watched("Simulating days", progress) as advance, threadpool_limits(1):
        scenario, notes = _scenario(data, side, values)
        days = Days.of(scenario)
        compared = compare_settings(days, advance)
        advance(1.0)
    return Chronic(
        scenario,
        as_json(_metrics(days, compared, notes)),
        as_json(_curves(days, compared)),
        _table(days, compared),
    )


def programmed_scores(scenario: ChronicScenario) -> tuple[dict[str, Any], list[Caution]]:
    """What a sweep keeps of a run: the programmed settings alone."""
    days = Days.of(scenario)
    scores, _ = Scoring(days).of(fixed(scenario.implant))
    found = {"programmed": scores, "dose_response": findings.dose_findings(scenario)}
    return as_json(found), list(findings.cautions(days, scores))


def _scenario(data: object, side: str | None, values: Mapping[str, Any]) -> tuple[ChronicScenario, list[str]]:
    if isinstance(data, ChronicScenario):
        are_reports(["scenario"], side)
        return data.with_values(values), []
    paths: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(
            f"chronic takes the paths of Percept reports, or a chronic scenario, and not {data!r:.60}."
        )
    if are_reports(paths, side):
        return scenario_of(read_reports(paths, side), values)
    return ChronicScenario.load(paths[0], values), []


def _metrics(days: Days, compared: Compared, notes: list[str]) -> ChronicMetrics:
    scenario, programmed = days.scenario, compared.settings["programmed"]
    assert programmed is not None
    return {
        "format": FORMAT,
        "description": scenario.description,
        "seed": scenario.seed,
        "days": {
            "origin": "timeline" if isinstance(scenario.patient, TimelinePatientSettings) else "assumed",
            "count": len(days.course.days),
            "points": len(days.course),
            "day_hours": scenario.analysis.day_hours,
            "daytime_quartiles": daytime_percentiles(scenario, days.course, 25, 75),
            "fast_variation": scenario.variation.origin,
        },
        "averaging_ms": round(1000 * days.step_s, 3),
        "limits_ma": (scenario.implant.lower_limit_ma, scenario.implant.upper_limit_ma),
        "target_power": days.target_power,
        "most_teed_uw": compared.most_teed_uw,
        "dose_response": findings.dose_findings(scenario),
        "settings": compared.settings,
        "notes": notes,
        **warned(findings.cautions(days, programmed)),
        "versions": versions(),
    }


def _curves(days: Days, compared: Compared) -> ChronicCurves:
    scenario, curve = days.scenario, days.scenario.dose_response
    measured = np.array(curve.measured if curve.origin == "fitted" else []).reshape(-1, 2)
    measured[:, 0] *= curve.pulse_width_us / scenario.implant.pulse_width_us
    currents_ma = np.linspace(
        0, max([1.15 * scenario.implant.upper_limit_ma, *measured[:, 0]]), _CURVE_POINTS
    )
    changes_db = findings.change_with_interval(scenario, scenario.implant.lower_limit_ma, currents_ma)
    measured[:, 1] += changes_db[0, 0]
    return {
        "dose_response": {
            "current_ma": currents_ma.tolist(),
            "change_db": changes_db.round(3).tolist(),
            "measured": measured.tolist(),
        },
        "threshold_map": compared.threshold_map,
        "events": scenario.patient.events if isinstance(scenario.patient, TimelinePatientSettings) else {},
    }


def _table(days: Days, compared: Compared) -> pd.DataFrame:
    course = days.course
    columns = {
        "day": course.day,
        "hour": course.hour,
        "timeline.power": course.recorded,
        "timeline.ma": course.recorded_ma,
    }
    if course.has_window:
        columns |= {"window.least_ma": course.least_ma, "window.most_ma": course.most_ma}
    for name, points in compared.points.items():
        columns |= {
            f"{name}.power": points["power"],
            f"{name}.mean_ma": points["ma"],
            f"{name}.teed_uw": days.scenario.implant.uw_per_square_ma * points["square_ma"],
            **{
                f"{name}.{each}_percent": 100 * points[each]
                for each in ("at_lower", "at_upper", "above_target")
            },
            f"{name}.reversals_per_h": points["reversals_per_h"],
        }
    return pd.DataFrame(columns)
