"""Statistics of angles."""

import math
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from closedloop.core.values import Complexes, Floats

FALSE_ALARMS = 0.01  # for angles to count as having a direction

_PARTS = 10


class AngleSpread(TypedDict):
    circular_sd_deg: float
    plv: float


class Accuracy(TypedDict):
    mean_error_deg: float
    mean_abs_error_deg: float
    within_30_deg: float


def wrapped(radians: NDArray[Any]) -> NDArray[Any]:
    """The same angles within −π to π."""
    return np.asarray(radians - 2 * math.pi * np.rint(radians / (2 * math.pi)))


def resultant(radians: Floats) -> complex:
    """The mean of the unit vectors; NaN if there are none."""
    return complex(np.cos(radians).mean(), np.sin(radians).mean()) if len(radians) else complex("nan+nanj")


def spread(radians: Floats) -> AngleSpread:
    """The phase-locking value R, and the circular standard deviation √(−2 ln R)."""
    plv = float(np.minimum(abs(resultant(radians)), 1))
    return {
        "circular_sd_deg": math.degrees(math.sqrt(2 * math.log(1 / plv))) if plv else math.inf,
        "plv": plv,
    }


def accuracy(errors: Floats) -> Accuracy:
    """The size of phase errors given in radians within −π to π."""
    mean_deg, sizes = float(np.angle(resultant(errors), deg=True)), np.abs(errors)
    return {
        "mean_error_deg": mean_deg,
        "mean_abs_error_deg": math.degrees(sizes.mean()) if len(sizes) else math.nan,
        "within_30_deg": float((sizes <= math.radians(30)).mean()) if len(sizes) else math.nan,
    }


def uniformity_p(radians: Floats) -> float:
    """The chance of so clear a mean direction if there is none. NaN if there are no angles.

    It is Rayleigh's test, by Zar's approximation. That takes the angles as independent, so where there are
    enough, the direction must also hold from one stretch of them to the next.
    """
    if not (count := len(radians)):
        return math.nan
    vectors = np.exp(1j * radians)
    rayleigh = math.exp(
        math.sqrt(max(0, 1 + 4 * count + 4 * (count**2 - abs(vectors.sum()) ** 2))) - 1 - 2 * count
    )
    if count < _PARTS**2:
        return min(rayleigh, 1.0)
    return max(
        rayleigh, steady_direction_p(np.array([part.sum() for part in np.array_split(vectors, _PARTS)]))
    )


def steady_direction_p(sums: Complexes) -> float:
    """The same chance from the summed unit vectors of independent stretches."""
    sums = sums[sums != 0]
    if not len(sums):
        return math.nan
    # For Gaussian sums with no mean, the share of their power that is in their mean has a beta distribution.
    share = abs(sums.sum()) ** 2 / (len(sums) * float(np.sum(np.abs(sums) ** 2)))
    return float(max(0, 1 - share) ** (len(sums) - 1))
