"""A kick's effect on the rhythm's amplitude a cycle or two later, checked against the session's.

The likelihood judges a kick mostly by the jump that it makes at once. But suppression comes from what is left
of that jump, and tissue whose orbit is no circle can keep more or less of it than the oscillator does. So
the session and the patient are measured alike, and the kick's quadratic part can make up for a difference.

The difference may instead lie in the dynamics, at states that a closed loop seldom visits. So the plausible
fits range from making up none of it to all of it. The best fit takes the middle if that weakens the kick. It
never strengthens the kick, since that promises far too much where rare bursts hold most of the power.
"""

import math
from dataclasses import replace

import numpy as np

from closedloop.core.kernels import TAU
from closedloop.core.values import Floats
from closedloop.fitting.response import FittedResponse
from closedloop.fitting.response_search import Maximum
from closedloop.fitting.variants import add_run, with_kick
from closedloop.sources.base import Playback
from closedloop.sources.fitted import background, oscillator
from closedloop.sources.fitted.patient import PatientSettings

_LATER_CYCLES = np.arange(0.8, 1.8, 0.1)  # a whole cycle, over which the orbit's shape averages out
_TRIED, _RUNS = 0.4, 12  # the correction of either sign, as a share of the kick, and the runs for each
_USUAL = 0.3  # the SD of the prior of the share that would make up the whole difference


def with_lasting_effect(
    response: FittedResponse, patient: PatientSettings, generator: np.random.Generator
) -> FittedResponse:
    """`patient` is the finished oscillator. The session's pulses must have come at random times."""
    likelihood = response.maximum.likelihood
    rate_hz, count = likelihood.rate_hz, len(likelihood.samples)
    tried = (with_kick(patient, _corrected(response, each)) for each in (-_TRIED, _TRIED))
    models = [oscillator.per_step(each, rate_hz) for each in tried]
    noise, effects = Playback(background.chunks(patient, rate_hz, generator)), np.empty((_RUNS, 2))
    for row in effects:
        start, beneath = oscillator.new_state(generator), noise.advance(count)[0]
        deviates = generator.standard_normal((count, oscillator.DEVIATES))
        for column, model in enumerate(models):
            run = beneath + 0 * likelihood.samples  # with the session's gaps
            add_run(model, start.copy(), deviates, 0, 1.0, likelihood.acts, likelihood.charges_uc, run)
            row[column] = _effect(response.maximum, run * patient.amplitude / likelihood.amplitude)[0]

    real, variance = _effect(response.maximum, likelihood.cleaned(response.maximum.vector))
    slope, variance = np.diff(effects).mean() / (2 * _TRIED), variance * (1 + 1 / _RUNS)
    precision = slope**2 / variance + _USUAL**-2
    whole = slope * (real - effects.mean()) / variance / precision
    share = min(whole, 0) / 2
    sd = math.hypot(whole - share, precision**-0.5) / math.sqrt(3)  # of an even spread, around the best fit
    doubt = np.column_stack([response.extras_doubt, [0, response.kicks[0].conjugate() * sd]])
    return replace(_corrected(response, share), extras_doubt=doubt)


def _corrected(response: FittedResponse, share: float) -> FittedResponse:
    return replace(response, kicks=response.kicks + np.array([0, 0, share * response.kicks[0].conjugate()]))


def _effect(maximum: Maximum, samples: Floats) -> tuple[float, float]:
    """How much the later amplitude depends on the state that a kick met, in the kick's direction. Also the
    variance of that estimate.

    A suppressed rhythm is seldom large, so the pulses are weighted to a rhythm of two thirds of the power.
    """
    likelihood, vector = maximum.likelihood, maximum.vector
    rhythm, later = likelihood.rhythm(vector, samples), np.round(_LATER_CYCLES * likelihood.cycle)
    kept = (likelihood.acts >= 1) & (likelihood.acts + later[-1] < len(rhythm))
    acts, charges_uc = likelihood.acts[kept], likelihood.charges_uc[kept]
    before = np.floor(acts).astype(np.intp)
    turns = TAU * (acts - before) / likelihood.cycle - np.angle(likelihood.kicks(vector)[0])
    met, sizes = rhythm[before] * np.exp(1j * turns) * charges_uc, np.abs(rhythm[before])
    design = np.column_stack([met.real, met.imag, sizes, sizes**2, np.ones(len(met))])
    amplitudes = np.abs(rhythm)[before[:, None] + later.astype(np.intp)].mean(axis=1)
    roots = np.exp(-(sizes**2) / np.mean(sizes**2) / 4)
    inverse = np.linalg.pinv(design * roots[:, None]) * roots
    found = inverse @ amplitudes
    # Each residual is that of a fit without its pulse, so that one far state cannot seem exact.
    left = (amplitudes - design @ found) / (1 - np.einsum("ij,ji->i", design, inverse))
    return float(found[0]), float(np.sum((inverse[0] * left) ** 2))
