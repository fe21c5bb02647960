"""The tuned policies on fresh seeds: beside each other, beside their controls, and under other
assumptions."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

from closedloop.analysis.documents.evaluation import Average, PolicyRow, ResponseSensitivity, ScaledCase
from closedloop.analysis.sweeps.intervals import mean_of
from closedloop.analysis.sweeps.measures import DECIBELS, ERROR, PERCENT, POWER
from closedloop.analysis.verdict import family_of, is_ahead, leader_of
from closedloop.core.documents import or_nan
from closedloop.core.values import Floats
from closedloop.policies.controls import CONTROLS
from closedloop.policies.description import PULSES
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.runner import TIME_ON, Step, by_name, scores_of, together
from closedloop.studies.evaluation.search import Candidate, held_to_budget
from closedloop.studies.evaluation.search_space import DOSE

Finalists = Mapping[str, Candidate]

SCALES = 0.25, 4.0

_DEEPEST_DB = 120.0
_SLACK = 0.1  # of the power, under another assumption


def summary(values: Floats) -> Average:
    mean = mean_of(values)
    return {"mean": or_nan(mean.mean), "low": mean.low, "high": mean.high, "values": values.tolist()}


def decibels_of(finalists: Finalists) -> dict[str, Floats]:
    return {kind: each.scores[DECIBELS] for kind, each in finalists.items()}


def ranking(finalists: Finalists, design: Design) -> Step[list[PolicyRow]]:
    """A row for each policy, the best first."""
    order = sorted(finalists.values(), key=lambda each: -each.scores.mean(DECIBELS))
    return (yield from together(_row(each, order[0], design) for each in order))


def _row(finalist: Candidate, first: Candidate, design: Design) -> Step[PolicyRow]:
    contender, scores, setup = finalist.contender, finalist.scores, design.scoring()
    scenario = finalist.on(setup.rig)
    kinds = CONTROLS if contender.described.has_feedback else ()
    others = yield from scores_of(*(setup.ask(scenario.with_values({"policy.kind": kind})) for kind in kinds))
    controls = dict(zip(kinds, others, strict=True))
    return {
        "policy": contender.kind,
        "family": contender.family,
        "response": contender.subject.origins[contender.family],
        "settings": finalist.keys,
        "relative_settings": dict(finalist.setting),
        "is_at_most_current": finalist.setting[DOSE] == 1 and finalist.current_ma > 0.99 * contender.most_ma,
        "band_power_db": summary(scores[DECIBELS]),
        "amplitude_percent": summary(scores[PERCENT]),
        "power_uw": summary(scores[POWER]),
        "time_on_percent": scores.mean(TIME_ON),
        "error_deg": scores.mean(ERROR),
        "controls": {
            kind: {
                "band_power_db": summary(each[DECIBELS]),
                "lead_db": summary(scores[DECIBELS] - each[DECIBELS]),
                "error_deg": each.mean(ERROR),
            }
            for kind, each in controls.items()
        },
        "needs_feedback": bool(others) and all(is_ahead(scores[DECIBELS], each[DECIBELS]) for each in others),
        "behind_first_db": summary(first.scores[DECIBELS] - scores[DECIBELS]),
    }


def sensitivity(finalists: Finalists, design: Design, budget_uw: float) -> Step[ResponseSensitivity | None]:
    """Each family again with its assumed response scaled, its settings kept and its current solved anew."""
    subject = design.subject
    assumed = [family for family, origin in subject.origins.items() if origin == "assumed"]
    if not assumed:
        return None
    again = yield from by_name(
        {
            (kind, scale): _rescaled(finalist, design, budget_uw, scale)
            for kind, finalist in finalists.items()
            for scale in SCALES
            if family_of(kind) in assumed
        }
    )
    found = {(kind, 1.0): values for kind, values in decibels_of(finalists).items()} | again
    first = leader_of(decibels_of(finalists))
    cases: list[ScaledCase] = []
    for factors in product(sorted((1.0, *SCALES)), repeat=len(assumed)):
        scales = dict(zip(assumed, factors, strict=True))
        values = {kind: found[kind, scales.get(family_of(kind), 1.0)] for kind in finalists}
        leader = leader_of(values)
        cases.append(
            {"scales": scales, "leader": leader, "overturns": is_ahead(values[leader], values[first])}
        )
    return {
        "leader": first,
        "survives": not any(case["overturns"] for case in cases),
        "cases": cases,
        "policies": [
            {"policy": kind, "scale": scale, "band_power_db": summary(values)}
            for (kind, scale), values in sorted(found.items(), key=lambda item: item[0][1])
        ],
    }


def _rescaled(finalist: Candidate, design: Design, budget_uw: float, scale: float) -> Step[Floats]:
    """A stronger response may overshoot, so there a quarter of the power is tried too, on the search's
    seeds."""
    rig = _with_response(design.subject.scenario, finalist.contender.family, scale)
    if scale > 1:
        half_ma = finalist.contender.current_ma(finalist.current_ma / 2)
        full, less = yield from scores_of(
            *(each.ask(design.searching(rig)) for each in (finalist, replace(finalist, current_ma=half_ma)))
        )
        if less.mean(DECIBELS) > full.mean(DECIBELS):
            finalist = replace(finalist, setting={**finalist.setting, DOSE: finalist.setting[DOSE] / 4})
    return (yield from held_to_budget(finalist, design.scoring(rig), budget_uw, _SLACK)).scores[DECIBELS]


def _with_response(scenario: Scenario, family: str, scale: float) -> Scenario:
    patient = scenario.source.fitted_patient
    assert patient is not None
    if family == PULSES:
        return scenario.with_values({"source.pulse.size_per_uc": min(scale * patient.pulse.size_per_uc, 1e4)})
    depths = {"depth_db": patient.train.depth_db, "background_db": patient.train.background_db}
    return scenario.with_values(
        {f"source.train.{key}": min(max(scale * each, -20.0), _DEEPEST_DB) for key, each in depths.items()}
    )
