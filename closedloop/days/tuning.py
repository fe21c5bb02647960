"""The search for thresholds, onsets and ramps that keep the band power under its target for longest.

The limits of current stay as they are programmed. The search may use no more energy than a given TEED.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from closedloop.core.randomness import Streams
from closedloop.core.values import Floats, Integers
from closedloop.days.implant import ImplantSettings
from closedloop.days.simulation import Days, Points

RAMP_FACTOR = 8  # how much slower or faster than programmed a tuned ramp may be
MOST_ONSET_AVERAGES = 25

_RAMPS_S = 0.25, 1800.0  # the Percept's range
_BEYOND = 2.0  # thresholds reach this factor past the Timeline's 1st and 99th percentiles
_WIDEST = 6.0  # the upper threshold over the lower
_PENALTY = 0.02  # points of time above the target, for each squared percent of TEED from the limit
_SHIFT = 0.15  # of the logarithm of both thresholds, by which the price of energy is measured
_POPULATION, _GENERATIONS = 4, 11  # candidates for each key, and rounds
_BISECTIONS = 11


def threshold_range(days: Days) -> tuple[float, float]:
    low, high = np.percentile(days.course.recorded, [1, 99])
    return float(low / _BEYOND), float(high * _BEYOND)


def tune(days: Days, start: ImplantSettings, most_square_ma: float) -> ImplantSettings:
    """`start` has the mode, and the ramps around which the search ranges.

    More energy nearly always helps, so the best settings lie on a narrow ridge at the limit. The search puts
    a price on energy, which flattens that ridge. The winner's thresholds are then moved onto the limit.
    """
    sampled, step_s = days.sampled(), days.step_s
    # Some days need more current than others, so the limit is carried over to those that are searched on.
    most_square_ma *= _square_ma(sampled.simulate(start)) / _square_ma(days.simulate(start))

    def outcome(position: Floats, shift: float = 0.0) -> Floats:
        """The time above the target, and the TEED over the limit, both in percent."""
        points = sampled.simulate(_setting(start, step_s, position + shift * np.eye(len(position))[0]))
        return np.array(
            [100 * points["above_target"].mean(), 100 * (_square_ma(points) / most_square_ma - 1)]
        )

    first = _position(start, step_s)
    fall, rise = outcome(first, -_SHIFT) - outcome(first, _SHIFT)
    price = max(-fall / rise, 0) if rise > 0 else 0

    def cost(position: Floats) -> float:
        above, excess = outcome(position)
        return float(above + price * excess + _PENALTY * excess**2)

    ramps = [
        np.clip([each / RAMP_FACTOR, each * RAMP_FACTOR], *_RAMPS_S)
        for each in (start.ramp_up_s, start.ramp_down_s)
    ]
    onsets = [(1, MOST_ONSET_AVERAGES)] * 2
    bounds = np.log(
        np.array([threshold_range(days), (1, 1 if start.is_single else _WIDEST), *onsets, *ramps])
    )
    inside = bounds.T + [[1e-9], [-1e-9]] * (np.ptp(bounds, axis=1) > 0)
    best = optimize.differential_evolution(
        cost,
        bounds,
        popsize=_POPULATION,
        maxiter=_GENERATIONS,
        tol=0,
        polish=False,
        x0=np.clip(first, *inside),
        seed=Streams(days.scenario.seed).generator("tuning"),
    ).x

    # Higher thresholds use less energy. Bisection finds the lowest that keep within the limit.
    low, high = bounds[0] + np.log([1 / _WIDEST, _WIDEST]) - best[0]
    low = low if price else 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if outcome(best, middle)[1] > 0 else (low, middle)
    best[0] += high
    return _setting(start, step_s, best)


def _square_ma(points: Points) -> float:
    return max(float(points["square_ma"].mean()), 1e-12)


def _position(setting: ImplantSettings, step_s: float) -> Floats:
    lower, upper = np.maximum(setting.thresholds, 1e-9)
    onsets = (max(each / 1000 / step_s, 1) for each in (setting.upper_onset_ms, setting.lower_onset_ms))
    return np.log([math.sqrt(lower * upper), upper / lower, *onsets, setting.ramp_up_s, setting.ramp_down_s])


def _setting(start: ImplantSettings, step_s: float, position: Floats) -> ImplantSettings:
    """In round numbers, so that what is reported is what was tried."""
    centre, ratio, upper_onset, lower_onset, up_s, down_s = np.exp(position).tolist()
    return start.changed(
        lower_threshold=None if start.is_single else rounded(centre / math.sqrt(ratio)),
        upper_threshold=rounded(centre * math.sqrt(ratio)),
        upper_onset_ms=float(round(1000 * step_s * round(upper_onset))),
        lower_onset_ms=float(round(1000 * step_s * round(lower_onset))),
        ramp_up_s=rounded(up_s),
        ramp_down_s=rounded(down_s),
    )


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


@dataclass(frozen=True)
class CrossValidated:
    """Each day runs on a setting that was tuned on the other half of the days, which alternate."""

    folds: tuple[tuple[Integers, ImplantSettings], ...]  # days, and the setting that has not seen them

    def __call__(self, days: Days) -> Points:
        (_, first), (second_days, second) = self.folds
        return np.where(np.isin(days.course.day, second_days), days.simulate(second), days.simulate(first))


def halves(days: Days) -> tuple[Integers, Integers]:
    return days.course.days[::2], days.course.days[1::2]
