"""How a worker makes a job's run, and turns its metrics into a row."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from closedloop.analysis.suppression import band_power
from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.cautions import warned
from closedloop.core.errors import InputError
from closedloop.days.scenario import ChronicScenario
from closedloop.engine.assembly import build_simulation, run_control
from closedloop.engine.oracle import oracle_simulation
from closedloop.engine.simulation import Simulation
from closedloop.engine.tape import Tape, run_sham
from closedloop.estimators.base import Estimator
from closedloop.experiments.chronic_run import programmed_scores
from closedloop.experiments.running import run_plan
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings
from closedloop.studies import provenance
from closedloop.studies.workers.baselines import calibrated_once
from closedloop.studies.workers.jobs import CONTROL_DB, Donation, Job, failure

SHUFFLES = 4  # of a matched-random control, whose mean is taken

_UNTABULATED = {"format", "versions", "recording", "warnings", "warning_codes", "response", "search"}
_UNTABULATED |= {"targeting.by_amplitude", "detection.by_length"}


def perform(job: Job, sham: Callable[[], Tape]) -> Ending:
    loops: list[Simulation] = []

    def build_loop(plan: Plan) -> Simulation:
        loops.append(oracle_simulation(plan, sham(), job.oracle_hz) if job.oracle_hz else _loop(job, plan))
        return loops[0]

    try:
        with _one_thread():
            if isinstance(job.scenario, ChronicScenario):
                return _of_days(job, job.scenario)
            result = run_plan(_plan(job), get_sham=lambda plan, progress: sham(), build_loop=build_loop)
            control = {CONTROL_DB: _control_db(loops[0], sham())} if job.with_control else {}
    except (Exception, SystemExit) as error:
        return failure(job.number, error)
    metrics, replicates = result.metrics, result.replicates if job.recording else None
    ending = Ending(
        job.number,
        dict(_columns(metrics)) | control,
        warnings=metrics["warnings"],
        warning_codes=metrics["warning_codes"],
        replicates=replicates,
    )
    return Donation(**vars(ending), pulses=loops[0].log.pulses) if job.donates else ending


def _loop(job: Job, plan: Plan) -> Simulation:
    settings, donated = plan.scenario.estimator, job.donated
    if job.study is None or isinstance(settings, PluginSettings):
        return build_simulation(plan, donated=donated)
    spares_phase = not (job.scores_estimator or plan.scenario.policy.needs_phase)

    def build_estimator(fs: float, horizon: float) -> Estimator:
        estimator = settings.build(fs, horizon)
        if spares_phase:
            estimator._spare_phase()
        return estimator

    calibration = partial(calibrated_once, (settings.model_dump_json(), spares_phase))
    return build_simulation(plan, build_estimator, donated=donated, calibration=calibration)


def _one_thread() -> Any:
    """The order of a sum, and so its last digit, depends on the threads."""
    return _libraries(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _libraries(modules_imported: int) -> ThreadpoolController:
    """Finding the libraries that have threads takes a tenth of a short run. Only an import can add one."""
    return ThreadpoolController()


def _control_db(donor: Simulation, sham: Tape) -> float:
    """That of the matched-random control. The noise of one shuffle can exceed the gain of feedback."""
    plan, powers = donor.plan, []
    first = plan.step_times.count_before(plan.scored_from_ns)
    for shuffle in range(SHUFFLES):
        scenario = plan.scenario.with_values({"policy.kind": "matched-random", "policy.shuffle": shuffle})
        tape = run_control(replace(plan, scenario=scenario), donor.log.pulses)
        powers.append(band_power(tape.signal[first:], plan.step_times.rate_hz, plan.band_hz))
    sham_power = band_power(sham.signal[first:], plan.step_times.rate_hz, plan.band_hz)
    return float(np.mean(10 * np.log10(sham_power / np.array(powers))))


def _of_days(job: Job, scenario: ChronicScenario) -> Ending:
    _check_fitness(job)
    scores, cautions = programmed_scores(scenario)
    return Ending(job.number, dict(_columns(scores)), **warned(cautions))


def sham_of(job: Job) -> Tape:
    with _one_thread():
        return run_sham(_plan(job), lambda done: None)


def unfitness(job: Job) -> str | None:
    """Why this process may not make the run, if it may not."""
    try:
        here = provenance.versions() | provenance.own_code(job.scenario)
    except (Exception, SystemExit) as error:
        return f"The worker cannot load your class on its own machine: {failure(job.number, error).error}"
    return provenance.other_software(job.software, here)


def _check_fitness(job: Job) -> None:
    if reason := unfitness(job):
        raise InputError(reason)


def _plan(job: Job) -> Plan:
    _check_fitness(job)
    assert isinstance(job.scenario, Scenario)
    return Plan.of(job.scenario, job.recording)


def _columns(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in metrics.items():
        name = prefix + key
        if name in _UNTABULATED or (name == "bursts.sham" and value is None):
            continue
        if isinstance(value, Mapping):
            yield from _columns(value, f"{name}.")
        else:
            yield name, json.dumps(value) if isinstance(value, list) else value
