"""What follows the pulses, as a linear regression on an artefact's tails, a wave's points and kicks.

Its errors are white and of unit variance. It keeps its sums of products for each block of the session, so it
can be solved again on a half of the blocks, or on a resample of them, at almost no cost.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import stats

from closedloop.core.values import Floats
from closedloop.fitting.artefacts import TAILS_S
from closedloop.fitting.wave_prior import POINTS

BLOCKS = 60
HALVES = np.repeat(np.eye(2), BLOCKS // 2, axis=1)  # the blocks' weights for each half of the pulses
# The order of the columns. Pairs of columns for kicks follow, and the last is what is to be explained.
TAILS, WAVE = np.split(np.arange(len(TAILS_S) + POINTS), [len(TAILS_S)])
KICKS_FROM = len(TAILS_S) + POINTS
NO_WAVE = np.zeros((POINTS, 0))


@dataclass(frozen=True)
class Terms:
    """One choice of what to regress on. `prior` is the wave's, as `wave_prior.factor` gives one."""

    tails: tuple[int, ...] = ()
    prior: Floats | None = None
    kicks: tuple[int, ...] = ()  # the pairs


@dataclass(frozen=True)
class Solution:
    tails: Floats
    wave: Floats
    kicks: Floats
    cost: float  # −2 ln of the evidence, with the kicks at their best, less the same with no term at all


@dataclass(frozen=True)
class Coefficients:
    value: Floats
    covariance: Floats

    @classmethod
    def of(cls, sums: Floats, columns: Iterable[int]) -> "Coefficients":
        """Of these columns of the blocks' sums. Its errors hold where the model is only roughly right.

        They come from leaving out each block in turn. The blocks' residuals would not do: a block that
        outweighs the others is fitted exactly, and would then seem to have no error.
        """
        chosen = list(columns)
        grams, moments = sums[:, chosen][:, :, chosen], sums[:, chosen, -1]
        value = np.linalg.pinv(grams.sum(axis=0)) @ moments.sum(axis=0)
        scores = moments - grams @ value
        moves = (np.linalg.pinv(grams.sum(axis=0) - grams) @ scores[..., None])[..., 0]
        return cls(value, moves.T @ moves * (1 - 1 / len(sums)))

    @property
    def chi_squared(self) -> float:
        return float(self.value @ np.linalg.pinv(self.covariance) @ self.value)

    @property
    def p_value(self) -> float:
        """Hotelling's, since the covariance comes from the blocks."""
        count = len(self.value)
        return float(
            stats.f.sf(self.chi_squared * (BLOCKS - count) / (count * BLOCKS), count, BLOCKS - count)
        )


@dataclass(frozen=True)
class Regression:
    """`tail_sds` bound the tails, which could otherwise cancel one another into any shape at all.
    `gate` scales the prior of each of the wave's points."""

    sums: Floats
    tail_sds: Floats
    gate: Floats

    @classmethod
    def of(
        cls,
        columns: Sequence[Floats | None],
        edges: Iterable[int],
        tail_sds: Floats,
        gate: Floats,
        scales: Floats | None = None,
    ) -> "Regression":
        """A column of None is all zeros. Each row is multiplied by its one of `scales`."""
        given, spans = np.flatnonzero([each is not None for each in columns]), list(pairwise(edges))
        sums = np.zeros((len(spans), len(columns), len(columns)))
        for block, (start, stop) in zip(sums, spans, strict=True):
            rows = np.array([each[start:stop] for each in columns if each is not None], np.float64)
            if scales is not None:
                rows *= scales[start:stop]
            block[np.ix_(given, given)] = rows @ rows.T
        return cls(sums, tail_sds, gate)

    @cached_property
    def total(self) -> Floats:
        return np.asarray(self.sums.sum(axis=0))

    @property
    def kick_count(self) -> int:
        return (len(self.total) - KICKS_FROM - 1) // 2

    def weighted(self, weights: Floats) -> "Regression":
        """As one block, with each of the blocks counted so many times."""
        return replace(self, sums=np.asarray(np.tensordot(weights, self.sums, 1)[None]))

    def allowing(self, count: int) -> "Regression":
        """With the last `count` columns integrated out. Their coefficients have a standard normal prior."""
        kept = len(self.total) - count
        found = np.linalg.solve(self.total[kept:, kept:] + np.eye(count), self.total[kept:, :kept])
        left = np.vstack([np.eye(kept), -found])
        return replace(self, sums=left.T @ self.sums @ left + found.T @ found / len(self.sums))

    def less(self, first: int, weights: Iterable[float] = (1.0,)) -> "Regression":
        """With so much of each column from `first` on taken from what is to be explained, and no kicks."""
        sums, kept = self.sums.copy(), [*range(KICKS_FROM), -1]
        for column, weight in enumerate(weights, first):
            sums[:, -1] -= weight * sums[:, column]
            sums[:, :, -1] -= weight * sums[:, :, column]
        return replace(self, sums=sums[:, kept][:, :, kept])

    def solve(self, terms: Terms, generator: np.random.Generator | None = None) -> Solution:
        """With a generator, the prior's centre is a draw from it. On resampled blocks that gives a draw from
        the posterior, which is also unsure of whatever the pulses' times cannot show."""
        basis, precision = self._basis(terms)
        gram, moments = basis.T @ self.total @ basis + np.diag(precision), basis.T @ self.total[:, -1]
        in_wave = slice(len(terms.tails), len(precision) - 2 * len(terms.kicks))
        if generator:
            moments[in_wave] += generator.standard_normal(len(moments[in_wave]))
        found = np.asarray(np.linalg.solve(gram, moments), np.float64)
        occam = np.linalg.slogdet(gram[: in_wave.stop, : in_wave.stop])[1] if terms.prior is not None else 0
        if terms.prior is not None:
            occam -= np.linalg.slogdet(gram[: in_wave.start, : in_wave.start])[1]
        whole = basis @ found
        return Solution(whole[TAILS], whole[WAVE], found[in_wave.stop :], float(occam - found @ moments))

    def estimate(self, terms: Terms) -> Coefficients:
        """Of the kicks."""
        columns = _columns_of(terms.kicks)
        return Coefficients.of(self.beyond(replace(terms, kicks=()), [*columns, -1]), range(len(columns)))

    def beyond(self, terms: Terms, columns: Sequence[int]) -> Floats:
        """Each block's sums for what these terms leave unexplained of the columns."""
        basis, precision = self._basis(terms)
        gram = basis.T @ self.total @ basis + np.diag(precision)
        left = np.eye(len(self.total))[:, columns] - basis @ np.linalg.solve(
            gram, basis.T @ self.total[:, columns]
        )
        return np.asarray(left.T @ self.sums @ left)

    def marginal(self, terms: Terms) -> Floats:
        """The total sums with these terms integrated out."""
        basis, precision = self._basis(terms)
        shared = basis.T @ self.total
        return np.asarray(
            self.total - shared.T @ np.linalg.solve(shared @ basis + np.diag(precision), shared)
        )

    def _basis(self, terms: Terms) -> tuple[Floats, Floats]:
        """What each unknown puts in each column, and the precision of its prior."""
        unit, prior = np.eye(len(self.total)), NO_WAVE if terms.prior is None else terms.prior
        kicks = _columns_of(terms.kicks)
        precision = [self.tail_sds[list(terms.tails)] ** -2, [1.0] * prior.shape[1], [1e-9] * len(kicks)]
        parts = unit[:, list(terms.tails)], unit[:, WAVE] @ prior, unit[:, kicks]
        return np.hstack(parts), np.r_[*precision]


def _columns_of(kicks: Iterable[int]) -> list[int]:
    return [KICKS_FROM + 2 * each + part for each in kicks for part in (0, 1)]


def block_edges(at: Floats, count: int) -> list[int]:
    """Of `count` samples. Blocks have equally many pulses, since those may fill only a part of the time."""
    return [0, *np.quantile(at, np.arange(1, BLOCKS) / BLOCKS).astype(int).clip(0, count).tolist(), count]


def resampled_weights(generator: np.random.Generator) -> Floats:
    """Those of the Bayesian bootstrap."""
    return BLOCKS * generator.dirichlet(np.ones(BLOCKS))
