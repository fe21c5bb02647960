"""Whether pulses kick the rhythm, after what delay, and whether they move it or only cover it.

Near a model with no kick, each explanation changes the innovations in proportion to its coefficients. So
all are weighed by linear regression, with errors that are robust to dependence in time.

Where the model is only roughly right, leaving out the samples around a pulse can itself look like a kick. So
can aiming at one phase. Placebos get the same treatment, and a kick is what the pulses have beyond them.

On average, a kick and an added wave can look the same. But what a kick does depends on the phase and the
amplitude that it meets, as far as the oscillator is not linear. So the rhythm was moved if a kick explains
something that no wave can.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np
from scipy import signal, stats

from closedloop.core.kernels import TAU
from closedloop.core.values import Floats
from closedloop.fitting import accounts
from closedloop.fitting.accounts import DECISIVE, Account
from closedloop.fitting.likelihood import KICK, OUTLIER, QUADRATIC, TAILS_FROM, Likelihood
from closedloop.fitting.regression import HALVES, KICKS_FROM, TAILS, Coefficients, Regression, Terms
from closedloop.fitting.wave_prior import POINTS

Effect = Literal["moved", "covered", "unknown"]

FALSE_ALARMS = 0.01
LONGEST_DELAY_CYCLES, LONGEST_DELAY_S = 3, 0.6
LEAST_BIAS = 0.03  # 0.15% of the rhythm's amplitude: no artefact is removed more exactly

_DELAYS_A_CYCLE = 8
_DELAYS_A_TEST = 2  # neighbouring delays are nearly the same test
_ABRUPT_CYCLES, _LONG_CYCLES = 1.5, (6, 25)  # the decays of added waves that ring as a kick does
_LEAST_POWER = 0.4  # the largest standard error of a kick, as a share of it, at which its absence counts
_WAVE_SHARE = 0.05  # of the response, for a wave to be kept beside a kick
_SWAMPING = 30  # times the rhythm's amplitude: the errors of so tall a wave would hide the rhythm's state
_ANY_WAVE = 1e3  # the SD of a prior that leaves a wave free, in amplitudes for a usual pulse


@dataclass(frozen=True)
class Movement:
    effect: Effect
    p_value: float  # against "the response is only added"


class ResponseTest:
    """`vector` is the best fit without delay to `likelihood`, from whose samples `wave` has been taken.

    `wave` is None where the pulses' times depend on the signal, and then no wave is weighed.
    """

    def __init__(self, likelihood: Likelihood, vector: Floats, wave: Floats | None) -> None:
        self._likelihood, self._still = likelihood, _without(vector, KICK)
        still, longest_cycles = self._still, min(LONGEST_DELAY_CYCLES, LONGEST_DELAY_S * likelihood.peak_hz)
        self.delays_ms = np.arange(0, longest_cycles, 1 / _DELAYS_A_CYCLE) * 1000 / likelihood.peak_hz
        fitted, variances = likelihood.innovations(vector)
        errors, sds = likelihood.innovations(still)[0], np.sqrt(variances)
        tails = likelihood.effects(still, range(TAILS_FROM, len(vector)))
        # What the vector and the wave explain is put back, for the explanations to compete over.
        left = np.clip(fitted / sds, -OUTLIER, OUTLIER) + (errors - fitted) / sds
        left += sum(weight * each for weight, each in zip(vector[TAILS_FROM:], tails, strict=True))
        usual_uc = math.sqrt(np.mean(likelihood.charges_uc**2))
        self._is_swamped = wave is not None and usual_uc * np.abs(wave).max() > _SWAMPING
        points: list[Floats | None] = [None] * POINTS
        if wave is not None:
            points[:] = effects = likelihood.effects_of(still, map(likelihood.of_wave, np.eye(POINTS)))
            left += sum(weight * each for weight, each in zip(wave, effects, strict=True))
        kicks = [part for each in self.delays_ms for part in likelihood.delayed(each).effects(still, KICK)]
        self._columns = [*tails, *points, *kicks, left]
        self._scales = likelihood.bounding_scales(kicks)
        self._details = [] if wave is None else likelihood.effects_of(still, likelihood.details())
        self.regression = likelihood.regression(self._columns, self._scales)
        self.kick_alone = accounts.kick_alone(self.regression, len(self.delays_ms))
        if self.kick_alone.terms.kicks[0]:
            self._refine_delay(self.kick_alone.terms)

    def against_placebos(self, placebos: list[Likelihood]) -> tuple[float, float]:
        """The p-value of a kick, allowing for artefact, placebos and the delays tried. Also by how much the
        placebos suggest that each part of a kick may be out."""
        terms = self.kick_alone.terms
        kick, placebo = self.regression.estimate(terms), self._placebo_kick(placebos, terms)
        # The pulses' own bias need not be quite the placebos'.
        bias = (
            math.sqrt(max(0, placebo.value @ placebo.value - np.trace(placebo.covariance))) / 3 + LEAST_BIAS
        )
        beyond = Coefficients(
            kick.value - placebo.value, kick.covariance + placebo.covariance + bias**2 * np.eye(2)
        )
        # A response must also beat the best account that artefact alone can give, by as much as it claims.
        lead = accounts.artefact_alone(self.regression).cost - self.kick_alone.cost + DECISIVE / 2
        p_value = max(beyond.p_value, float(stats.chi2.sf(lead, 2)))
        return min(1.0, p_value * (len(self.delays_ms) / _DELAYS_A_TEST if terms.kicks[0] else 1)), bias

    def simplest(self, effect: Effect, may_add: bool, has_artefact: bool = True) -> Terms:
        """A kick alone, unless a wave is clearly needed. Then the kick stays if it is needed too."""
        regression, delays = self.regression, len(self.delays_ms)
        kick = self.kick_alone if has_artefact else accounts.kick_alone(regression, delays, ())
        if not may_add and effect != "covered":
            return kick.terms
        tails = self._with_both.terms.tails if has_artefact else ()
        wave = accounts.with_wave(self._lenient, 0, tails)
        if effect == "covered":
            return wave.terms
        both = accounts.with_wave(regression, delays, tails)
        # Left free, the tails would draw whatever of the response the kick cannot.
        kick = accounts.kick_alone(regression, delays, tails)
        if kick.cost - both.cost < DECISIVE or self._share_left(kick.terms, wave.terms) < _WAVE_SHARE:
            return kick.terms
        gain = wave.cost - accounts.with_wave(self._lenient, delays, tails).cost
        return both.terms if effect == "moved" or gain > 2 * DECISIVE else wave.terms

    def regression_for(self, terms: Terms) -> Regression:
        """A wave's details are allowed for, unless there is a kick. Its abrupt start shows its delay."""
        return self.regression if terms.kicks else self._lenient

    def largest_kick(self) -> float:
        """The size that a kick is 95% sure to be under, whatever its delay."""
        each_delay = (replace(self.kick_alone.terms, kicks=(each,)) for each in range(len(self.delays_ms)))
        return max(
            math.hypot(*kick.value) + 1.645 * math.sqrt(np.linalg.eigvalsh(kick.covariance)[-1])
            for kick in map(self.regression.estimate, each_delay)
        )

    def forecast_errors(self, terms: Terms) -> tuple[Floats, list[Floats]]:
        """The innovations without a kick, less the artefact's part. Also what the kick of each half of the
        pulses would explain of them."""

        def summed(weights: Floats, first: int) -> Floats:
            columns = zip(weights, self._columns[first:], strict=False)
            return np.asarray(sum((weight * each for weight, each in columns if each is not None), 0 * left))

        left = np.asarray(self._columns[-1])
        halves = (self.regression.weighted(each).solve(terms).kicks for each in HALVES)
        explained = [summed(each, KICKS_FROM + 2 * sum(terms.kicks)) for each in halves]
        return left - summed(self.regression.solve(terms).tails, 0), explained

    def movement(self) -> Movement:
        likelihood, count, delay = self._likelihood, len(self.delays_ms), self.kick_alone.terms.kicks[0]
        if self._is_swamped:
            return Movement("unknown", math.nan)
        # The quadratic part is a share of a kick, so it needs one. The linear part is not tested: where the
        # model is only roughly right, the gap at a pulse looks like it.
        faint = self._still + 1e-3 * (np.arange(len(self._still)) == KICK[0])
        extras = likelihood.delayed(self.delays_ms[delay]).effects(faint, QUADRATIC)
        # A wave's points cannot start as abruptly as a kick, or last as long. These added waves can.
        shapes = [*((each, _ABRUPT_CYCLES) for each in self.delays_ms), *((0, each) for each in _LONG_CYCLES)]
        ringing = likelihood.effects_of(
            self._still, (part for each in shapes for part in _ringing(likelihood, *each))
        )
        regression = self._with_details([*self._columns[:-1], *extras, *ringing, self._columns[-1]])
        free, abrupt = np.eye(POINTS) * _ANY_WAVE / math.sqrt(np.mean(likelihood.charges_uc**2)), count + 1
        added = Terms(tuple(TAILS), free, tuple(range(abrupt + count, regression.kick_count)))
        sums = regression.beyond(added, [*range(KICKS_FROM, KICKS_FROM + 2 * (abrupt + count)), -1])

        def estimate(pairs: list[int], delay: int) -> Coefficients:
            both = Coefficients.of(
                sums, [2 * each + part for each in (*pairs, abrupt + delay) for part in (0, 1)]
            )
            return Coefficients(both.value[:-2], both.covariance[:-2, :-2])

        kicks = [estimate([each], each) for each in range(count)]
        chances = [
            kicks[delay].p_value,
            kicks[self._with_both.terms.kicks[0]].p_value * count / _DELAYS_A_TEST,
            estimate([count], delay).p_value,
        ]
        p_value = min(1.0, len(chances) * min(chances))
        # The share of the kick that the mean response suggests, which is 1 if that kick is real.
        whole = self.regression.solve(self.kick_alone.terms).kicks
        along = np.linalg.pinv(kicks[delay].covariance) @ whole
        share, sd = along @ kicks[delay].value / (along @ whole), (along @ whole) ** -0.5
        if p_value < FALSE_ALARMS:
            return Movement("moved", p_value)
        return Movement("covered" if sd < _LEAST_POWER and share + 3 * sd < 1 else "unknown", p_value)

    @cached_property
    def _with_both(self) -> Account:
        """A wave and a kick."""
        return accounts.with_wave(self._lenient, len(self.delays_ms))

    @cached_property
    def _lenient(self) -> Regression:
        return self._with_details(self._columns)

    def _with_details(self, columns: list[Floats | None]) -> Regression:
        regression = self._likelihood.regression([*columns, *self._details], self._scales)
        return regression.allowing(len(self._details))

    def _refine_delay(self, terms: Terms) -> None:
        """Move the best of the delays to where, between its neighbours, it is better still."""
        best, likelihood = terms.kicks[0], self._likelihood
        tried_ms = self.delays_ms[best] + self.delays_ms[1] * np.linspace(-0.75, 0.75, 7)
        pairs = [likelihood.delayed(each).effects(self._still, KICK) for each in tried_ms]
        tails = [*self._columns[: len(TAILS)], *[None] * POINTS]
        finer = likelihood.regression([*tails, *chain(*pairs), self._columns[-1]], self._scales)
        place = min(range(len(pairs)), key=lambda each: finer.solve(replace(terms, kicks=(each,))).cost)
        self.delays_ms[best], first = tried_ms[place], KICKS_FROM + 2 * best
        self._columns[first : first + 2] = pairs[place]
        self.regression = likelihood.regression(self._columns, self._scales)
        self.kick_alone = accounts.kick_alone(self.regression, len(self.delays_ms))

    def _share_left(self, kick: Terms, wave: Terms) -> float:
        """Of the mean response's energy, once the kick has explained what it can."""
        rest = self.regression.less(KICKS_FROM + 2 * kick.kicks[0], self.regression.solve(kick).kicks)
        left = rest.solve(accounts.with_wave(rest, tails=kick.tails).terms).wave
        whole = self._lenient.solve(wave).wave
        return float(left @ left / (whole @ whole))

    def _placebo_kick(self, placebos: list[Likelihood], terms: Terms) -> Coefficients:
        """The mean kick that placebos seem to give, when they are treated as these terms treat the pulses."""
        found, still = [], _without(self._still, range(TAILS_FROM, len(self._still)))
        for placebo in placebos:
            errors, variances = placebo.innovations(still)
            indices = [*(TAILS_FROM + each for each in terms.tails), *KICK]
            *tails, real, imaginary = placebo.delayed(self.delays_ms[terms.kicks[0]]).effects(still, indices)
            others = map(dict(zip(terms.tails, tails, strict=True)).get, range(KICKS_FROM))
            left = np.clip(errors / np.sqrt(variances), -OUTLIER, OUTLIER)
            scales = placebo.bounding_scales([real, imaginary])
            regression = placebo.regression([*others, real, imaginary, left], scales)
            regression = replace(regression, tail_sds=self.regression.tail_sds)
            found.append(regression.estimate(replace(terms, kicks=(0,))))
        count = max(1, len(found))
        return Coefficients(
            sum((each.value for each in found), np.zeros(2)) / count,
            sum((each.covariance for each in found), np.zeros((2, 2))) / count**2,
        )


def _ringing(likelihood: Likelihood, delay_ms: float, cycles: float) -> tuple[Floats, Floats]:
    """Two waves a quarter of a cycle apart, which start after this delay and decay over so many cycles."""
    at, count = likelihood.at + delay_ms / 1000 * likelihood.rate_hz, len(likelihood.samples)
    firsts, rate = np.floor(at).astype(np.intp) + 1, (1j * TAU - 1 / cycles) / likelihood.cycle
    starts = np.zeros(count + 1, np.complex128)
    np.add.at(starts, firsts.clip(0, count), likelihood.charges_uc * np.exp(rate * (firsts - at)))
    rung = signal.lfilter([1], [1, -np.exp(rate)], starts[:count])
    return rung.real, rung.imag


def _without(vector: Floats, indices: Iterable[int]) -> Floats:
    return np.where(np.isin(np.arange(len(vector)), list(indices)), 0, vector)
