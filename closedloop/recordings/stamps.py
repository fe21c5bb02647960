"""Fitting an even grid to time stamps that jitter, are rounded, come in bursts or skip samples.

A late stamp is followed by stamps that catch up; a lost sample delays all that follow. So a gap
is a lasting step in the floor of the stamps' lateness, not merely a long interval.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from closedloop.core.values import Floats


@dataclass(frozen=True)
class Fit:
    interval: float  # between samples, in the stamps' unit
    lost: dict[int, int]  # stored sample -> samples missing just before it
    deviation: float  # of the stamp farthest from the grid, in samples
    bursty: bool  # stamps tell when batches arrived, not when samples were taken


def fit_grid(stamps: Floats, shortest_gap: float = 0.5) -> Fit:
    """Return the grid behind at least two stamps, the last of which is later than the first.

    A delay of fewer than `shortest_gap` samples is never taken for a gap.
    """
    steps = np.diff(stamps)
    interval, burst = _typical_interval(stamps, steps)
    lost = _lost_amid_rounding(stamps, steps)
    if lost is None:
        lost = {}
        for _ in range(2):  # the length of a long gap depends on the refined interval
            lost = _find_lost(stamps / interval, max(32, 4 * burst), shortest_gap)
            interval = _slope_within_runs(stamps, list(lost)) or interval
    return fit_with_gaps(stamps, lost, burst > 1)


def fit_with_gaps(stamps: Floats, lost: dict[int, int], bursty: bool) -> Fit:
    missing = np.zeros(len(stamps))
    missing[list(lost)] = list(lost.values())
    positions = np.arange(len(stamps)) + np.cumsum(missing)
    positions -= positions.mean()
    centred = stamps - stamps.mean()
    interval = float(positions @ centred / (positions @ positions))
    return Fit(interval, lost, float(np.abs(centred / interval - positions).max()), bursty)


def rate_changes(stamps: Floats) -> list[int]:
    """Return the first sample of each later stretch that is evenly sampled at another rate."""
    steps = np.diff(stamps)
    width = max(50, len(steps) // 400)
    windows = steps[: len(steps) // width * width].reshape(-1, width)
    if len(windows) < 2:
        return []
    typical = np.median(windows, axis=1)
    is_even = np.mean(np.abs(windows - typical[:, None]) < 0.05 * typical[:, None], axis=1) > 0.95
    if is_even.mean() < 0.5:
        return []
    changes = []
    for before, after in pairwise(np.flatnonzero(is_even).tolist()):
        old, new = typical[before], typical[after]
        if abs(np.log(new / old)) > 0.1:
            between = steps[before * width : (after + 1) * width]
            is_old = np.abs(between - old) < np.abs(between - new)
            changes.append(before * width + int(np.argmax(np.cumsum(is_old - 0.5))) + 1)
    return changes


def _typical_interval(stamps: Floats, steps: Floats) -> tuple[float, int]:
    """Return a first estimate of the interval, and the number of samples that arrive together."""
    lag = max(1, min(len(steps) // 4, 10_000))
    overall = float(np.median(stamps[lag:] - stamps[:-lag])) / lag or float(steps.mean())
    median = float(np.median(steps))
    short = float(np.mean(steps < 0.3 * overall))
    # Long, even runs with pauses between them are not batches, unless they fill next to none of the time.
    even = np.mean(np.abs(steps - median) < 0.5 * median) > 0.99 and overall < 20 * median
    if overall > 0 and not even and (median <= 0.3 * overall or np.mean(steps < 0.3 * median) > 0.1):
        return overall, max(2, round(1 / (1 - short)))
    ordinary = steps[np.abs(steps - median) < 0.75 * median]
    return (float(ordinary.mean()) if len(ordinary) else float(steps.mean())), 1


def _lost_amid_rounding(stamps: Floats, steps: Floats) -> dict[int, int] | None:
    """Return the gaps if these are even times written with too few digits, as 750 Hz in whole ms.

    Their steps have two sizes a digit apart, as they may when samples are lost, but the rarer size
    recurs evenly. Returns None for any other stamps.
    """
    digit = 10 ** np.floor(np.log10(np.percentile(steps[steps > 0], 5) * 1.01))
    digits = np.round(steps / digit)
    sizes, counts = np.unique(digits, return_counts=True)
    if len(sizes) < 2 or np.abs(steps / digit - digits).max() > 0.01:
        return None
    rarer, commoner = sizes[np.argsort(counts)[-2:]]
    recurrence = np.diff(np.flatnonzero(digits == rarer))
    if abs(rarer - commoner) != 1 or len(recurrence) < 3 or digits.min() < min(rarer, commoner):
        return None
    even = np.mean(np.abs(recurrence - np.median(recurrence)) <= 1) >= 0.95
    if not even or len(steps) > 1.1 * (len(recurrence) + 2) * recurrence.mean():
        return None
    breaks = (np.flatnonzero(digits > max(rarer, commoner)) + 1).tolist()
    interval = _slope_within_runs(stamps, breaks)
    return lost_between_runs(stamps / interval - np.arange(len(stamps)), breaks, breaks) if interval else None


def lost_between_runs(lateness: Floats, breaks: list[int], places: list[int]) -> dict[int, int]:
    """Measure the gap at each break by how much later the next run is on average, in samples."""
    edges = [0, *breaks]
    means = np.add.reduceat(lateness, edges) / np.diff([*edges, len(lateness)])
    return {place: max(1, round(step)) for place, step in zip(places, np.diff(means).tolist(), strict=True)}


def _find_lost(ticks: Floats, window: int, shortest_gap: float) -> dict[int, int]:
    """Return the gaps in stamps that are given in sample intervals."""
    from scipy.ndimage import minimum_filter1d

    lateness = ticks - np.arange(len(ticks))
    before = minimum_filter1d(lateness, window, mode="nearest", origin=(window - 1) // 2)[:-1]
    after = minimum_filter1d(lateness, window, mode="nearest", origin=-(window // 2))[1:]
    rise = after - before
    # Loss never lowers the floor, so its falls show how far it moves by chance. At either end
    # the windows are too short to hold a floor.
    inner = rise[window:-window]
    chance = -float(inner.min()) if len(inner) else 0.0
    threshold = np.full(len(rise), max(shortest_gap, 2 * chance))
    jitter = float(np.max(lateness[:-1] - np.minimum(after, lateness[:-1])))
    threshold[-window // 2 :] = np.maximum(threshold[-1], 1.5 * jitter)
    jump = np.diff(lateness)
    lost: dict[int, int] = {}
    for last in np.flatnonzero((rise > threshold) & (jump > threshold / 2)).tolist():
        recent = lateness[max(0, last + 1 - window) : last + 1]
        step = after[last] - recent.min()
        if step > threshold[last]:
            lost[last + 1] = round(step)
            recent += round(step)  # so that the next gap is measured from this one's floor
    return lost


def _slope_within_runs(stamps: Floats, breaks: list[int]) -> float:
    """Return the least-squares interval where each unbroken run has its own offset."""
    edges = np.array([0, *breaks, len(stamps)])
    lengths = np.diff(edges)
    index = np.arange(len(stamps)) - np.repeat((edges[:-1] + edges[1:] - 1) / 2, lengths)
    elapsed = stamps - np.repeat(stamps[edges[:-1]], lengths)
    return max(0.0, float(index @ elapsed / (index @ index))) if index.any() else 0.0
