"""Several patients: intervals over them, and what one setting for all loses against a setting for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closedloop.analysis.documents.evaluation import CohortFindings, CohortRow, SharedScores
from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.analysis.verdict import MODEL, family_of, judge
from closedloop.core.values import Floats
from closedloop.policies import evaluated_kinds
from closedloop.policies.description import PULSES, TRAINS, Setting
from closedloop.policies.dimensions import PULSE_COUNT
from closedloop.studies.evaluation.patient import Assessed, verdict_keys
from closedloop.studies.evaluation.ranking import summary
from closedloop.studies.evaluation.runner import Scores, Step, by_name, scores_of, together
from closedloop.studies.evaluation.search import Candidate, at_power, held_to_budget

MOST_PROPOSALS = 6


class _Shared(NamedTuple):
    """By patient: the setting chosen on all, and the scores of the one chosen without that patient."""

    on_all: list[Candidate]
    left_out: list[Scores]


def cohort(patients: Sequence[Assessed], budget_uw: float) -> Step[CohortFindings]:
    kinds = [kind for kind in evaluated_kinds() if all(kind in each.finalists for each in patients)]
    own = {
        kind: np.array([each.finalists[kind].scores.mean(DECIBELS) for each in patients]) for kind in kinds
    }
    benefits = {kind: np.array([each.finalists[kind].benefit.mean() for each in patients]) for kind in kinds}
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
    for kind in sorted(kinds, key=lambda kind: -benefits[kind].mean()):
        on_all, left_out = shared[kind]
        rows.append(
            {
                "policy": kind,
                "family": family_of(kind),
                "response": origins[family_of(kind)],
                "band_power_db": summary(own[kind]),
                "burst_fall_percent": summary(
                    np.array([each.finalists[kind].scores.burst_fall_percent.mean() for each in patients])
                ),
                "shared": {
                    "relative_settings": dict(on_all[0].setting),
                    "amplitude_ma": on_all[0].current_ma,
                    **_against(own[kind], [each.scores for each in on_all]),
                    "left_out": _against(own[kind], left_out),
                },
            }
        )
    return {**verdict_keys(judge(benefits, origins), budget_uw, origins), "ranking": rows}


def _against(own_db: Floats, shared: Sequence[Scores]) -> SharedScores:
    decibels = np.array([each.mean(DECIBELS) for each in shared])
    return {
        "band_power_db": summary(decibels),
        "loss_db": summary(own_db - decibels),
        "power_uw": [each.mean(POWER) for each in shared],
    }


def _shared(kind: str, patients: Sequence[Assessed], budget_uw: float) -> Step[_Shared]:
    """The patients' own setting that does best on all of them, at one current that keeps each to the budget.

    The same choice is then made without each patient in turn, and is scored on that patient.
    """
    most_pulses = min(max(each.finalists[kind].contender.axes.get(PULSE_COUNT, (1,))) for each in patients)
    own = [dict(each.finalists[kind].setting) for each in patients]
    for setting in own:
        if PULSE_COUNT in setting:
            setting[PULSE_COUNT] = min(setting[PULSE_COUNT], most_pulses)
    settings = [each for place, each in enumerate(own) if each not in own[:place]]
    settings = settings[:: -(-len(settings) // MOST_PROPOSALS)]
    proposals = yield from together(_proposal(kind, each, patients, budget_uw) for each in settings)
    merits = np.array([[each.merit(budget_uw) for each in candidates] for candidates in proposals])
    setups, everyone = [each.design.scoring() for each in patients], list(range(len(patients)))

    def chosen_on(places: list[int]) -> int:
        theirs = [own[place] for place in places]
        offered = (k for k, setting in enumerate(settings) if setting in theirs)
        return max(offered, key=lambda k: merits[k, places].mean())

    groups = [everyone, *([other for other in everyone if other != place] for place in everyone)]
    choices = list(map(chosen_on, groups))
    held = yield from by_name(
        {
            k: together(
                held_to_budget(*pair, budget_uw, keeps_threshold=True)
                for pair in zip(proposals[k], setups, strict=True)
            )
            for k in sorted(set(choices))
        }
    )
    currents_ma = [
        min(held[k][place].current_ma for place in group) for k, group in zip(choices, groups, strict=True)
    ]
    on_all = [replace(each, current_ma=currents_ma[0]) for each in held[choices[0]]]
    unseen = [
        replace(held[choices[place + 1]][place], current_ma=currents_ma[place + 1]) for place in everyone
    ]
    scores = yield from scores_of(
        *(each.ask(setup) for each, setup in zip(on_all + unseen, 2 * setups, strict=True))
    )
    return _Shared(
        [replace(each, scores=score) for each, score in zip(on_all, scores, strict=False)],
        scores[len(on_all) :],
    )


def _proposal(
    kind: str, setting: Setting, patients: Sequence[Assessed], budget_uw: float
) -> Step[list[Candidate]]:
    setups = [each.design.searching() for each in patients]
    lowest = _at_lowest_current(
        (
            yield from together(
                at_power(each.finalists[kind].contender, setting, setup, budget_uw, keeps_threshold=True)
                for each, setup in zip(patients, setups, strict=True)
            )
        )
    )
    scores = yield [each.ask(setup) for each, setup in zip(lowest, setups, strict=True)]
    return [replace(each, scores=score) for each, score in zip(lowest, scores, strict=True)]


def _at_lowest_current(candidates: Sequence[Candidate]) -> list[Candidate]:
    current_ma = min(each.current_ma for each in candidates)
    return [replace(each, current_ma=current_ma) for each in candidates]
