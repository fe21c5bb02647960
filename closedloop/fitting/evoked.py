"""The mean response to a pulse, of any shape, by generalised least squares. It needs no model of the rhythm.

Responses that overlap are told apart by the regression. The noise is whitened by an autoregressive model.
The times of the pulses must owe nothing to the signal.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, ndimage, signal, stats

from closedloop.core.spans import bridged
from closedloop.core.values import Floats
from closedloop.fitting import accounts, wave_prior
from closedloop.fitting.accounts import DECISIVE
from closedloop.fitting.artefacts import TAILS_S
from closedloop.fitting.regression import WAVE, Regression, Solution, Terms, block_edges
from closedloop.fitting.wave_prior import POINTS, POINTS_A_CYCLE
from closedloop.sources.fitted.wave import waves

_ORDER_CYCLES = 3  # of the autoregressive model, and the time over which the noise's size is judged
_FLOOR = 1e-3  # white noise added to that model, as a share of the power of the steps between samples
_LOUD = 2.0  # times the usual variance, above which a stretch counts less
_MOST_LEVERAGE, _LEVERAGE_CYCLES = 4.0, 4  # times that of a usual pulse, over this long
_SHOWN_S, _SHOWN_CYCLES = 0.6, 5  # an average lasts for the longer of these, if a wave does
_TAIL_ROOM = 3  # how much taller than the mean deflection one tail may be
_COARSE, _DETAILED_POINTS = 0.1, 20  # the share of a response that a wave's first so many points may miss
_INEXACT = 0.03  # the share of an artefact that its tails may fail to describe
_TESTED_SIZE = 30.0  # of a prior in the test, as the signal-to-noise ratio of its clearest part


@dataclass(frozen=True)
class Observed:
    """A session at about ten samples a cycle, with a gap at each pulse. Pulses are `at` these samples.

    `samples` and the columns of `tails` are in units of `amplitude`, and have a mean of zero.
    """

    samples: Floats
    rate_hz: float
    peak_hz: float
    amplitude: float
    at: Floats
    charges_uc: Floats
    tails: Floats
    tail_sizes: Floats  # what the tails of a µC, with a height of 1, were divided by
    blank_s: float

    @property
    def cycle(self) -> float:
        """In samples."""
        return self.rate_hz / self.peak_hz

    @property
    def gate(self) -> Floats:
        """A wave rises from nothing after the blank. What is there at once, and decays, is artefact."""
        return np.asarray(np.clip(POINTS_A_CYCLE * (wave_prior.CYCLES - self.blank_s * self.peak_hz), 0, 1))

    def of_wave(self, points: Floats) -> Floats:
        """What this wave, for a µC, adds to the samples."""
        return self.centred(
            waves(points, self.cycle / POINTS_A_CYCLE, self.at, self.charges_uc, len(self.samples))
        )

    def details(self) -> Iterator[Floats]:
        """What a response may hold between a wave's first points, and within the blank, at one SD each.

        Every regression allows for these. Otherwise tails and kicks would be taken only to draw a sharp wave
        more exactly, and could cancel into a wave that is far from the true one.
        """
        step, halves = self.cycle / POINTS_A_CYCLE, np.arange(2 * _DETAILED_POINTS)
        sizes = (
            _COARSE * np.interp(step * (halves / 2 - 1), *self._deflection) / np.abs(self.charges_uc).mean()
        )
        for half in halves[1:][(halves % 2 | (self.gate[halves // 2] < 1))[1:] > 0]:
            yield self.centred(
                waves(sizes * (halves == half), step / 2, self.at, self.charges_uc, len(self.samples))
            )

    def centred(self, series: Floats) -> Floats:
        return np.asarray(series - series.mean(where=np.isfinite(self.samples)))

    def average(self, series: Floats, lags: Floats, chosen: slice = slice(None)) -> Floats:
        """The stimulus-triggered average over the chosen pulses. Lags are in samples."""
        places, signs = self.at[chosen] + lags[:, None], np.sign(self.charges_uc[chosen])
        epochs = np.interp(places, np.arange(len(series)), series, left=np.nan, right=np.nan) * signs
        return np.asarray(np.nansum(epochs, axis=1) / np.maximum(np.isfinite(epochs).sum(axis=1), 1))

    @property
    def lags(self) -> Floats:
        """Those at which an average is shown and judged."""
        cycles = np.clip(_SHOWN_S * self.peak_hz, _SHOWN_CYCLES, POINTS / POINTS_A_CYCLE)
        return np.asarray(np.arange(0, cycles, 1 / 16) * self.cycle)

    def filtered(self, series: Floats, band_hz: tuple[float, float]) -> Floats:
        """With no shift of phase. Gaps are bridged, and those longer than a cycle are then put back."""
        sections = signal.butter(2, band_hz, "bandpass", fs=self.rate_hz, output="sos")
        lost = ndimage.binary_opening(np.isnan(series), np.ones(round(self.cycle) + 1))
        return np.where(lost, np.nan, signal.sosfiltfilt(sections, bridged(series)))

    def average_in_band(self, series: Floats, band_hz: tuple[float, float]) -> Floats:
        return self.average(self.filtered(series, band_hz), self.lags)

    def regression(self, columns: Sequence[Floats | None], scales: Floats | None = None) -> Regression:
        edges = block_edges(self.at, len(self.samples))
        return Regression.of(columns, edges, self._tail_sds, self.gate, scales)

    def bounding_scales(self, columns: Iterable[Floats]) -> Floats:
        """A factor for each sample, with which no stretch holds far more of these columns than most do.

        A blink throws the Kalman filter far from any usual state, where the least kick changes its forecast.
        One pulse there could outweigh all the others.
        """
        width = round(_LEVERAGE_CYCLES * self.cycle)
        energy = ndimage.uniform_filter1d(sum(np.square(each, dtype=np.float64) for each in columns), width)
        nearby = ndimage.maximum_filter1d(energy, width)
        usual = np.median(nearby[(self.at + width / 2).astype(np.intp).clip(0, len(nearby) - 1)])
        return np.asarray(np.maximum(1, nearby / (_MOST_LEVERAGE * usual or math.inf)) ** -0.5)

    @cached_property
    def _tail_sds(self) -> Floats:
        """A tail cannot be much taller than the mean deflection that is left once it has begun to decay."""
        return np.asarray(
            _TAIL_ROOM * np.maximum(np.interp(TAILS_S / 2 * self.rate_hz, *self._deflection), 1e-6)
        )

    @cached_property
    def _deflection(self) -> tuple[Floats, Floats]:
        """Lags in samples, and the largest mean deflection from each on."""
        lags = np.arange(0, POINTS / POINTS_A_CYCLE * self.cycle, 0.25, dtype=np.float64)
        return lags, _from_then_on(self.average(self.samples, lags))


def _from_then_on(curve: Floats) -> Floats:
    """The largest size that the curve has at or after each point."""
    return np.maximum.accumulate(np.abs(curve)[::-1])[::-1]


class Evoked:
    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        columns: list[Any] = [
            *observed.tails.T,
            *(observed.of_wave(each).astype(np.float32) for each in np.eye(POINTS)),
        ]
        self._whitening = _Whitening(_roughly_without(observed, columns), observed.cycle)
        self._columns = list(map(self._whitening, columns))
        self._target = self._whitening(observed.samples)
        self._details = list(map(self._whitening, observed.details()))

    def regression(self, others: Iterable[Floats] = ()) -> Regression:
        """`others` are series in the samples' unit, whose columns follow those of the wave."""
        more = (self._whitening(self.observed.centred(each)) for each in others)
        columns = [*self._columns, *more, self._target, *self._details]
        return self.observed.regression(columns).allowing(len(self._details))


def _roughly_without(observed: Observed, columns: list[Floats]) -> Floats:
    """The samples less their ordinary regression on the columns."""
    known = np.isfinite(observed.samples)
    sums = observed.regression([*(each * known for each in columns), np.nan_to_num(observed.samples)]).total
    gram = sums[:-1, :-1] + 1e-6 * np.diag(np.diag(sums)[:-1] + 1e-12)
    weights = np.linalg.solve(gram, sums[:-1, -1])
    return np.asarray(observed.samples - sum(w * each for w, each in zip(weights, columns, strict=True)))


class _Whitening:
    """A linear filter that makes `noise` white and of unit variance.

    Each missing sample is given the value that the model expects from both sides, which is exact for
    Gaussian noise. A loud stretch, such as a blink, counts less.
    """

    def __init__(self, noise: Floats, cycle: float) -> None:
        self._order = order = round(_ORDER_CYCLES * cycle)
        known = np.isfinite(noise)
        self._missing = np.flatnonzero(np.pad(~known, order, constant_values=True))
        filled, self._weights = bridged(noise), np.ones(len(noise))
        for _ in range(3):
            self._learn(filled)
            filled = self._filled(noise)[order:-order]
        squares = self(noise).astype(np.float64) ** 2
        local = ndimage.uniform_filter1d(squares, order)
        shares = 1 / np.maximum(1, local / (_LOUD * np.median(local[known])))
        self._weights = np.sqrt(shares * known.sum() / (shares @ squares))

    def __call__(self, series: Floats) -> Floats:
        white = np.convolve(self._filled(series)[: -self._order], self._taps, "valid")
        return (white * self._weights).astype(np.float32)

    def _learn(self, filled: Floats) -> None:
        order, tapered = self._order, filled * signal.windows.tukey(len(filled), 0.05)
        covariance = np.array([tapered[lag:] @ tapered[: len(tapered) - lag] for lag in range(order + 1)])
        covariance[0] += _FLOOR * 2 * (covariance[0] - covariance[1])
        self._taps = np.append(1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:]))
        self._inverse = np.convolve(self._taps, self._taps[::-1])  # a row of the inverse covariance
        one_side, missing = np.append(self._inverse[order:], 0), self._missing
        bands = np.zeros((order + 1, len(missing)))
        for k in range(order + 1):
            bands[k, : len(missing) - k] = one_side[
                np.minimum(missing[k:] - missing[: len(missing) - k], order + 1)
            ]
        self._cholesky = linalg.cholesky_banded(bands, lower=True)

    def _filled(self, series: Floats) -> Floats:
        filled = np.pad(series.astype(np.float64), self._order)
        filled[self._missing] = 0
        pulled = np.convolve(filled, self._inverse, "same")[self._missing]
        filled[self._missing] = -linalg.cho_solve_banded((self._cholesky, True), pulled, check_finite=False)
        return filled


def mean_response(evoked: Evoked) -> tuple[float, Solution]:
    """The chance of so clear a wave if pulses evoke none, and the best wave with its artefact.

    The blocks of the session must agree on the wave, and it must beat the best that an artefact alone can do.
    """
    regression = evoked.regression()
    best, alone = accounts.with_wave(regression), accounts.artefact_alone(regression)
    found = regression.solve(best.terms)
    # No artefact is quite a sum of these tails, so it is allowed a little of any shape.
    heights = found.tails / evoked.observed.tail_sizes
    curve = np.exp(-wave_prior.CYCLES[:, None] / evoked.observed.peak_hz / TAILS_S) @ heights
    doubt = _INEXACT * _from_then_on(curve)[:, None] * wave_prior.broad_factor()
    inexact = regression.solve(replace(alone.terms, prior=doubt)).cost + DECISIVE * len(alone.terms.tails)
    lead = min(alone.cost, inexact) - best.cost
    p_value = _p_of_wave(regression, Terms(best.terms.tails, doubt))
    return max(p_value, math.exp(-max(lead, 0) / 2)), found


def _p_of_wave(regression: Regression, artefact: Terms) -> float:
    """By how well the blocks agree, which needs no estimate of the noise."""
    sums = regression.beyond(artefact, [*WAVE, -1])
    gram, scores = sums[:, :-1, :-1].sum(axis=0), sums[:, :-1, -1]
    factors, found = wave_prior.tested_factors(), []
    for factor in factors:
        strengths, axes = np.linalg.eigh(factor.T @ gram @ factor)
        parts = scores @ factor @ axes / np.sqrt(strengths + strengths.max() / _TESTED_SIZE + 1e-30)
        found.append(_p_of_agreement(parts @ parts.T))
    return min(1.0, len(factors) * min(found))


def _p_of_agreement(products: Floats) -> float:
    """Of the sum of the products between different blocks, if each block's sign were random. Its distribution
    is taken as the χ² with the same three moments."""
    between = products - np.diag(np.diag(products))
    variance, third = 2 * np.sum(between**2), 8 * np.sum(between @ between * between)
    if not variance > 0:
        return 1.0
    freedom = 8 / max(third / variance**1.5, 0.05) ** 2
    return float(stats.chi2.sf(freedom + between.sum() * math.sqrt(2 * freedom / variance), freedom))
