"""The simplest account of what follows the pulses: which tails, which wave, and a kick at which delay.

A cost is −2 ln of the evidence, plus a price for each thing that was chosen.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from closedloop.core.values import Floats
from closedloop.fitting import wave_prior
from closedloop.fitting.regression import KICKS_FROM, TAILS, WAVE, Regression, Terms

# In χ²: for an explanation to be preferred to a simpler one, and for a tail once there surely is an artefact.
DECISIVE, _AKAIKE = 9.0, 2.0
_FAIR_SHARE = 0.15  # of what a kick explains, for a delay to matter
_MOST_TAILS, _SLOWER = 4, 3.0  # beside a wave; and the χ² by which each is dearer than the one before
_SIZES = np.geomspace(1, 1e8, 33)  # of a prior, as the signal-to-noise ratio of its clearest part


@dataclass(frozen=True)
class Account:
    terms: Terms
    cost: float


def artefact_alone(regression: Regression) -> Account:
    return _with_needed_tails(regression, Terms(), DECISIVE)


def kick_alone(regression: Regression, delays: int, tails: tuple[int, ...] | None = None) -> Account:
    """The first `delays` pairs of columns are kicks at rising delays. The tails are chosen unless given."""
    each_delay = [Terms(tails or (), kicks=(each,)) for each in range(delays)]
    if tails is None:
        accounts = [_with_needed_tails(regression, each, DECISIVE) for each in each_delay]
    else:
        accounts = [Account(each, regression.solve(each).cost + _price(tails)) for each in each_delay]
    best = accounts[simplest(np.array([each.cost for each in accounts]))]
    if best.terms.tails and tails is None:
        return replace(best, terms=_with_needed_tails(regression, best.terms, _AKAIKE).terms)
    return best


def with_wave(regression: Regression, delays: int = 0, tails: Sequence[int] | None = None) -> Account:
    """A wave, and a kick if there are `delays` to choose from. The tails are chosen unless they are given."""
    if tails is not None:
        return _best_wave(regression, tuple(tails), delays)
    # A tail and a wave can stand in for each other, so each choice of tails gets its own best wave. Tails are
    # added one at a time, since several at once could draw any part of the wave.
    best = _best_wave(regression, (), 0)
    while len(kept := best.terms.tails) < _MOST_TAILS:
        more = (tuple(sorted({*kept, each})) for each in range(len(TAILS)) if each not in kept)
        next_best = min((_best_wave(regression, each, 0) for each in more), key=lambda each: each.cost)
        if next_best.cost >= best.cost:
            break
        best = next_best
    return _best_wave(regression, best.terms.tails, delays) if delays else best


def simplest(costs: Floats) -> int:
    """The best delay, or none unless that is decisively better, and by a fair share of what is explained."""
    best = int(np.argmin(costs))
    return best if costs[0] - costs[best] > max(DECISIVE, _FAIR_SHARE * (costs.max() - costs[best])) else 0


def gains_of_kicks(sums: Floats, delays: int) -> Floats:
    """The χ² that a kick explains at each delay. The last two axes of `sums` are kicks' columns and the
    target."""
    first = 2 * np.arange(delays)
    aa, ab, bb = (sums[..., first + i, first + j] for i, j in ((0, 0), (0, 1), (1, 1)))
    a, b = sums[..., first, -1], sums[..., first + 1, -1]
    return np.asarray((a * a * bb - 2 * a * b * ab + b * b * aa) / np.maximum(aa * bb - ab * ab, 1e-30))


def _best_wave(regression: Regression, tails: tuple[int, ...], delays: int) -> Account:
    sums, rest = regression.marginal(Terms(tails)), [*range(KICKS_FROM, KICKS_FROM + 2 * delays), -1]
    factors, tried, sizes = [regression.gate[:, None] * each for each in wave_prior.all_factors()], [], []
    for factor in factors:
        strengths, axes = np.linalg.eigh(factor.T @ sums[np.ix_(WAVE, WAVE)] @ factor)
        strengths, shared = np.maximum(strengths, 0), (factor @ axes).T @ sums[np.ix_(WAVE, rest)]
        sizes.append(_SIZES / max(strengths.max(), 1e-30))
        shares = 1 / (1 / sizes[-1][:, None] + strengths)
        left = sums[np.ix_(rest, rest)] - (shared.T * shares[:, None]) @ shared
        cost = np.log1p(sizes[-1][:, None] * strengths).sum(axis=1) + left[:, -1, -1]
        tried.append(cost[:, None] - gains_of_kicks(left, delays) if delays else cost[:, None])
    costs = np.array(tried)  # by prior, size and delay
    delay = simplest(costs.min(axis=(0, 1)))
    shape, size = np.unravel_index(np.argmin(costs[..., delay]), costs.shape[:2])
    terms = Terms(tails, factors[shape] * np.sqrt(sizes[shape][size]), (delay,) if delays else ())
    return Account(terms, regression.solve(terms).cost + _price(tails))


def _price(tails: Iterable[int]) -> float:
    """Beside a wave. The slower a tail is, the more of the wave it could take, and the more it must show."""
    return sum(DECISIVE + _SLOWER * each for each in tails)


def _with_needed_tails(regression: Regression, terms: Terms, price: float) -> Account:
    """With the subset of tails that has the least cost, at this price for each."""
    others = replace(terms, tails=())
    sums, before = regression.marginal(others), regression.solve(others).cost
    gram, moments = sums[np.ix_(TAILS, TAILS)] + np.diag(regression.tail_sds**-2), sums[TAILS, -1]

    def cost(kept: list[int]) -> float:
        explained = np.linalg.solve(gram[kept][:, kept], moments[kept]) @ moments[kept]
        return float(before + price * len(kept) - explained)

    # Tails of opposite sign help only together, so the search goes both up from none and down from all.
    everything, found = list(range(len(TAILS))), []
    for kept in (everything[:0], everything):
        while cost(best := min((sorted({*kept} ^ {each}) for each in everything), key=cost)) < cost(kept):
            kept = best
        found.append(Account(replace(terms, tails=tuple(kept)), cost(kept)))
    return min(found, key=lambda each: each.cost)
