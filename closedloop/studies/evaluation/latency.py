"""What the rig costs: where phase-locking's decibels go, and what delay does to a policy.

No scenario key leads to the oracle. The answer says that phase-locking cannot work when its pulses miss by
70° or more and do no better than their controls, and it names the step to blame.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closedloop.analysis.documents.evaluation import LatencyCurve, LatencyPoint, LoopStage, PolicyRow
from closedloop.analysis.sweeps.measures import DECIBELS, ERROR, POWER
from closedloop.analysis.verdict import Allowance, delay_that_keeps, helps, lowest
from closedloop.core.documents import or_nan
from closedloop.core.values import Floats
from closedloop.policies.description import PULSES
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation import device_variants
from closedloop.studies.evaluation.arguments import MOST_FRESH_SEEDS
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.ranking import summary
from closedloop.studies.evaluation.runner import DELAY, HORIZON, Scores, Step, by_name, scores_of
from closedloop.studies.evaluation.search import Candidate, held_to_budget, search
from closedloop.studies.evaluation.subjects import scored_s
from closedloop.studies.workers.jobs import CONTROL_DB

SHARES = 0.9, 0.5

_DELAYS_MS = 5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5120
_FINEST_CYCLES, _FINEST_FOR_TRAINS_MS = 0.06, 80
_AT_A_TIME = 3
_ADRIFT_DEG, _WORSE_DEG = 70.0, 10.0  # pulses at random err by 90°
_LONGEST_SHARE = 0.15  # of the scored time
_TRAIN_PACKET_S = 0.02
_LEAST_GAIN_DB = 0.05  # of feedback, below which there is nothing to lose


def decibel_steps(
    finalist: Candidate, design: Design, budget_uw: float
) -> Step[tuple[list[LoopStage], Candidate]]:
    """Phase-locking from an oracle down to the device, and the settings that suit a link without delay.

    Settings tuned on a slow device say nothing of what a quick one could do. So each step takes the better of
    those and of the ones tuned on the ideal rig, as judged on the search's seeds.
    """
    subject, device = design.subject, design.subject.scenario
    oracle_hz = subject.frequency_hz if subject.has_state else None
    ideal = device_variants.ideal(device)
    searched = replace(design.searching(ideal), oracle_hz=oracle_hz)
    unhindered = (
        yield from search(finalist.contender, searched, budget_uw, max(4, design.effort.trials // 2))
    )[0]

    def step(rig: Scenario, oracle_hz: float | None = None) -> Step[Candidate]:
        searching, scoring = (
            replace(each(rig), oracle_hz=oracle_hz) for each in (design.searching, design.scoring)
        )
        both = unhindered, finalist
        tried = yield [each.ask(searching) for each in both]
        rivals = (replace(each, scores=scores) for each, scores in zip(both, tried, strict=True))
        best = max(rivals, key=lambda each: each.merit(budget_uw))
        if best.setting == finalist.setting and not oracle_hz:  # the same pulses a cycle cost the same
            return replace(finalist, scores=(yield from scores_of(finalist.ask(scoring)))[0])
        return (yield from held_to_budget(best, scoring, budget_uw))

    steps = {"oracle": step(ideal, oracle_hz)} if oracle_hz else {}
    steps |= {
        "estimator": step(ideal),
        "sampling": step(device_variants.with_link(device)),
        "packets": step(device_variants.with_link(device, device.link.packet_samples)),
    }
    found = (yield from by_name(steps)) | {"delay": finalist}
    before = [None, *(each.scores[DECIBELS] for each in found.values())]
    rows: list[LoopStage] = [
        {
            "step": name,
            "is_bound": name == "oracle",
            "band_power_db": summary(each.scores[DECIBELS]),
            "loss_db": None if earlier is None else summary(earlier - each.scores[DECIBELS]),
            "error_deg": None if name == "oracle" else each.scores.mean(ERROR),
            "horizon_ms": each.scores.mean(HORIZON),
            "power_uw": each.scores.mean(POWER),
        }
        for (name, each), earlier in zip(found.items(), before, strict=False)
    ]
    return rows, found["sampling"]


class _Delayed(NamedTuple):
    """A loop at one delay. A train has its matched-random control beside it."""

    loop: Scores
    has_control: bool

    @property
    def at_stake_db(self) -> Floats:
        """A train suppresses whenever it is given, so delay can cost it only what feedback adds."""
        return self.loop[DECIBELS] - (self.loop[CONTROL_DB] if self.has_control else 0)

    def point(self) -> LatencyPoint:
        return {
            "delay_ms": self.loop.mean(DELAY),
            "band_power_db": summary(self.loop[DECIBELS]),
            "power_uw": self.loop.mean(POWER),
            "feedback_gain_db": summary(self.at_stake_db) if self.has_control else None,
        }


def latency_curve(candidate: Candidate, design: Design) -> Step[LatencyCurve]:
    """Feedback gains most on the few seeds with large bursts. So a doubtful gain gets twice the seeds."""
    curve = yield from _curve(candidate, design)
    gain = curve["points"][0].get("feedback_gain_db")
    if curve["keeps"] or not gain or gain["mean"] <= _LEAST_GAIN_DB:
        return curve
    effort = replace(design.effort, fresh_seeds=min(2 * design.effort.fresh_seeds, MOST_FRESH_SEEDS))
    return (yield from _curve(candidate, replace(design, effort=effort)))


def _curve(candidate: Candidate, design: Design) -> Step[LatencyCurve]:
    """What is at stake, by the loop's whole delay. That doubles until half is lost, and is then refined."""
    subject, device = design.subject, design.subject.scenario
    settle_s = device.analysis.settle_s
    is_aimed = candidate.contender.family == PULSES
    finest_ms = 1000 * _FINEST_CYCLES / subject.frequency_hz if is_aimed else _FINEST_FOR_TRAINS_MS
    waiting = [0, *(ms for ms in _DELAYS_MS if finest_ms <= ms <= 1000 * _LONGEST_SHARE * scored_s(device))]
    packet = None if is_aimed else max(1, round(_TRAIN_PACKET_S * (device.amplifier.sample_rate_hz or 0)))

    def at(added_ms: float) -> Step[_Delayed]:
        # Stimulation starts that much later too, which is no loss of suppression.
        later = {"analysis.settle_s": settle_s + added_ms / 1000} if settle_s else {}
        setup = design.scoring(device_variants.with_link(device, packet, added_ms).with_values(later))
        (scores,) = yield from scores_of(replace(candidate.ask(setup), with_control=not is_aimed))
        return _Delayed(scores, has_control=not is_aimed)

    found: dict[float, _Delayed] = {}
    while waiting:
        count = 1 if found else _AT_A_TIME
        found |= yield from by_name({ms: at(ms) for ms in waiting[:count]})
        is_helpful, allowances = _has_effect(found), _allowances(found, np.array(sorted(found)))
        half = allowances[SHARES[-1]]
        is_lost = half.high_ms < math.inf or 2 * half.delay_ms <= max(found)
        waiting = waiting[count:] if is_helpful and not is_lost else []
    if is_helpful and is_aimed:  # a control's noise would hide what a finer step shows
        falls_ms = [each.delay_ms for each in allowances.values()]
        around = [(low, high) for low, high in pairwise(found) if any(low < ms <= high for ms in falls_ms)]
        found |= yield from by_name({(low + high) / 2: at((low + high) / 2) for low, high in around})
    points = [found[ms].point() for ms in sorted(found)]
    allowances = _allowances(found, np.array([each["delay_ms"] for each in points])) if is_helpful else {}
    return {
        "policy": candidate.contender.kind,
        "settings": candidate.keys,
        "points": points,
        "keeps": [
            {"share": share, "delay_ms": delay_ms, "low_ms": low_ms, "high_ms": high_ms}
            for share, (delay_ms, low_ms, high_ms) in allowances.items()
        ],
    }


def _has_effect(found: dict[float, _Delayed]) -> bool:
    """A control's score is noisy, so the shortest delays may also show a gain together."""
    first = found[0].at_stake_db
    if not found[0].has_control:
        return helps(first)
    pooled = np.mean([found[ms].at_stake_db for ms in sorted(found)[:_AT_A_TIME]], axis=0)
    return bool(first.mean() > _LEAST_GAIN_DB and max(lowest(first), lowest(pooled)) > 0)


def _allowances(found: dict[float, _Delayed], delays_ms: Floats) -> dict[float, Allowance]:
    decibels = np.array([found[ms].at_stake_db for ms in sorted(found)])
    return {share: delay_that_keeps(share, delays_ms, decibels) for share in SHARES}


def obstacle(row: PolicyRow, steps: list[LoopStage]) -> str | None:
    """The step that is to blame, if phase-locked pulses are adrift and gain nothing by feedback."""
    errors = {each["step"]: or_nan(each["error_deg"]) for each in steps if not each["is_bound"]}
    works = row["needs_feedback"] and helps(np.array(row["band_power_db"]["values"]))
    if works or math.isnan(errors["delay"]) or errors["delay"] < _ADRIFT_DEG:
        return None
    if errors["delay"] - errors["estimator"] < _WORSE_DEG:
        return "estimator"
    return max(pairwise(errors), key=lambda pair: errors[pair[1]] - errors[pair[0]])[1]
