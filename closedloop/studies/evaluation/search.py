"""Tuning one policy at a given power.

Settings are searched one at a time, along the levels through the best so far. The current is no part of the
search: for each candidate it is solved for the power, so that all are compared at the same cost.

For scoring, the current is solved again on the fresh seeds, from the power alone.
"""

import math
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.policies.description import Setting
from closedloop.policies.dimensions import PHASE
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.design import RunSetup
from closedloop.studies.evaluation.runner import Ask, RunFailed, Scores, Step, together
from closedloop.studies.evaluation.search_space import DOSE, Contender

RUNS_A_CANDIDATE = 1.6  # on each seed, roughly

_AT_A_TIME = 6  # levels of one setting
_ROUGH, _CLOSE = 0.15, 0.04  # how far below its target a power may end, in the search and when scored
_ROUGH_TRIES, _CLOSE_TRIES = 3, 10
_THRIFT_DB = 0.01  # for each doubling of power, so that of two equal candidates the cheaper wins


@dataclass(frozen=True)
class Candidate:
    contender: Contender
    setting: Setting
    current_ma: float
    scores: Scores = field(compare=False)

    def on(self, rig: Scenario) -> Scenario:
        return self.contender.scenario(rig, self.setting, self.current_ma)

    def ask(self, setup: RunSetup) -> Ask:
        return setup.ask(self.on(setup.rig))

    @property
    def keys(self) -> dict[str, Any]:
        return self.contender.keys(self.setting, self.current_ma)

    def merit(self, budget_uw: float) -> float:
        """Its decibels, less what it may owe to passing the budget: a weak pulse's effect goes as √power."""
        if self.scores.error:
            return -math.inf
        decibels, share = self.scores.mean(DECIBELS), self.scores.mean(POWER) / budget_uw
        return (
            decibels
            - abs(decibels) * (1 - 1 / math.sqrt(max(share, 1)))
            - _THRIFT_DB * math.log2(max(share, 0.01))
        )


def search(contender: Contender, setup: RunSetup, budget_uw: float, allowance: int) -> Step[list[Candidate]]:
    """Every candidate tried, the best first. It stops short of its allowance only if no neighbour is left."""
    tried: list[Candidate] = []
    best, visited, idle = contender.start, set(), 0
    at_a_time = min(_AT_A_TIME, max(3, allowance // len(contender.axes)))
    for axis in cycle(contender.axes):
        if len(tried) >= allowance or idle == len(contender.axes):
            break
        levels = _in_order(contender.axes[axis], best[axis], axis, is_wide=axis not in visited)
        known = [each.setting for each in tried]
        fresh = [setting for level in levels if (setting := {**best, axis: level}) not in known]
        fresh = fresh[: min(at_a_time, allowance - len(tried))]
        tried += yield from together(at_power(contender, setting, setup, budget_uw) for setting in fresh)
        tried.sort(key=lambda each: -each.merit(budget_uw))
        best, idle = tried[0].setting, 0 if fresh else idle + 1
        visited.add(axis)
    return tried


def _in_order(levels: tuple[float, ...], now: float, axis: str, is_wide: bool) -> list[float]:
    """From the present level on: each as far as can be from those before it, or else the nearest first."""
    steps = np.abs(np.subtract.outer(*[np.arange(len(levels))] * 2))
    if axis == PHASE:
        steps = np.minimum(steps, len(levels) - steps)
    order = [levels.index(now)]
    while is_wide and len(order) < len(levels):
        order.append(int(steps[order].min(axis=0).argmax()))
    return [levels[k] for k in (order if is_wide else np.argsort(steps[order[0]], kind="stable"))]


def at_power(contender: Contender, setting: Setting, setup: RunSetup, budget_uw: float) -> Step[Candidate]:
    target_uw = budget_uw * setting[DOSE]
    start_ma = contender.guess_ma(setting, target_uw)
    tries = yield from _solve(
        contender, setting, start_ma, setup, target_uw * (1 + _ROUGH / 2), _ROUGH, _ROUGH_TRIES
    )
    return tries[-1]


def held_to_budget(
    candidate: Candidate, setup: RunSetup, budget_uw: float, slack: float = _CLOSE
) -> Step[Candidate]:
    """The candidate with the current at which it spends its share of the budget, and no more, on this setup.

    Only the power is looked at, so the seeds stay fresh for the suppression.
    """
    contender, setting, start_ma = candidate.contender, candidate.setting, candidate.current_ma
    target_uw = budget_uw * setting[DOSE]
    if spent_uw := candidate.scores.mean(POWER):
        start_ma = contender.current_ma(start_ma * math.sqrt(target_uw * (1 - slack / 2) / spent_uw))
    tries = yield from _solve(contender, setting, start_ma, setup, target_uw, slack, _CLOSE_TRIES)
    if error := tries[-1].scores.error:
        raise RunFailed(f"A run of {contender.kind} failed: {error.rstrip('.')}")
    within = [each for each in tries if each.scores.mean(POWER) <= target_uw]
    return max(within, key=lambda each: each.scores.mean(POWER)) if within else tries[-1]


def _solve(
    contender: Contender,
    setting: Setting,
    current_ma: float,
    setup: RunSetup,
    most_uw: float,
    slack: float,
    most: int,
) -> Step[list[Candidate]]:
    """Secant steps in the logarithms. Power goes as the current squared, less what a gate then saves."""
    tries: list[Candidate] = []
    while len(tries) < most and current_ma not in [each.current_ma for each in tries]:
        (scores,) = yield [setup.ask(contender.scenario(setup.rig, setting, current_ma))]
        tries.append(Candidate(contender, setting, current_ma, scores))
        if scores.error or not (power_uw := scores.mean(POWER)) or 1 - slack <= power_uw / most_uw <= 1:
            break
        slope = 2.0
        if len(tries) > 1:
            rise = math.log(power_uw / tries[-2].scores.mean(POWER))
            slope = min(max(rise / math.log(current_ma / tries[-2].current_ma), 0.8), 3.0)
        current_ma = contender.current_ma(current_ma * (most_uw * (1 - slack / 2) / power_uw) ** (1 / slope))
    return tries
