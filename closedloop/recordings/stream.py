"""What every format is opened into: streams of channels whose samples load on demand."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from closedloop.core.errors import InputError
from closedloop.core.values import Floats

Integers = NDArray[np.int64]

MAX_SAMPLES = 30_000_000  # of one channel in one run
MAX_TEXT_BYTES = 500_000_000
MAX_LOADED_BYTES = 2_000_000_000  # for binary formats that can only be loaded whole

# Why a channel is not a signal. Each completes the sentence "Channel X ...".
EVENT_CODES = "holds event codes, not a signal"
TELLS_TIME = "holds times or sample numbers, not a signal"
ELSEWHERE = "has another clock, and belongs to another stream"


@dataclass(frozen=True)
class Channel:
    """A column of a stream. One with a `problem` keeps its index but cannot be chosen."""

    name: str
    unit: str = ""
    problem: str = ""  # completes the sentence "Channel X ..."
    warning: str = ""
    faulty: bool = False  # it has a problem, yet may be the signal that the user means
    constant: bool = False  # a table's column of one value: it can be chosen, but is never offered
    bad: bool = False  # the recording marks it so: it can be chosen, but is never recommended
    alias: str = ""  # another name that the file has for it


@dataclass(frozen=True)
class Clock:
    """A time stamp for each stored sample, as `origin + stamps`."""

    stamps: Floats
    label: str  # how messages refer to it, such as "the time column"
    unit: str | None = None  # None where the file does not say; "samples" for a counter
    origin: float = 0.0
    locate: Callable[[int], str] = "sample {}".format  # where in the file a stamp is
    exact: bool = False  # it says when each sample was taken, and counts for more than a stated rate


@dataclass(frozen=True)
class Events:
    """Moments that share a name: in seconds from a stream's first sample, or `in_samples` as stored.

    With `levels` they are the changes of a setting, such as a stimulator's amplitude.
    """

    name: str
    at: Floats
    in_samples: bool = False
    levels: Floats | None = None
    unit: str = ""
    rate_hz: float | None = None  # of the train whose amplitude this is


@dataclass(frozen=True, kw_only=True)
class Stream:
    """Channels that were sampled together.

    `load(indices, start, stop)` returns a new array with a row of stored samples for each channel.
    With a `clock` and a rate, the rate is nominal. `lost` maps a stored sample to the number of
    samples that are missing just before it.
    """

    name: str = ""
    channels: tuple[Channel, ...]
    length: int
    load: Callable[[list[int], int, int], Floats]
    sample_rate_hz: float | None = None
    rate_source: str = ""  # where a rate that is not a field of the format was found. --fs overrules it.
    rate_doubt: str = ""  # a sentence on stated rates that disagree, of which none is used
    clock: Clock | None = None
    lost: dict[int, int] | None = None
    events: tuple[Events, ...] = ()
    start_s: float | None = None  # of the first sample, on a clock that the streams of a `block` share
    block: int = 0
    together: Hashable = None  # streams with the same key were sampled at the same instants
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def signals(self) -> list[int]:
        """The indices of the channels that are offered to the user."""
        return [index for index, each in enumerate(self.channels) if not (each.problem or each.constant)]

    def part(self, first: int, stop: int) -> "Stream":
        """Return the stored samples from `first` up to `stop`, whose clock keeps its readings."""
        clock = whole = self.clock
        if whole is not None:
            clock = replace(whole, stamps=whole.stamps[first:stop], locate=lambda i: whole.locate(first + i))
        events = (
            replace(each, at=each.at[(first <= each.at) & (each.at < stop)] - first)
            if each.in_samples and each.levels is None
            else each
            for each in self.events
        )
        return replace(
            self,
            length=stop - first,
            load=lambda indices, start, end: self.load(indices, first + start, first + end),
            clock=clock,
            lost={at - first: count for at, count in (self.lost or {}).items() if first < at < stop},
            events=tuple(events),
        )


@dataclass(frozen=True)
class Contents:
    """The streams of a file, and a description of each thing in it that is not a signal."""

    streams: list[Stream]
    others: tuple[str, ...] = ()
    refusal: str = ""  # why a sound file has no signal to give


def by_name(names: Iterable[object], at: Iterable[float], in_samples: bool = False) -> tuple[Events, ...]:
    """Gather moments into one set for each name."""
    sets: dict[str, list[float]] = {}
    for name, moment in zip(names, at, strict=True):
        sets.setdefault(printable(name) or "unnamed", []).append(moment)
    return tuple(Events(name, np.sort(np.array(each, np.float64)), in_samples) for name, each in sets.items())


def with_labels(name: str, labels: Sequence[object], times_s: Floats) -> tuple[Events, ...]:
    """Return all the events of a channel under its name and, if they differ, each kind as `name/label`."""
    kinds = by_name((f"{name}/{label}" for label in labels), times_s) if len(labels) == len(times_s) else ()
    return Events(printable(name), np.sort(times_s)), *(kinds if len(kinds) > 1 else ())


def shifted(events: Iterable[Events], start_s: float) -> tuple[Events, ...]:
    """Count events on a file's clock from a stream's first sample."""
    return tuple(replace(each, at=each.at - start_s) for each in events)


def loader(rows: Sequence[Floats]) -> Callable[[list[int], int, int], Floats]:
    """Return a stream's `load` for channels that are in memory."""
    return lambda indices, start, stop: np.array([rows[index][start:stop] for index in indices], np.float64)


def side_by_side(streams: list[Stream]) -> list[Stream]:
    """Make one stream of those that have the same rate and length and were sampled `together`."""
    groups: dict[Hashable, list[Stream]] = {}
    for stream in streams:
        groups.setdefault((stream.sample_rate_hz, stream.length, stream.together), []).append(stream)
    return [group[0] if len(group) == 1 else replace(joined(group), name="") for group in groups.values()]


def joined(streams: list[Stream]) -> Stream:
    """Return the first stream with the channels of all, for as long as all last."""
    places = [(number, at) for number, each in enumerate(streams) for at in range(len(each.channels))]

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = np.empty((len(indices), stop - start))
        for number in {places[index][0] for index in indices}:
            rows = [row for row, index in enumerate(indices) if places[index][0] == number]
            samples[rows] = streams[number].load([places[indices[row]][1] for row in rows], start, stop)
        return samples

    channels = tuple(streams[number].channels[at] for number, at in places)
    return replace(streams[0], channels=channels, length=min(each.length for each in streams), load=load)


def stopped_early(kept: str) -> str:
    return f"The file is cut short, as when a recorder stops while writing. Read {kept}."


def check_size(size: int, limit: int, kind: str) -> None:
    if size > limit:
        raise InputError(
            f"is {size / 1e6:,.0f} MB, and the limit for {kind} is {limit / 1e6:,.0f} MB. Save the "
            "channels that you need, or convert it to BrainVision, EDF, FIF or .npy, which have no limit."
        )


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def printable(name: object) -> str:
    """Return a name from a file on one line, without the characters that a terminal would obey."""
    return re.sub(r"\s+", " ", "".join(c if c.isprintable() else " " for c in str(name))).strip()


def listing(items: Iterable[str], most: int = 12) -> str:
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
