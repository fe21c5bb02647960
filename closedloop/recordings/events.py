"""The events of a stream, with their times on its grid: those that the file lists, and those of triggers."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.sample_grid import SampleGrid, sample_grid
from closedloop.recordings.selection import channels_named, named
from closedloop.recordings.stream import (
    ELSEWHERE,
    EVENT_CODES,
    Contents,
    Events,
    Stream,
    listing,
)

_MOST_CODES = 256
_LEAST_EDGES = 5  # fewer jumps of a noisy channel are as likely to be artefacts


def listed_events(line: SampleGrid, span: tuple[int, int]) -> list[Events]:
    """Return the events that the file lists, and those of its channels of event codes within the span."""
    found = [line.on_grid(each) for each in line.stream.events if len(each.at)]
    for index, channel in enumerate(line.stream.channels):
        if channel.problem == EVENT_CODES:
            onsets = trigger_events(channel.name, line.load([index], *span)[0], coded=True)
            found += in_seconds(onsets, span[0], line.sample_rate_hz)
    return found


def in_seconds(onsets: list[Events], first: int, sample_rate_hz: float) -> list[Events]:
    """Return the times of events that were found in the grid's points from `first` on."""
    return [Events(each.name, (each.at + first) / sample_rate_hz) for each in onsets if len(each.at)]


def find_events(contents: Contents, line: SampleGrid, span: tuple[int, int], name: str) -> Events:
    """Return the events of that name, or the onsets of a trigger channel that shares the stream's clock."""
    found = listed_events(line, span)
    if not named(name, [each.name for each in found]):
        found += _of_trigger(contents, line, name)
    matches = named(name, [each.name for each in found])
    if len(matches) == 1:
        return found[matches[0]]
    if matches:
        raise InputError(f"has {len(matches)} sets of events named {name!r}. Give --pulses a table instead.")
    choices = f"Its events are: {listing(each.name for each in found)}." if found else "It lists none."
    raise InputError(f"has no events or trigger channel named {name!r} with this stream. {choices}")


def trigger_events(name: str, values: Floats, coded: bool = False) -> list[Events]:
    """Return the samples at which a trigger leaves its resting level, and those of each of its codes.

    A channel that is not known to be `coded` must look like a trigger, or there are none.
    """
    places = np.flatnonzero(np.isfinite(values))
    values = values[places]
    if len(values) < 2 or values.min() == values.max():
        return []
    changes = np.flatnonzero(np.diff(values)) + 1
    if coded or len(changes) < len(values) / 5:
        levels, counts = np.unique(values, return_counts=True)
        rest = levels[counts.argmax()] if counts.max() > 0.75 * len(values) or 0 not in levels else 0
        onsets = changes[values[changes] != rest]
        returns = np.count_nonzero(values[changes] == rest)
        is_stepped = (len(levels) == 2 or not (levels % 1).any()) and 2 * returns + 1 >= len(changes)
        if coded or (is_stepped and len(levels) <= _MOST_CODES):
            codes = np.unique(values[onsets])
            codes = codes if 1 < len(codes) <= _MOST_CODES else codes[:0]
            sets = [(name, onsets), *((f"{name}/{c:.10g}", onsets[values[onsets] == c]) for c in codes)]
            return [Events(title, places[at].astype(np.float64), in_samples=True) for title, at in sets]
    edges = _edges(values)
    return [Events(name, places[edges].astype(np.float64), in_samples=True)] if len(edges) else []


def _edges(values: Floats) -> NDArray[np.intp]:
    """Return where a noisy signal of two levels, such as a TTL line on an analogue input, turns active."""
    height = (values - values.min()) / np.ptp(values)
    active = height < 0.5 if np.mean(height > 0.5) > 0.75 else height > 0.5
    onsets = np.flatnonzero(active[1:] > active[:-1]) + 1
    if len(onsets) < _LEAST_EDGES:
        return onsets[:0]
    distance = np.minimum(height, 1 - height)
    # A sample may catch each edge halfway, but every pulse must reach the other level.
    between = np.count_nonzero(distance > 0.2)
    reached = np.minimum.reduceat(np.where(active, distance, 1), onsets) < 0.2
    is_square = between <= min(2 * len(onsets), len(values) / 10) and reached.all()
    return onsets if is_square else onsets[:0]


def _of_channel(stream: Stream, index: int, name: str) -> list[Events]:
    values = stream.load([index], 0, stream.length)[0]
    return trigger_events(name, values, coded=stream.channels[index].problem == EVENT_CODES)


def _of_trigger(contents: Contents, line: SampleGrid, name: str) -> list[Events]:
    """`name` is a channel's, perhaps with a code after a slash, or the index of one in the stream itself."""
    own = line.stream
    concurrent = [
        s for s in contents.streams if None not in (own.start_s, s.start_s) and s.block == own.block
    ]
    for stream, wanted in product((own, *concurrent), (name, name.rpartition("/")[0])):
        indices = [i for i in channels_named(stream, wanted) if stream.channels[i].problem != ELSEWHERE]
        if not indices and stream is own:
            indices = [index for index in range(len(own.channels)) if str(index) == wanted]
        found = [_carried(each, stream, line) for i in indices for each in _of_channel(stream, i, wanted)]
        if found:
            return found
        if indices:
            raise InputError(
                f"channel {wanted} does not step between levels as a trigger does, so it gives no times. "
                "`closedloop inspect` lists the events."
            )
    return []


def _carried(events: Events, source: Stream, line: SampleGrid) -> Events:
    """Put the events of one stream's samples on the grid of another."""
    if source is not line.stream:
        other = sample_grid(source, None, None)
        later_s = (source.start_s or 0) - (line.stream.start_s or 0)
        events = replace(events, at=other.clock_times(events.at) + later_s, in_samples=False)
    return line.on_grid(events)
