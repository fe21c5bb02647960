"""Several patients: intervals over them, and what one setting for all loses against a setting for each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from closedloop.analysis.documents.evaluation import CohortFindings, CohortRow
from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.analysis.verdict import MODEL, family_of, judge
from closedloop.policies import evaluated_kinds
from closedloop.policies.description import PULSES, TRAINS, Setting
from closedloop.policies.dimensions import PULSE_COUNT
from closedloop.studies.evaluation.patient import Assessed, verdict_keys
from closedloop.studies.evaluation.ranking import summary
from closedloop.studies.evaluation.runner import Step, by_name, scores_of, together
from closedloop.studies.evaluation.search import Candidate, at_power, held_to_budget

MOST_PROPOSALS = 6


def cohort(patients: Sequence[Assessed], budget_uw: float) -> Step[CohortFindings]:
    kinds = [kind for kind in evaluated_kinds() if all(kind in each.finalists for each in patients)]
    own = {
        kind: np.array([each.finalists[kind].scores.mean(DECIBELS) for each in patients]) for kind in kinds
    }
    origins = {
        family: next(
            origin
            for origin in ("assumed", MODEL, "fitted", "not found")
            if any(each.design.subject.origins[family] == origin for each in patients)
        )
        for family in (PULSES, TRAINS)
    }
    shared = yield from by_name({kind: _shared(kind, patients, budget_uw) for kind in kinds})
    rows: list[CohortRow] = []
    for kind in sorted(kinds, key=lambda kind: -own[kind].mean()):
        decibels = np.array([each.scores.mean(DECIBELS) for each in shared[kind]])
        rows.append(
            {
                "policy": kind,
                "family": family_of(kind),
                "response": origins[family_of(kind)],
                "band_power_db": summary(own[kind]),
                "shared": {
                    "relative_settings": dict(shared[kind][0].setting),
                    "amplitude_ma": shared[kind][0].current_ma,
                    "band_power_db": summary(decibels),
                    "loss_db": summary(own[kind] - decibels),
                    "power_uw": [each.scores.mean(POWER) for each in shared[kind]],
                },
            }
        )
    return {**verdict_keys(judge(own, origins), budget_uw, origins), "ranking": rows}


def _shared(kind: str, patients: Sequence[Assessed], budget_uw: float) -> Step[list[Candidate]]:
    """The patients' own setting that does best on all of them, at one current that keeps each to the
    budget."""
    most_pulses = min(max(each.finalists[kind].contender.axes.get(PULSE_COUNT, (1,))) for each in patients)
    settings: list[Setting] = []
    for each in patients:
        setting = dict(each.finalists[kind].setting)
        if PULSE_COUNT in setting:
            setting[PULSE_COUNT] = min(setting[PULSE_COUNT], most_pulses)
        if setting not in settings:
            settings.append(setting)
    stride = -(-len(settings) // MOST_PROPOSALS)
    proposals = yield from together(_proposal(kind, each, patients, budget_uw) for each in settings[::stride])
    best = max(proposals, key=lambda candidates: np.mean([each.merit(budget_uw) for each in candidates]))
    setups = [each.design.scoring() for each in patients]
    held = yield from together(held_to_budget(*pair, budget_uw) for pair in zip(best, setups, strict=True))
    lowest = _at_lowest_current(held)
    scores = yield from scores_of(*(each.ask(setup) for each, setup in zip(lowest, setups, strict=True)))
    return [replace(each, scores=score) for each, score in zip(lowest, scores, strict=True)]


def _proposal(
    kind: str, setting: Setting, patients: Sequence[Assessed], budget_uw: float
) -> Step[list[Candidate]]:
    setups = [each.design.searching() for each in patients]
    lowest = _at_lowest_current(
        (
            yield from together(
                at_power(each.finalists[kind].contender, setting, setup, budget_uw)
                for each, setup in zip(patients, setups, strict=True)
            )
        )
    )
    scores = yield [each.ask(setup) for each, setup in zip(lowest, setups, strict=True)]
    return [replace(each, scores=score) for each, score in zip(lowest, scores, strict=True)]


def _at_lowest_current(candidates: Sequence[Candidate]) -> list[Candidate]:
    current_ma = min(each.current_ma for each in candidates)
    return [replace(each, current_ma=current_ma) for each in candidates]
