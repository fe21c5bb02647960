"""Delsys EMGworks, where every channel has a line in the header and a column of times before its own."""

import re

from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.stated import Rate, number
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import delimiter_of, describe, find_line
from closedloop.recordings.stream import Contents, printable

_TIME = r"X ?\[s\]"
_LABEL = re.compile(r"Label: (.{1,200}?) Sampling frequency: (\S+) .{0,200}?Unit: (.{0,20}?) ?Domain Unit")


def from_lines(lines: list[str]) -> Contents | None:
    if (at := find_line(lines, _TIME)) is None:
        return None
    delimiter = delimiter_of(lines[at])
    names = split(lines[at].rstrip(delimiter), delimiter)
    table = table_at(lines, known_layout(lines, at + 1, len(lines), delimiter, names))
    labels = {
        printable(found[1]): (Rate(number(found[2]), f"line {index + 1}"), printable(found[3]))
        for index, line in enumerate(lines[:at])
        if (found := _LABEL.search(line[:1000]))
    }
    for column in table.columns:
        if re.match(_TIME, column.channel.name, re.IGNORECASE):
            column.role, column.time_unit = "time", "s"
        elif column.channel.name in labels:
            column.rate, unit = labels[column.channel.name]
            describe(column, unit=unit)
    return Contents(table_streams(table))
