"""The formats of acquisition systems, through Neo's raw readers, which leave the samples on disk."""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats import systems
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import (
    EVENT_CODES,
    Channel,
    Contents,
    Events,
    Stream,
    counted,
    printable,
    shifted,
    side_by_side,
    with_labels,
)

MAX_SEGMENTS = 1000
_BLOCK_VALUES = 4_000_000  # a reader may hold every channel of the stretch that it is asked for


def open_file(path: Path) -> Contents:
    """Each unbroken segment is a block, with a stream for each rate."""
    system = systems.system_of(path)
    with _reading(system.name):
        reader, warnings = system.open(path)
        header = reader.header
        segments = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
        if len(segments) > MAX_SEGMENTS:
            raise InputError(f"has {len(segments):,} separate segments, and the limit is {MAX_SEGMENTS:,}.")
        streams = []
        for number, segment in enumerate(segments):
            events = list(_events(reader, segment))
            found = (_stream(system.name, reader, segment, i) for i in range(len(header["signal_streams"])))
            for stream in side_by_side([each for each in found if each.length > 1]):
                stream.load([0], stream.length - 1, stream.length)  # a cut file may have no last sample
                streams.append(
                    replace(
                        stream,
                        name=f"{stream.sample_rate_hz:g}Hz" + f"/{number}" * (len(segments) > 1),
                        block=number,
                        together=(number, stream.together),
                        events=shifted(events, stream.start_s or 0),
                        warnings=tuple(warnings),
                    )
                )
    spikes = len(header["spike_channels"])
    return Contents(streams, (counted(spikes, "channel") + " of sorted spikes",) * bool(spikes))


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """Keep Neo off the terminal: it prints and logs, and may quote a header."""
    logger = logging.getLogger("neo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with parsing(name, quote=False), contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.setLevel(level)


def _stream(name: str, reader: Any, segment: tuple[int, int], index: int) -> Stream:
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
        together=(rate, round(start_s * rate)),
    )


def _loader(
    name: str, reader: Any, segment: tuple[int, int], index: int, described: Any
) -> Callable[[list[int], int, int], Floats]:
    step = max(1, _BLOCK_VALUES // len(described))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        columns, order = np.unique(indices, return_inverse=True)
        gains, offsets = (described[key][indices, None] for key in ("gain", "offset"))
        samples = np.empty((len(indices), stop - start))
        with _reading(name):
            for first in range(start, stop, step):
                last = min(stop, first + step)
                stored = reader.get_analogsignal_chunk(*segment, first, last, index, columns)
                if len(stored) != last - first:
                    raise InputError("is cut short: it holds fewer samples than it lists. Copy it again.")
                samples[:, first - start : last - start] = stored.T[order] * gains + offsets
        return samples

    return load


def _events(reader: Any, segment: tuple[int, int]) -> Iterator[Events]:
    for index, channel in enumerate(reader.header["event_channels"]):
        stamps, _, labels = reader.get_event_timestamps(*segment, index)
        if len(stamps):
            times_s = reader.rescale_event_timestamp(np.asarray(stamps), "float64", index)
            yield from with_labels(channel["name"], () if labels is None else labels, times_s)
