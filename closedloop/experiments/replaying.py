"""The loop on a recording, with the defaults that suit one."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from closedloop import recordings
from closedloop.analysis.suppression import band_power
from closedloop.core.errors import InputError
from closedloop.core.progress import Progress, watched
from closedloop.core.settings import SettingError
from closedloop.experiments.arguments import check_responds
from closedloop.experiments.result import Result
from closedloop.experiments.running import run_plan
from closedloop.experiments.screening import screen
from closedloop.fitting.assessment import doubts
from closedloop.fitting.procedure import fit_patient
from closedloop.fitting.session import Session
from closedloop.recordings.reader import name_of
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan
from closedloop.sources.fitted.patient import PatientSettings, doubt_keys
from closedloop.sources.replay import IN_MEMORY, ReplaySettings

_LIKE = 10  # how many times larger or smaller than its patient's a recording's rhythm may be


def replay(
    data: Any,
    *,
    fs: float | None = None,
    channel: str | int | None = None,
    band: Sequence[float] | None = None,
    values: Mapping[str, Any] | None = None,
    respond: bool = False,
    patient: Any = None,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run the loop on a recording: a path, a NumPy array or an MNE Raw.

    It aims at the trough with `wiener`, answers every sample and has no delay. Without `band` it finds one
    in the baseline. `values` changes any dotted key of the scenario. A result made from an array or a Raw
    saves the replayed channel in its folder, so that it can be run again.

    With `respond`, the pulses act on the recording through a patient that is fitted to its baseline alone.
    `patient` gives one instead: a fit, its folder, or any scenario with a fitted source.

    `fs`, `channel`, `stream`, `time_unit`, `start_s` and `stop_s` choose what is read, as in
    `recordings.read`. `progress` is as in `run`.
    """
    check_responds(patient, respond)
    is_file = isinstance(data, str | os.PathLike)
    defaults = {
        "description": f"Replay of {name_of(data)}",
        "source.kind": "replay",
        "source.path": data if is_file else IN_MEMORY,
        "source.sample_rate_hz": fs,
        "source.channel": channel,
        "source.stream": stream,
        "source.time_unit": time_unit,
        "source.start_s": start_s,
        "source.stop_s": stop_s,
        "estimator.kind": "wiener",
        "estimator.band_hz": "auto" if band is None else band,
        "link.packet_samples": 1,
    }
    values = dict(values or {})
    if isinstance(estimator := values.get("estimator"), Mapping):
        values["estimator"] = {"band_hz": defaults["estimator.band_hz"], **estimator}
    of_patient = {
        key: values.pop(key) for key in list(values) if respond and key.startswith("source.patient")
    }
    scenario = Scenario().with_values(defaults).with_values(values)
    if not isinstance(scenario.source, ReplaySettings):
        raise SettingError("source.kind", "a replay takes its source from the recording. Leave this key out.")
    recording = recordings.read(scenario.source.path if is_file else data, **scenario.source.selection())
    plan = Plan.of(scenario, recording)
    if respond:
        dynamics = _fitted_to_baseline(plan) if patient is None else _given(patient, plan)
        responding = {"source.kind": "responding-replay", "source.patient": dynamics}
        if scenario.description == defaults["description"]:
            responding["description"] = f"Replay of {name_of(data)} that responds"
        plan = Plan.of(plan.scenario.with_values(responding).with_values(of_patient), recording)
    with watched("Simulating", progress) as advance:
        result = run_plan(plan, advance)
    if is_file:
        return result
    source: dict[str, Any] = {f"source.{key}": None for key in scenario.source.selection()}
    source |= {"source.path": IN_MEMORY, "source.sample_rate_hz": recording.sample_rate_hz}
    return replace(result, scenario=result.scenario.with_values(source), _samples=recording.samples)


def _fitted_to_baseline(plan: Plan) -> dict[str, Any]:
    """A fit to more would let the recording's future shape what the controller sees."""
    recording = plan.recording
    assert recording is not None
    baseline = replace(
        recording, samples=recording.samples[: int(plan.baseline_s * recording.sample_rate_hz)]
    )
    try:
        fitted = fit_patient(screen(Session(baseline), plan.band_hz).session, plan.band_hz)
    except InputError as error:
        raise InputError(
            f"--respond fits the baseline alone, which is {plan.baseline_s:.3g} s. {error} Raise "
            "baseline_s, or give --patient."
        ) from None
    return {**fitted.patient.model_dump(exclude_none=True), **doubt_keys(list(doubts(fitted)))}


def _given(patient: Any, plan: Plan) -> dict[str, Any]:
    scenario = getattr(patient, "scenario", patient)
    if isinstance(scenario, str | os.PathLike):
        scenario = Scenario.load(scenario)
    if not (isinstance(scenario, Scenario) and (found := scenario.source.fitted_patient)):
        raise InputError(f"--patient {patient!s:.80} has no fitted source. Give the folder of a fit.")
    recording, (low, high) = plan.recording, plan.band_hz
    assert recording is not None
    size = math.sqrt(2 * band_power(recording.samples, recording.sample_rate_hz, plan.band_hz))
    if not (low <= found.frequency_hz <= high and 1 / _LIKE < size / found.amplitude < _LIKE):
        raise InputError(
            f"--patient has a rhythm of {found.frequency_hz:.3g} Hz and amplitude {found.amplitude:.3g}, "
            f"and the recording one of {low:g} to {high:g} Hz and {size:.3g}. Give a patient fitted to this "
            "channel."
        )
    return found.model_dump(include=set(PatientSettings.model_fields), exclude_none=True)
