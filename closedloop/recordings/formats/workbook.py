"""Excel and OpenDocument workbooks. Each sheet is read as the table that saving it as text would give."""

import datetime
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from closedloop.core.errors import InputError
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.text import from_lines
from closedloop.recordings.stream import MAX_TEXT_BYTES, Contents, Stream, check_size, first_bytes, printable

MAX_BYTES = 100_000_000
MAX_CELLS = 30_000_000  # of a sheet, empty ones included, since all are unpacked
_SHORT = 32  # a sheet of fewer rows holds settings, if there are longer ones


def open_file(path: Path) -> Contents:
    from python_calamine import CalamineWorkbook

    if not first_bytes(path, 4).startswith((b"PK", b"\xd0\xcf")):
        raise InputError("is not a workbook. If it is text, as some programs save, give it the suffix .txt.")
    check_size(path.stat().st_size, MAX_BYTES, "a workbook")
    with parsing("a workbook", quote=False):
        _check_unpacked(path)
        with CalamineWorkbook.from_path(path) as book:
            sheets = {name: _lines(book.get_sheet_by_name(name)) for name in book.sheet_names}
    streams: list[Stream] = []
    refusals = {}
    for number, (name, lines) in enumerate(sheets.items()):
        title = printable(name)
        try:
            found = from_lines(lines).streams if any(lines) else []
        except InputError as error:
            refusals[title] = str(error).rstrip(".")
            continue
        streams += [
            replace(each, name=f"{title}/{each.name}".rstrip("/"), block=each.block * len(sheets) + number)
            for each in found
        ]
    if not streams and refusals:
        raise InputError(" ".join(f"Sheet {name}: {why}." for name, why in list(refusals.items())[:3]))
    # A sheet of notes may name the patient, so nothing of it is quoted.
    least = _SHORT if any(each.length >= _SHORT for each in streams) else 0
    signals = [each for each in streams if each.length >= least]
    passed = dict.fromkeys([*refusals, *(each.name for each in streams if each.length < least)])
    return Contents(
        signals, tuple(f"sheet {name} (too short, or not readable as samples)" for name in passed)
    )


def _check_unpacked(path: Path) -> None:
    if first_bytes(path, 2) != b"PK":
        return
    with zipfile.ZipFile(path) as archive:
        check_size(sum(each.file_size for each in archive.infolist()), MAX_TEXT_BYTES, "an unpacked workbook")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            columns = sum((c - 64) * 26**i for i, c in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > MAX_CELLS:
                raise InputError(
                    f"has a sheet that reaches to cell {corner[1].decode()}{int(corner[2])}, and the "
                    f"limit is {MAX_CELLS:,} cells. Save the table as CSV."
                )


def _lines(sheet: Any) -> list[str]:
    """Return a line for each row, so that a message's line is the sheet's row."""
    rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    return [*("\t".join(row) if any(row) else "" for row in rows), ""]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, datetime.date):  # midnight
        return f"{cell.isoformat()}T00:00:00.000000"
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return printable(cell).replace('"', "'")
