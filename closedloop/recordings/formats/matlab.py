"""MATLAB files of version 4 to 7.3, with plain variables, FieldTrip raw structures or a vendor's export."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.formats import vendors
from closedloop.recordings.formats.arrays import array_stream, variable_streams
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import MAX_LOADED_BYTES, Clock, Contents, Stream, check_size, printable


def open_file(path: Path) -> Contents:
    import pymatreader

    check_size(path.stat().st_size, MAX_LOADED_BYTES, "a MATLAB file")
    with parsing("a MATLAB file"):
        values = sum(math.prod(shape) for _, shape, _ in pymatreader.whosmat(path))
        check_size(8 * values, MAX_LOADED_BYTES, "an unpacked MATLAB file")
        saved = pymatreader.read_mat(path)
        variables = dict(_flatten({k: v for k, v in saved.items() if not k.startswith(("__", "#"))}, ""))
        trials = [each for k, v in variables.items() if _is_fieldtrip(v) for each in _fieldtrip(k, v)]
        rest = {k: v for k, v in variables.items() if not _is_fieldtrip(v)}
        plain = vendors.from_variables(rest) or variable_streams(rest)
    return Contents(trials + plain.streams, plain.others)


def _is_fieldtrip(value: Any) -> bool:
    return isinstance(value, dict) and {"trial", "time", "label"} <= value.keys()


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the fields of structures as `name.field`, and the arrays in cells as `name/0`."""
    if _is_fieldtrip(value):
        yield name, value
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, list) and any(isinstance(cell, np.ndarray | dict) for cell in value):
        for index, cell in enumerate(value):
            yield from _flatten(cell, f"{name}/{index}")
    else:
        yield name, value


def _fieldtrip(name: str, data: dict[str, Any]) -> list[Stream]:
    """Make a stream of each trial, whose rows are channels and whose times are in seconds."""
    trials, times = (data[k] if isinstance(data[k], list) else [data[k]] for k in ("trial", "time"))
    labels = [str(label) for label in np.ravel(data["label"])]
    units = _units(data, labels)
    streams = []
    for index, (trial, time) in enumerate(zip(trials, times, strict=False)):
        rows, time = np.atleast_2d(trial), np.ravel(time).astype(np.float64)
        if rows.shape != (len(labels), len(time)) or len(trials) != len(times):
            raise InputError(
                f"{printable(name) or 'it'} is a FieldTrip structure, but not raw data: each trial must "
                "have a row for each label and a column for each time."
            )
        title = printable(name or "trial") + (f"/{index}" if len(trials) > 1 else "")
        stream = array_stream(rows, title, labels, time_axis=1)
        rate = data.get("fsample")
        streams.append(
            replace(
                stream,
                channels=tuple(replace(c, unit=units.get(c.name, "")) for c in stream.channels),
                sample_rate_hz=float(rate) if isinstance(rate, int | float) and rate > 0 else None,
                clock=Clock(time - time[0], "the structure's time", "s"),
            )
        )
    return streams


def _units(data: dict[str, Any], labels: list[str]) -> dict[str, str]:
    header = data.get("hdr")
    if not isinstance(header, dict) or not {"label", "chanunit"} <= header.keys():
        return {}
    pairs = zip(np.ravel(header["label"]), np.ravel(header["chanunit"]), strict=False)
    return {
        printable(label): printable(unit) for label, unit in pairs if label in labels and unit != "unknown"
    }
