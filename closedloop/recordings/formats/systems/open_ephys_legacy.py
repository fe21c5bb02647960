"""The older format of Open Ephys: a `.continuous` file of numbered records for each channel.

Versions name a file `100_CH1`, `100_1` or `100_Stream_CH1`, and add `_2` in the second experiment. Neo takes
some channels for experiments, and misses or doubles events, so these files are read here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Integers
from closedloop.recordings.formats.systems import segments
from closedloop.recordings.stream import (
    Channel,
    Contents,
    Events,
    Stream,
    first_bytes,
    printable,
    stopped_early,
    with_labels,
)

_HEADER_BYTES = _SAMPLES = 1024
_RECORD = np.dtype(
    [
        ("number", "<i8"),
        ("count", "<u2"),
        ("recording", "<u2"),
        ("samples", ">i2", _SAMPLES),
        ("end", "u1", 10),
    ]
)
_EVENT = np.dtype(
    [("number", "<i8"), ("place", "<i2")]
    + [(name, "u1") for name in ("kind", "processor", "is_high", "line")]
    + [("recording", "<u2")]
)
_TTL = 3
_NAME = re.compile(r"(?P<source>.+?)_(?P<channel>[^_]*\d)(?:_(?P<experiment>\d+))?")
_WITH_STREAM = re.compile(r"(?P<source>.+)_(?P<channel>[A-Za-z]+\d+)(?:_(?P<experiment>\d+))?")


@dataclass(frozen=True)
class _File:
    path: Path
    source: str  # the processor, and from version 0.6 on its stream
    experiment: int
    channel: Channel
    rate_hz: float
    gain: float

    @classmethod
    def of(cls, path: Path) -> "_File":
        header = _header(path)
        if not {"sampleRate", "bitVolts"} <= header.keys():
            raise InputError(f"{printable(path.name)} is not a file of Open Ephys: its header gives no rate.")
        match = _WITH_STREAM.fullmatch(path.stem) or _NAME.fullmatch(path.stem)
        source, name, experiment = match.groups() if match else (*path.stem.rpartition("_")[::2], None)
        name = printable(header.get("channel", name) if name.isdigit() else name)
        channel = Channel(name, "V" if re.search("ADC|AUX|^AI", name.upper()) else "uV")
        return cls(
            path,
            source,
            int(experiment or 1),
            channel,
            float(header["sampleRate"]),
            float(header["bitVolts"]),
        )

    @property
    def order(self) -> tuple[bool, str, int]:
        kind = self.channel.name.rstrip("0123456789")
        return kind != "CH", kind, int(self.channel.name[len(kind) :] or 0)


def open_file(path: Path) -> Contents:
    groups: dict[tuple[int, Path, str, float], list[_File]] = {}
    for file in map(_File.of, sorted((path if path.is_dir() else path.parent).glob("**/*.continuous"))):
        groups.setdefault((file.experiment, file.path.parent, file.source, file.rate_hz), []).append(file)
    found: dict[tuple[int, int], segments.Segment] = {}
    for (experiment, *_), files in sorted(groups.items()):
        for number, stream in enumerate(_streams(sorted(files, key=lambda each: each.order))):
            found.setdefault((experiment, number), []).append(stream)
    if not found:
        raise InputError("is cut short, or was never recorded to: it holds no whole record of samples.")
    return segments.contents([found[key] for key in sorted(found)])


def _header(path: Path) -> dict[str, str]:
    text = first_bytes(path, _HEADER_BYTES).decode(errors="replace")
    return {key: value.strip("' ") for key, value in re.findall(r"header\.(\w+)\s*=\s*([^;]*);", text)}


def _records(path: Path, dtype: np.dtype[Any]) -> Any:
    count = (path.stat().st_size - _HEADER_BYTES) // dtype.itemsize
    return np.memmap(path, dtype, "r", _HEADER_BYTES, (count,)) if count > 0 else np.empty(0, dtype)


def _streams(files: list[_File]) -> Iterator[Stream]:
    """One for each time that recording was started, of the records that every channel has."""
    numbers = [np.array(_records(each.path, _RECORD)["number"]) for each in files]
    for file, each in zip(files, numbers, strict=True):
        if (np.diff(each) <= 0).any():
            raise InputError(
                f"has records out of order in {printable(file.path.name)}. Move that file out of the folder."
            )
    shared = reduce(np.intersect1d, numbers)
    rows = [np.searchsorted(each, shared) for each in numbers]
    recordings = _records(files[0].path, _RECORD)["recording"][rows[0]]
    # When recording stops, the last record is filled up with zeros, which the next may overlap.
    starts = np.flatnonzero((np.diff(recordings) != 0) | (np.diff(shared) < _SAMPLES)) + 1
    segments.check_count(len(starts) + 1, segments.MAX_SEGMENTS)
    for first, stop in pairwise([0, *starts, len(shared)] if len(shared) else []):
        yield _stream(files, [each[first:stop] for each in rows], shared[first:stop])


def _stream(files: list[_File], rows: list[Any], numbers: Integers) -> Stream:
    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples, skip = np.empty((len(indices), stop - start)), start % _SAMPLES
        for row, index in zip(samples, indices, strict=True):
            wanted = rows[index][start // _SAMPLES : -(-stop // _SAMPLES)]
            stored = _records(files[index].path, _RECORD)["samples"][wanted].ravel()
            row[:] = stored[skip : skip + stop - start] * files[index].gain
        return samples

    is_cut = any((each.path.stat().st_size - _HEADER_BYTES) % _RECORD.itemsize for each in files)
    return Stream(
        channels=tuple(each.channel for each in files),
        length=_SAMPLES * len(numbers),
        load=load,
        sample_rate_hz=files[0].rate_hz,
        lost=segments.lost_samples(numbers, _SAMPLES),
        events=_events(files[0], int(numbers[0]), int(numbers[-1]) + _SAMPLES),
        start_s=int(numbers[0]) / files[0].rate_hz,
        warnings=(stopped_early("its whole records"),) * is_cut,
    )


def _events(signal: _File, first: int, stop: int) -> tuple[Events, ...]:
    """Those of the stream's own file or, before version 0.6, of the one file. A TTL counts as it rises."""
    ending = f"_{signal.experiment}" * (signal.experiment > 1) + ".events"
    for name in (signal.source, "all_channels"):
        path = signal.path.with_name(name + ending)
        if path.is_file() and float(_header(path).get("sampleRate", signal.rate_hz)) == signal.rate_hz:
            found = _records(path, _EVENT)
            is_onset = (found["kind"] != _TTL) | (found["is_high"] > 0)
            found = found[is_onset & (found["number"] >= first) & (found["number"] < stop)]
            labels = ["{}#{}#{}".format(*each) for each in found[["kind", "processor", "line"]].tolist()]
            return with_labels(name, labels, np.asarray((found["number"] - first) / signal.rate_hz))
    return ()
