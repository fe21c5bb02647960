"""Named columns of plain numbers, from a table that may be saved in any way that a recording's may."""

import re
from collections.abc import Sequence

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.delimited import TextTable
from closedloop.recordings.stream import listing


def plain_columns(table: TextTable, wanted: Sequence[str], remedy: str) -> list[Floats]:
    """`remedy` says what the columns are to hold."""
    names = [column.channel.name for column in table.columns]
    columns = [table.columns[_place(name, names, remedy)] for name in wanted]
    # A spreadsheet leaves rows of empty cells.
    filled = np.any([~np.isnan(column.values) for column in table.columns], axis=0)
    for column in columns:
        if column.channel.problem or column.channel.warning or column.dated:
            problem = column.channel.problem or column.channel.warning or "holds times of day"
            raise InputError(
                f"the column {column.channel.name} {problem.partition(':')[0]}. Give plain numbers."
            )
        if (missing := filled & ~np.isfinite(column.values)).any():
            line = table.lines[np.argmax(missing)]
            raise InputError(f"line {line} has no {column.channel.name}. Fill it in, or delete the line.")
    return [column.values[filled] + column.origin for column in columns]


def _place(wanted: str, names: list[str], remedy: str) -> int:
    """`Time (s)`, `time_s (s)` and `Charge [µC]` will do."""
    plain = [
        "_".join(dict.fromkeys(re.findall("[a-z]+", name.casefold().replace("μ", "u")))) for name in names
    ]
    if plain.count(wanted) != 1:
        raise InputError(f"needs one column named {wanted}, and has {listing(names)}. {remedy}")
    return plain.index(wanted)
