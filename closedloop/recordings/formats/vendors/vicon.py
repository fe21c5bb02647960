"""Vicon Nexus. Each section has a title, a rate, and lines for the devices, components and units."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.stated import Rate, number
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import delimiter_of, describe, find_line
from closedloop.recordings.stream import Contents, Stream, printable

_NAMES = r'"?Frame"?[,;\t] ?"?Sub Frame'
_ABOVE = 3  # lines from the title to the names


def from_lines(lines: list[str]) -> Contents | None:
    if find_line(lines, _NAMES) is None:
        return None
    names = re.compile(_NAMES)
    starts = [index - _ABOVE for index, line in enumerate(lines) if index >= _ABOVE and names.match(line)]
    streams = [each for span in pairwise([*starts, len(lines)]) for each in _section(lines, *span)]
    return Contents(streams) if streams else None


def _section(lines: list[str], start: int, end: int) -> list[Stream]:
    delimiter, first = delimiter_of(lines[start + _ABOVE]), start + _ABOVE + 2
    if first >= end:
        raise InputError(f"is cut short within the Vicon header on line {start + 1}. Copy it again.")
    title, rate, devices, parts, units = (split(line, delimiter) for line in lines[start:first])
    while not parts[-1]:
        parts.pop()
    # A device is named above its first component, and a marker after its subject, who is left out.
    devices = (devices + [""] * len(parts))[: len(parts)]
    for index in range(1, len(devices)):
        devices[index] = devices[index] or devices[index - 1]
    full = [
        f"{device.rpartition(':')[2]} {part}".strip() for device, part in zip(devices, parts, strict=True)
    ]
    names = [
        part if parts.count(part) == 1 and not part.isdigit() and len(part) > 1 else whole
        for part, whole in zip(parts, full, strict=True)
    ]
    table = table_at(lines, known_layout(lines, first, end, delimiter, names))
    frame, within, *signals = table.columns
    for column, unit, whole in zip(signals, (units + [""] * len(parts))[2:], full[2:], strict=False):
        describe(column, unit=printable(unit), alias=printable(whole))
    within.role = "index"
    frame.values = frame.values * (np.fmax.reduce(within.values) + 1) + within.values  # a count of samples
    hz = number(rate[0])
    streams = table_streams(replace(table, rate=Rate(hz, f"line {start + 2}") if hz else Rate()))
    return [replace(each, name=f"{printable(title[0])} {each.name}".strip()) for each in streams]
