"""Delsys EMGworks and Trigno Discover, where every channel has a rate and a column of times of its own."""

import re
from dataclasses import replace

from closedloop.core.errors import InputError
from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.stated import Rate, number
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import delimiter_of, describe, find_line
from closedloop.recordings.stream import Contents, printable

_TIME = r"X ?\[s\]"
_LABEL = re.compile(
    r"(?i)Label: (.{1,200}?) Sampling frequency: (\S+) .{0,200}?Unit: (.{0,20}?) ?Domain Unit"
)


def from_lines(lines: list[str]) -> Contents | None:
    if (at := find_line(lines, _TIME)) is not None:
        return _emgworks(lines, at)
    if find_line(lines, r"Application:\W+Trigno Discover", 3) is not None:
        return _discover(lines)
    return None


def _discover(lines: list[str]) -> Contents:
    """Under the names are a line of rates and one of intervals."""
    if (at := find_line(lines, r"[^A-Za-z]*\d Hz", 20)) is None:
        raise InputError("is a Trigno Discover export without its line of rates. Export it again.")
    delimiter = delimiter_of(lines[at])
    names, rates = (split(line.rstrip(delimiter + " "), delimiter) for line in lines[at - 1 : at + 1])
    first = at + 2
    has_markers = any(split("".join(lines[first : first + 1]), delimiter)[len(names) :])
    notes = ["The markers to the right of the samples are not read."] * has_markers
    lines[first:] = [delimiter.join(line.split(delimiter)[: len(names)]) for line in lines[first:]]
    table = table_at(lines, known_layout(lines, first, len(lines), delimiter, names))
    is_timed = any("Time Series" in name for name in names)
    hz = [number(cell.removesuffix(" Hz")) for cell in rates]
    if not is_timed and len(set(hz)) > 1:
        raise InputError("has channels at several rates, and no times. Export it with its time series.")
    for column, own_hz in zip(table.columns, hz, strict=False):
        if "Time Series" in column.channel.name:
            column.role, column.time_unit = "time", "s"
        elif own_hz:
            column.role, column.rate = "signal", Rate(own_hz, f"line {at + 1}")
    return Contents(table_streams(replace(table, notes=table.notes + notes)))


def _emgworks(lines: list[str], at: int) -> Contents:
    delimiter = delimiter_of(lines[at])
    names = split(lines[at].rstrip(delimiter), delimiter)
    table = table_at(lines, known_layout(lines, at + 1, len(lines), delimiter, names))
    labels = {
        printable(found[1]).lower(): (Rate(number(found[2]), f"line {index + 1}"), printable(found[3]))
        for index, line in enumerate(lines[:at])
        if (found := _LABEL.search(line[:1000]))
    }
    for column in table.columns:
        if re.match(_TIME, column.channel.name, re.IGNORECASE):
            column.role, column.time_unit = "time", "s"
        elif column.channel.name.lower() in labels:
            column.rate, unit = labels[column.channel.name.lower()]
            describe(column, unit=unit)
    return Contents(table_streams(table))
