"""Means over seeds, with 95% confidence intervals where those mean something."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from closedloop.analysis.jackknife import half_width
from closedloop.core.values import Floats

_ROUNDING = 1e-12  # a relative spread below this comes from arithmetic, not from the seeds


class Mean(NamedTuple):
    """`seeds` counts those that gave a value. Where a number is None, `note` says why."""

    seeds: int
    mean: float | None = None
    low: float | None = None
    high: float | None = None
    note: str = ""


def mean_of(values: Floats, is_angle: bool = False) -> Mean:
    """Student's interval, or its counterpart for angles in degrees. NaN is a seed that gave no value."""
    known = values[np.isfinite(values)]
    count = len(known)
    if not count:
        return Mean(0, note="no value")
    centre, error = _direction(known) if is_angle else _average(known)
    half = float(stdtrit(count - 1, 0.975)) * error
    notes = [f"only {count} of {len(values)} seeds gave a value"] if count < len(values) else []
    if count == 1:
        reason = "one seed gives no interval"
    elif error <= _ROUNDING * (1 if is_angle else abs(centre)):
        reason = "the same for every seed, so no interval"
    elif is_angle and half >= 1:
        reason = "the angles are too scattered for an interval"
    else:
        half = math.degrees(math.asin(half)) if is_angle else half
        return Mean(count, centre, centre - half, centre + half, "; ".join(notes))
    return Mean(count, centre if math.isfinite(centre) else None, note="; ".join([*notes, reason]))


def with_time(mean: Mean, replicates: Floats | None) -> Mean:
    """For a recording, whose seeds all see the same signal: widened by the uncertainty over its time."""
    if mean.mean is None:
        return mean
    notes = [note for note in mean.note.split("; ") if note.startswith("only")]
    if replicates is None:
        return Mean(mean.seeds, mean.mean, note="; ".join([*notes, "no interval over the recording's time"]))
    half = math.hypot(0 if mean.high is None else mean.high - mean.mean, half_width(replicates))
    return Mean(mean.seeds, mean.mean, mean.mean - half, mean.mean + half, "; ".join(notes))


def direction_from_zero(mean: Mean) -> Mean:
    """A mean angle given within 0 to 360°, as phases are. Its interval may reach beyond."""
    if mean.mean is None or mean.mean >= 0:
        return mean
    centre, low, high = (None if each is None else each + 360 for each in (mean.mean, mean.low, mean.high))
    return mean._replace(mean=centre, low=low, high=high)


def _average(values: Floats) -> tuple[float, float]:
    """The mean and its standard error."""
    count = len(values)
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan


def _direction(degrees: Floats) -> tuple[float, float]:
    """The mean direction μ, within ±180°, and the standard error of the sine of its error.

    That is √(Σ sin²(θ − μ) / (n (n − 1))) / R by the delta method, R being the mean resultant length.
    For angles close together the interval becomes Student's.
    """
    radians, count = np.radians(degrees), len(degrees)
    resultant = np.exp(1j * radians).mean()
    if abs(resultant) < 1e-9:
        return math.nan, math.inf
    centre = float(np.angle(resultant))
    deviations = radians - centre
    if count == 1:
        return math.degrees(centre), math.nan
    if np.cos(deviations).min() < 0 and abs(resultant) ** 2 * count < 3:
        return math.degrees(centre), math.inf  # Rayleigh's test finds no direction; sines miss opposites
    spread = math.sqrt(float(np.sum(np.sin(deviations) ** 2)) / (count * (count - 1)))
    return math.degrees(centre), spread / float(abs(resultant))
