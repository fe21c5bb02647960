"""BIOPAC's AcqKnowledge, as text and as MATLAB."""

import re
from dataclasses import replace
from typing import Any

from closedloop.core.errors import InputError
from closedloop.recordings.formats.arrays import variable_streams
from closedloop.recordings.formats.cells import is_number
from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout, split
from closedloop.recordings.formats.naming import time_unit_in
from closedloop.recordings.formats.stated import Rate, number
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import delimiter_of, describe, find_line, texts
from closedloop.recordings.sample_grid import SECONDS
from closedloop.recordings.stream import Contents, printable

_INTERVAL = r"(\d[\d.,]*(?:e[-+]?\d+)?) ?(\w+)/sample"


def from_lines(lines: list[str]) -> Contents | None:
    """Under the interval are a count of channels, two lines for each, their numbers, and their lengths."""
    top = find_line(lines, _INTERVAL, 6)
    if top is None or not (count := re.match(r"\W*(\d{1,4}) channels?", "".join(lines[top + 1 : top + 2]))):
        return None
    at = top + 2 + 2 * int(count[1])
    described = [printable(line.strip(' \t,;"')) for line in lines[top + 2 : at]]
    delimiter = delimiter_of(header := "".join(lines[at : at + 1]))
    heads = [cell for cell in split(header, delimiter) if cell]
    timed = len(heads) - int(count[1])
    if timed not in (0, 1) or not all(re.fullmatch(r"CH\d+", head) for head in heads[timed:]):
        raise InputError(f"is a BIOPAC export, but line {at + 1} does not list its {count[1]} channels.")
    lengths = split("".join(lines[at + 1 : at + 2]).replace(" samples", ""), delimiter)
    # Older versions write no lengths. A time is never a count, nor is a sample one in every channel.
    counts = [number(cell) for cell in lengths if is_number(cell)]
    has_lengths = bool(counts) and all(count >= 10 and count.is_integer() for count in counts)
    table = table_at(lines, known_layout(lines, at + 1 + has_lengths, len(lines), delimiter, heads))
    for column, name, unit in zip(table.columns[timed:], described[::2], described[1::2], strict=True):
        describe(column, name=name or column.channel.name, unit=unit, alias=column.channel.name)
    if timed:
        table.columns[0].role, table.columns[0].time_unit = "time", _time_unit(heads[0])
    if has_lengths and len(set(counts)) > 1:
        warning = (
            "The channels differ in their counts of samples, so some were sampled more slowly than the rows "
            "come. Their values are taken as written."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    interval = re.search(_INTERVAL, lines[top], re.IGNORECASE)
    hz = interval and _rate_hz(number(interval[1]), interval[2])
    return Contents(table_streams(replace(table, rate=Rate(hz, f"line {top + 1}") if hz else Rate())))


def from_variables(variables: dict[str, Any]) -> Contents | None:
    if not {"data", "isi", "isi_units"} <= variables.keys():
        return None
    found = variable_streams(variables)
    if not (hz := _rate_hz(float(variables["isi"]), texts(variables["isi_units"])[0])):
        return found
    streams = [replace(each, sample_rate_hz=hz, rate_source="the variable isi") for each in found.streams]
    return replace(found, streams=streams)


def _time_unit(word: str) -> str | None:
    return time_unit_in(word.lower().replace("milli", "m").replace("micro", "u"))


def _rate_hz(interval: float, word: str) -> float | None:
    unit = _time_unit(word)
    return float(f"{1 / (interval * SECONDS[unit]):.12g}") if unit and interval > 0 else None
