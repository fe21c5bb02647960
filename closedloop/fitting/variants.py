"""A patient's final response, and its variants: those of each half of the session, and the plausible ones.

The kick comes from the likelihood. The wave is then whatever the finished oscillator's own answer to that
kick leaves of the session's mean response.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from closedloop.core.kernels import Struct, kernel
from closedloop.core.values import Complexes, Floats
from closedloop.fitting import accounts, wave_prior
from closedloop.fitting.accounts import DECISIVE
from closedloop.fitting.likelihood import response_of
from closedloop.fitting.regression import HALVES, KICKS_FROM, Regression, Terms, resampled_weights
from closedloop.fitting.response import FittedResponse
from closedloop.fitting.rhythm import Rhythm
from closedloop.fitting.wave_prior import POINTS, POINTS_A_CYCLE
from closedloop.sources.fitted import oscillator
from closedloop.sources.fitted.oscillator import kick_of, step, waveform
from closedloop.sources.fitted.patient import PatientSettings

# No oscillator is the tissue, and no resample shows that. These are SDs of the logarithm of the response's
# size, and of its direction. The second grows with each cycle of delay. The first is about the RMS of the
# relative error in suppression over the models of `examples/probed_models.py` that the fit was developed on.
_MODEL_ERROR, _MODEL_ERROR_A_CYCLE = np.array([[0.25, math.radians(5)], [0.0, math.radians(5)]])

_PAIRS, _FEWER_PAIRS = 8, 2  # of runs with opposite noise, for the mean answer to the pulses
_RISE_CYCLES = 0.3
_NOTABLE = 0.06  # of the mean response's power in the band, for a wave to be added to a kick


def with_kick(
    patient: PatientSettings, response: FittedResponse, factor: complex = 1, delay_ms: float | None = None
) -> PatientSettings:
    """`factor` turns and scales the kick."""
    kicks = response.kicks * np.array([factor, abs(factor), factor.conjugate()]) / patient.amplitude
    pulse = response_of(kicks, response.delay_ms if delay_ms is None else delay_ms)
    return patient.model_copy(update={"pulse": pulse})


def turned(patient: PatientSettings, turn: complex, wave_turns: Complexes | complex) -> PatientSettings:
    """With the kick times `turn`, and the wave's spectrum times `wave_turns`, at `wave_frequencies_hz`."""
    pulse, degrees = patient.pulse, math.degrees(cmath.phase(turn))
    wave = fft.irfft(fft.rfft(pulse.wave_per_uc or [0], 4 * POINTS) * wave_turns)[: len(pulse.wave_per_uc)]
    keys = {
        "size_per_uc": pulse.size_per_uc * abs(turn),
        "direction_deg": (pulse.direction_deg + degrees) % 360 if pulse.size_per_uc else 0.0,
        "quadratic": (
            pulse.quadratic[0],
            (pulse.quadratic[1] - degrees) % 360 if pulse.quadratic[0] else 0.0,
        ),
        "wave_per_uc": wave.tolist(),
    }
    return patient.model_copy(update={"pulse": pulse.model_copy(update=keys)})


def wave_frequencies_hz(patient: PatientSettings) -> Floats:
    return np.asarray(fft.rfftfreq(4 * POINTS, patient.pulse.wave_step_ms / 1000))


class Variants:
    """`patient` is the finished oscillator, and `best` is that with its response.

    The kick of `corrected` is used where it is given. Whether a wave is needed is judged before that.
    """

    def __init__(
        self,
        patient: PatientSettings,
        response: FittedResponse,
        rhythm: Rhythm,
        generator: np.random.Generator,
        corrected: FittedResponse | None = None,
    ) -> None:
        self.observed, self._response, self._rhythm = response.observed, response, rhythm
        self._generator, self._start = generator, oscillator.new_state(generator)
        self._deviates = generator.standard_normal((len(self.observed.samples), oscillator.DEVIATES))
        self.best = with_kick(patient, response)
        self._terms = Terms(tuple(np.flatnonzero(response.artefact.weights).tolist()))
        self.tails = np.zeros(len(response.artefact.weights))
        if response.evoked:
            rung = self.ringing(self.best)
            regression = response.evoked.regression([rung]).less(KICKS_FROM)
            if response.is_found:
                self._terms = self._with_wave_if_needed(regression, rung)
            if corrected:
                self._response, self.best = corrected, with_kick(patient, corrected)
                regression = response.evoked.regression([self.ringing(self.best)]).less(KICKS_FROM)
            found = regression.solve(self._terms)
            self.best, self.tails = self._with_wave(self.best, found.wave), found.tails

    def ringing(self, patient: PatientSettings, pairs: int = _PAIRS) -> Floats:
        """The oscillator's mean answer to the session's pulses, in the unit of `observed`."""
        observed, pulse = self.observed, patient.pulse
        total, model = np.zeros(len(observed.samples)), oscillator.per_step(patient, observed.rate_hz)
        at = observed.at + pulse.delay_ms / 1000 * observed.rate_hz
        for pair in range(pairs if pulse.size_per_uc else 0):
            for sign in (1.0, -1.0):
                first = pair * len(total) // pairs
                add_run(
                    model, self._start.copy(), self._deviates, first, sign, at, observed.charges_uc, total
                )
        return total * patient.amplitude / observed.amplitude / (2 * pairs)

    def mean_signal(self, patient: PatientSettings) -> Floats:
        """The same with the wave."""
        wave = np.array(patient.pulse.wave_per_uc) * patient.amplitude / self.observed.amplitude
        return self.observed.centred(self.ringing(patient)) + self.observed.of_wave(wave)

    def of_halves(self) -> list[PatientSettings]:
        """With the kick, its delay and the wave from the first half of the pulses, and from the second."""
        patients = [self._kicked(self.best, each, None) for each in HALVES]
        if self._terms.prior is None:
            return patients
        for k, regression in enumerate(self._regressions(patients, list(HALVES), _PAIRS)):
            terms = accounts.with_wave(regression, tails=self._terms.tails).terms
            patients[k] = self._with_wave(patients[k], regression.solve(terms).wave)
        return patients

    def plausible(self, oscillators: Sequence[PatientSettings]) -> list[PatientSettings]:
        """Each oscillator with the response of its own resample of the session's blocks."""
        generator, terms = self._generator, self._terms
        weights = [resampled_weights(generator) for _ in oscillators]
        patients = [self._kicked(*pair, generator) for pair in zip(oscillators, weights, strict=True)]
        if self._rhythm.timing == "regular":  # which shows nothing between the harmonics of its rate
            mean = self.observed.average(self.mean_signal(self.best), wave_prior.CYCLES * self.observed.cycle)
            size = np.ptp(mean) / 2 / math.sqrt(np.mean(self.observed.charges_uc**2))
            priors = [
                size * self.observed.gate[:, None] * wave_prior.unseen_factor(),
                *([] if terms.prior is None else [terms.prior]),
            ]
            terms = replace(terms, prior=np.hstack(priors))
        if (
            self._terms.prior is not None and terms.prior is not None
        ):  # whose start may be lost in the artefact's blank
            terms = replace(terms, prior=np.column_stack([terms.prior, self._hidden_start()]))
        if terms.prior is not None:
            regressions = self._regressions(patients, weights, _FEWER_PAIRS)
            waves = (each.solve(terms, generator).wave for each in regressions)
            patients = list(map(self._with_wave, patients, waves))
        cycles = self.best.pulse.delay_ms / 1000 * self.best.frequency_hz
        errors = (
            _balanced(generator, len(patients)) * (_MODEL_ERROR + cycles * _MODEL_ERROR_A_CYCLE) @ [1, 1j]
        )
        return [turned(each, turn, turn) for each, turn in zip(patients, np.exp(errors), strict=True)]

    def _hidden_start(self) -> Floats:
        """The SD of each point of a wave within the blank. It rises to half of the wave's height."""
        height = (
            np.abs(self.best.pulse.wave_per_uc).max(initial=0) * self.best.amplitude / self.observed.amplitude
        )
        rise = np.minimum(1, wave_prior.CYCLES / _RISE_CYCLES)
        return np.asarray(height / 2 * rise * (1 - self.observed.gate))

    def _kicked(
        self, patient: PatientSettings, weights: Floats, generator: np.random.Generator | None
    ) -> PatientSettings:
        response, kicks, doubt = self._response, self._response.resampled, self._response.extras_doubt
        if generator:
            errors = doubt @ generator.standard_normal(doubt.shape[1])
            response = replace(response, kicks=response.kicks + np.append(0, errors))
        return with_kick(patient, response, *(kicks.departure(weights, generator) if kicks else ()))

    def _regressions(
        self, patients: list[PatientSettings], weights: list[Floats], pairs: int
    ) -> list[Regression]:
        assert self._response.evoked is not None
        whole = self._response.evoked.regression(self.ringing(each, pairs) for each in patients)
        return [whole.weighted(each).less(KICKS_FROM + k) for k, each in enumerate(weights)]

    def _with_wave_if_needed(self, regression: Regression, rung: Floats) -> Terms:
        terms, observed = accounts.with_wave(regression, tails=self._terms.tails).terms, self.observed
        if self._response.wave.any():
            return terms
        found = regression.solve(terms)
        added = observed.of_wave(found.wave)
        part, whole = (observed.average_in_band(each, self._rhythm.band_hz) for each in (added, added + rung))
        is_clear = regression.solve(self._terms).cost - found.cost > DECISIVE
        return terms if is_clear and part @ part > _NOTABLE * whole @ whole else self._terms

    def _with_wave(self, patient: PatientSettings, wave: Floats) -> PatientSettings:
        points = wave * self.observed.amplitude / patient.amplitude
        keys = {
            "wave_per_uc": points.tolist() if points.any() else [],
            "wave_step_ms": 1000 / POINTS_A_CYCLE / self.observed.peak_hz,
        }
        return patient.model_copy(update={"pulse": patient.pulse.model_copy(update=keys)})


def _balanced(generator: np.random.Generator, count: int) -> Floats:
    """Rows of two standard normal numbers, in opposite pairs and with an SD of exactly 1."""
    half = generator.standard_normal((count // 2, 1, 2))
    return np.asarray((half * [[1], [-1]]).reshape(-1, 2) / np.sqrt(np.mean(half**2, axis=(0, 1))))


@kernel
def add_run(
    model: Struct,
    state: Struct,
    deviates: Floats,
    first: int,
    sign: float,
    at: Floats,
    charges_uc: Floats,
    total: Floats,
) -> None:
    """The noise starts at the row `first`, and is times `sign`."""
    now, pulse = state[0], 0
    now.u *= sign
    for k in range(len(total)):
        step(model, state, deviates[(first + k) % len(deviates)], sign + 0j)
        while pulse < len(at) and at[pulse] < k:
            now.u += kick_of(model, now.u, charges_uc[pulse], k - at[pulse])
            pulse += 1
        total[k] += waveform(model, now.u)
