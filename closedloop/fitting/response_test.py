"""Whether pulses move the rhythm, after what delay, and how much of what follows them is artefact.

Near a model with no response, each explanation changes the innovations in proportion to its coefficients. So
all are weighed by linear regression, with errors that are robust to dependence in time.

Where the model is only roughly right, leaving out the samples around a pulse can itself look like a kick. So
can aiming at one phase. Placebos get the same treatment, and a response is what the pulses have beyond them.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from closedloop.core.values import Floats
from closedloop.fitting.likelihood import KICK, OUTLIER, TAILS_FROM, Likelihood, blocks

FALSE_ALARMS = 0.01
LONGEST_DELAY_CYCLES, LONGEST_DELAY_S = 3, 0.6

_DELAYS_A_CYCLE = 8
_DELAYS_A_TEST = 2  # neighbouring delays are nearly the same test
# In χ²: for an explanation to be preferred to a simpler one, and for a tail once there surely is an artefact.
_DECISIVE, _AKAIKE = 9.0, 2.0
_FAIR_SHARE = 0.15  # of what a kick explains, for a delay to matter
_LEAST_BIAS = 0.03  # 0.15% of the rhythm's amplitude: no artefact is removed more exactly
_STEP = 1e-3


@dataclass(frozen=True)
class Account:
    """One explanation of what follows the pulses."""

    delay_ms: float
    kick: Floats
    tails: Floats  # zero for those that the artefact does not need


@dataclass(frozen=True)
class ResponseTest:
    p_value: float  # against "no response", allowing for artefact, placebos and the delays tried
    best: Account
    without_artefact: Account
    bias: float  # by how much the placebos suggest that each part of a kick may be out


@dataclass(frozen=True)
class Kick:
    """An estimate by regression."""

    value: Floats
    covariance: Floats

    @classmethod
    def of(cls, left: Floats, effects: Floats, nuisance: Floats) -> "Kick":
        left, effects = (each - nuisance @ np.linalg.lstsq(nuisance, each)[0] for each in (left, effects))
        inverse = np.linalg.pinv(effects.T @ effects)
        value = inverse @ effects.T @ left
        terms = effects * (left - effects @ value)[:, None]
        # Stretches of equal weight, since pulses may fill only a part of the time.
        weights = np.cumsum((effects**2).sum(axis=1))
        edges = np.searchsorted(weights, [part.start * weights[-1] / len(left) for part in blocks(len(left))])
        scores = np.add.reduceat(terms, np.unique(edges))
        return cls(value, inverse @ scores.T @ scores @ inverse)

    @property
    def chi_squared(self) -> float:
        return float(self.value @ np.linalg.pinv(self.covariance) @ self.value)


def weigh(likelihood: Likelihood, vector: Floats, placebos: list[Likelihood]) -> ResponseTest:
    """`vector` is the best fit with every tail, and a kick without delay."""
    still = _without(vector, KICK)
    fitted, variances = likelihood.innovations(vector)
    errors, sds = likelihood.innovations(still)[0], np.sqrt(variances)
    tails = _effects(likelihood, still, range(TAILS_FROM, len(vector)), errors, sds)
    # What the vector explains is put back, for the explanations to compete over.
    left = np.clip(fitted / sds, -OUTLIER, OUTLIER) + (errors - fitted) / sds + tails @ vector[TAILS_FROM:]
    longest_cycles = min(LONGEST_DELAY_CYCLES, LONGEST_DELAY_S * likelihood.peak_hz)
    delays_ms = np.arange(0, longest_cycles, 1 / _DELAYS_A_CYCLE) * 1000 / likelihood.peak_hz
    kicks = [_effects(likelihood.delayed(each), still, KICK, errors, sds) for each in delays_ms]

    needed = [_needed_tails(left, kick, tails, _DECISIVE) for kick in kicks]
    best = _simplest(np.array([cost for _, cost in needed]))
    kept, cost = needed[best]
    if kept:
        kept = _needed_tails(left, kicks[best], tails, _AKAIKE)[0]
    kick, weights = Kick.of(left, kicks[best], tails[:, kept]), np.zeros(tails.shape[1])
    weights[kept] = np.linalg.lstsq(tails[:, kept], left - kicks[best] @ kick.value)[0]
    account = Account(float(delays_ms[best]), kick.value, weights)

    placebo = _placebo_kick(placebos, vector, account)
    # The pulses' own bias need not be quite the placebos'.
    bias = math.sqrt(max(0, placebo.value @ placebo.value - np.trace(placebo.covariance))) / 3 + _LEAST_BIAS
    beyond = Kick(kick.value - placebo.value, kick.covariance + placebo.covariance + bias**2 * np.eye(2))
    # A response must also beat the best account that artefact alone can give, by as much as it claims.
    lead = _needed_tails(left, tails[:, :0], tails, _DECISIVE)[1] - cost + _DECISIVE / 2
    p_value = float(stats.chi2.sf(min(beyond.chi_squared, lead), 2))
    p_value *= len(delays_ms) / _DELAYS_A_TEST if best else 1

    bare = [np.linalg.lstsq(each, left)[0] for each in kicks]
    plain = _simplest(np.array([-left @ (each @ value) for each, value in zip(kicks, bare, strict=True)]))
    return ResponseTest(
        min(p_value, 1.0), account, Account(float(delays_ms[plain]), bare[plain], 0 * weights), bias
    )


def _placebo_kick(placebos: list[Likelihood], vector: Floats, account: Account) -> Kick:
    """The mean kick that placebos seem to give, when they are treated as this account treats the pulses."""
    found, still = [], _without(vector, np.r_[KICK[0] : len(vector)])
    for placebo in placebos:
        errors, variances = placebo.innovations(still)
        sds, indices = np.sqrt(variances), [*KICK, *(TAILS_FROM + np.flatnonzero(account.tails))]
        effects = _effects(placebo.delayed(account.delay_ms), still, indices, errors, sds)
        found.append(Kick.of(np.clip(errors / sds, -OUTLIER, OUTLIER), effects[:, :2], effects[:, 2:]))
    count = max(1, len(found))
    return Kick(
        sum((each.value for each in found), np.zeros(2)) / count,
        sum((each.covariance for each in found), np.zeros((2, 2))) / count**2,
    )


def _without(vector: Floats, indices: Iterable[int]) -> Floats:
    return np.where(np.isin(np.arange(len(vector)), list(indices)), 0, vector)


def _effects(
    likelihood: Likelihood, vector: Floats, indices: Iterable[int], errors: Floats, sds: Floats
) -> Floats:
    """A column for each index: how much of the innovations a unit of it explains, in their SDs."""
    moved = (likelihood.innovations(vector + _STEP * (np.arange(len(vector)) == each))[0] for each in indices)
    return np.array([(errors - each) / sds / _STEP for each in moved]).T


def _simplest(costs: Floats) -> int:
    """The best delay, or none unless that is decisively better, and by a fair share of what is explained."""
    best = int(np.argmin(costs))
    return best if costs[0] - costs[best] > max(_DECISIVE, _FAIR_SHARE * (costs.max() - costs[best])) else 0


def _needed_tails(left: Floats, kick: Floats, tails: Floats, price: float) -> tuple[list[int], float]:
    """The subset of tails with the least χ² plus a price for each, and that cost."""
    design = np.column_stack([kick, tails])
    gram, moments, fixed = design.T @ design, design.T @ left, list(range(kick.shape[1]))

    def cost(kept: list[int]) -> float:
        columns = [*fixed, *(len(fixed) + each for each in kept)]
        fitted = np.linalg.lstsq(gram[np.ix_(columns, columns)], moments[columns], rcond=1e-13)[0]
        return float(price * len(kept) - fitted @ moments[columns])

    # Tails of opposite sign help only together, so the search goes both up from none and down from all.
    everything, found = list(range(tails.shape[1])), []
    for kept in ([], everything):
        while cost(best := min((sorted({*kept} ^ {each}) for each in everything), key=cost)) < cost(kept):
            kept = best
        found.append((kept, cost(kept)))
    return min(found, key=lambda each: each[1])
