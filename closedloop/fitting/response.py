"""The response to a pulse, fitted to a session with stimulation together with the dynamics that carry it."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from closedloop.core.values import Complexes, Floats
from closedloop.fitting import likelihood as parts
from closedloop.fitting import parameters, statistics, timing
from closedloop.fitting.artefacts import FittedArtefact
from closedloop.fitting.likelihood import DYNAMICS, KICK, TAILS_FROM, Indices, Likelihood
from closedloop.fitting.matching import Prior
from closedloop.fitting.response_test import FALSE_ALARMS, Account, weigh
from closedloop.fitting.rhythm import Rhythm
from closedloop.fitting.sampling import SAMPLES_A_CYCLE, Grid, averaged
from closedloop.fitting.statistics import Envelope
from closedloop.sources.fitted.tracker import background_like

STEPS = 40  # of the search, roughly

_DRAWS = 1000
# Extras that are only noise would blur the best phase, so they must be this unlikely and gain this much.
_CHANCE, _GAIN = 1e-4, 12
_SCOUTED = 12_000  # samples on which the starts are compared
_OFF_PEAK = 0.15, 0.25, 0.35, 0.5, 1.6, 2.4, 2.6, 3.4, 3.6  # in units of the peak's frequency
# The gain mostly scales the noise, which a Kalman filter cannot see. It is left to the matching.
_SEEN = DYNAMICS[:-2]
_ALWAYS = np.concatenate([_SEEN, parts.BACKGROUND, parts.HARMONICS, KICK])
# How far each coordinate may be out for all that the likelihood says. The statistics hardly see the shear.
_MODEL_ERROR = np.array(parameters.Coordinates(*0.6 * parameters.SPREAD)._replace(shear=0.1))


@dataclass(frozen=True)
class FittedResponse:
    """Kicks are k₀, k₁ and k₂ for a µC, in the signal's unit. `draws` has rows of them for an interval."""

    is_found: bool
    p_value: float
    kicks: Complexes
    draws: Complexes
    delay_ms: float
    dynamics: Prior
    artefact: FittedArtefact
    owed_to_deflection: float  # the share of k₀ that a slight deflection, counted as response, accounts for


def fit_response(
    rhythm: Rhythm, envelope: Envelope, generator: np.random.Generator, tick: Callable[[], None]
) -> FittedResponse:
    """`rhythm` has a first estimate of its artefact, and `envelope` is that of its samples."""
    artefact, grid = rhythm.artefact, rhythm.grid
    assert artefact is not None
    likelihood_of = partial(_likelihood, grid=grid, envelope=envelope, calm=rhythm.samples)
    likelihood, tail_units = likelihood_of(artefact)
    tails = np.arange(TAILS_FROM, len(likelihood.centre))
    vector = _scouted(likelihood, envelope, artefact.weights / tail_units, tick)
    vector = likelihood.maximise(vector, np.concatenate([_ALWAYS, tails]), 6, tick)

    artefact = replace(artefact, weights=vector[tails] * tail_units)
    placebos = [likelihood_of(each)[0] for each in _placebos(artefact, rhythm, generator)]
    test = weigh(likelihood, vector, placebos)
    is_found, account, owed = test.p_value < FALSE_ALARMS, test.best, 0.0
    if not is_found:
        account = replace(account, delay_ms=0.0, kick=0 * account.kick)
    elif _is_slight(replace(artefact, weights=account.tails * tail_units), account, likelihood):
        account = test.without_artefact
        owed = abs(1 - _ringing(test.best, likelihood) / _ringing(account, likelihood))
    likelihood = likelihood.delayed(account.delay_ms)
    vector[KICK], vector[tails] = account.kick, account.tails
    free = np.concatenate([_ALWAYS, tails[account.tails != 0]])
    vector = likelihood.maximise(vector, free, 12, tick)
    if is_found:
        vector, free = _with_extras(likelihood, vector, free, tick)

    covariance, scale = likelihood.slopes(vector, free).covariance, likelihood.patient(vector).amplitude
    covariance[np.isin(free, KICK), np.isin(free, KICK)] += test.bias**2
    own, draws = (free >= KICK[0]) & (free < TAILS_FROM), np.tile(vector, (_DRAWS, 1))
    draws[:, free[own]] = generator.multivariate_normal(
        vector[free[own]], covariance[np.ix_(own, own)], _DRAWS
    )
    return FittedResponse(
        is_found,
        test.p_value,
        likelihood.kicks(vector) * scale,
        np.array([likelihood.kicks(each) for each in draws]) * scale,
        likelihood.delay_ms,
        _prior(vector[DYNAMICS], covariance[np.ix_(_SEEN, _SEEN)]),
        replace(artefact, weights=vector[tails] * tail_units),
        owed,
    )


def _placebos(
    artefact: FittedArtefact, rhythm: Rhythm, generator: np.random.Generator
) -> list[FittedArtefact]:
    recording, pulses = artefact.holed, artefact.pulses
    if rhythm.is_paced:
        placebos = timing.paced_placebos(recording, pulses, rhythm.grid)
    else:
        placebos = timing.random_placebos(recording, pulses, generator)
    return [FittedArtefact(recording, each, artefact.blank, 0 * artefact.weights) for each in placebos]


def _likelihood(
    artefact: FittedArtefact, grid: Grid, envelope: Envelope, calm: Floats
) -> tuple[Likelihood, Floats]:
    """Also returns what a unit of each of its tails is as one of the artefact's weights."""
    samples, fs = artefact.recording.samples, artefact.recording.sample_rate_hz
    width = max(1, round(fs / (SAMPLES_A_CYCLE * grid.peak_hz)))
    rate_hz, amplitude = fs / width, envelope.amplitude
    unit = amplitude * float(np.sinc(grid.peak_hz / rate_hz) / np.sinc(grid.peak_hz / fs))
    observed = averaged(np.where(artefact.blanks, np.nan, samples), width) / unit
    tails = np.column_stack([averaged(tail, width) for tail in artefact.each_tail()])
    sizes = np.abs(tails[np.isfinite(observed)]).max(axis=0) + 1e-9 * np.abs(tails).max()
    observed -= np.nanmean(observed - tails @ artefact.weights / unit)

    off_peak_hz = np.array(
        [grid.peak_hz * each for each in _OFF_PEAK if grid.peak_hz * each < grid.highest_hz]
    )
    off_peak = (
        np.interp(off_peak_hz, statistics.frequencies_hz(grid), statistics.density(calm, grid)) / amplitude**2
    )
    centre = np.zeros(TAILS_FROM + len(sizes))
    centre[DYNAMICS], centre[parts.BACKGROUND] = (
        parameters.USUAL,
        background_like(off_peak_hz, off_peak / 2, rate_hz),
    )
    times_s, charges_uc = artefact.pulses
    at = (times_s * fs - (width - 1) / 2) / width
    return Likelihood(
        observed, rate_hz, grid.peak_hz, amplitude, envelope.spread, at, charges_uc, tails / sizes, centre
    ), unit / sizes


def _scouted(likelihood: Likelihood, envelope: Envelope, tails: Floats, tick: Callable[[], None]) -> Floats:
    """The best of several starts, each improved on the beginning of the session."""
    stop = round(likelihood.at[0]) + _SCOUTED
    scout, found = replace(likelihood, samples=likelihood.samples[:stop], tails=likelihood.tails[:stop]), []
    for start in parameters.starts(envelope.spread, envelope.memory_cycles):
        guess = np.concatenate([likelihood.centre[:TAILS_FROM], tails])
        guess[DYNAMICS] = parameters.LOWEST
        guess[_SEEN] = start[_SEEN]
        found.append(scout.maximise(guess, np.append(_ALWAYS, TAILS_FROM + np.arange(len(tails))), 5, tick))
    return min(found, key=likelihood.misfit)


def _ringing(account: Account, likelihood: Likelihood) -> complex:
    """The account's k₀ in the signal's unit, turned back to the time of delivery."""
    lag = 2 * math.pi * likelihood.peak_hz * account.delay_ms / 1000
    return complex(*account.kick) * likelihood.kick_unit * cmath.exp(-1j * lag)


def _is_slight(artefact: FittedArtefact, account: Account, likelihood: Likelihood) -> bool:
    """Whether what does not ring is lower than the rhythm, and weaker than what rings.

    Neural responses have such parts, and an artefact is seldom so small.
    """
    strength = artefact.strength(likelihood.peak_hz)
    return 0 < strength < abs(_ringing(account, likelihood)) and artefact.height < likelihood.amplitude


def _with_extras(
    likelihood: Likelihood, vector: Floats, free: Indices, tick: Callable[[], None]
) -> tuple[Floats, Indices]:
    """With the kick's linear and quadratic parts, if the data show them."""
    more = np.concatenate([free, parts.LINEAR, parts.QUADRATIC])
    richer, extra = likelihood.maximise(vector, more, 8, tick), slice(len(free), None)
    covariance, found = likelihood.slopes(richer, more).covariance[extra, extra], richer[more[extra]]
    p_value = stats.chi2.sf(found @ np.linalg.solve(covariance, found), len(found))
    is_clear = p_value < _CHANCE and likelihood.misfit(vector) - likelihood.misfit(richer) > _GAIN
    return (richer, more) if is_clear else (vector, free)


def _prior(coordinates: Floats, covariance: Floats) -> Prior:
    """What the likelihood leaves open of the oscillator, for the matching to settle."""

    whole = np.diag(parameters.SPREAD**2)
    whole[np.ix_(_SEEN, _SEEN)] = covariance + np.diag(_MODEL_ERROR[_SEEN]) ** 2
    centre = parameters.USUAL.copy()
    centre[_SEEN] = coordinates[_SEEN]
    return Prior(centre, np.linalg.cholesky(np.linalg.inv(whole)).T)
