"""The OpenBCI GUI, whose rows are a counter, the EEG in µV, other inputs, and times."""

import re
from dataclasses import replace

from closedloop.recordings.formats.delimited import find_table
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import describe, find_line
from closedloop.recordings.quality import MICROVOLTS
from closedloop.recordings.stream import Contents


def from_lines(lines: list[str]) -> Contents | None:
    if find_line(lines, "%OpenBCI", 3) is None:
        return None
    notes = []
    if (zeros := find_line(lines, r'0[0.,;\t "]{16,}$', 8)) is not None:
        lines[zeros] = "%"
        notes.append(f"Left out line {zeros + 1}, whose zeros stand in for the columns' names.")
    table = find_table(lines)
    count = re.search(r"Number of channels = (\d{1,3})", " ".join(lines[:8]))
    for column in table.columns[1 : 1 + int(count[1])] if count else ():
        describe(column, unit=MICROVOLTS)
    first = table.columns[0]
    if first.channel.name == "0":  # named, it is no signal even where it steps by two or repeats
        first.channel = replace(first.channel, name="Sample Index")
    return Contents(table_streams(replace(table, notes=notes + table.notes)))
