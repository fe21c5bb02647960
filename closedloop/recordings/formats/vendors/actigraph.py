"""ActiGraph's ActiLife, whose first line gives the rate and whose raw exports are in g."""

import re
from dataclasses import replace

from closedloop.core.errors import InputError
from closedloop.recordings.formats.delimited import find_table
from closedloop.recordings.formats.stated import Rate
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import describe, find_line
from closedloop.recordings.stream import Contents


def from_lines(lines: list[str]) -> Contents | None:
    if (title := find_line(lines, r"-+ ?Data (Table )?File Created By ActiGraph", 5)) is None:
        return None
    if find_line(lines, r"Epoch Period \(hh:mm:ss\) [0:]*[1-9]", 15) is not None:
        raise InputError("holds ActiGraph's counts for each epoch, which have no phase. Export the raw data.")
    # The header names the device, and a rule of dashes closes it.
    rule = find_line(lines, r"-{20,}\W*$", 15) or title
    table = find_table([""] * (rule + 1) + lines[rule + 1 :])
    for column in table.columns:
        if column.channel.name.startswith("Accelerometer"):
            describe(column, unit="g")
    if rate := re.search(r" at (\d{1,5}) Hz", lines[title]):
        table = replace(table, rate=Rate(float(rate[1]), f"line {title + 1}"))
    return Contents(table_streams(table))
