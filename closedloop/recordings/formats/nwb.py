"""Neurodata Without Borders, version 2. Each time series is a stream, and is read from disk as needed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.spans import covered
from closedloop.core.values import Floats
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import (
    Channel,
    Clock,
    Contents,
    Events,
    Stream,
    counted,
    printable,
    shifted,
    with_labels,
)

MAX_STAMPS = 100_000_000  # of a series that has a time for each sample, since these are loaded whole
_BLOCK_VALUES = 4_000_000
_FEW_ROWS = 64  # more likely channels than samples, if each is many times longer
# Nothing is read from `general`, which describes the subject, but the labels of electrodes.
_SECTIONS = "acquisition", "processing", "stimulus/presentation", "intervals", "events"


def open_file(path: Path) -> Contents:
    import h5py

    streams, others = [], []
    events: list[Events] = []
    with parsing("NWB", quote=False), h5py.File(path, "r") as file:
        if "nwb_version" not in file.attrs:
            raise InputError("is an HDF5 file, but not of NWB version 2. Save the signal as .npy.")
        invalid_s = _invalid_times(file)
        for group in (each for section in _SECTIONS if section in file for each in _groups(file[section])):
            name = printable(group.name.rpartition("/")[2])
            if marked := _events(name, group):
                events += marked
            elif "data" in group and ("starting_time" in group or "timestamps" in group):
                if problem := _problem(group):
                    others.append(f"{name} ({problem})")
                else:
                    streams.append(_without(_stream(path, name, group), invalid_s))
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


def _invalid_times(file: Any) -> Floats:
    """Return a row for each stretch that the file marks as not to be used: its start and its stop."""
    table = file.get("intervals/invalid_times", {})
    return np.array([table.get(key, ()) for key in ("start_time", "stop_time")], np.float64).T


def _without(stream: Stream, invalid_s: Floats) -> Stream:
    since_s = np.nan_to_num(invalid_s - (stream.start_s or 0), nan=np.inf)
    if stream.clock:
        places = np.searchsorted(stream.clock.stamps, since_s - 1e-9)
    else:
        places = np.ceil(since_s * (stream.sample_rate_hz or 0) - 1e-6).clip(0, stream.length).astype(np.intp)
    if not len(places := places[places[:, 0] < places[:, 1]]):
        return stream

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = stream.load(indices, start, stop)
        firsts, lasts = np.maximum(places - start, 0).T
        samples[:, covered(firsts, lasts, stop - start)] = np.nan
        return samples

    note = f"Made gaps of {counted(len(places), 'place')} that the file marks as invalid."
    return replace(stream, load=load, notes=(*stream.notes, note))


def _is_transposed(group: Any) -> bool:
    """NWB has a row for each time, but some programs write a row for each channel."""
    shape = group["data"].shape
    if len(shape) != 2 or shape[0] == shape[1]:
        return False
    if "timestamps" in group:
        return bool(len(group["timestamps"]) == shape[1])
    if "electrodes" in group and len(group["electrodes"]) in shape:
        return bool(len(group["electrodes"]) == shape[0])
    return bool(shape[0] <= _FEW_ROWS and shape[1] > _FEW_ROWS * shape[0])


def _length(group: Any) -> int:
    return int(group["data"].shape[_is_transposed(group)])


def _problem(group: Any) -> str:
    data = group["data"]
    if _text(group.attrs.get("neurodata_type", "")) == "SpikeEventSeries":
        return "spike shapes"
    if data.dtype.kind not in "iuf" or data.ndim not in (1, 2) or _length(group) < 2 or not data.size:
        return "not a vector or matrix of samples"
    if "timestamps" in group and len(group["timestamps"]) != _length(group):
        return "its times do not match its samples"
    if "timestamps" in group and _length(group) > MAX_STAMPS:
        return f"has a time for each sample, and more than the limit of {MAX_STAMPS:,}"
    return ""


def _stream(path: Path, name: str, group: Any) -> Stream:
    import h5py

    data = group["data"]
    place, count, is_transposed = group.name, data.size // _length(group), _is_transposed(group)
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
                if is_transposed:
                    values = stored[columns.tolist(), rows].T
                else:
                    values = stored[rows][:, None] if stored.ndim == 1 else stored[rows, columns.tolist()]
                samples[:, rows.start - start : rows.stop - start] = (
                    values.T[order] * gains[indices, None] + offset
                )
        return samples

    channels = tuple(Channel(label, unit) for label in _labels(name, group, count))
    notes = ("The series has a row for each channel, where NWB has a column. It is read by rows.",)
    stream = Stream(
        name=name, channels=channels, length=_length(group), load=load, notes=notes * is_transposed
    )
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
