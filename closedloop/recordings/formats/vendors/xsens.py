"""Xsens, whose `SampleTimeFine` wraps at 32 bits and ticks in 0.1 ms or, on a DOT, in µs."""

import numpy as np

from closedloop.recordings.counters import unwrapped
from closedloop.recordings.formats.delimited import find_table
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import find_line
from closedloop.recordings.stream import Contents

_DOT_TICKS = 2000  # so long a step is 500 Hz in µs, and 5 Hz in 0.1 ms


def from_lines(lines: list[str]) -> Contents | None:
    if find_line(lines, r"([^,;\t]*[,;\t]){0,5}[ \"]*SampleTimeFine", 50) is None:
        return None
    table = find_table(lines)
    for column in table.columns:
        name, known = column.channel.name, np.isfinite(column.values)
        if name == "SampleTimeFine" and known.sum() > 1:
            ticks = column.values[known]
            if np.diff(ticks).min() < -(2**31):
                ticks = unwrapped(ticks, 2**32)
            column.values = column.values.copy()
            column.values[known] = ticks * (1 if np.median(np.diff(ticks)) >= _DOT_TICKS else 100)
            column.role, column.time_unit = "time", "us"
        elif name.startswith(("SampleTime", "UTC_")) or name in ("Year", "Month", "Day", "Second"):
            column.role = "index"
    return Contents(table_streams(table))
