"""The tuned policies on fresh seeds: beside each other, beside their controls, and under other
assumptions."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from closedloop.analysis.documents.evaluation import (
    Average,
    BurstScores,
    PolicyRow,
    ResponseSensitivity,
    SameCurrent,
    ScaledCase,
)
from closedloop.analysis.sweeps.intervals import mean_of
from closedloop.analysis.sweeps.measures import DECIBELS, ERROR, PERCENT, POWER
from closedloop.analysis.verdict import family_of, is_ahead, leader_of, likely_range
from closedloop.core.documents import or_nan
from closedloop.core.values import Floats
from closedloop.policies.controls import CONTROLS
from closedloop.policies.description import PULSES, TRAINS
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.runner import (
    IN_BURSTS,
    IN_LONG_BURSTS,
    SHAM_IN_BURSTS,
    SHAM_IN_LONG_BURSTS,
    TIME_ON,
    Scores,
    Step,
    by_name,
    scores_of,
    together,
)
from closedloop.studies.evaluation.search import Candidate, held_to_budget
from closedloop.studies.evaluation.search_space import DOSE

Finalists = Mapping[str, Candidate]

SCALES = 0.25, 4.0

_DEEPEST_DB = 120.0
_SLACK = 0.15  # of the power, under another assumption


def summary(values: Floats) -> Average:
    mean = mean_of(values)
    return {"mean": or_nan(mean.mean), "low": mean.low, "high": mean.high, "values": values.tolist()}


def _promise(values: Floats, design: Design, least: float = -math.inf) -> Average:
    """Over plausible fits, the interval is for the one patient, and not for the mean of the fits."""
    if not design.plausible_fits:
        return summary(values)
    low, high = likely_range(values)
    return {**summary(values), "low": max(low, least), "high": high}


def benefits_of(finalists: Finalists) -> dict[str, Floats]:
    return {kind: each.benefit for kind, each in finalists.items()}


def control_of(scenario: Scenario, kind: str) -> Scenario:
    return scenario.with_values({"policy.kind": kind})


def ranking(finalists: Finalists, design: Design) -> Step[list[PolicyRow]]:
    """A row for each policy, the best first."""
    order = sorted(finalists.values(), key=lambda each: -each.benefit.mean())
    return (yield from together(_row(each, order[0], design) for each in order))


def _row(finalist: Candidate, first: Candidate, design: Design) -> Step[PolicyRow]:
    contender, scores, setup = finalist.contender, finalist.scores, design.scoring()
    scenario = finalist.on(setup.rig)
    kinds = CONTROLS if contender.described.has_feedback else ()
    parts: list[Step[Any]] = [
        scores_of(*(replace(setup.ask(control_of(scenario, kind)), donor=scenario) for kind in kinds)),
        _at_same_current(finalist, design),
    ]
    others, at_same_current = yield from together(parts)
    goal = contender.subject.goal
    controls = dict(zip(kinds, others, strict=True))
    return {
        "policy": contender.kind,
        "family": contender.family,
        "response": contender.subject.origins[contender.family],
        "settings": finalist.keys,
        "relative_settings": dict(finalist.setting),
        "is_at_most_current": finalist.setting[DOSE] == 1 and finalist.current_ma > 0.99 * contender.most_ma,
        "band_power_db": _promise(scores[DECIBELS], design),
        "amplitude_percent": _promise(scores[PERCENT], design),
        "power_uw": _promise(scores[POWER], design, least=0.0),
        "time_on_percent": scores.mean(TIME_ON),
        "duty_cycle_percent": 100 * finalist.duty if contender.is_adaptive else None,
        "bursts": _bursts(scores, design),
        "at_same_current": at_same_current,
        "error_deg": scores.mean(ERROR),
        "controls": {
            kind: {
                "band_power_db": summary(each[DECIBELS]),
                "lead_db": summary(scores[DECIBELS] - each[DECIBELS]),
                "error_deg": each.mean(ERROR),
                "bursts": _bursts(each, design),
            }
            for kind, each in controls.items()
        },
        "needs_feedback": bool(others)
        and all(is_ahead(finalist.benefit, each.benefit(goal)) for each in others),
        "behind_first_db": summary(first.scores[DECIBELS] - scores[DECIBELS]),
    }


def _bursts(scores: Scores, design: Design) -> BurstScores | None:
    """None for a steady rhythm."""
    if not (scores[SHAM_IN_BURSTS] > 0).any():
        return None
    return {
        "fall_percent": _promise(scores.burst_fall_percent, design),
        "time_percent": float(np.nanmean(scores[IN_BURSTS])),
        "long_time_percent": float(np.nanmean(scores[IN_LONG_BURSTS])),
        "sham_time_percent": float(np.nanmean(scores[SHAM_IN_BURSTS])),
        "sham_long_time_percent": float(np.nanmean(scores[SHAM_IN_LONG_BURSTS])),
    }


def _at_same_current(finalist: Candidate, design: Design) -> Step[SameCurrent | None]:
    """The clinic's comparison: an adaptive train against one that stays at its full current."""
    if not (finalist.contender.is_adaptive and finalist.contender.family == TRAINS):
        return None
    setup = design.scoring()
    scenario = finalist.on(setup.rig)
    steady = scenario.with_values({"policy": {"kind": "continuous", "rate_hz": scenario.policy.train_hz}})
    (scores,) = yield from scores_of(setup.ask(steady))
    return {
        "band_power_db": _promise(scores[DECIBELS], design),
        "power_uw": scores.mean(POWER),
        "bursts": _bursts(scores, design),
    }


def sensitivity(finalists: Finalists, design: Design, budget_uw: float) -> Step[ResponseSensitivity | None]:
    """Each family again with its assumed response scaled, its settings kept and its current solved anew.

    The differences are large, so short runs on half of the fresh seeds do.
    """
    subject, seeds = design.subject, max(3, design.effort.fresh_seeds // 2)
    design = replace(design, effort=replace(design.effort, fresh_seeds=seeds))
    assumed = [family for family, origin in subject.origins.items() if origin == "assumed"]
    if not assumed:
        return None
    found = yield from by_name(
        {
            (kind, scale): _rescaled(finalist, design, budget_uw, scale)
            for kind, finalist in finalists.items()
            for scale in (1.0, *SCALES)
            if scale == 1 or family_of(kind) in assumed
        }
    )
    first = leader_of(benefits_of(finalists))
    cases: list[ScaledCase] = []
    for factors in product(sorted((1.0, *SCALES)), repeat=len(assumed)):
        scales = dict(zip(assumed, factors, strict=True))
        values = {
            kind: found[kind, scales.get(family_of(kind), 1.0)].benefit(subject.goal) for kind in finalists
        }
        leader = leader_of(values)
        # So few runs seldom show a lead with confidence, and that must not pass for a ranking that survives.
        overturns = family_of(leader) != family_of(first) or is_ahead(values[leader], values[first])
        cases.append({"scales": scales, "leader": leader, "overturns": overturns})
    return {
        "leader": first,
        "survives": not any(case["overturns"] for case in cases),
        "cases": cases,
        "policies": [
            {"policy": kind, "scale": scale, "band_power_db": summary(scores[DECIBELS])}
            for (kind, scale), scores in sorted(found.items(), key=lambda item: item[0][1])
        ],
    }


def _rescaled(finalist: Candidate, design: Design, budget_uw: float, scale: float) -> Step[Scores]:
    """A stronger response may overshoot, so there a quarter of the power is tried too, on the search's
    seeds."""
    rig = design.subject.scenario
    rig = rig if scale == 1 else _with_response(rig, finalist.contender.family, scale)
    if scale > 1:
        half_ma = finalist.contender.current_ma(finalist.current_ma / 2)
        full, less = yield from scores_of(
            *(each.ask(design.searching(rig)) for each in (finalist, replace(finalist, current_ma=half_ma)))
        )
        if less.benefit(design.subject.goal).mean() > full.benefit(design.subject.goal).mean():
            finalist = replace(finalist, setting={**finalist.setting, DOSE: finalist.setting[DOSE] / 4})
    setup = design.quick_scoring(finalist.contender.family, design.searching(rig).rig)
    held = yield from held_to_budget(finalist, setup, budget_uw, _SLACK, keeps_threshold=True)
    return held.scores


def _with_response(scenario: Scenario, family: str, scale: float) -> Scenario:
    patient = scenario.source.fitted_patient
    assert patient is not None
    if family == PULSES:
        return scenario.with_values({"source.pulse.size_per_uc": min(scale * patient.pulse.size_per_uc, 1e4)})
    depths = {"depth_db": patient.train.depth_db, "background_db": patient.train.background_db}
    return scenario.with_values(
        {f"source.train.{key}": min(max(scale * each, -20.0), _DEEPEST_DB) for key, each in depths.items()}
    )
