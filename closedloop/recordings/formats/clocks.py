"""Which columns of a table tell the time, and for which signals.

The time column is found by its name or by its steady rise, and is never taken for a signal. It holds numbers,
dates with times, or times of day. If its name gives no unit, the reader takes the one that gives 10 Hz to 50
kHz; between two such, the one that makes it Unix time or lasts at least a second. Otherwise it asks. Steps of
exactly 1 may count samples, so they need `--fs` or `--time-unit`.

Where time columns differ, each serves the channels that are named after it or follow it, and these form a
stream. So does a channel that fills only every so many rows. An index counts the table's columns in every
stream.
"""

from dataclasses import replace

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings import counters
from closedloop.recordings.formats import naming
from closedloop.recordings.formats.delimited import Column
from closedloop.recordings.sample_grid import SECONDS
from closedloop.recordings.stream import Clock, Integers

# How well a column tells the time. One that is named as a time ranks higher still.
SIGNAL, POOR, COUNTER, TIME = range(4)


def rank_as_clock(column: Column, index: int) -> int:
    if column.role:
        return {"signal": SIGNAL, "index": POOR, "time": TIME + 3}[column.role]
    name, values = column.channel.name, _finite(column)
    if len(values) < 2:
        return COUNTER if naming.is_time_name(name) and len(name) > 2 and column.channel.problem else SIGNAL
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    if column.dated or naming.is_time_name(name):
        # A column named T may be a temperature or an electrode.
        if column.dated or len(name) > 2 or rises.sum() > 10 * falls.sum():
            return TIME + 1 + int(rises.mean() > 0.5) if rises.any() else POOR
        return SIGNAL
    if _wraps_at(column):
        return COUNTER
    leading = index == 0 or naming.mentions_time(name)
    steady = rises.mean() > (0.05 if leading else 0.9) and falls.sum() <= leading * (len(values) // 500)
    if steady and len(values) >= 8:
        counts = np.median(np.diff(values)) == 1 and not naming.mentions_time(name)
        return COUNTER if counts else TIME
    if index == 0 and falls.all() and len(values) >= 8:
        return TIME
    if counters.is_unix_time(values + column.origin):
        return TIME if rises.mean() > 0.05 else POOR
    return POOR if naming.is_counter_name(name) or counters.counts_samples(values) else SIGNAL


def counts_of(column: Column, rows: Integers) -> Floats | None:
    """Return a counter's readings without their wraps, or None if it does not count every row."""
    values = _in_ones(column)[rows]
    if not counters.counts_samples(values):
        return None
    counts = counters.unwrapped(values, _wraps_at(column) or counters.cycle(values) or 0)
    return counts if np.diff(counts).min() >= 1 else None


def disagree(first: Column, second: Column) -> bool:
    """Tell whether two columns of times cannot be of the same samples."""
    known = [np.isfinite(each.values) for each in (first, second)]
    both = known[0] & known[1]
    if both.sum() < 2:
        return True
    if abs(int(np.flatnonzero(known[0])[-1] - np.flatnonzero(known[1])[-1])) > 0.01 * len(both) + 1:
        return True
    spans = [float(np.ptp(each.values[both])) for each in (first, second)]
    if not all(0 < span < np.inf for span in spans):
        return False
    ratios = [
        spans[0] * one / (spans[1] * other) for one in _seconds_of(first) for other in _seconds_of(second)
    ]
    return all(abs(ratio - 1) > 0.01 for ratio in ratios)


def clock_of(column: Column, rows: Integers, lines: Integers, counts: bool) -> Clock:
    name, stamps = column.channel.name, column.values[rows]
    known, blank = np.flatnonzero(np.isfinite(stamps)), np.flatnonzero(~np.isfinite(stamps))
    size = _wraps_at(column) if counts else None
    if size:
        stamps[known] = counters.unwrapped(_in_ones(column)[rows[known]], size)
    if len(blank) and len(known) > 1 and not column.unread:
        # A row without a time follows the row before it, as where only packets are stamped.
        step = np.median(np.diff(stamps[known]) / np.diff(known))
        anchors = known[np.maximum(0, np.searchsorted(known, blank) - 1)]
        latest = np.append(stamps[known], np.inf)[np.searchsorted(known, blank)]
        stamps[blank] = np.minimum(stamps[anchors] + step * (blank - anchors), latest)
    first = float(stamps[known[0]]) if len(known) else 0.0
    label = f"column {name}" if name.isdigit() else f"the column {name!r}"
    clock = Clock(
        stamps - first, label, _unit(column), column.origin + first, lambda i: f"line {lines[rows[i]]}"
    )
    return replace(clock, unit="samples") if size or (counts and naming.is_counter_name(name)) else clock


def _wraps_at(column: Column) -> int | None:
    values = _in_ones(column)[np.isfinite(column.values)]
    is_counter = counters.counts_samples(values) and not naming.mentions_time(column.channel.name)
    return counters.modulus(values) if is_counter else None


def _in_ones(column: Column) -> Floats:
    """Halve a counter that steps by two, as where two boards take turns."""
    start = _finite(column)[:1000]
    is_in_twos = len(start) > 1 and not (start % 1).any() and not (np.diff(start) % 2).any()
    return column.values // 2 if is_in_twos else column.values


def _unit(column: Column) -> str | None:
    return column.time_unit or ("s" if column.dated else naming.time_unit_in(column.channel.name))


def _seconds_of(column: Column) -> list[float]:
    """Return the lengths that the column's unit may have."""
    unit = _unit(column)
    return [SECONDS[unit]] if unit else list(SECONDS.values())


def _finite(column: Column) -> Floats:
    return np.compress(np.isfinite(column.values), column.values)
