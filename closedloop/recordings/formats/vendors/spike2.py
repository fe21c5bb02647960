"""Spike2's export to MATLAB: a structure for each channel, with `values` or the `times` of events."""

from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.recordings.formats.arrays import array_stream, variable_streams
from closedloop.recordings.formats.vendors.tools import scaled, texts
from closedloop.recordings.stream import Channel, Contents, Events, Stream, printable, shifted, with_labels


def from_variables(variables: dict[str, Any]) -> Contents | None:
    titled = [name.removesuffix(".title") for name in variables if name.endswith(".title")]
    channels = {
        name: {key.rpartition(".")[2]: v for key, v in variables.items() if key.rpartition(".")[0] == name}
        for name in titled
    }
    # A channel of spike shapes also has values and an interval, but no start.
    waves = {
        name: fields
        for name, fields in channels.items()
        if {"values", "interval"} <= fields.keys()
        and np.ndim(fields["values"]) == 1
        and "codes" not in fields
    }
    if not waves:
        return None
    marks = {name: fields for name, fields in channels.items() if name not in waves and "times" in fields}
    events = [each for name, fields in marks.items() for each in _events(name, fields)]
    streams = [
        _stream(name, fields, events) for name, fields in waves.items() if np.size(fields["values"]) > 1
    ]
    rest = variable_streams({k: v for k, v in variables.items() if k.rpartition(".")[0] not in waves | marks})
    shapes = (f"{printable(name)} (values at events)" for name in marks if "values" in marks[name])
    return Contents(streams + rest.streams, (*rest.others, *shapes))


def _title(name: str, fields: dict[str, Any]) -> str:
    return "".join(texts(fields["title"])) or printable(name)


def _stream(name: str, fields: dict[str, Any], events: list[Events]) -> Stream:
    stream = array_stream(fields["values"], printable(f"{name}.values"))
    if fields["values"].dtype.kind in "iu":  # other values are in the channel's unit already
        stream = scaled(stream, float(fields.get("scale", 1)), float(fields.get("offset", 0)))
    interval_s, start_s = float(fields["interval"]), float(fields.get("start", 0))
    return replace(
        stream,
        channels=(Channel(_title(name, fields), "".join(texts(fields.get("units", ""))), alias=stream.name),),
        sample_rate_hz=float(f"{1 / interval_s:.12g}"),
        rate_source=f"the variable {printable(name)}.interval",
        start_s=start_s,
        together=(interval_s, round(start_s / interval_s)),
        events=shifted(events, start_s),
    )


def _events(name: str, fields: dict[str, Any]) -> tuple[Events, ...]:
    times_s = np.ravel(fields["times"]).astype(np.float64)
    if "level" in fields:  # both edges are stored
        times_s = times_s[np.ravel(fields["level"]) != 0]
    codes = np.reshape(fields.get("codes", []), (-1, 4))[:, 0]
    return with_labels(_title(name, fields), [int(code) for code in codes], times_s)
