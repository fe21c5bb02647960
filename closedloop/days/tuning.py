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
_PENALTY = 3.0  # points of time above the target, for each percent of TEED over the limit
_POPULATION, _GENERATIONS = 4, 14  # candidates for each key, and rounds


def threshold_range(days: Days) -> tuple[float, float]:
    low, high = np.percentile(days.course.recorded, [1, 99])
    return float(low / _BEYOND), float(high * _BEYOND)


def tune(days: Days, start: ImplantSettings, most_square_ma: float) -> ImplantSettings:
    """`start` has the mode, and the ramps around which the search ranges."""
    sampled = days.sampled()
    # Some days need more current than others, so the limit is carried over to those that are searched on.
    most_square_ma *= sampled.simulate(start)["square_ma"].mean() / days.simulate(start)["square_ma"].mean()

    def cost(position: Floats) -> float:
        points = sampled.simulate(_setting(start, days.step_s, position))
        excess = max(points["square_ma"].mean() / most_square_ma - 1, 0) if most_square_ma else 0
        return float(100 * (points["above_target"].mean() + _PENALTY * excess))

    ramps = [
        np.clip([each / RAMP_FACTOR, each * RAMP_FACTOR], *_RAMPS_S)
        for each in (start.ramp_up_s, start.ramp_down_s)
    ]
    onsets = [(1, MOST_ONSET_AVERAGES)] * 2
    bounds = np.log(
        np.array([threshold_range(days), (1, 1 if start.is_single else _WIDEST), *onsets, *ramps])
    )
    found = optimize.differential_evolution(
        cost,
        bounds,
        popsize=_POPULATION,
        maxiter=_GENERATIONS,
        tol=0,
        polish=False,
        x0=np.clip(
            _position(start, days.step_s), *(bounds.T + [[1e-9], [-1e-9]] * (np.ptp(bounds, axis=1) > 0))
        ),
        seed=Streams(days.scenario.seed).generator("tuning"),
    )
    return _setting(start, days.step_s, found.x)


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
