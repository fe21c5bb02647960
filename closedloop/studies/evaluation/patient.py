"""The evaluation of one patient at one power, and the document that holds it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from closedloop.analysis.documents.evaluation import (
    FitUncertainty,
    Judged,
    LatencyCurve,
    LoopStage,
    PatientFindings,
)
from closedloop.analysis.patients import patient_metrics
from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.analysis.verdict import Verdict, helps, judge, share_led
from closedloop.core.cautions import Caution, tally, warned
from closedloop.core.errors import InputError
from closedloop.policies import evaluated_kinds
from closedloop.policies.description import PULSES
from closedloop.sources.fitted.doubt_codes import PLAUSIBLE_FIT
from closedloop.studies.evaluation.design import Design, over_fits
from closedloop.studies.evaluation.latency import decibel_steps, latency_curve, obstacle
from closedloop.studies.evaluation.ranking import Finalists, benefits_of, ranking, sensitivity
from closedloop.studies.evaluation.runner import DELAY, Step, by_name, together
from closedloop.studies.evaluation.search import Candidate, held_to_budget, search
from closedloop.studies.evaluation.search_space import Contender
from closedloop.studies.evaluation.subjects import Subject

Searches = dict[str, list[Candidate]]  # by policy, the best first

_NOTABLY_OVER = 1.02


@dataclass(frozen=True)
class Assessed:
    design: Design
    searches: Searches
    finalists: Finalists
    document: PatientFindings


def searched(design: Design, budget_uw: float) -> Step[Searches]:
    """Every policy gets the same allowance of candidates, on the same seeds."""
    contenders = [Contender.of(kind, design.subject) for kind in evaluated_kinds()]
    searches: Searches = yield from by_name(
        {each.kind: search(each, design.searching(), budget_uw, design.effort.trials) for each in contenders}
    )
    if all(tried[0].scores.error for tried in searches.values()):
        raise InputError(f"No policy could be run: {next(iter(searches.values()))[0].scores.error}")
    return searches


def best_of(searches: Searches) -> dict[str, Candidate]:
    return {kind: tried[0] for kind, tried in searches.items() if not tried[0].scores.error}


def assessed(design: Design, budget_uw: float) -> Step[Assessed]:
    subject, scenario = design.subject, design.subject.scenario
    searches = yield from searched(design, budget_uw)
    scoring = replace(design.scoring(), donates=True)
    finalists = yield from by_name(
        {kind: held_to_budget(best, scoring, budget_uw) for kind, best in best_of(searches).items()}
    )
    verdict = judge(benefits_of(finalists), subject.origins, bool(design.plausible_fits))
    parts: list[Step[Any]] = [
        ranking(finalists, design),
        sensitivity(finalists, design, budget_uw),
        _rig_costs(finalists, verdict, design, budget_uw),
    ]
    rows, under_assumptions, (steps, latency) = yield from together(parts)
    locked = next((row for row in rows if evaluated_kinds()[row["policy"]].shows_stages), None)
    ranging = [
        each
        for each in over_fits(scenario).source.cautions()
        if each.code == PLAUSIBLE_FIT and each not in subject.warnings
    ]
    rate_hz = scenario.amplifier.sample_rate_hz or 0
    document: PatientFindings = {
        **verdict_keys(verdict, budget_uw, subject.origins),
        **patient_metrics(scenario),
        "rhythm": {
            "frequency_hz": subject.frequency_hz,
            "band_hz": scenario.analysis.band_hz or scenario.estimator.band_hz,
            "median_amplitude": subject.median_amplitude,
        },
        "rig": {
            "sample_rate_hz": rate_hz,
            "packet_ms": 1000 * scenario.link.packet_samples / rate_hz,
            "delay_ms": next(iter(finalists.values())).scores.mean(DELAY),
            "estimator": scenario.estimator.kind,
        },
        "method": {
            "trials": design.effort.trials,
            "search_seeds": list(design.searching().seeds),
            "fresh_seeds": list(design.scoring().seeds),
            "duration_s": scenario.duration_s,
            "baseline_s": scenario.baseline_s,
        },
        "sensing": subject.sensing,
        "has_timeline": subject.has_timeline,
        "ranking": rows,
        "fit_uncertainty": _fit_uncertainty(finalists, verdict, design),
        "latency": latency,
        "decibels": steps,
        "phase_locking_fails_at": locked and obstacle(locked, steps),
        "sensitivity": under_assumptions,
        **warned([*subject.warnings, *ranging, *_cautions(searches, finalists, verdict, budget_uw, subject)]),
        "power_curves": None,
    }
    return Assessed(design, searches, finalists, document)


def verdict_keys(verdict: Verdict, budget_uw: float, origins: dict[str, str]) -> Judged:
    return {
        "verdict": verdict.kind,
        "recommended": verdict.choice,
        "rivals": list(verdict.rivals),
        "rests_on_assumption": verdict.rests_on_assumption,
        "power_uw": budget_uw,
        "responses": origins,
    }


def _fit_uncertainty(finalists: Finalists, verdict: Verdict, design: Design) -> FitUncertainty | None:
    """The choice is held against the policies among which it was made."""
    if not (design.plausible_fits and verdict.choice):
        return None
    is_assumed = {
        kind: design.subject.origins[each.contender.family] == "assumed" for kind, each in finalists.items()
    }
    rivals = {
        kind: each for kind, each in finalists.items() if is_assumed[verdict.choice] or not is_assumed[kind]
    }
    return {
        "fits": design.plausible_fits,
        "among": list(rivals),
        "leads_percent": 100 * share_led(verdict.choice, benefits_of(rivals)),
    }


def _rig_costs(
    finalists: Finalists, verdict: Verdict, design: Design, budget_uw: float
) -> Step[tuple[list[LoopStage], list[LatencyCurve]]]:
    """The steps of phase-locking, and the latency curves of the best pulses and of each adaptive train."""
    steps: list[LoopStage] = []
    order = sorted(
        finalists.values(),
        key=lambda each: (each.contender.kind != verdict.choice, -each.benefit.mean()),
    )
    shown: dict[str, Candidate] = {}
    for each in order:
        if each.contender.described.has_feedback:
            shown.setdefault(PULSES if each.contender.family == PULSES else each.contender.kind, each)
    if staged := next((each for each in order if each.contender.described.shows_stages), None):
        steps, undelayed = yield from decibel_steps(staged, design, budget_uw)
        if not helps(shown[PULSES].scores[DECIBELS]):
            shown[PULSES] = undelayed
    return steps, (yield from together(latency_curve(each, design) for each in shown.values()))


def _cautions(
    searches: Searches,
    finalists: Mapping[str, Candidate],
    verdict: Verdict,
    budget_uw: float,
    subject: Subject,
) -> Iterator[Caution]:
    for kind, tried in searches.items():
        errors = [each.scores.error for each in tried if each.scores.error]
        if kind not in finalists:
            yield Caution(
                "policy-left-out", f"The policy {kind} could not be run, and is left out: {errors[0]}"
            )
            continue
        if errors:
            yield Caution(
                "candidates-failed",
                f"Of {len(tried)} candidates for {kind}, {len(errors)} failed, for example: {errors[0]}",
            )
        if (spent_uw := finalists[kind].scores.mean(POWER)) > _NOTABLY_OVER * budget_uw:
            yield Caution(
                "over-budget",
                f"The policy {kind} could not be held to the budget, and spends {spent_uw:.3g} µW.",
            )
        if finalists[kind].excess_duty > _NOTABLY_OVER - 1:
            yield Caution(
                "over-duty-cycle",
                f"The policy {kind} could not be held to --max-time-on, and has a duty cycle of "
                f"{finalists[kind].duty:.0%}.",
            )
    if verdict.choice:
        endings = finalists[verdict.choice].scores.endings
        said = [*subject.warnings, *over_fits(subject.scenario).source.cautions()]
        for (code, example), count in tally([ending.cautions for ending in endings], said):
            yield Caution(
                code, f"In {count} of {len(endings)} runs of {verdict.choice}, for example: {example}"
            )
