"""The response to a pulse, fitted to a session with stimulation together with the dynamics that carry it."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from closedloop.core.kernels import TAU
from closedloop.core.values import Complexes, Floats
from closedloop.fitting import accounts, parameters, timing
from closedloop.fitting.artefacts import FittedArtefact
from closedloop.fitting.evoked import Evoked, Observed, mean_response
from closedloop.fitting.likelihood import KICK, Likelihood
from closedloop.fitting.matching import Prior
from closedloop.fitting.regression import KICKS_FROM, Regression, Terms
from closedloop.fitting.response_search import ALWAYS, NONLINEAR, WEIGHTS, Maximum, ResponseSearch
from closedloop.fitting.response_test import FALSE_ALARMS, LEAST_BIAS, Movement, ResponseTest
from closedloop.fitting.rhythm import Rhythm
from closedloop.fitting.wave_prior import CYCLES, POINTS, POINTS_A_CYCLE

STEPS = 40  # of the search, roughly

_STEADY = 0.5  # an envelope's SD over its mean. That of Gaussian noise is 0.52.


@dataclass(frozen=True)
class Kicks:
    """What is needed to find the kick again on other weights of the session's blocks."""

    regression: Regression
    terms: Terms
    delays_ms: Floats
    peak_hz: float
    refined: complex  # the kick as the likelihood's maximum has it
    bias: float  # by which each part of the kick may be out, whatever the blocks say

    def departure(self, weights: Floats, generator: np.random.Generator | None) -> tuple[complex, float]:
        """The factor on the kick, and its delay in ms. With a generator it is a draw, and else the best."""
        again, count = self.regression.weighted(weights), len(self.delays_ms)
        sums = again.marginal(replace(self.terms, kicks=()))[KICKS_FROM:, KICKS_FROM:]
        costs = -accounts.gains_of_kicks(sums, count)
        delay = int(np.argmin(costs)) if self.terms.kicks[0] else accounts.simplest(costs)
        kick = complex(*again.solve(replace(self.terms, kicks=(delay,)), generator).kicks)
        error = complex(*generator.normal(0, self.bias, 2)) if generator else 0
        later_s = (self.delays_ms[delay] - self.delays_ms[self.terms.kicks[0]]) / 1000
        gained = self.refined - complex(*self.regression.solve(self.terms).kicks)
        gained *= cmath.exp(1j * TAU * self.peak_hz * later_s)
        return (kick + gained + error) / self.refined, float(self.delays_ms[delay])


@dataclass(frozen=True)
class FittedResponse:
    """`kicks` are k₀, k₁ and k₂, and `wave` has the points of what is added. Both are for a µC, and in the
    signal's unit, as are `largest_kick` and `extras_doubt`."""

    is_found: bool
    p_value: float
    movement: Movement
    kicks: Complexes
    extras_doubt: Complexes  # as in `Maximum`
    delay_ms: float
    wave: Floats
    largest_kick: float
    dynamics: Prior
    artefact: FittedArtefact
    owed_to_deflection: float  # the share of the response that a slight deflection accounts for
    observed: Observed
    maximum: Maximum
    forecast_errors: tuple[Floats, list[Floats]]  # as `ResponseTest.forecast_errors` gives them
    evoked: Evoked | None  # None where the pulses kept step with the rhythm
    resampled: Kicks | None  # None without a kick


def fit_response(rhythm: Rhythm, generator: np.random.Generator, tick: Callable[[], None]) -> FittedResponse:
    """`rhythm` has a first estimate of its artefact."""
    search = ResponseSearch(rhythm, tick)
    whole, artefact = search.whole, search.artefact

    # First as if the response were only added, since that holds whatever its shape.
    evoked = None if rhythm.is_paced else Evoked(whole)
    p_added, mean = mean_response(evoked) if evoked else (1.0, None)
    if mean and 2 * p_added < FALSE_ALARMS:
        wave, tails, free = mean.wave, mean.tails, np.r_[ALWAYS, WEIGHTS[mean.tails != 0]]
    else:
        wave, tails = np.zeros(POINTS), artefact.weights / search.tail_units
        free = np.r_[ALWAYS, KICK, WEIGHTS]
    likelihood = whole.without(wave)
    vector = likelihood.maximise(search.scouted(likelihood, tails, free), free, 6, tick)
    test = ResponseTest(likelihood, vector, wave if evoked else None)

    p_value, bias = p_added, LEAST_BIAS
    if not wave.any():
        placebos = _placebos(search.with_tails(vector[WEIGHTS]), rhythm, generator)
        p_value, bias = test.against_placebos(list(map(search.likelihood_of, placebos)))
    p_value = min(1.0, 2 * min(p_value, p_added)) if evoked else p_value
    is_found, terms, owed = p_value < FALSE_ALARMS, replace(test.kick_alone.terms, kicks=()), 0.0
    movement = test.movement() if is_found and evoked and rhythm.peak else Movement("unknown", math.nan)
    # The filter can explain bursts only as dynamics, which a kick would show. But a linear oscillator whose
    # noise waxes and wanes has bursts too. So only a rhythm that is steadier than noise can rule a kick out.
    may_be_linear = movement.effect == "covered" and whole.spread > _STEADY
    if may_be_linear:
        linear = vector.copy()
        linear[NONLINEAR] = parameters.LOWEST[NONLINEAR]
        test = ResponseTest(
            likelihood, likelihood.maximise(linear, np.setdiff1d(free, NONLINEAR), 6, tick), wave
        )
        movement = replace(movement, effect="unknown")
    if is_found:
        terms = test.simplest(movement.effect, may_add=bool(wave.any()))
        if _is_slight(search.with_tails(test.regression_for(terms).solve(terms).tails), test, terms, whole):
            fuller = test.simplest(movement.effect, may_add=bool(wave.any()), has_artefact=False)
            terms, owed = fuller, abs(1 - _ringing(test, terms, whole) / _ringing(test, fuller, whole))

    best = search.refined(test, terms, vector, holds_kick=may_be_linear)
    if movement.effect == "moved" and terms.prior is not None:
        # A strong kick is far from linear, so the regression may have asked for a needless wave.
        alone = accounts.kick_alone(test.regression, len(test.delays_ms), terms.tails)
        other = search.refined(test, alone.terms, None)
        best = other if best.lead_over(other) < accounts.DECISIVE else best
    likelihood, terms, vector = best.likelihood, best.terms, best.vector
    kicks = Kicks(
        test.regression_for(terms), terms, test.delays_ms, whole.peak_hz, complex(*vector[KICK]), bias
    )
    return FittedResponse(
        is_found,
        p_value,
        movement,
        likelihood.kicks(vector) * likelihood.patient(vector).amplitude,
        best.extras_doubt * whole.kick_unit,
        likelihood.delay_ms,
        best.wave * whole.amplitude,
        test.largest_kick() * whole.kick_unit,
        best.prior,
        search.with_tails(vector[WEIGHTS]),
        owed,
        whole,
        best,
        test.forecast_errors(terms),
        evoked,
        kicks if terms.kicks else None,
    )


def _placebos(
    artefact: FittedArtefact, rhythm: Rhythm, generator: np.random.Generator
) -> list[FittedArtefact]:
    recording, pulses = artefact.holed, artefact.pulses
    if rhythm.is_paced:
        placebos = timing.paced_placebos(recording, pulses, rhythm.grid)
    else:
        placebos = timing.open_loop_placebos(recording, pulses, generator)
    return [FittedArtefact(recording, each, artefact.blank, 0 * artefact.weights) for each in placebos]


def _ringing(test: ResponseTest, terms: Terms, likelihood: Likelihood) -> complex:
    """What these terms give the rhythm's frequency at once, for a µC and in the signal's unit. A kick is
    turned back to the time of delivery, and a wave counts as it does at one pulse a cycle."""
    found = test.regression_for(terms).solve(terms)
    total = 2 * likelihood.amplitude * found.wave @ np.exp(-1j * TAU * CYCLES) / POINTS_A_CYCLE
    if terms.kicks:
        lag = TAU * likelihood.peak_hz * test.delays_ms[terms.kicks[0]] / 1000
        total += complex(*found.kicks) * likelihood.kick_unit * cmath.exp(-1j * lag)
    return complex(total)


def _is_slight(artefact: FittedArtefact, test: ResponseTest, terms: Terms, likelihood: Likelihood) -> bool:
    """Whether what does not ring is lower than the rhythm, and weaker than what rings.

    Neural responses have such parts, and an artefact is seldom so small.
    """
    strength = artefact.strength(likelihood.peak_hz)
    return 0 < strength < abs(_ringing(test, terms, likelihood)) and artefact.height < likelihood.amplitude
