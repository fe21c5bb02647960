"""Without a budget: suppression against power, and the power that is worth spending.

Five powers are tried, up to about that of a continuous train at the scenario's current. Each policy is tuned
with half the effort at the middle one. At the others, only what bears on its dose is tuned again.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from closedloop.analysis.documents.evaluation import PowerPoint
from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.analysis.verdict import judge
from closedloop.policies.description import PULSES, TRAINS
from closedloop.policies.dimensions import TRAIN_HZ
from closedloop.studies.evaluation.arguments import Effort
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.patient import best_of, searched
from closedloop.studies.evaluation.ranking import Finalists, benefits_of, summary
from closedloop.studies.evaluation.runner import Step, by_name, scores_of
from closedloop.studies.evaluation.search import Candidate, search
from closedloop.studies.evaluation.subjects import Subject

Curves = Mapping[float, Finalists]  # by the power allowed

RUNGS = 5
ENOUGH = 0.9  # of the most suppression at any power


def ladder(subjects: Iterable[Subject]) -> list[float]:
    """Round powers, half a decade apart, up to about that of a continuous train at the scenario's own
    current."""
    most_uw = max(
        TRAIN_HZ * each.scenario.stimulator.energy_uj(each.scenario.stimulator.amplitude_ma)
        for each in subjects
    )
    top = math.ceil(2 * math.log10(max(most_uw, 0.1)) - 0.1)
    return [float(f"{3 if rung % 2 else 1}e{rung // 2}") for rung in range(top - RUNGS + 1, top + 1)]


def lighter(effort: Effort) -> Effort:
    """What the middle power gets. The others get half of its candidates."""
    return Effort(max(4, effort.trials // 2), math.ceil(effort.seeds / 2), max(3, effort.fresh_seeds // 2))


def power_curves(design: Design, powers_uw: Sequence[float]) -> Step[Curves]:
    light = replace(design, effort=lighter(design.effort))
    seeds = design.scoring().seeds[: light.effort.fresh_seeds]
    setups = {family: replace(design.quick_scoring(family), seeds=seeds) for family in (PULSES, TRAINS)}
    middle_uw, allowance = powers_uw[len(powers_uw) // 2], max(4, light.effort.trials // 2)
    at_middle = best_of((yield from searched(light, middle_uw)))

    def retuned(like: Candidate, power_uw: float) -> Step[list[Candidate]]:
        return search(like.contender.near(like.setting), light.searching(), power_uw, allowance, like)

    def rung(power_uw: float) -> Step[Finalists]:
        best = at_middle
        if power_uw != middle_uw:
            best = best_of(
                (yield from by_name({kind: retuned(each, power_uw) for kind, each in best.items()}))
            )
        scores = yield from scores_of(*(each.ask(setups[each.contender.family]) for each in best.values()))
        return {kind: replace(best[kind], scores=each) for kind, each in zip(best, scores, strict=True)}

    return (yield from by_name({power_uw: rung(power_uw) for power_uw in powers_uw}))


def working_power(patients: Sequence[tuple[Subject, Curves]]) -> float:
    """The least power at which the policy that would be recommended gives nearly all that it can."""
    powers_uw = list(patients[0][1])

    def gain_db(subject: Subject, curves: Curves) -> list[float]:
        choices = [judge(benefits_of(each), subject.origins).choice for each in curves.values()]
        is_evidenced = [
            kind and subject.origins[each[kind].contender.family] != "assumed"
            for kind, each in zip(choices, curves.values(), strict=True)
        ]
        return [
            float(each[kind].benefit.mean()) if kind and (counts or not any(is_evidenced)) else 0.0
            for kind, counts, each in zip(choices, is_evidenced, curves.values(), strict=True)
        ]

    gains_db = np.mean([gain_db(*each) for each in patients], axis=0)
    return powers_uw[int(np.argmax(gains_db >= ENOUGH * gains_db.max())) if gains_db.any() else -1]


def curve_rows(curves: Curves) -> list[PowerPoint]:
    return [
        {
            "policy": kind,
            "allowed_uw": power_uw,
            "power_uw": each.scores.mean(POWER),
            "band_power_db": summary(each.scores[DECIBELS]),
            "settings": each.keys,
        }
        for power_uw, finalists in curves.items()
        for kind, each in finalists.items()
    ]
