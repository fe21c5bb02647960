"""The steps of an evaluation, in order.

subjects ──► (no budget: each policy at five powers ──► the working power) ──► search ──► fresh seeds at equal
power ──► controls, assumptions, decibels, latency ──► (cohort)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from closedloop.analysis.documents.evaluation import CohortFindings
from closedloop.core.errors import InputError
from closedloop.policies import evaluated_kinds
from closedloop.scenario.plan import Plan
from closedloop.studies.evaluation import powers
from closedloop.studies.evaluation.cohort import MOST_PROPOSALS, cohort
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.patient import Assessed, assessed
from closedloop.studies.evaluation.runner import RunFailed, Step, by_name, work_of
from closedloop.studies.evaluation.search import RUNS_A_CANDIDATE

T = TypeVar("T")

_OTHER_SCORINGS = 27  # controls, the steps from the oracle, and latency


@dataclass
class Findings:
    """Patients are known by their place among the inputs."""

    patients: dict[int, Assessed] = field(default_factory=dict)
    failures: dict[int, Exception] = field(default_factory=dict)
    cohort: CohortFindings | None = None


def conduct(everyone: Mapping[int, Design], budget_uw: float | None) -> Step[Findings]:
    found, curves = Findings(), {}
    if budget_uw is None:
        powers_uw = powers.ladder(each.subject for each in everyone.values())
        curves = yield from _each(
            {k: powers.power_curves(each, powers_uw) for k, each in everyone.items()}, found
        )
        if not curves:
            return found
        budget_uw = powers.working_power([(everyone[k].subject, each) for k, each in curves.items()])
    remaining = {k: assessed(each, budget_uw) for k, each in everyone.items() if k not in found.failures}
    found.patients = yield from _each(remaining, found)
    for k, patient in found.patients.items():
        if curves:
            patient.document["power_curves"] = powers.curve_rows({**curves[k], budget_uw: patient.finalists})
    if len(found.patients) > 1:
        found.cohort = yield from cohort(list(found.patients.values()), budget_uw)
    return found


def _each(steps: Mapping[int, Step[T]], found: Findings) -> Step[dict[int, T]]:
    """A patient that fails is noted, and the others go on."""

    def attempt(place: int) -> Step[T | None]:
        try:
            return (yield from steps[place])
        except (InputError, RunFailed) as error:
            found.failures[place] = error
            return None

    ended = yield from by_name({place: attempt(place) for place in steps})
    return {place: each for place, each in ended.items() if each is not None}


def planned_work(everyone: Sequence[Design], has_budget: bool) -> float:
    """An estimate for the progress, in the unit of `work_of`. The factors are how often a step usually
    runs."""
    total, described = 0.0, evaluated_kinds().values()
    policies = len(described)
    searching = policies - 0.9 * sum(not each.has_feedback for each in described)  # those have few settings
    for design in everyone:
        subject, effort, search = design.subject, design.effort, design.searching()
        short, full = (
            work_of(Plan.of(rig.with_values({"policy": {"kind": "none"}})))
            for rig in (search.ask(search.rig).scenario, subject.scenario)
        )
        assumed = sum(subject.origins[each.family] == "assumed" for each in described)
        candidates = (searching + 0.7) * effort.trials * effort.seeds
        scorings = 1.8 * policies + 3 * assumed + _OTHER_SCORINGS
        if not has_budget:
            light = powers.lighter(effort)
            candidates += (powers.RUNGS + 1) / 2 * searching * light.trials * light.seeds
            scorings += powers.RUNGS * policies * light.fresh_seeds / effort.fresh_seeds
        if len(everyone) > 1:
            candidates += searching * min(len(everyone), MOST_PROPOSALS) * effort.seeds
            scorings += 2 * searching
        total += candidates * RUNS_A_CANDIDATE * short + scorings * effort.fresh_seeds * full
    return total
