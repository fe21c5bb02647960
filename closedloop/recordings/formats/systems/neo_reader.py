"""The segments that one of Neo's raw readers finds."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.systems import segments
from closedloop.recordings.stream import (
    EVENT_CODES,
    Channel,
    Contents,
    Events,
    Stream,
    counted,
    first_bytes,
    printable,
    shifted,
    with_labels,
)

CUT = "is cut short: it holds fewer samples than it lists. Copy it again."
GAP_MS = 0.1  # at a longer pause, Neo is to begin a new segment
_MOST_PIECES = 10 * segments.MAX_SEGMENTS  # before short pauses have become gaps
_BLOCK_VALUES = 4_000_000  # a reader may hold every channel of the stretch that it is asked for


def check_start(path: Path, name: str, start: bytes) -> None:
    if not re.match(start, first_bytes(path, 16), re.DOTALL):
        raise InputError(f"is not a file of {name}: it does not begin like one. Is it the right file?")


def parsed(reader: Any) -> Any:
    with _unlogged():
        reader.parse_header()
    return reader


def contents(name: str, reader: Any) -> Contents:
    """All that a reader holds, with its short pauses as gaps. `name` is the format's."""
    return segments.contents(segments.chained(segments_of(name, reader)), unread(reader))


def segments_of(name: str, reader: Any) -> list[segments.Segment]:
    places = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
    segments.check_count(len(places), _MOST_PIECES)
    found = []
    with _unlogged():
        for place in places:
            events = list(_events(reader, place))
            streams = [_stream(name, reader, place, i, events) for i in range(reader.signal_streams_count())]
            for stream in streams:
                if stream.length > 1:
                    stream.load([0], stream.length - 1, stream.length)  # a cut file may have no last sample
            found.append(streams)
    return found


def unread(*readers: Any) -> tuple[str, ...]:
    spikes = len(
        {name for each in readers for name in each.header["spike_channels"][["name", "id"]].tolist()}
    )
    return (counted(spikes, "channel") + " of sorted spikes",) * bool(spikes)


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """Keep Neo's log off the terminal, since it may quote a header."""
    logger = logging.getLogger("neo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def _stream(name: str, reader: Any, segment: tuple[int, int], index: int, events: list[Events]) -> Stream:
    title, identifier = (reader.header["signal_streams"][index][key] for key in ("name", "id"))
    described = reader.header["signal_channels"]
    described = described[described["stream_id"] == identifier]
    is_digital = "digital" in str(title).lower()
    rate, length = (
        float(f"{described['sampling_rate'][0]:.12g}"),
        int(reader.get_signal_size(*segment, index)),
    )
    start_s = float(reader.get_signal_t_start(*segment, index) or 0) if length else 0.0
    return Stream(
        channels=tuple(
            Channel(printable(each["name"]), printable(each["units"]), problem=EVENT_CODES * is_digital)
            for each in described
        ),
        length=length,
        load=_loader(name, reader, segment, index, described),
        sample_rate_hz=rate,
        start_s=start_s,
        events=shifted(events, start_s),
    )


def _loader(
    name: str, reader: Any, segment: tuple[int, int], index: int, described: Any
) -> Callable[[list[int], int, int], Floats]:
    step = max(1, _BLOCK_VALUES // len(described))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        columns, order = np.unique(indices, return_inverse=True)
        gains, offsets = (described[key][indices, None] for key in ("gain", "offset"))
        samples = np.empty((len(indices), stop - start))
        with parsing(name, quote=False), _unlogged():
            for first in range(start, stop, step):
                last = min(stop, first + step)
                stored = reader.get_analogsignal_chunk(*segment, first, last, index, columns)
                if len(stored) != last - first:
                    raise InputError(CUT)
                samples[:, first - start : last - start] = stored.T[order] * gains + offsets
        return samples

    return load


def _events(reader: Any, segment: tuple[int, int]) -> Iterator[Events]:
    for index, channel in enumerate(reader.header["event_channels"]):
        stamps, _, labels = reader.get_event_timestamps(*segment, index)
        if len(stamps):
            times_s = reader.rescale_event_timestamp(np.asarray(stamps), "float64", index)
            yield from with_labels(channel["name"], () if labels is None else labels, times_s)
