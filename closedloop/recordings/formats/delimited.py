"""CSV, TSV and other tables of text, as columns of numbers.

- Commas, semicolons, tabs, bars or spaces separate cells. Decimal commas and thousands separators are
  recognised.
- A header, a row of units, titles, and comments after `#`, `%` or `//` are optional. A first row of counts or
  settings is refused.
- A line above the table such as `Sample rate: 250 Hz`, `fs=250` or `Sample interval: 4 ms` is used. Where two
  rates disagree, or a rate and the times do, the reader says so.
- A lone `0` above a single column, which pandas writes for an unnamed Series, is skipped with a note if it is
  far outside the other values, or is the only one without decimals and they do not lead smoothly back to it.
  Otherwise it is a sample.
- A channel is a column. In a file with over 1,100 cells on a line, it is a line.
- UTF-8 and UTF-16 are read with or without a byte-order mark. Anything else is read as Windows-1252, which
  keeps the numbers of any legacy code page but garbles names in other scripts.
- An empty line is a gap in a single column, and is skipped otherwise.
"""

import io
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.text import LEGACY, read_text_and_encoding
from closedloop.core.values import Floats
from closedloop.recordings.formats import cells, naming
from closedloop.recordings.formats.layout import SPACES, Layout, find_layout, is_comment, split
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.stated import Rate, stated_rate, stated_unit
from closedloop.recordings.stream import (
    MAX_TEXT_BYTES,
    Channel,
    Integers,
    check_size,
    counted,
    stopped_early,
)

_MAX_COLUMNS = 1100  # a wider table has a channel on each line


@dataclass
class Column:
    channel: Channel
    values: Floats
    origin: float = 0.0  # taken off whole numbers too large for a float, such as times in ns
    dated: bool = False
    unread: bool = False  # some of its cells are text
    role: Literal["signal", "time", "index"] | None = None  # where it is known. An index is not a clock.
    time_unit: str | None = None
    rate: Rate | None = None  # where it has its own


@dataclass(frozen=True)
class TextTable:
    cells: Any  # a DataFrame
    columns: list[Column]
    lines: Integers  # the number of each row's line
    notes: list[str]
    warnings: tuple[str, ...]
    headers: list[int]  # the lines among the rows that repeat the header
    comments: list[tuple[int, str]] = field(default_factory=list)  # each with the number of its line
    rate: Rate = field(default_factory=Rate)


def read_lines(path: Path) -> tuple[list[str], str]:
    """Return a file's lines and the name of its encoding."""
    check_size(path.stat().st_size, MAX_TEXT_BYTES, "text")
    text, encoding = read_text_and_encoding(path)
    if text[:100].lstrip().startswith(("{", "<")):
        raise InputError("holds JSON or markup, not a table. A Medtronic export needs the suffix .json.")
    return text.split("\n"), encoding


def read_table(path: Path) -> TextTable:
    return find_table(*read_lines(path))


def find_table(lines: list[str], encoding: str = "") -> TextTable:
    """Read a table whose layout has to be worked out."""
    notes: list[str] = []
    lines = _upright(lines, notes)
    _join_quoted(lines)
    layout = find_layout(lines)
    if encoding == LEGACY and not (layout.header or "").isascii():
        notes.append(f"Read the columns' names as {LEGACY}, since the file is not Unicode.")
    table = table_at(lines, layout)
    if unit := stated_unit(lines[: layout.first]):
        for column in table.columns:
            column.channel = replace(column.channel, unit=column.channel.unit or unit)
    return replace(table, notes=notes + table.notes, rate=stated_rate(lines[: layout.first]))


def table_at(lines: list[str], layout: Layout) -> TextTable:
    notes = [*layout.notes, *["Read commas as decimal marks."] * (layout.decimal == ",")]
    layout, warnings = _check_ends(lines, layout)
    numbers = _row_numbers(lines, layout)
    table = _parse(lines, numbers, layout)
    names = (layout.names or []) + [""] * table.shape[1]
    columns = [_column(table[i], names[i] or str(i), numbers, layout) for i in range(table.shape[1])]
    headers = [i + 1 for i in range(layout.first, layout.stop) if lines[i] == layout.header]
    return TextTable(table, columns, numbers, notes, warnings, headers)


def _upright(lines: list[str], notes: list[str]) -> list[str]:
    """Transpose a file that has a channel on each line."""
    if len(lines) > _MAX_COLUMNS or max(map(len, lines)) < 2 * _MAX_COLUMNS:
        return lines
    longest = max(lines, key=len)
    delimiter = next((mark for mark in ("\t", ";", ", ", SPACES) if longest.count(mark) > 100), ",")[0]
    rows = [split(line.rstrip(delimiter), delimiter) for line in lines if not is_comment(line)]
    rows = [row for row in rows if len(row) > _MAX_COLUMNS]
    if not rows:
        return lines
    if len(set(map(len, rows))) > 1:
        raise InputError("has a channel on each line, but the lines differ in length. Is it cut short?")
    notes.append("Took each line as a channel.")
    return [";".join(column) + ";" for column in zip(*rows, strict=True)] + [""]


def _join_quoted(lines: list[str]) -> None:
    """Put a row whose quoted text has line breaks on one line. Comments keep the other lines' numbers."""
    for index, line in enumerate(lines):
        if (
            '"' in line
            and line.count('"') % 2
            and re.search(r'(^|[,;\t])"[^"]*$', line)
            and not is_comment(line)
        ):
            following = range(index + 1, min(index + 20, len(lines)))
            last = next((i for i in following if lines[i].count('"') % 2), None)
            if last is not None:
                lines[index : last + 1] = [" ".join(lines[index : last + 1])] + ["#"] * (last - index)


def _check_ends(lines: list[str], layout: Layout) -> tuple[Layout, tuple[str, ...]]:
    """Leave out a last row that breaks off, and warn of values outside the table that were left out."""
    if layout.stop == len(lines) and layout.stop - layout.first > 2:
        *whole, last = (len(split(line, layout.delimiter)) for line in lines[-3:])
        if last < min(whole):
            warning = stopped_early(f"all but line {len(lines)}, which has {last} of {min(whole)} cells")
            return replace(layout, stop=layout.stop - 1), (warning,)
    skipped = [
        index + 1
        for index in range(layout.stop, layout.end or len(lines))
        if not is_comment(lines[index]) and any(map(cells.is_number, split(lines[index], layout.delimiter)))
    ]
    if not skipped:
        return layout, ()
    return layout, (
        f"Left out {counted(len(skipped), 'line')} of text and numbers from line {skipped[0]} on.",
    )


def _row_numbers(lines: list[str], layout: Layout) -> Integers:
    """Return the number, counted from 1, of each line that is a row of the table."""
    rows = np.ones(layout.stop - layout.first, dtype=bool)
    blank = np.zeros_like(rows)
    for index, line in enumerate(lines[layout.first : layout.stop]):
        if line[-1:].isdigit() and line[0] in "-0123456789":
            continue
        blank[index] = not line.strip(" " if layout.delimiter == "\t" else None)
        rows[index] = line != layout.header and not is_comment(line)
    # In a single column an empty line is an empty cell, unless the whole file is double-spaced.
    if layout.width > 1 or (blank[1::2].all() and len(blank) > 4):
        rows &= ~blank
    return np.flatnonzero(rows) + layout.first + 1


def _parse(lines: list[str], numbers: Integers, layout: Layout) -> Any:
    import pandas as pd

    rows = [lines[number - 1] for number in numbers.tolist()]
    delimiter, width = layout.delimiter, layout.width
    for index, row in enumerate(rows):
        count = len(row.split()) if delimiter == SPACES else row.count(delimiter) + 1
        if count == width and '"' not in row:
            continue
        found = split(row, delimiter)
        if row.count('"') % 2:
            raise InputError(f"line {numbers[index]} opens a quotation mark and does not close it.")
        if any(found[width:]) or (delimiter == SPACES and len(found) < width and width > 1):
            raise InputError(
                f"line {numbers[index]} has {counted(len(found), 'cell')} where the others have {width}, "
                "so its values cannot be matched to columns. Correct or delete that line."
            )
        quoted = ('"' + cell.replace('"', '""') + '"' for cell in (found + [""] * width)[:width])
        rows[index] = delimiter.join(quoted)
    body = io.BytesIO("\n".join(rows).encode())
    del rows
    with parsing("a table"):
        return pd.read_csv(
            body,
            sep=r"\s+" if delimiter == SPACES else delimiter,
            names=range(width),
            index_col=False,
            decimal="," if layout.decimal == "," and delimiter != "," else ".",
            na_values=cells.MISSING,
            skip_blank_lines=False,
            skipinitialspace=True,
            float_precision="round_trip",
        )


def _column(series: Any, name: str, numbers: Integers, layout: Layout) -> Column:
    channel = Channel(name, naming.signal_unit_in(name))
    if series.dtype.kind == "i" and abs(int(series.iloc[0])) > 2**52:
        return Column(channel, (series - series.iloc[0]).to_numpy(np.float64), float(series.iloc[0]))
    if series.dtype.kind in "iuf":
        return Column(channel, series.to_numpy(np.float64))
    # pandas converts a long file piece by piece, so numbers and text can share a column.
    parsed = series.map(lambda cell: type(cell) in (int, float)).to_numpy(bool)
    text = series.astype(str).str.strip().mask(parsed | series.isna())
    text = text.mask(text.isin(cells.MISSING))
    values, doubt = cells.numbers(text, layout.decimal)
    values = np.where(parsed, series.where(parsed).to_numpy(np.float64, na_value=np.nan), values)
    unread = text.notna().to_numpy() & np.isnan(values)
    dated = bool(unread.any() and np.isnan(values).all() and re.search(r"\d:\d\d", text[unread].iloc[0]))
    if dated:
        values = cells.seconds(text)
        unread &= np.isnan(values)
    problem = ""
    if unread.any() and np.isnan(values).all():
        problem = "holds text, not numbers"
    elif unread.any():
        row = int(np.argmax(unread))
        problem = f"has a cell on line {numbers[row]} that is not a number: correct it or leave it empty"
    faulty = bool(unread.any()) and not np.isnan(values).all()
    return Column(
        replace(channel, problem=problem, warning=doubt, faulty=faulty),
        values,
        dated=dated,
        unread=bool(problem),
    )
