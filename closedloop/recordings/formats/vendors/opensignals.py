"""PLUX OpenSignals and BITalino, whose second line describes each device in JSON."""

import json
from dataclasses import replace

from closedloop.core.errors import InputError
from closedloop.recordings.formats.delimited import table_at
from closedloop.recordings.formats.layout import known_layout
from closedloop.recordings.formats.stated import Rate
from closedloop.recordings.formats.tables import table_streams
from closedloop.recordings.formats.vendors.tools import delimiter_of, find_line
from closedloop.recordings.stream import Contents


def from_lines(lines: list[str]) -> Contents | None:
    if (
        find_line(lines, "# ?OpenSignals Text File", 3) is None
        or (at := find_line(lines, r"# ?\{", 5)) is None
    ):
        return None
    try:
        # The keys are the devices' addresses, which are not passed on.
        devices = list(json.loads(lines[at].strip().lstrip("#")).values())
        devices.sort(key=lambda device: device.get("position", 0))
        names = [str(name) for device in devices for name in device["column"]]
        (hz,) = {float(device["sampling rate"]) for device in devices}
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(
            f"line {at + 1} should give OpenSignals' columns and one rate, and does not."
        ) from None
    first = (find_line(lines, "# ?EndOfHeader", 6) or at) + 1
    delimiter = delimiter_of("".join(lines[first : first + 1]))
    table = table_at(lines, known_layout(lines, first, len(lines), delimiter, names or ["0"]))
    return Contents(table_streams(replace(table, rate=Rate(hz, f"line {at + 1}"))))
