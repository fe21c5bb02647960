"""ADInstruments LabChart, as text and as MATLAB. Each block of a recording is a stream."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.formats.arrays import array_stream
from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.stated import stated_rate
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import (
    delimiter_of,
    describe,
    find_line,
    scaled,
    texts,
    with_units,
)
from closedloop.recordings.stream import Contents, Events, Stream, by_name, printable, side_by_side

_SETTING = re.compile(r'\s*"?([A-Za-z]+)=')
_COMMENT = re.compile(r"#(?:\*|\d+) ")


def from_lines(lines: list[str]) -> Contents | None:
    if find_line(lines, "Interval=", 10) is None or (titles := find_line(lines, "ChannelTitle=", 20)) is None:
        return None
    starts = [index for index, line in enumerate(lines) if line.lstrip(' "').startswith("Interval=")]
    blocks = [_block(lines, *span, delimiter_of(lines[titles])) for span in pairwise([*starts, len(lines)])]
    return Contents(_numbered(blocks)) if blocks else None


def _block(lines: list[str], start: int, end: int, delimiter: str) -> list[Stream]:
    first = next((i for i in range(start, end) if lines[i].strip() and not _SETTING.match(lines[i])), end)
    settings = {
        found[1]: split(line, delimiter)[1:] for line in lines[start:first] if (found := _SETTING.match(line))
    }
    titles = settings.get("ChannelTitle", [])
    while titles and not titles[-1]:
        titles.pop()
    comments = _take_comments(lines, first, end, delimiter)
    # The time, and a date before it, are options of the export.
    row = split("".join(lines[first:end][:1]).rstrip(delimiter + " "), delimiter)
    leading = len(row) - len(titles)
    if first < end and (not titles or leading not in (0, 1, 2)):
        raise InputError(
            f"line {first + 1} has {len(row)} values, but LabChart names {len(titles)} channels."
        )
    names = ["Date", "Time"][2 - max(0, leading) :] + titles
    table = table_at(lines, known_layout(lines, first, end, delimiter, names))
    for column in table.columns[:leading]:
        column.role = "time" if column.channel.name == "Time" else "index"
        column.time_unit = "s"
    for index, column in enumerate(table.columns[leading:]):
        describe(column, unit=_unit(settings, index))
    if "UnitName" not in settings:
        table.notes.append("There is no line UnitName=, so the values are as stored, whatever their range.")
    rate, steps = stated_rate([lines[start]]), np.diff(table.columns[0].values)
    if not leading and rate.hz and len(steps) and np.allclose(steps, 1 / rate.hz, rtol=0.01):
        raise InputError(f"from line {first + 1} has times, and one column fewer than LabChart names.")
    table = replace(table, rate=replace(rate, source=f"line {start + 1}" * bool(rate.hz)), comments=comments)
    return table_streams(table)


def _take_comments(lines: list[str], first: int, end: int, delimiter: str) -> list[tuple[int, str]]:
    """Remove what follows the values of a row, and return each comment with its line's number."""
    comments = []
    for index in range(first, end):
        if "#" in lines[index]:
            values, *said = _COMMENT.split(lines[index])
            lines[index] = values.rstrip('" ').removesuffix(delimiter) if said else values
            comments += [(index + 1, text.strip(f'" {delimiter}')) for text in said]
    return comments


def _unit(settings: dict[str, list[str]], index: int) -> str:
    """A channel that is not converted to a unit of its own, marked *, is in that of its range."""
    converted, span = ("".join(settings.get(key, [])[index : index + 1]) for key in ("UnitName", "Range"))
    return printable(span.partition(" ")[2] if converted == "*" else converted)


def from_variables(variables: dict[str, Any]) -> Contents | None:
    """All samples lie end to end in `data`. The other variables have a row a channel and a column a block."""
    if not {"data", "datastart", "dataend", "samplerate", "titles"} <= variables.keys():
        return None
    data, titles = np.ravel(variables["data"]), texts(variables["titles"])
    units = texts(variables.get("unittext", ""))
    shape = np.reshape(variables["datastart"], (len(titles), -1)).shape
    defaults = {"unittextmap": -1.0, "scaleunits": 1.0, "scaleoffset": 0.0}
    starts, ends, rates, unit_numbers, gains, offsets = (
        np.reshape(variables[key], shape) if key in variables else np.full(shape, defaults[key])
        for key in ("datastart", "dataend", "samplerate", *defaults)
    )
    blocks: list[list[Stream]] = [[] for _ in range(shape[1])]
    others = []
    for at in np.ndindex(shape):
        title, block = titles[at[0]], at[1]
        if starts[at] < 1 or ends[at] <= starts[at]:
            others.append(f"{title} (empty in block {block})")
            continue
        if ends[at] > len(data):
            raise InputError(
                f"is a LabChart export whose data end before channel {title} does. Export it again."
            )
        stream = array_stream(data[int(starts[at]) - 1 : int(ends[at])], title)
        stream = scaled(stream, float(gains[at]), float(gains[at] * offsets[at]))
        stream = with_units(stream, [units[int(unit_numbers[at]) - 1] if unit_numbers[at] > 0 else ""])
        stream = replace(stream, sample_rate_hz=float(rates[at]), rate_source="the variable samplerate")
        blocks[block].append(replace(stream, start_s=0.0, events=_comments(variables, block)))
    return Contents(_numbered([side_by_side(block) for block in blocks]), tuple(others))


def _comments(variables: dict[str, Any], block: int) -> tuple[Events, ...]:
    """A row of `com` has a comment's channel, block, tick, type and text."""
    rows = np.reshape(variables.get("com", []), (-1, 5))
    rows = rows[rows[:, 1] == block + 1]
    if not len(rows):
        return ()
    said, tick_hz = texts(variables["comtext"]), np.ravel(variables["tickrate"])[block]
    return by_name((said[int(number) - 1] for number in rows[:, 4]), rows[:, 2] / tick_hz)


def _numbered(blocks: list[list[Stream]]) -> list[Stream]:
    if len(blocks) == 1:
        return blocks[0]
    return [
        replace(stream, name=f"{stream.name or 'block'}/{number}", block=number)
        for number, block in enumerate(blocks)
        for stream in block
    ]
