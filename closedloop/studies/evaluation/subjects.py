"""What a user hands to an evaluation, as a responding source on the device."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.analysis.bursts import LEAST_SPREAD, Bursts
from closedloop.analysis.documents.evaluation import SensingFindings
from closedloop.analysis.reference import Truth, hilbert_reference
from closedloop.analysis.verdict import MODEL
from closedloop.core.cautions import Caution, cautions_of
from closedloop.core.errors import InputError
from closedloop.core.progress import Progress
from closedloop.core.spectrum import find_peak
from closedloop.core.values import Recording
from closedloop.engine.tape import run_sham
from closedloop.experiments.fits import Fit, fit
from closedloop.policies.description import PULSES, TRAINS
from closedloop.recordings import reader
from closedloop.recordings.formats.percept import PerceptContents
from closedloop.recordings.implant.survey import survey_report
from closedloop.scenario import catalogue
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan
from closedloop.sources.fitted.doubt_codes import NO_RHYTHM
from closedloop.sources.replay import ReplaySettings
from closedloop.studies.evaluation.arguments import BURSTS, Goal, is_scenario
from closedloop.studies.evaluation.device_variants import Device
from closedloop.studies.evaluation.sensing import sensing
from closedloop.studies.sweeps.schedule import Schedule
from closedloop.studies.sweeps.study import Choice

_A_SCENARIO = "a scenario"
_SCORED_S, _SCORED_CYCLES = 40.0, 300  # a run is cut to the longer of these


@dataclass(frozen=True)
class Subject:
    """`median_amplitude` is that of the unstimulated band, which thresholds are multiples of.

    `own_uc` is the charge of the scenario's own pulse, which a fit takes from its session.
    """

    name: str
    scenario: Scenario
    frequency_hz: float
    median_amplitude: float
    has_state: bool
    own_uc: float
    fit: Fit | None
    warnings: tuple[Caution, ...]
    goal: Goal
    sensing: SensingFindings
    has_timeline: bool

    @property
    def origins(self) -> dict[str, str]:
        """What each family's response rests on."""
        patient = self.scenario.source.fitted_patient
        return (
            {PULSES: patient.pulse.origin, TRAINS: patient.train.origin}
            if patient
            else dict.fromkeys((PULSES, TRAINS), MODEL)
        )


def name_of(given: Any) -> str:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser().absolute()
        return (path.parent if path.name == "scenario.toml" else path).name.encode(errors="replace").decode()
    if isinstance(given, Fit):
        return str(given.metrics["name"])
    return _A_SCENARIO if isinstance(given, Scenario) else reader.name_of(given)


def names_of(inputs: Sequence[Any]) -> list[str]:
    """In a cohort, those that have no file to be named after are told apart by their places."""
    return [
        f"patient {place}" if len(inputs) > 1 and name in (_A_SCENARIO, reader.UNNAMED) else name
        for place, name in enumerate(map(name_of, inputs), 1)
    ]


def subject_of(
    given: Any,
    device: Device,
    values: Mapping[str, Any],
    fit_options: Mapping[str, Any],
    progress: Progress,
    is_alone: bool,
    goal: Goal = Goal(),  # noqa: B008 (it is frozen)
) -> Subject:
    """`fit_options` holds only those that were given. In a cohort they may be meant for the other inputs."""
    scenario, fitted, has_timeline = _as_scenario(given), None, _has_timeline(given)
    if scenario is None:
        try:
            fitted = fit(given, **fit_options, progress=progress)
        except InputError as error:
            if has_timeline and "chronic" not in str(error):
                raise InputError(f"{error} For this report's Timeline, use `closedloop chronic`.") from None
            raise
        scenario = fitted.scenario
    elif isinstance(scenario.source, ReplaySettings):
        scenario, fitted = _running_free(scenario, scenario.source, fit_options, progress)
    else:
        scenario = _with_fit_options(scenario, fit_options, is_alone)
    warnings = scenario.source.cautions()
    if any(each.code == NO_RHYTHM for each in warnings):
        raise InputError(
            "No policy is recommended, since the recording has no rhythm in this band: no peak stands above "
            "its 1/f background. `closedloop inspect` lists the channels that have one."
        )
    if fitted:
        warnings = cautions_of(fitted.metrics)
    warnings += device.warnings
    placed = scenario.with_values(device.values).with_values(values)
    stimulator = (placed if "stimulator.amplitude_ma" in values else scenario).stimulator
    own_uc = stimulator.charge_uc(stimulator.amplitude_ma)
    definite, frequency_hz, median, has_state, unstimulated = _measured(placed, goal)
    sensed = sensing(definite, unstimulated, frequency_hz)
    if "duration_s" not in values and not getattr(definite.source, "drift", None):
        definite = shortened(definite, max(_SCORED_S, _SCORED_CYCLES / frequency_hz))
    return Subject(
        name_of(given),
        definite,
        frequency_hz,
        median,
        has_state,
        own_uc,
        fitted,
        tuple(warnings),
        goal,
        sensed,
        has_timeline,
    )


def _has_timeline(given: Any) -> bool:
    """Whether this is a Percept report with days of band power."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        with suppress(InputError):
            contents = reader.open_data(given, needs_signal=False)
            return isinstance(contents, PerceptContents) and survey_report(contents, []).has_timeline
    return False


def scored_s(scenario: Scenario) -> float:
    return (scenario.duration_s or 0) - (scenario.baseline_s or 0) - scenario.analysis.settle_s


def shortened(scenario: Scenario, most_scored_s: float) -> Scenario:
    spare_s = math.floor(max(0, scored_s(scenario) - most_scored_s))
    return scenario.with_values({"duration_s": (scenario.duration_s or 0) - spare_s})


def _running_free(
    scenario: Scenario, source: ReplaySettings, fit_options: Mapping[str, Any], progress: Progress
) -> tuple[Scenario, Fit | None]:
    """A replay's patient in its place. Every seed of a recording is the same signal, so none would be
    fresh."""
    selection = {"fs" if key == "sample_rate_hz" else key: each for key, each in source.selection().items()}
    fitted = fit(source.path, **selection | dict(fit_options), progress=progress)
    own = source.fitted_patient.model_dump(exclude_none=True) if source.fitted_patient else {}
    values = fitted.scenario.model_dump(include={"duration_s", "baseline_s", "seed"})
    values["source"] = fitted.scenario.source.model_dump(exclude_none=True) | own
    values["amplifier.sample_rate_hz"] = Plan.of(scenario).sample_rate_hz
    return scenario.with_values(values), None if own else fitted


def _as_scenario(given: Any) -> Scenario | None:
    """None for a recording, and for a result, which is fitted as a session."""
    if isinstance(given, Scenario | Fit):
        return given if isinstance(given, Scenario) else given.scenario
    if not isinstance(given, str | os.PathLike):
        return None
    return Scenario.load(catalogue.locate(given)) if is_scenario(given) else None


def _with_fit_options(scenario: Scenario, fit_options: Mapping[str, Any], is_alone: bool) -> Scenario:
    keys = {"seed": "seed", "band": "estimator.band_hz"}
    if is_alone and (unused := next((name for name in fit_options if name not in keys), None)):
        flag = "--" + unused.removesuffix("_s").replace("_", "-")
        raise InputError(f"{flag} is for fitting a recording, and this is a scenario. Leave it out.")
    return scenario.with_values({keys[name]: value for name, value in fit_options.items() if name in keys})


def _measured(scenario: Scenario, goal: Goal) -> tuple[Scenario, float, float, bool, Recording]:
    """The scenario with its open values filled in, what a `Subject` holds of its rhythm, and the sham."""
    silent = scenario.with_values({"policy": {"kind": "none"}})
    Schedule.of(silent, [Choice()], 1)
    plan = Plan.of(silent)
    with threadpool_limits(1):
        sham = run_sham(plan, lambda done: None)
    if not sham.responds:
        raise InputError(
            "This source ignores pulses, so no policy can help. Run it with `closedloop run --out DIR`, and "
            "evaluate a patient fitted to that folder."
        )
    fs, (low, high) = plan.step_times.rate_hz, plan.band_hz
    truth = Truth.of(sham.signal, sham.rhythm, fs, plan.band_hz, True)
    frequency_hz = truth.frequency_hz(0)
    median = float(np.nanmedian(np.abs(hilbert_reference(sham.signal, fs, plan.band_hz))))
    # A patient's fit has judged its recording, and a short run of a weak rhythm need not show a peak.
    is_judged = plan.scenario.source.fitted_patient is not None
    if not (
        low <= frequency_hz <= high
        and math.isfinite(median)
        and (is_judged or find_peak(sham.signal, fs, plan.band_hz))
    ):
        raise InputError(
            f"No policy is recommended, since this source has no rhythm from {low:g} to {high:g} Hz. "
            "Check its severity and estimator.band_hz."
        )
    scored = truth.amplitude[plan.step_times.count_before(plan.scored_from_ns) :]
    if goal.objective == BURSTS and not Bursts.of(scored, fs, scenario.analysis).spread >= LEAST_SPREAD:
        raise InputError("This rhythm is steady, so it has no bursts to shorten. Give --objective power.")
    definite = plan.scenario.model_copy(update={"policy": scenario.policy})
    return (
        definite,
        round(frequency_hz, 2),
        median,
        sham.rhythm is not None,
        Recording(sham.signal, fs, "sham"),
    )
