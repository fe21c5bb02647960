"""The steps of a fit, in order.

recording ──► peak ──► (pulses: artefact, response and dynamics by likelihood) ──► matched statistics
          ──► background ──► responses ──► (pulses: held-out check, plausible fits, closed loop) ──► likeness
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from closedloop.core.randomness import Streams
from closedloop.core.values import Recording
from closedloop.devices.stimulator_settings import StimulatorSettings
from closedloop.fitting import background, parameters, response, statistics
from closedloop.fitting.assumptions import assumed_size_per_uc
from closedloop.fitting.charge import stimulator_for
from closedloop.fitting.closed_loop import LoopPrediction, predict
from closedloop.fitting.held_out import HeldOut, check
from closedloop.fitting.lasting_effect import with_lasting_effect
from closedloop.fitting.matching import WEAK_PRIOR, Matching
from closedloop.fitting.response import FittedResponse, fit_response
from closedloop.fitting.rhythm import Rhythm
from closedloop.fitting.session import Session
from closedloop.fitting.trains import Fall
from closedloop.fitting.variants import Variants, turned, wave_frequencies_hz, with_kick
from closedloop.sources.fitted.background import density
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.plausible import PlausibleFit
from closedloop.sources.fitted.responses import PulseResponse, TrainResponse

PLAUSIBLE_FITS = 20

_DIGITS = 5


@dataclass(frozen=True)
class Fitted:
    patient: PatientSettings
    session: Session
    rhythm: Rhythm
    response: FittedResponse | None
    fall: Fall
    held_out: HeldOut | None
    plausible: list[PlausibleFit]
    prediction: LoopPrediction | None = None

    @property
    def others(self) -> list[PatientSettings]:
        return [each.applied_to(self.patient) for each in self.plausible]

    @property
    def stimulator(self) -> StimulatorSettings:
        """That of the fit's scenario."""
        return stimulator_for(self.session.charge_uc)

    @property
    def charge_uc(self) -> float:
        return self.stimulator.charge_uc(self.stimulator.amplitude_ma)


def fit_patient(
    session: Session,
    band: tuple[float, float] | None = None,
    during: Recording | None = None,
    seed: int = 1,
    progress: Callable[[float], None] = lambda done: None,
) -> Fitted:
    with threadpool_limits(1):  # the order of a sum depends on the threads, and a search magnifies that
        return _fit(session.checked(), band, during, Streams(seed).generator, progress)


def _fit(
    session: Session,
    band: tuple[float, float] | None,
    during: Recording | None,
    generator: Callable[[str], np.random.Generator],
    progress: Callable[[float], None],
) -> Fitted:
    rhythm = Rhythm.of(session, band)
    grid, unit = rhythm.grid, session.recording.unit
    recorded = statistics.density(rhythm.samples, grid)
    fall = Fall.recorded(during, unit, recorded, grid) if during else Fall.published(grid)

    fitted, share = None, 0.0
    if rhythm.artefact:
        share, done = 0.6, iter(np.linspace(0, 0.6, response.STEPS))
        fitted = fit_response(rhythm, generator("placebos and draws"), lambda: progress(next(done, 0.6)))
        rhythm = rhythm.without(fitted.artefact, fitted.wave)
        kicked = partial(with_kick, response=fitted)
        matching = Matching(rhythm.samples, grid, rhythm.band_hz, generator("matching"), rhythm.kicks, kicked)
        starts, prior = [fitted.dynamics.centre], fitted.dynamics
    else:
        matching = Matching(rhythm.samples, grid, rhythm.band_hz, generator("matching"))
        starts, prior = parameters.starts(matching.target.spread, matching.target.memory_cycles), WEAK_PRIOR
    best = matching.search(starts, prior, lambda done: progress(share + (1 - share) * done))
    patient, others, held_out = background.completed(matching.patient(best), rhythm), [], None

    if fitted:
        shows_lasting = fitted.movement.effect == "moved" and rhythm.timing == "random"
        corrected = (
            with_lasting_effect(fitted, patient, generator("lasting effect")) if shows_lasting else None
        )
        variants = Variants(patient, fitted, rhythm, generator("variants"), corrected)
        held_out = check(variants, fitted, rhythm.band_hz)
        if fitted.is_found:
            resampled = matching.resampled(best, prior, generator("resamples"), PLAUSIBLE_FITS)
            others = variants.plausible([matching.moved(patient, best, each) for each in resampled])
        patient, *others = (_ahead_of_amplifier(each, session) for each in (variants.best, *others))
        pulse = patient.pulse
    else:
        pulse = PulseResponse(size_per_uc=assumed_size_per_uc(patient, generator("assumption")))
    beneath = patient.amplitude**2 * density(patient, statistics.frequencies_hz(grid))
    depth_db, background_db = fall.depths_db(recorded, beneath, grid)
    train = TrainResponse(depth_db=depth_db, background_db=background_db)
    document = patient.model_copy(update={"unit": unit[:100], "pulse": pulse, "train": train}).model_dump()
    patient = PatientSettings.from_dict({key: _rounded(value) for key, value in document.items()})
    sealed = {
        "pulse": patient.pulse.as_fitted() if fitted else patient.pulse,
        "train": patient.train.as_fitted() if during else patient.train,
    }
    patient = patient.model_copy(update=sealed)
    plausible = [
        PlausibleFit.from_dict(_rounded(PlausibleFit.between(patient, each).model_dump(), 3))
        for each in others
    ]
    found = Fitted(patient, session, rhythm, fitted, fall, held_out, plausible)
    if not plausible:
        return found
    prediction = predict(patient, found.others, rhythm.band_hz, found.charge_uc, generator("closed loop"))
    return replace(found, prediction=prediction)


def _ahead_of_amplifier(patient: PatientSettings, session: Session) -> PatientSettings:
    """The phases were those of the filtered signal, and a scenario's amplifier will filter it again."""
    if session.amplifier_response is None:
        return patient
    frequencies_hz = np.append(patient.frequency_hz, wave_frequencies_hz(patient))
    turns = np.exp(-1j * np.angle(session.amplifier_response(frequencies_hz)))
    return turned(patient, complex(turns[0]), turns[1:])


def _rounded(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, 3 if key == "wave_per_uc" else digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) and math.isfinite(value) else value
