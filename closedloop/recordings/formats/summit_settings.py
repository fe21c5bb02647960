"""`DeviceSettings.json` of the Summit RC+S, which tells between which contacts each channel was measured."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.recordings.stream import MAX_TEXT_BYTES

SETTINGS = "DeviceSettings.json"

Contacts = tuple[str, ...]  # a code of the two inputs of each channel
_SAME_SESSION_MS = 7 * 86_400_000
_NEXT_RECORD = re.compile(r"[\s,\[]*")


def contacts_at(
    folder: Path, times_ms: Sequence[float], keys: Sequence[tuple[int, ...]]
) -> list[Contacts] | None:
    """Return the contacts of each packet's channels, or None if the folder does not tell them."""
    path = folder / SETTINGS
    if not path.is_file() or path.stat().st_size > MAX_TEXT_BYTES or np.isnan(times_ms).all():
        return None
    if not (changes := sorted(_changes(path.read_text(encoding="utf-8-sig", errors="replace")))):
        return None
    latest_ms = np.nan_to_num(np.fmax.accumulate(times_ms), nan=np.nanmin(times_ms))
    if min(abs(time_ms - latest_ms[0]) for time_ms, _ in changes) > _SAME_SESSION_MS:
        return None
    in_force = np.searchsorted([time_ms for time_ms, _ in changes[1:]], latest_ms, "right")
    return [
        tuple(inputs for key, inputs in enumerate(changes[index][1]) if key in streamed)
        for index, streamed in zip(in_force, keys, strict=True)
    ]


def _changes(text: str) -> Iterator[tuple[float, Contacts]]:
    for record in _records(text):
        try:
            channels = record["SensingConfig"]["timeDomainChannels"]
            inputs = tuple(f"{each['plusInput']}-{each['minusInput']}" for each in channels)
            yield float(record["RecordInfo"]["HostUnixTime"]), inputs
        except (LookupError, OverflowError, TypeError, ValueError):
            continue  # most records are of other settings


def _records(text: str) -> Iterator[Any]:
    """One by one, since a session that ends abruptly leaves its brackets open."""
    decoder, at = json.JSONDecoder(), 0
    while start := _NEXT_RECORD.match(text, at):
        try:
            record, at = decoder.raw_decode(text, start.end())
        except (RecursionError, ValueError):
            return
        yield record
