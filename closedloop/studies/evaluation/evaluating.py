"""An evaluation from its inputs to its folder."""

import inspect
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from closedloop.analysis.documents.evaluation import Requested
from closedloop.core.arguments import check_positive
from closedloop.core.errors import InputError
from closedloop.core.progress import Progress, watched
from closedloop.experiments.fits import fit
from closedloop.scenario.model import Scenario
from closedloop.studies import provenance
from closedloop.studies.evaluation.arguments import Effort, Goal, check_cohort, check_values
from closedloop.studies.evaluation.design import Design
from closedloop.studies.evaluation.device_variants import Device
from closedloop.studies.evaluation.procedure import conduct, planned_work
from closedloop.studies.evaluation.result import Evaluation, check_request
from closedloop.studies.evaluation.runner import METRICS, RunFailed, Runner
from closedloop.studies.evaluation.subjects import Subject, names_of, subject_of
from closedloop.studies.resuming import check_for_search
from closedloop.studies.workers import backends, cache

_FITTING_SHARE = 0.03  # of the time, roughly
_RUNS_AT_ONCE = 100


def evaluate(
    data: Any,
    *,
    device: Scenario | str | os.PathLike[str] | None = None,
    max_power_uw: float | None = None,
    objective: str = Goal.objective,
    max_time_on_percent: float = Goal.max_time_on_percent,
    values: Mapping[str, Any] | None = None,
    trials: int = Effort.trials,
    seeds: int = Effort.seeds,
    fresh_seeds: int = Effort.fresh_seeds,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **fit_options: Any,
) -> Evaluation:
    """Tune five policies on a patient and a device, rank them at equal power, and say which to use.

    `data` is whatever `fit` takes, with its options, or a fit, a scenario, or the name, file or folder of
    one. A list of these is a cohort. `device` is a preset, or a scenario whose rig is taken. `values` changes
    dotted keys of each patient's scenario. Without `max_power_uw`, five powers are tried first.
    `objective` is "power" for band power, or "bursts" for the time in bursts. `max_time_on_percent` is the
    largest duty cycle of a policy that follows the amplitude.
    Each policy gets `trials` candidates on `seeds` seeds, and is then scored on `fresh_seeds` others.
    With `out`, runs are stored as they end, the same call resumes, and the report and scenarios are written.
    `workers`, `scheduler` and `progress` are as in `sweep`.
    """
    inputs, effort, rig = _as_inputs(data), Effort(trials, seeds, fresh_seeds), Device.of(device)
    options, goal = _checked_options(fit_options, len(inputs)), Goal(objective, max_time_on_percent)
    check_values(values := values or {})
    check_positive("--max-power-uw", max_power_uw)
    with (
        tempfile.TemporaryDirectory(prefix="closedloop-") as scratch,
        backends.choose(workers, scheduler, _RUNS_AT_ONCE) as run,
        watched("Evaluating", progress) as report,
    ):
        folder = Path(scratch if out is None else out).expanduser()
        check_for_search(folder)
        subjects, failures = _subjects(
            inputs, rig, values, options, goal, lambda done: report(_FITTING_SHARE * done)
        )
        everyone = {place: Design(each, effort) for place, each in subjects.items()}
        request = _digest(subjects.values(), max_power_uw, effort, goal)
        check_request(folder, request)
        with cache.cached(run, METRICS, folder) as remembering:
            planned = planned_work(list(everyone.values()), max_power_uw is not None)
            runner = Runner(
                remembering, planned, lambda done: report(_FITTING_SHARE + (1 - _FITTING_SHARE) * done)
            )
            found = runner.finish(conduct(everyone, max_power_uw))
            found.failures |= failures
            if not found.patients:
                raise _as_one(found.failures, inputs)
            about: Requested = {
                "request": request,
                "device": rig.name,
                "max_power_uw": max_power_uw,
                "objective": goal.objective,
                "max_time_on_percent": goal.max_time_on_percent,
            }
            evaluation = Evaluation._of(found, names_of(inputs), about)
            if out is not None:
                evaluation._write(folder)
        report(1.0)
    return evaluation


def _digest(subjects: Iterable[Subject], budget_uw: float | None, effort: Effort, goal: Goal) -> str:
    scenarios = [each.scenario for each in subjects]
    parts = [(provenance.digest_of_scenario(each), provenance.own_code(each)) for each in scenarios]
    return provenance.digest([parts, budget_uw and float(budget_uw), effort, goal, provenance.versions()])


def _as_inputs(data: Any) -> Sequence[Any]:
    """A list of numbers is one recording."""
    is_cohort = isinstance(data, list | tuple) and not (data and isinstance(data[0], int | float))
    return data if is_cohort else [data]


def _checked_options(fit_options: Mapping[str, Any], patients: int) -> dict[str, Any]:
    known = inspect.signature(fit).parameters
    if unknown := next((name for name in fit_options if name not in known), None):
        raise TypeError(f"evaluate() got an unexpected keyword argument {unknown!r}")
    given = {name: value for name, value in fit_options.items() if value is not None}
    check_cohort(patients, given)
    return given


def _subjects(
    inputs: Sequence[Any],
    device: Device,
    values: Mapping[str, Any],
    options: Mapping[str, Any],
    goal: Goal,
    progress: Progress,
) -> tuple[dict[int, Subject], dict[int, Exception]]:
    subjects: dict[int, Subject] = {}
    failures: dict[int, Exception] = {}
    names = names_of(inputs)

    def fitting(done: float) -> None:
        progress((len(subjects) + len(failures) + done) / len(inputs))

    for place, given in enumerate(inputs):
        try:
            subject = subject_of(
                given, device, values, options, fitting, is_alone=len(inputs) == 1, goal=goal
            )
            source = provenance.source_keys(subject.scenario)
            if twin := next(
                (each for each in subjects.values() if provenance.source_keys(each.scenario) == source), None
            ):
                raise InputError(f"It is the same patient as {twin.name}, and is counted once.")
            subjects[place] = replace(subject, name=names[place])
        except InputError as error:
            failures[place] = error
    if not subjects:
        raise _as_one(failures, inputs)
    return subjects, failures


def _as_one(failures: Mapping[int, Exception], inputs: Sequence[Any]) -> Exception:
    first = failures[min(failures)]
    if len({str(each) for each in failures.values()}) == 1:
        return first
    reasons = (f"{names_of(inputs)[place]}: {failures[place]}" for place in sorted(failures))
    kind = InputError if all(isinstance(each, InputError) for each in failures.values()) else RunFailed
    return kind("\n".join(["No patient could be evaluated.", *reasons]))
