"""Neurodata Without Borders, version 2. Each time series is a stream, and is read from disk as needed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import (
    Channel,
    Clock,
    Contents,
    Events,
    Stream,
    printable,
    shifted,
    with_labels,
)

MAX_STAMPS = 100_000_000  # of a series that has a time for each sample, since these are loaded whole
_BLOCK_VALUES = 4_000_000
# Nothing is read from `general`, which describes the subject, but the labels of electrodes.
_SECTIONS = "acquisition", "processing", "stimulus/presentation", "intervals", "events"


def open_file(path: Path) -> Contents:
    import h5py

    streams, others = [], []
    events: list[Events] = []
    with parsing("NWB", quote=False), h5py.File(path, "r") as file:
        if "nwb_version" not in file.attrs:
            raise InputError("is an HDF5 file, but not of NWB version 2. Save the signal as .npy.")
        for group in (each for section in _SECTIONS if section in file for each in _groups(file[section])):
            name = printable(group.name.rpartition("/")[2])
            if marked := _events(name, group):
                events += marked
            elif "data" in group and ("starting_time" in group or "timestamps" in group):
                if problem := _problem(group):
                    others.append(f"{name} ({problem})")
                else:
                    streams.append(_stream(path, name, group))
    return Contents(
        [replace(each, events=shifted(events, each.start_s or 0)) for each in streams], tuple(others)
    )


def _groups(root: Any) -> Iterator[Any]:
    names: list[str] = []
    root.visit(names.append)
    return (root[name] for name in names if hasattr(root[name], "keys"))


def _text(value: Any) -> str:
    return printable(value.decode(errors="replace") if isinstance(value, bytes) else value)


def _events(name: str, group: Any) -> tuple[Events, ...]:
    """Return the starts of a table of intervals, the rows of a table of events, or annotations."""
    kind = _text(group.attrs.get("neurodata_type", ""))
    key = next((key for key in ("start_time", "timestamp", "timestamps") if key in group), None)
    is_series = "data" in group and kind not in ("AnnotationSeries", "IntervalSeries")
    if key is None or is_series or len(group[key]) > MAX_STAMPS:
        return ()
    times_s = np.asarray(group[key], np.float64)
    if kind == "IntervalSeries":  # positive at a start, and negative at an end
        return with_labels(name, (), times_s[np.asarray(group["data"]) > 0])
    return with_labels(name, [_text(each) for each in group.get("data", ())], times_s)


def _problem(group: Any) -> str:
    data = group["data"]
    if _text(group.attrs.get("neurodata_type", "")) == "SpikeEventSeries":
        return "spike shapes"
    if data.dtype.kind not in "iuf" or data.ndim not in (1, 2) or len(data) < 2 or not data.size:
        return "not a vector or matrix of samples"
    if "timestamps" in group and len(group["timestamps"]) != len(data):
        return "its times do not match its samples"
    if "timestamps" in group and len(data) > MAX_STAMPS:
        return f"has a time for each sample, and more than the limit of {MAX_STAMPS:,}"
    return ""


def _stream(path: Path, name: str, group: Any) -> Stream:
    import h5py

    data = group["data"]
    place, count = group.name, 1 if data.ndim == 1 else data.shape[1]
    gains = float(data.attrs.get("conversion", 1)) * np.asarray(
        group.get("channel_conversion", np.ones(count))
    )
    offset, unit = float(data.attrs.get("offset", 0)), _text(data.attrs.get("unit", ""))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        columns, order = np.unique(indices, return_inverse=True)
        samples, step = np.empty((len(indices), stop - start)), max(1, _BLOCK_VALUES // count)
        with parsing("NWB", quote=False), h5py.File(path, "r") as file:
            stored = file[place]["data"]
            for first in range(start, stop, step):
                rows = slice(first, min(stop, first + step))
                values = stored[rows][:, None] if stored.ndim == 1 else stored[rows, columns.tolist()]
                samples[:, rows.start - start : rows.stop - start] = (
                    values.T[order] * gains[indices, None] + offset
                )
        return samples

    channels = tuple(Channel(label, unit) for label in _labels(name, group, count))
    stream = Stream(name=name, channels=channels, length=len(data), load=load)
    if "timestamps" in group:
        stamps = np.asarray(group["timestamps"], np.float64)
        return replace(
            stream, clock=Clock(stamps - stamps[0], "the series' clock", "s"), start_s=float(stamps[0])
        )
    start = group["starting_time"]
    return replace(stream, sample_rate_hz=float(start.attrs["rate"]), start_s=float(start[()]))


def _labels(name: str, group: Any, count: int) -> list[str]:
    if "electrodes" in group and len(rows := np.asarray(group["electrodes"])) == count:
        table = group.file[group["electrodes"].attrs["table"]]
        if key := next((key for key in ("label", "channel_name", "name") if key in table), None):
            return [_text(each) for each in np.asarray(table[key])[rows]]
    return [name] if count == 1 else [str(index) for index in range(count)]
