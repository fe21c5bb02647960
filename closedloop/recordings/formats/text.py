"""A text file: a vendor's export, or any table."""

from pathlib import Path

from closedloop.recordings.formats import vendors
from closedloop.recordings.formats.delimited import find_table, read_lines
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.stream import Contents


def open_file(path: Path) -> Contents:
    return from_lines(*read_lines(path))


def from_lines(lines: list[str], encoding: str = "") -> Contents:
    return vendors.from_lines(lines) or Contents(table_streams(find_table(lines, encoding)))
