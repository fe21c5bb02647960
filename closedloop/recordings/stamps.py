"""Fitting an even grid to time stamps that jitter, are rounded, come in bursts or skip samples.

A late stamp is followed by stamps that catch up; a lost sample delays all that follow. So a gap
is a lasting step in the floor of the stamps' lateness, not merely a long interval. Files and live
streams share this rule.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from closedloop.core.spans import spans
from closedloop.core.values import Floats, Integers

WANDER_SAMPLES = 2.0  # beyond this distance from an even grid, stamps are not merely jittery
EXACT_SAMPLES = 1e-3  # within this distance, they were computed and not read from a clock
LEAST_WINDOW = 32
# A batch holds whole samples, so the newest is up to one interval old when it is stamped.
SHORTEST_GAP_IN_BATCHES = 1.5

_BATCHES_IN_WINDOW = 4
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Floor:
    """How the least lateness behaves, in samples."""

    batch: int = 1  # samples that are stamped together
    chance: float = 0.0  # the most that it fell, and so may rise without a loss
    wander: float = 0.0  # its greatest distance from the grid
    shortest_gap: float = 0.5

    @property
    def window(self) -> int:
        """So many samples in a row hold one that is on the floor."""
        return max(LEAST_WINDOW, _BATCHES_IN_WINDOW * self.batch)

    @property
    def threshold(self) -> float:
        """A lasting step above this is a gap."""
        is_blurred = self.batch > 1 and self.chance > EXACT_SAMPLES
        return max(self.shortest_gap, 2 * self.chance, SHORTEST_GAP_IN_BATCHES * is_blurred)


@dataclass(frozen=True)
class GridFit:
    interval: float  # between samples, in the stamps' unit
    lost: dict[int, int]  # stored sample -> samples missing just before it
    deviation: float  # of the stamp farthest from the grid, in samples
    bursty: bool  # stamps tell when batches arrived, not when samples were taken
    floor: Floor = Floor()


def fit_grid(stamps: Floats, shortest_gap: float = 0.5, nominal: float | None = None) -> GridFit:
    """Return the grid behind at least two stamps, the last of which is later than the first.

    A delay of fewer than `shortest_gap` samples is never taken for a gap. `nominal` is the stated
    interval, which tells long bursts from even runs with gaps between them.
    """
    steps = np.diff(stamps)
    interval, burst = _typical_interval(stamps, steps, nominal)
    if (rounded := _lost_amid_rounding(stamps, steps)) is not None:
        fit = fit_with_gaps(stamps, rounded, burst > 1)
        return replace(fit, floor=Floor(chance=fit.deviation, wander=fit.deviation))
    floor = Floor(max(burst, _chunk_samples(steps, interval)), shortest_gap=shortest_gap)
    index, earlier = np.arange(len(stamps)), None
    for _ in range(_MOST_ROUNDS):  # the length of a long gap depends on the refined interval
        lateness = _without_stalls(stamps / interval - index, floor.window)
        prompt = (index + (_least_ahead(lateness, 2 * burst) if burst > 1 else lateness)) * interval
        lost, floor = _find_lost(lateness, floor)
        interval = _slope_within_runs(prompt, list(lost)) or interval
        if lost == earlier:
            break
        earlier = lost
    fit = fit_with_gaps(stamps, lost, burst > 1)
    interval = fit_with_gaps(prompt, lost, burst > 1).interval
    floors = _least_ahead(prompt / interval - _positions(len(stamps), lost), floor.window)
    floors = floors[: max(1, len(floors) - floor.window)]
    wander = float(np.abs(floors - floors.mean()).max())
    return replace(fit, interval=interval, floor=replace(floor, wander=wander))


def beyond_wander(stamps: Floats, fit: GridFit) -> GridFit:
    """For a device that samples evenly: where gaps do not explain its stamps, their wander is no loss."""
    if fit.floor.wander > max(WANDER_SAMPLES, fit.floor.threshold):
        return fit_grid(stamps, fit.floor.wander, fit.interval)
    return fit


def fit_with_gaps(stamps: Floats, lost: dict[int, int], bursty: bool) -> GridFit:
    positions = _positions(len(stamps), lost)
    positions -= positions.mean()
    centred = stamps - stamps.mean()
    interval = float(positions @ centred / (positions @ positions))
    return GridFit(interval, lost, float(np.abs(centred / interval - positions).max()), bursty)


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


def _positions(count: int, lost: dict[int, int]) -> Floats:
    missing = np.zeros(count)
    missing[list(lost)] = list(lost.values())
    return np.asarray(np.arange(count) + np.cumsum(missing))


def seams(steps: Floats, interval: float) -> Integers:
    """Return the steps at which a clock was read. Stamps that are counted from one reading step alike."""
    return np.flatnonzero(np.abs(steps - np.median(steps)) > 1e-4 * interval)


def _chunk_samples(steps: Floats, interval: float) -> int:
    """Return how many samples share a reading of the clock.

    The seams are then too small to be losses, and of more sizes than the rounding of even times gives.
    """
    if not 3 <= len(at := seams(steps, interval)) <= len(steps) / 2:
        return 1
    excess = (steps[at] - np.median(steps)) / interval
    sizes = np.unique(excess[excess < 0.5].round(4))
    return int(np.median(np.diff(at))) if len(sizes) > min(max(2, len(at) / 10), 32) else 1


def _typical_interval(stamps: Floats, steps: Floats, nominal: float | None) -> tuple[float, int]:
    """Return a first estimate of the interval, and the number of samples that arrive together."""
    lag = max(1, min(len(steps) // 4, 10_000))
    overall = float(np.median(stamps[lag:] - stamps[:-lag])) / lag or float(steps.mean())
    median = float(np.median(steps))
    short = float(np.mean(steps < 0.3 * overall))
    # Long, even runs with pauses between them are not batches, unless they fill next to none of the time.
    even = np.mean(np.abs(steps - median) < 0.5 * median) > 0.99 and overall < 20 * median
    if nominal and median < 0.3 * nominal < overall:
        even = False
    if overall > 0 and not even and (median <= 0.3 * overall or np.mean(steps < 0.3 * median) > 0.1):
        lasts = np.flatnonzero(steps > overall)  # of each burst, and so the least late
        if lag := min(len(lasts) // 4, 1000):
            earlier, later = lasts[:-lag], lasts[lag:]
            overall = float(np.median((stamps[later] - stamps[earlier]) / (later - earlier)))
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


def _least_ahead(lateness: Floats, window: int) -> Floats:
    from scipy.ndimage import minimum_filter1d

    return np.asarray(minimum_filter1d(lateness, window, mode="nearest", origin=-(window // 2)))


def _without_stalls(lateness: Floats, window: int) -> Floats:
    """Give the samples that a held-up sender hurried out the lateness at which it had caught up."""
    is_hurried = lateness[:-window] - lateness[window:] > window / 2
    if not is_hurried.any():
        return lateness
    lateness = lateness.copy()
    for start, stop in zip(*(each[::-1].tolist() for each in spans(is_hurried)), strict=True):
        hurried = lateness[start : stop + 2 * window]
        hurried[:] = np.minimum.accumulate(hurried[::-1])[::-1]
    return lateness


def _find_lost(lateness: Floats, floor: Floor) -> tuple[dict[int, int], Floor]:
    """Return the gaps, and the floor with its chance. `lateness` is in samples, and is changed."""
    window = floor.window
    before = _least_ahead(lateness[::-1], window)[::-1][:-1]
    after = _least_ahead(lateness, window)[1:]
    rise = after - before
    # Loss never lowers the floor, so its falls show how far it moves by chance. At either end
    # the windows are too short to hold a floor.
    floor = replace(floor, chance=-float(rise[window:-window].min(initial=0)))
    threshold = np.full(len(rise), floor.threshold)
    jitter = float(np.max(lateness[:-1] - np.minimum(after, lateness[:-1])))
    threshold[-window // 2 :] = np.maximum(threshold[-1], 1.5 * jitter)
    jump = np.diff(lateness)
    lost: dict[int, int] = {}
    for last in np.flatnonzero((rise > threshold) & (jump > threshold / 2)).tolist():
        recent = lateness[max(0, last + 1 - window) : last + 1]
        step = after[last] - recent.min()
        if step > threshold[last]:
            # A batch that straddles a loss parts it in two, and the second part may be too small to show.
            beyond = last + 2 * (floor.batch - 1)
            if beyond + window < len(after) and after[beyond] - after[last] <= floor.threshold:
                step = max(1, after[beyond] - recent.min())
            lost[last + 1] = round(step)
            recent += round(step)  # so that the next gap is measured from this one's floor
    return lost, floor


def _slope_within_runs(stamps: Floats, breaks: list[int]) -> float:
    """Return the least-squares interval where each unbroken run has its own offset."""
    edges = np.array([0, *breaks, len(stamps)])
    lengths = np.diff(edges)
    index = np.arange(len(stamps)) - np.repeat((edges[:-1] + edges[1:] - 1) / 2, lengths)
    elapsed = stamps - np.repeat(stamps[edges[:-1]], lengths)
    return max(0.0, float(index @ elapsed / (index @ index))) if index.any() else 0.0
