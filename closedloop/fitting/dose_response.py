"""How band power falls with the current of a train, fitted to one or more titrations.

    fall in dB = depth × effect,        the effect relaxes towards  Iⁿ / (Iⁿ + hⁿ)

The data are the mean powers of blocks of about five seconds, in dB. Each titration has a level of its own.
The noise is white, plus a slow wander that can pass for a response in a short titration. The fit is Bayesian,
on a grid of h, n, the onset, the washout and the noise. The depth has a wide normal prior around 0, so a
patient who does not respond gets no response. The curve is the mean of the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from closedloop.core.kernels import Struct, kernel, struct
from closedloop.core.values import Floats, Integers
from closedloop.fitting.titration import BLOCK_S, Titration
from closedloop.sources.fitted.responses import TrainResponse
from closedloop.sources.fitted.train_effect import effect_fields, relax

LEAST_RANGE_MA = 0.25
LEAST_BLOCKS = 8

_MOST_BLOCKS = 400
_KNOTS = 20
_DRAWS = 4000
_DEPTH_SD_DB = 10.0
_HALVES = np.geomspace(0.08, 2, 24)  # h, as a share of the highest current tried
_STEEPNESSES = 1.5, 2.5, 4.0, 6.0, 9.0
_SLOW_S = 2.0, 4.0, 8.0, 16.0, 32.0  # a faster onset or washout is hidden by the transient of its step
_USUAL_PACE_PRIOR = 0.7
_WANDERS = [
    (0.0, 1.0),
    *product((0.2, 0.5, 0.8, 0.95), (15.0, 60.0, 240.0)),
]  # share of the variance, and seconds
_NOISE_SIZES = np.geomspace(0.6, 1.8, 14)  # times the SD that the best curve leaves
_USUAL = TrainResponse()


class TimeConstant(NamedTuple):
    seconds: float
    interval_s: tuple[float, float]


@dataclass(frozen=True)
class DoseFit:
    """A fall is positive where the power is lower than with no current."""

    currents_ma: Floats  # rising, from 0
    falls_db: Floats
    draws_db: Floats  # a row for each curve drawn from the posterior
    onset: TimeConstant | None  # None where the data do not show it
    washout: TimeConstant | None
    tried_ma: tuple[float, float]
    measured_ma: Floats  # each current that was held, and the mean fall at it
    measured_db: Floats

    @property
    def paces(self) -> dict[str, TimeConstant | None]:
        return {"onset": self.onset, "washout": self.washout}

    def from_current(self, current_ma: float) -> Self:
        """The same curve, counted from this current, and level below it."""
        place = np.maximum(self.currents_ma, current_ma)

        def rebased(falls_db: Floats) -> Floats:
            found = np.interp(place, self.currents_ma, falls_db)
            return np.asarray(found - found[0])

        return replace(
            self,
            falls_db=rebased(self.falls_db),
            draws_db=np.array([rebased(each) for each in self.draws_db]),
            measured_db=self.measured_db - np.interp(current_ma, self.currents_ma, self.falls_db),
        )

    def plausible_db(self, count: int) -> Floats:
        """So many of the draws, evenly spread from the flattest to the steepest."""
        slopes = self.draws_db @ (self.currents_ma - self.currents_ma.mean())
        places = (np.arange(count) + 0.5) * len(slopes) / count
        return np.asarray(self.draws_db[np.argsort(slopes)[places.astype(int)]])

    def gains(self, currents_ma: Floats) -> Floats:
        """The factors on the power, once it has settled."""
        return np.asarray(10 ** (-np.interp(currents_ma, self.currents_ma, self.falls_db) / 10))


def determines_curve(titration: Titration) -> bool:
    """A single current does not, and nor does one that was adapting."""
    held_ma = titration.currents_ma[titration.blocks()[:, 0]]
    is_varied = len(held_ma) >= LEAST_BLOCKS and float(np.ptp(held_ma)) >= LEAST_RANGE_MA
    return is_varied and not titration.follows_power


def fit_dose_response(
    titrations: Sequence[Titration], generator: np.random.Generator, up_to_ma: float = 0.0
) -> DoseFit:
    """Each titration must determine a curve. It is given at least as far as `up_to_ma`."""
    blocks = _Blocks(titrations)
    shapes = np.array(list(product(_HALVES * blocks.currents_ma.max(), _STEEPNESSES)))
    onsets_s, washouts_s = (np.array([usual, *_SLOW_S]) for usual in (_USUAL.onset_s, _USUAL.washout_s))
    effects = np.array([blocks.effects(shapes, *pace) for pace in product(onsets_s, washouts_s)])
    pace_prior = np.log([_USUAL_PACE_PRIOR, *[(1 - _USUAL_PACE_PRIOR) / len(_SLOW_S)] * len(_SLOW_S)])
    priors = np.repeat(np.add.outer(pace_prior, pace_prior).ravel(), len(shapes))

    effects = effects.reshape(len(priors), -1)
    # A mean of decibels gives bursts too little weight, so the first fit only sets where they are linearised.
    weights, means, _ = blocks.posterior(effects, priors)
    blocks.linearise((weights * means).sum(axis=(0, 1)) @ effects)
    weights, means, sds = blocks.posterior(effects, priors)
    drawn = np.unravel_index(generator.choice(weights.size, _DRAWS, p=weights.ravel()), weights.shape)
    depths_db = generator.normal(means[drawn], sds[drawn]).clip(-20, 60)
    onset, washout, shape = np.unravel_index(drawn[-1], (len(onsets_s), len(washouts_s), len(shapes)))

    currents_ma = np.linspace(0, max(blocks.currents_ma.max(), up_to_ma), _KNOTS + 1)
    draws_db = depths_db[:, np.newaxis] * _hill(currents_ma, shapes[shape])
    falls_db = draws_db.mean(axis=0)
    deepest = falls_db[np.abs(falls_db).argmax()]
    falls_db = falls_db.clip(min(deepest, 0), max(deepest, 0))
    return DoseFit(
        currents_ma,
        falls_db,
        draws_db,
        _if_shown(onsets_s[onset]),
        _if_shown(washouts_s[washout]),
        (float(blocks.currents_ma.min()), float(blocks.currents_ma.max())),
        *blocks.by_current(np.interp(blocks.currents_ma, currents_ma, falls_db)),
    )


def _hill(currents_ma: Floats, shapes: Floats) -> Floats:
    """A row for each pair of h and n."""
    powers = (currents_ma / shapes[:, :1]) ** shapes[:, 1:]
    return np.asarray(powers / (1 + powers))


def _if_shown(draws_s: Floats) -> TimeConstant | None:
    low, middle, high = np.percentile(draws_s, [2.5, 50, 97.5], method="nearest")
    if low < _SLOW_S[0]:
        return None
    # Each value of the grid stands for all within half a step of it.
    return TimeConstant(float(np.exp(np.log(draws_s).mean())), (low / 2**0.5, max(high, middle) * 2**0.5))


class _Blocks:
    """The blocks of all titrations, one after another."""

    def __init__(self, titrations: Sequence[Titration]) -> None:
        length_s = max(BLOCK_S, sum(each.trusted_s for each in titrations) / _MOST_BLOCKS)
        self._parts = [(each, each.blocks(length_s)) for each in titrations]
        rows = [
            (
                number,
                (a + b) / 2 * each.interval_s,
                b - a,
                each.powers[a:b].mean(),
                each.currents_ma[a:b].mean(),
            )
            for number, (each, blocks) in enumerate(self._parts)
            for a, b in blocks
        ]
        numbers, self._times_s, self._lengths, powers, self.currents_ma = np.array(rows).T
        self._falls_db = -10 * np.log10(powers)
        self._levels = np.equal.outer(numbers, np.arange(len(titrations))).astype(np.float64)

    def effects(self, shapes: Floats, onset_s: float, washout_s: float) -> Floats:
        """The mean effect in each block, with a row for each shape."""
        response, parts = TrainResponse(onset_s=float(onset_s), washout_s=float(washout_s)), []
        for each, blocks in self._parts:
            currents_ma, which = np.unique(each.currents_ma, return_inverse=True)
            state = struct(**effect_fields(response, 1 / each.interval_s))
            parts.append(_mean_effects(state, _hill(currents_ma, shapes), which, blocks))
        return np.concatenate(parts, axis=1)

    def linearise(self, fitted_db: Floats) -> None:
        """Make the data linear in the power near these falls, so that the fit is one of mean powers."""
        ratios = 10 ** ((fitted_db - self._falls_db) / 10)
        ratios /= self._levels @ (self._levels.T @ ratios / self._levels.sum(axis=0))
        self._falls_db = fitted_db - 10 / np.log(10) * (ratios - 1)

    def posterior(self, effects: Floats, priors: Floats) -> tuple[Floats, Floats, Floats]:
        """By wander, size of the noise and row of `effects`: its probability, and the depth's mean and SD."""
        logs, means, sds = np.stack([self._given(effects, *wander) for wander in _WANDERS], axis=1)
        logs[0] += np.log(len(_WANDERS) - 1)  # no wander is as likely as all the others together
        return special.softmax(logs + priors), means, sds

    def _given(self, effects: Floats, wander_share: float, wander_s: float) -> Floats:
        """The log evidence, and the depth's mean and SD. Each has a row for each size of the noise."""
        apart_s = np.abs(np.subtract.outer(self._times_s, self._times_s))
        wander = (self._levels @ self._levels.T) * np.exp(-apart_s / wander_s)
        white = np.diag(np.median(self._lengths) / self._lengths)
        root = linalg.cholesky((1 - wander_share) * white + wander_share * wander, lower=True)
        whitened = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        levels, triangle = np.linalg.qr(whitened @ self._levels)
        whitened -= levels @ (levels.T @ whitened)  # each titration's own level is integrated out
        x, y = effects @ whitened.T, whitened @ self._falls_db
        xx, xy, freedom = np.square(x).sum(axis=1), x @ y, len(y) - len(triangle)

        least = max(float((y @ y - xy**2 / (xx + 1e-12)).min()) / freedom, 1e-8)
        variance = least * _NOISE_SIZES[:, np.newaxis] ** 2
        precision = xx / variance + _DEPTH_SD_DB**-2
        depth = xy / variance / precision
        misfit = y @ y / variance - depth**2 * precision + np.log(precision) + freedom * np.log(variance)
        log_size = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        return np.array([-misfit / 2 - log_size, depth, precision**-0.5])

    def by_current(self, fitted_db: Floats) -> tuple[Floats, Floats]:
        """The mean fall at each current, with each titration's level set by the fitted curve."""
        levels_db = self._levels.T @ (self._falls_db - fitted_db) / self._levels.sum(axis=0)
        currents_ma, which = np.unique(self.currents_ma.round(1), return_inverse=True)
        falls_db = self._falls_db - self._levels @ levels_db
        return currents_ma, np.bincount(which, falls_db) / np.bincount(which)


@kernel
def _mean_effects(state: Struct, shares: Floats, which: Integers, blocks: Integers) -> Floats:
    """Window k has the current of column `which[k]` of `shares`. The first current has long been on."""
    now, out = state[0], np.zeros((len(shares), len(blocks)))
    for row in range(len(shares)):
        now.effect, now.lasting, k = shares[row, which[0]], now.lasting_share * shares[row, which[0]], 0
        for block in range(len(blocks)):
            first, stop = blocks[block, 0], blocks[block, 1]
            while k < stop:
                out[row, block] += relax(now, shares[row, which[k]]) * (k >= first) / (stop - first)
                k += 1
    return out
