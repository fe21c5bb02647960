"""Empatica E4, whose first line gives each column's start in Unix time, and whose second gives its rate."""

from dataclasses import replace

from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.stated import Rate, number
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import find_line
from closedloop.recordings.stream import Contents


def from_lines(lines: list[str]) -> Contents | None:
    if find_line(lines, r"(1\d{9}\.0+)(, ?\1)*\s*$", 1) is None:
        return None
    if find_line(lines, r"((?:4|32|64)\.0+)(, ?\1)*\s*$", 2) is None:
        return None
    rates = split(lines[1], ",")
    table = table_at(lines, known_layout(lines, 2, len(lines), ",", [""] * len(rates)))
    return Contents(table_streams(replace(table, rate=Rate(number(rates[0]), "line 2"))))
