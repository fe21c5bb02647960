"""The search for the likelihood's maximum, once it is settled which terms the response has."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from closedloop.analysis.circular import resultant
from closedloop.core.kernels import TAU
from closedloop.core.values import Complexes, Floats
from closedloop.fitting import likelihood as parts
from closedloop.fitting import parameters, statistics
from closedloop.fitting.artefacts import FittedArtefact
from closedloop.fitting.likelihood import DYNAMICS, KICK, TAILS_FROM, Indices, Likelihood
from closedloop.fitting.matching import Prior
from closedloop.fitting.regression import TAILS, Terms
from closedloop.fitting.response_test import ResponseTest
from closedloop.fitting.rhythm import Rhythm
from closedloop.fitting.sampling import SAMPLES_A_CYCLE, averaged
from closedloop.fitting.statistics import Envelope
from closedloop.sources.fitted.tracker import background_like

# Extras that are only noise would blur the best phase, so they must be this unlikely and gain this much.
_CHANCE, _GAIN = 1e-4, 12
_NO_DOUBT = np.zeros((2, 0), np.complex128)
_SCOUTED = 12_000  # samples on which the starts are compared
_OFF_PEAK = 0.15, 0.25, 0.35, 0.5, 1.6, 2.4, 2.6, 3.4, 3.6  # in units of the peak's frequency
# The gain mostly scales the noise, which a Kalman filter cannot see. It is left to the matching.
_SEEN = DYNAMICS[:-2]
ALWAYS = np.concatenate([_SEEN, parts.BACKGROUND, parts.HARMONICS])
WEIGHTS = TAILS_FROM + TAILS  # of the artefact's tails
NONLINEAR = np.flatnonzero(
    np.isin(parameters.Coordinates._fields, ["steadiness", "growth_sd", "frequency_sd"])
)
# How far each coordinate may be out for all that the likelihood says. The statistics hardly see the shear.
_MODEL_ERROR = np.array(parameters.Coordinates(*0.6 * parameters.SPREAD)._replace(shear=0.1))


@dataclass(frozen=True)
class Maximum:
    terms: Terms
    likelihood: Likelihood
    wave: Floats
    vector: Floats
    free: Indices
    extras_doubt: Complexes  # k₁ and k₂ may be out by this times a column of standard normal numbers

    def lead_over(self, other: "Maximum") -> float:
        """In χ², on the samples that both have."""
        gaps = 0 * (self.likelihood.samples + other.likelihood.samples)
        own, others = (
            replace(each.likelihood, samples=each.likelihood.samples + gaps).misfit(each.vector)
            for each in (self, other)
        )
        return 2 * (others - own)

    @property
    def prior(self) -> Prior:
        """What the likelihood leaves open of the oscillator, for the matching to settle."""
        seen, whole, centre = np.ix_(_SEEN, _SEEN), np.diag(parameters.SPREAD**2), parameters.USUAL.copy()
        covariance = self.likelihood.slopes(self.vector, self.free).covariance
        whole[seen] = covariance[seen] + np.diag(_MODEL_ERROR[_SEEN]) ** 2
        centre[_SEEN] = self.vector[_SEEN]
        centre[parameters.Coordinates._fields.index("level")] -= self.likelihood.level
        return Prior(centre, np.linalg.cholesky(np.linalg.inv(whole)).T)


class ResponseSearch:
    def __init__(self, rhythm: Rhythm, tick: Callable[[], None]) -> None:
        assert rhythm.artefact is not None
        self._rhythm, self._tick, self.artefact, self.envelope = (
            rhythm,
            tick,
            rhythm.artefact,
            rhythm.envelope,
        )
        self.whole, self.tail_units = _likelihood(self.artefact, rhythm, self.envelope)

    def likelihood_of(self, placebo: FittedArtefact) -> Likelihood:
        return _likelihood(placebo, self._rhythm, self.envelope)[0]

    def with_tails(self, tails: Floats) -> FittedArtefact:
        return replace(self.artefact, weights=tails * self.tail_units)

    def scouted(self, likelihood: Likelihood, tails: Floats, free: Indices) -> Floats:
        """The best of several starts, each improved on the beginning of the session."""
        stop = round(likelihood.at[0]) + _SCOUTED
        scout, found = (
            replace(likelihood, samples=likelihood.samples[:stop], tails=likelihood.tails[:stop]),
            [],
        )
        for start in parameters.starts(self.envelope.spread, self.envelope.memory_cycles):
            guess = np.concatenate([likelihood.centre[:TAILS_FROM], tails])
            guess[DYNAMICS] = parameters.LOWEST
            guess[_SEEN] = start[_SEEN]
            found.append(scout.maximise(guess, free, 5, self._tick))
        return min(found, key=likelihood.misfit)

    def refined(
        self, test: ResponseTest, terms: Terms, start: Floats | None, holds_kick: bool = False
    ) -> Maximum:
        """The likelihood's maximum with these terms, from the regression's solution. The wave stays as it is,
        and so does a kick beside it, which would otherwise make up for the wave's prior."""
        found, whole = test.regression_for(terms).solve(terms), self.whole
        calm = self._rhythm.without(self.with_tails(found.tails), found.wave * whole.amplitude).envelope
        likelihood = replace(
            whole.without(found.wave),
            delay_ms=float(test.delays_ms[terms.kicks[0]]) if terms.kicks else 0.0,
            spread=calm.spread,
            level=math.log(calm.amplitude / whole.amplitude),
        )
        likelihood = likelihood.without_onsets() if likelihood.delay_ms else likelihood
        frees_kick = bool(terms.kicks) and terms.prior is None and not holds_kick
        free = np.r_[ALWAYS, KICK if frees_kick else KICK[:0], WEIGHTS[found.tails != 0]]
        if start is None:
            vector = self.scouted(likelihood, found.tails, free)
        else:
            vector = start.copy()
            vector[KICK], vector[WEIGHTS] = found.kicks if terms.kicks else 0, found.tails
        vector = likelihood.maximise(vector, free, 12, self._tick)
        doubt = _NO_DOUBT
        if terms.kicks and not holds_kick:
            vector, free, doubt = _with_extras(likelihood, vector, free, self._tick)
        return Maximum(terms, likelihood, found.wave, vector, free, doubt)


def _likelihood(artefact: FittedArtefact, rhythm: Rhythm, envelope: Envelope) -> tuple[Likelihood, Floats]:
    """Also returns what a unit of each of its tails is as one of the artefact's weights."""
    samples, fs, grid = artefact.recording.samples, artefact.recording.sample_rate_hz, rhythm.grid
    width = _width(rhythm)
    rate_hz, amplitude = fs / width, envelope.amplitude
    unit = amplitude * float(np.sinc(grid.peak_hz / rate_hz) / np.sinc(grid.peak_hz / fs))
    observed = averaged(np.where(artefact.blanks, np.nan, samples), width) / unit
    tails, known = (
        np.column_stack([averaged(tail, width) for tail in artefact.each_tail()]),
        np.isfinite(observed),
    )
    sizes = np.abs(tails[known]).max(axis=0) + 1e-9 * np.abs(tails).max()

    off_peak_hz = np.array(
        [grid.peak_hz * each for each in _OFF_PEAK if grid.peak_hz * each < grid.highest_hz]
    )
    density = statistics.density(rhythm.samples, grid)
    off_peak = np.interp(off_peak_hz, statistics.frequencies_hz(grid), density) / amplitude**2
    centre = np.zeros(TAILS_FROM + len(sizes))
    centre[DYNAMICS], centre[parts.BACKGROUND] = (
        parameters.USUAL,
        background_like(off_peak_hz, off_peak / 2, rate_hz),
    )
    times_s, charges_uc = artefact.pulses
    return Likelihood(
        samples=observed - observed[known].mean(),
        rate_hz=rate_hz,
        peak_hz=grid.peak_hz,
        amplitude=amplitude,
        at=(times_s * fs - (width - 1) / 2) / width,
        charges_uc=charges_uc,
        tails=(tails - tails[known].mean(axis=0)) / sizes,
        tail_sizes=sizes,
        blank_s=artefact.blank / fs,
        band_hz=rhythm.band_hz,
        spread=envelope.spread,
        centre=centre,
    ), unit / sizes


def _width(rhythm: Rhythm) -> int:
    """How many samples are averaged into one. Pulses on a clock must not all fall at one place in those
    averages, which would then show the response only at a few lags, and hide its start."""
    assert rhythm.artefact is not None
    fs, times_s = rhythm.recording.sample_rate_hz, rhythm.artefact.pulses.times_s
    usual = max(1, round(fs / (SAMPLES_A_CYCLE * rhythm.grid.peak_hz)))
    widths = range(usual, usual // 2, -1)
    return next((each for each in widths if abs(resultant(TAU * times_s * fs / each)) < 0.5), usual)


def _with_extras(
    likelihood: Likelihood, vector: Floats, free: Indices, tick: Callable[[], None]
) -> tuple[Floats, Indices, Complexes]:
    """With the kick's linear and quadratic parts, if the data show them. Also how far those may be out."""
    more = np.concatenate([free, parts.LINEAR, parts.QUADRATIC])
    richer, extra = likelihood.maximise(vector, more, 8, tick), slice(len(free), None)
    whole, found = likelihood.slopes(richer, more).covariance, richer[more[extra]]
    covariance, kick = whole[extra, extra], np.isin(more, KICK)
    p_value = stats.chi2.sf(found @ np.linalg.solve(covariance, found), len(found))
    is_clear = p_value < _CHANCE and likelihood.misfit(vector) - likelihood.misfit(richer) > _GAIN
    if not is_clear:
        return vector, free, _NO_DOUBT
    # The first term's own error is drawn elsewhere.
    left = covariance - whole[extra, kick] @ np.linalg.pinv(whole[kick][:, kick]) @ whole[kick, extra]
    variances, axes = np.linalg.eigh(left)
    doubt = axes * np.sqrt(variances.clip(0))
    return richer, more, doubt[::2] + 1j * doubt[1::2]
