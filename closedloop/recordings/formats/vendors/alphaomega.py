"""AlphaOmega's conversion to MATLAB: each channel `NAME` has `NAME_KHz` and other variables beside it."""

from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.recordings.formats.arrays import variable_streams
from closedloop.recordings.formats.vendors.tools import scaled, with_units
from closedloop.recordings.quality import MICROVOLTS
from closedloop.recordings.stream import Contents, Events, Stream, printable, shifted


def from_variables(variables: dict[str, Any]) -> Contents | None:
    rated = [name.removesuffix("_KHz") for name in variables if name.endswith("_KHz")]
    if not any(name in variables for name in rated):
        return None
    # A digital input lists the samples at which it rose and fell.
    edges = {
        f"{name}_{way}": name for name in rated for way in ("Up", "Down") if f"{name}_{way}" in variables
    }
    events = [
        Events(printable(key), np.ravel(variables[key]) / (1000 * float(variables[f"{name}_KHz"])))
        for key, name in edges.items()
    ]
    spikes = [name for name in variables if name.startswith("CSEG") and np.ndim(variables[name]) == 2]
    found = variable_streams({k: v for k, v in variables.items() if k not in edges and k not in spikes})
    streams = [_channel(each, variables, events) if each.name in rated else each for each in found.streams]
    others = [each for each in found.others if not each.startswith(tuple(f"{name}_" for name in rated))]
    return Contents(streams, (*others, *(f"{printable(name)} (spike shapes)" for name in spikes)))


def _channel(stream: Stream, variables: dict[str, Any], events: list[Events]) -> Stream:
    name = stream.name
    khz, bit, gain, start_s = (
        variables.get(f"{name}_{key}") for key in ("KHz", "BitResolution", "Gain", "TimeBegin")
    )
    if bit and gain:
        stream = with_units(scaled(stream, float(bit) / float(gain)), [MICROVOLTS] * len(stream.channels))
    stream = replace(stream, sample_rate_hz=1000 * float(khz or 0), rate_source=f"the variable {name}_KHz")
    if start_s is None:
        return stream
    start_s = float(start_s)
    return replace(stream, start_s=start_s, together=(khz, start_s), events=shifted(events, start_s))
