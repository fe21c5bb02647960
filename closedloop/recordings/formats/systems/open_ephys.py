"""The binary format of Open Ephys, from version 0.4 on.

Each device numbers its own samples, and its events carry those numbers. Before version 0.6 the numbers are in
`timestamps.npy`. From then on that file holds seconds on a clock that all devices share, or -1 if they were
not synchronised. Neo mixes the two clocks, so these files are read here.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.text import read_text
from closedloop.core.values import Floats, Integers
from closedloop.recordings.formats.systems import segments
from closedloop.recordings.stream import Channel, Contents, Events, Stream, listing, printable, with_labels

_MOST_DRIFT_S = 0.001  # between two devices, if a trigger channel of one is to time the other
_ANCHORS = 10_000  # samples by whose shared times the events of another device are placed


@dataclass(frozen=True)
class _Clocked:
    """The samples or the events of one folder."""

    described: dict[str, Any]
    folder: Path
    node: Path  # shared times hold within one Record Node
    numbers: Integers
    shared_s: Floats | None

    @classmethod
    def of(cls, recording: Path, section: str, described: dict[str, Any]) -> "_Clocked":
        folder = recording / section / described["folder_name"]
        names = "sample_numbers.npy", "timestamps.npy"
        if not (folder / names[0]).is_file():
            names = "timestamps.npy", "synchronized_timestamps.npy"
        numbers, shared_s = (_array(folder / name) for name in names)
        if numbers is None or numbers.dtype.kind not in "iu":
            raise InputError(f"has no sample numbers in {printable(folder.name)}. Copy the whole folder.")
        if shared_s is not None and not (len(shared_s) == len(numbers) > 0 and shared_s[[0, -1]].min() >= 0):
            shared_s = None
        return cls(described, folder, recording, numbers, shared_s)

    @property
    def rate_hz(self) -> float:
        return float(self.described.get("sample_rate") or 0)

    @property
    def source(self) -> str:
        return str(self.described["folder_name"]).partition("/")[0]

    @property
    def device(self) -> str:
        """A probe's two bands have one clock."""
        return re.sub(r"-(AP|LFP)$", "", self.source)


def open_file(path: Path) -> Contents:
    """Each recording of each experiment is a segment, with the streams of every Record Node."""
    recordings: dict[tuple[int, int], list[Path]] = {}
    for file in sorted((path if path.is_dir() else path.parent).glob("**/structure.oebin")):
        folder = file.resolve().parent
        recordings.setdefault((_number(folder.parent), _number(folder)), []).append(folder)
    return segments.contents([_segment(recordings[key]) for key in sorted(recordings)])


def _number(folder: Path) -> int:
    return int(re.sub(r"\D", "", folder.name) or 0)


def _array(path: Path) -> Any:
    return np.load(path, mmap_mode="r") if path.is_file() else None


def _structure(path: Path) -> Any:
    remedy = "Copy the recording again."
    try:
        structure = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"its {path.name} is cut short or is not JSON, at line {error.lineno}. {remedy}"
        ) from None
    for stream in structure["continuous"]:
        numbers = [("sample_rate", stream), *(("bit_volts", each) for each in stream["channels"])]
        for key, described in numbers:
            try:
                float(described[key])
            except (KeyError, TypeError, ValueError):
                raise InputError(f"its {path.name} gives no number for {key}. {remedy}") from None
    return structure


def _segment(folders: list[Path]) -> segments.Segment:
    found: dict[str, list[_Clocked]] = {"continuous": [], "events": []}
    for folder in folders:
        structure = _structure(folder / "structure.oebin")
        for section, items in found.items():
            listed = sorted(
                structure.get(section, ()), key=lambda each: each["folder_name"].partition("/")[0]
            )
            present = (each for each in listed if any((folder / section / each["folder_name"]).glob("*.npy")))
            items += (_Clocked.of(folder, section, each) for each in present)
    signals = [each for each in found["continuous"] if len(each.numbers)]
    marks = [(each, _owner(each, signals)) for each in found["events"] if len(each.numbers)]
    parts = [part for each in signals for part in _parts(each, _stream(each, signals, marks))]
    return [stream for _, stream in sorted(parts, key=lambda each: each[0])]


def _owner(events: _Clocked, signals: list[_Clocked]) -> str | None:
    """The device whose samples number these events. A plug-in's events have a folder of their own."""
    stream_name = events.source.partition(".")[2]
    alike = [each for each in signals if each.rate_hz == events.rate_hz]
    for candidates in (
        [each for each in signals if each.source == events.source],
        [each for each in alike if each.source.partition(".")[2] == stream_name],
        alike if not stream_name or stream_name.isdigit() else [],
    ):
        if len({each.device for each in candidates}) == 1:
            return candidates[0].device
    return None


def _stream(signal: _Clocked, signals: list[_Clocked], marks: list[tuple[_Clocked, str | None]]) -> Stream:
    described, path = signal.described["channels"], signal.folder / "continuous.dat"
    length, rate_hz = path.stat().st_size // (2 * len(described)), signal.rate_hz
    gains = np.array([float(each["bit_volts"]) for each in described])

    def load(indices: list[int], start: int, stop: int) -> Floats:
        stored = np.memmap(path, "<i2", "r", shape=(length, len(described)))
        return np.asarray(stored[start:stop, indices].T * gains[indices, None], order="C")

    numbers, lost, warnings = signal.numbers[:length], dict[int, int](), []
    if len(numbers) and numbers[-1] - numbers[0] + 1 != len(numbers):
        if (skipped := segments.lost_samples(numbers)) is None:
            marks = []
            warnings.append("Its sample numbers go back. The samples are taken as unbroken, with no events.")
        lost = skipped or {}
    events, unplaced = _events(signal, marks)
    if unplaced:
        warnings.append(
            f"Left out the events {listing(unplaced)}: they are on another device's clock, which was not "
            "synchronised with this stream's."
        )
    # The block is that of the first stream which keeps time with this one.
    block, first = next((i, each) for i, each in enumerate(signals) if _lead_s(each, signal) is not None)
    return Stream(
        channels=tuple(
            Channel(printable(name), each.get("units") or ("V" if "ADC" in name else "uV"))
            for name, each in ((each["channel_name"], each) for each in described)
        ),
        length=length,
        load=load,
        sample_rate_hz=rate_hz,
        lost=lost,
        events=events,
        start_s=int(first.numbers[0]) / first.rate_hz + (_lead_s(first, signal) or 0),
        block=block,
        warnings=tuple(warnings),
    )


def _lead_s(first: _Clocked, second: _Clocked) -> float | None:
    """How much earlier the first stream begins. None if their clocks do not keep time with each other."""
    own = [each.numbers[[0, -1]] / each.rate_hz for each in (first, second)]
    if first.device == second.device:
        return float(own[1][0] - own[0][0])
    if first.shared_s is None or second.shared_s is None or first.node != second.node:
        return None
    drifts_s = [
        np.ptp(s[[0, -1]]) - np.ptp(t) for s, t in zip((first.shared_s, second.shared_s), own, strict=True)
    ]
    return float(second.shared_s[0] - first.shared_s[0]) if np.ptp(drifts_s) < _MOST_DRIFT_S else None


def _parts(signal: _Clocked, stream: Stream) -> Iterator[tuple[int, Stream]]:
    """Split a stream into its electrodes, analogue inputs and sync line, which are listed in that order."""
    names = [each.name for each in stream.channels]
    ranks = [2 if "SYNC" in name else int("ADC" in name and "OneBox" not in signal.source) for name in names]
    for rank in set(ranks):
        yield rank, _of_channels(stream, [index for index, each in enumerate(ranks) if each == rank])


def _of_channels(stream: Stream, chosen: list[int]) -> Stream:
    return replace(
        stream,
        channels=tuple(stream.channels[index] for index in chosen),
        load=lambda indices, start, stop: stream.load([chosen[index] for index in indices], start, stop),
    )


def _events(
    signal: _Clocked, marks: list[tuple[_Clocked, str | None]]
) -> tuple[tuple[Events, ...], list[str]]:
    """Return the events in seconds from the signal's first sample, and the names of those with no place."""
    found: dict[str, Events] = {}
    unplaced, start_s = [], int(signal.numbers[0]) / signal.rate_hz
    for each, owner in sorted(marks, key=lambda mark: mark[1] != signal.device):
        name = printable(each.described.get("channel_name") or each.folder.name)
        if owner == signal.device:
            times_s = each.numbers / (each.rate_hz if each.rate_hz > 0 else signal.rate_hz) - start_s
        elif each.shared_s is not None and signal.shared_s is not None and each.node == signal.node:
            anchors = np.unique(np.linspace(0, len(signal.numbers) - 1, _ANCHORS).astype(np.intp))
            shared_s = signal.shared_s[anchors]
            ahead_s = signal.numbers[anchors] / signal.rate_hz - start_s - shared_s
            times_s = each.shared_s + np.interp(each.shared_s, shared_s, ahead_s)
        else:
            unplaced.append(f"{name} of {printable(each.source)}")
            continue
        labels, is_onset = _labels(each)
        times_s = np.asarray(times_s[is_onset])
        if name in found and np.array_equal(found[name].at, np.sort(times_s)):
            continue  # a second Record Node has stored them too
        if name in found:
            name = f"{name} of {printable(each.source)} {printable(each.folder.name)}"
        found |= {events.name: events for events in with_labels(name, labels[is_onset].tolist(), times_s)}
    return tuple(found.values()), unplaced


def _labels(events: _Clocked) -> tuple[Any, Any]:
    """Return each event's text or line, and whether it counts. Of a TTL line, the rising edges do."""
    count = len(events.numbers)
    for name in ("states.npy", "channel_states.npy"):
        if (states := _array(events.folder / name)) is not None:
            states = np.pad(states[:count], (0, max(0, count - len(states))))
            return states, states > 0
    for name in ("text.npy", "channels.npy"):
        if (labels := _array(events.folder / name)) is not None and labels.shape == (count,):
            is_bytes = labels.dtype.kind == "S"
            return np.char.decode(labels, errors="replace") if is_bytes else labels, np.ones(count, bool)
    return np.zeros(count, int), np.ones(count, bool)
