"""Tuning one policy at a given power.

Settings are searched one at a time, along the levels through the best so far. The current is no part of the
search: for each candidate it is solved for the power, so that all are compared at the same cost.
A threshold is solved likewise, for a duty cycle.

For scoring, both are solved again on the fresh seeds, from the stimulation alone.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from closedloop.analysis.sweeps.measures import POWER
from closedloop.core.values import Floats
from closedloop.policies.description import Setting
from closedloop.policies.dimensions import DUTY, PHASE, THRESHOLD
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.design import RunSetup
from closedloop.studies.evaluation.runner import Ask, RunFailed, Scores, Step, together
from closedloop.studies.evaluation.search_space import DOSE, Contender

RUNS_A_CANDIDATE = 1.0  # on each seed, roughly

_AT_A_TIME = 6  # levels of one setting
_ROUGH, _CLOSE = 0.15, 0.04  # how far below its target a power may end, in the search and when scored
_ROUGH_TRIES, _CLOSE_TRIES = 3, 10
_DUTY_AIM = 0.93  # of the duty cycle allowed
_ROUGH_DUTY, _CLOSE_DUTY = 0.15, 0.075  # how far from that aim it may end
_SETTLING_TRIES = 3  # the last ones in scoring, which leave a threshold that is within the limit alone
_HOPELESS = 0.9  # of the best so far. A candidate that could not reach this at its full power is dropped.
_LEAST_SHARE = 0.1  # of the nominal power, below which a candidate says little of the next
_LAST = 1e6
_THRIFT_DB = 0.01  # for each doubling of power, so that of two equal candidates the cheaper wins


@dataclass(frozen=True)
class Candidate:
    contender: Contender
    setting: Setting
    current_ma: float
    scores: Scores = field(compare=False)
    is_dropped: bool = False  # after its first seed, on which it was far behind the best so far

    def on(self, rig: Scenario) -> Scenario:
        return self.contender.scenario(rig, self.setting, self.current_ma)

    def ask(self, setup: RunSetup) -> Ask:
        return setup.ask(self.on(setup.rig))

    @property
    def keys(self) -> dict[str, Any]:
        return self.contender.keys(self.setting, self.current_ma)

    @property
    def benefit(self) -> Floats:
        return self.scores.benefit(self.contender.subject.goal)

    @cached_property
    def duty(self) -> float:
        return self.contender.duty(self.setting, self.scores)

    @property
    def excess_duty(self) -> float:
        """By what share of the largest duty cycle it passes that."""
        return (
            max(0.0, self.duty / self.contender.scales.most_duty - 1) if self.contender.is_adaptive else 0.0
        )

    def merit(self, budget_uw: float) -> float:
        """Its benefit, less what it may owe to passing the budget: a weak pulse's effect goes as √power.

        One that is well over the duty cycle comes after all that are not.
        """
        if self.scores.error:
            return -math.inf
        if self.is_dropped:
            return -_LAST
        benefit, share = float(self.benefit.mean()), self.scores.mean(POWER) / budget_uw
        return (
            benefit
            - abs(benefit) * (1 - 1 / math.sqrt(max(share, 1)))
            - _THRIFT_DB * math.log2(max(share, 0.01))
            - 1000 * self.excess_duty * (self.excess_duty > _ROUGH_DUTY)
        )


class _Aim(NamedTuple):
    """A power up to `most_uw` and within `slack` of it, and a duty cycle within `duty_slack` of its aim."""

    most_uw: float
    slack: float
    tries: int
    duty_slack: float = math.inf
    is_duty_free: bool = False  # to lie anywhere from that aim up to the largest allowed


def search(
    contender: Contender, setup: RunSetup, budget_uw: float, allowance: int, like: Candidate | None = None
) -> Step[list[Candidate]]:
    """Every candidate tried, the best first. It stops short of its allowance only if no neighbour is left."""
    # The first threshold is a guess, and every later one starts from the best so far.
    tried = [
        (yield from at_power(contender, contender.start, setup, budget_uw, tries=2 * _ROUGH_TRIES, like=like))
    ]
    visited: set[str] = set()
    idle = 0
    at_a_time = min(_AT_A_TIME, max(3, allowance // len(contender.axes)))
    for axis in cycle(contender.axes):
        if len(tried) >= allowance or idle == len(contender.axes):
            break
        best, is_first = tried[0], not visited
        levels = _in_order(contender.axes[axis], best.setting[axis], axis, is_wide=axis not in visited)
        known = [[each.setting[name] for name in contender.axes] for each in tried]
        settings = (_moved(best, axis, level) for level in levels)
        fresh = [each for each in settings if [each[name] for name in contender.axes] not in known]
        fresh = fresh[: min(at_a_time - is_first, allowance - len(tried))]
        tried += yield from together(_challenger(best, each, setup, budget_uw) for each in fresh)
        tried.sort(key=lambda each: -each.merit(budget_uw))
        idle = 0 if fresh else idle + 1
        visited.add(axis)
    return tried


def _challenger(best: Candidate, setting: Setting, setup: RunSetup, budget_uw: float) -> Step[Candidate]:
    """Most candidates are far behind the best so far, which one run shows."""
    contender, target_uw = best.contender, budget_uw * setting[DOSE]
    if best.merit(budget_uw) > 0:
        current_ma = _first_ma(contender, setting, target_uw, best)
        (scores,) = yield [
            replace(setup, seeds=setup.seeds[:1]).ask(contender.scenario(setup.rig, setting, current_ma))
        ]
        first = Candidate(contender, setting, current_ma, scores, is_dropped=True)
        spent = 1.0 if scores.error else scores.mean(POWER) / target_uw
        if scores.error or (
            spent > 0.5 and first.benefit[0] / math.sqrt(min(spent, 1)) < _HOPELESS * best.benefit[0]
        ):
            return first
    return (yield from at_power(contender, setting, setup, budget_uw, like=best))


def _first_ma(contender: Contender, setting: Setting, target_uw: float, like: Candidate | None) -> float:
    """A ramp or a gate spends less than the nominal power, by about as much as it did in a like candidate."""
    share = _DUTY_AIM if DUTY in setting else 1.0
    if like and contender.is_adaptive and not like.scores.error:
        spent = like.scores.mean(POWER) / (contender.nominal_uw(like.setting) * like.current_ma**2)
        share = spent if spent > _LEAST_SHARE else share
    return contender.current_ma(math.sqrt(target_uw / (share * contender.nominal_uw(setting))))


def _moved(best: Candidate, axis: str, level: float) -> Setting:
    setting = {**best.setting, axis: level}
    if axis == DUTY and not best.scores.error:
        setting[THRESHOLD] = _next_threshold([best], _aimed_duty(best.contender, setting))
    return setting


def _in_order(levels: tuple[float, ...], now: float, axis: str, is_wide: bool) -> list[float]:
    """From the present level on: each as far as can be from those before it, or else the nearest first."""
    steps = np.abs(np.subtract.outer(*[np.arange(len(levels))] * 2))
    if axis == PHASE:
        steps = np.minimum(steps, len(levels) - steps)
    order = [levels.index(now)]
    while is_wide and len(order) < len(levels):
        order.append(int(steps[order].min(axis=0).argmax()))
    return [levels[k] for k in (order if is_wide else np.argsort(steps[order[0]], kind="stable"))]


def at_power(
    contender: Contender,
    setting: Setting,
    setup: RunSetup,
    budget_uw: float,
    *,
    tries: int = _ROUGH_TRIES,
    keeps_threshold: bool = False,
    like: Candidate | None = None,
) -> Step[Candidate]:
    target_uw = budget_uw * setting[DOSE]
    duty_slack = math.inf if keeps_threshold else _ROUGH_DUTY
    aim = _Aim(target_uw * (1 + _ROUGH / 2), _ROUGH, tries, duty_slack)
    start_ma = _first_ma(contender, setting, target_uw, like)
    return (yield from _solve(contender, setting, start_ma, setup, aim))[-1]


def held_to_budget(
    candidate: Candidate,
    setup: RunSetup,
    budget_uw: float,
    slack: float = _CLOSE,
    *,
    keeps_threshold: bool = False,
) -> Step[Candidate]:
    """The candidate with the current at which it spends its share of the budget, and no more, on this setup.

    Only the stimulation is looked at, so the seeds stay fresh for the suppression.
    """
    contender, setting, start_ma = candidate.contender, candidate.setting, candidate.current_ma
    target_uw = budget_uw * setting[DOSE]
    if spent_uw := candidate.scores.mean(POWER):
        start_ma = contender.current_ma(start_ma * math.sqrt(target_uw * (1 - slack / 2) / spent_uw))
    # Where pulses weaken the rhythm, a slightly lower duty cycle can take a far higher threshold, and so
    # another policy than the one that was tuned.
    aim = _Aim(
        target_uw, slack, _CLOSE_TRIES, math.inf if keeps_threshold else _CLOSE_DUTY, is_duty_free=True
    )
    tries = yield from _solve(contender, setting, start_ma, setup, aim)
    if error := tries[-1].scores.error:
        raise RunFailed(f"A run of {contender.kind} failed: {error.rstrip('.')}")
    within = [each for each in tries if each.scores.mean(POWER) <= target_uw]
    return max(
        within or tries[-1:],
        key=lambda each: (0 if keeps_threshold else -each.excess_duty, each.scores.mean(POWER)),
    )


def _solve(
    contender: Contender, setting: Setting, current_ma: float, setup: RunSetup, aim: _Aim
) -> Step[list[Candidate]]:
    """Secant steps in the logarithms. Power goes as the current squared, less what a gate then saves."""
    tries: list[Candidate] = []
    while len(tries) < aim.tries and (setting, current_ma) not in [(t.setting, t.current_ma) for t in tries]:
        (scores,) = yield [setup.ask(contender.scenario(setup.rig, setting, current_ma))]
        tries.append(last := Candidate(contender, setting, current_ma, scores))
        if scores.error:
            break
        share = scores.mean(POWER) / (aim.most_uw * (1 - aim.slack / 2))
        duty = _aimed_duty(contender, setting)
        if aim.is_duty_free:
            duty = max(duty, min(last.duty, _DUTY_AIM * contender.scales.most_duty))
        is_settling = len(tries) >= _CLOSE_TRIES - _SETTLING_TRIES and not last.excess_duty
        if THRESHOLD in setting and abs(last.duty / duty - 1) > aim.duty_slack and not is_settling:
            setting = {**setting, THRESHOLD: _next_threshold(tries, duty)}
            if last.duty > duty / 4:  # the power of a few pulses says little of the current needed
                current_ma = contender.current_ma(current_ma * math.sqrt(last.duty / duty / share))
        elif not share or 1 - aim.slack <= scores.mean(POWER) / aim.most_uw <= 1:
            break
        else:
            current_ma = contender.current_ma(current_ma / share ** (1 / _power_slope(tries)))
    return tries


def _power_slope(tries: list[Candidate]) -> float:
    before, last = tries[max(0, len(tries) - 2)], tries[-1]
    if before is last or before.setting != last.setting or not before.scores.mean(POWER):
        return 2.0
    rise = math.log(last.scores.mean(POWER) / before.scores.mean(POWER))
    return min(max(rise / math.log(last.current_ma / before.current_ma), 0.8), 3.0)


def _aimed_duty(contender: Contender, setting: Setting) -> float:
    return _DUTY_AIM * setting.get(DUTY, 1.0) * contender.scales.most_duty


def _next_threshold(tries: list[Candidate], duty: float) -> float:
    """For a Rayleigh amplitude, log(−log(duty cycle)) is a line of slope 2 in the threshold's logarithm."""

    def height(share: float) -> float:
        return math.log(-math.log(min(max(share, 0.02), 0.98)))

    last, slope = tries[-1], 2.0
    threshold = last.setting[THRESHOLD]
    others = [each for each in tries if each.setting[THRESHOLD] != threshold]
    if others:
        other = ([each for each in others if (each.duty > duty) != (last.duty > duty)] or others)[-1]
        rise = (height(last.duty) - height(other.duty)) / math.log(threshold / other.setting[THRESHOLD])
        slope = max(rise, 0.7) if rise > 0 else slope
    factor = math.exp((height(duty) - height(last.duty)) / slope)
    return float(f"{threshold * min(max(factor, 0.3), 2.0):.3g}")
