"""What the vendors' rules have in common."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings.formats.delimited import Column
from closedloop.recordings.stream import Stream, printable

_HEAD_LINES, _HEAD_CHARACTERS = 300, 20_000


def find_line(lines: list[str], pattern: str, within: int = _HEAD_LINES) -> int | None:
    """Return the index of the first line near the top that begins with `pattern`, in any case."""
    start = re.compile(rf"[\s\"]*(?:{pattern})", re.IGNORECASE)
    return next((i for i, line in enumerate(lines[:within]) if start.match(line[:_HEAD_CHARACTERS])), None)


def delimiter_of(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line), "\t")


def describe(column: Column, **fields: Any) -> None:
    """Mark a column as a signal, with these fields of its channel."""
    column.role, column.channel = "signal", replace(column.channel, **fields)


def texts(value: Any) -> list[str]:
    """Return a MATLAB text, or each row or cell of one."""
    return [printable(each) if isinstance(each, str) else "" for each in np.ravel(np.array(value, object))]


def scaled(stream: Stream, gain: float, offset: float = 0.0) -> Stream:
    def load(indices: list[int], start: int, stop: int) -> Floats:
        return stream.load(indices, start, stop) * gain + offset

    return replace(stream, load=load)


def with_units(stream: Stream, units: Iterable[str]) -> Stream:
    pairs = zip(stream.channels, units, strict=True)
    return replace(stream, channels=tuple(replace(channel, unit=unit) for channel, unit in pairs))
