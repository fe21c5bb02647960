"""`RawDataTD.json` of the Medtronic Summit RC+S: packets as they arrived by radio.

Samples are timed by the implant's own clocks. A packet's times are those of its last sample. The computer's
clock only matches packets to the contacts in `DeviceSettings.json`.
"""

import json
import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.summit_settings import SETTINGS, contacts_at
from closedloop.recordings.stream import Channel, Contents, Stream, counted, loader, printable, stopped_early

RATES_HZ = {0: 250.0, 1: 500.0, 2: 1000.0}
TICK_S = 1e-4
ROLLOVER_S = 2**16 * TICK_S

_START = re.compile(r'"TimeDomainData"\s*:\s*\[\s*(?=\{)')
_BETWEEN = re.compile(r"\s*,?\s*")
_PAUSE_S = 0.1  # ticks jitter by less than this
_NEAR = 20  # packets on each side of a gap by which it is measured
_RECONFIGURING_S = 1.0  # a pause in which the contacts can have been changed
_DAY_S = 86_400


@dataclass(frozen=True)
class _Packet:
    sequence: int  # wraps at 256
    tick: int
    second: int
    kind: tuple[float, str, tuple[int, ...]]  # the rate, the unit and the channels
    rows: Floats
    received_ms: float  # by the computer; NaN if unknown


def contents(text: str, folder: Path) -> Contents | None:
    """Return None for other JSON. A change of rate, of channels or of their contacts begins a new stream."""
    if '"ChannelSamples"' not in text or not _START.search(text):
        return None
    records, is_whole = _records(text)
    packets = [packet for packet in map(_packet, records) if packet]
    if not packets:
        raise InputError("is cut short or damaged: it holds no whole Summit RC+S packet. Copy it again.")
    typical = np.sort([packet.second for packet in packets])[len(packets) // 2]
    packets = [packet for packet in packets if abs(packet.second - typical) < _DAY_S]
    warnings = [] if is_whole else [stopped_early(f"its {counted(len(records), 'whole packet')}")]
    if faulty := len(records) - len(packets):
        warnings.append(f"Left out {counted(faulty, 'packet')} with impossible times or contents.")
    times_s = _times(packets)
    notes = []
    if late := np.count_nonzero(times_s < np.maximum.accumulate(times_s)):
        notes.append(f"Put {counted(int(late), 'packet')} that came late back in order.")
    # One that was sent twice has the same ticks, and so the same time.
    times_s, order = np.unique(times_s, return_index=True)
    if repeats := len(packets) - len(order):
        notes.append(f"Left out {counted(repeats, 'packet')} that came twice.")
    packets = [packets[index] for index in order]
    contacts = contacts_at(folder, [each.received_ms for each in packets], [each.kind[2] for each in packets])
    if contacts is None and np.diff(times_s).max(initial=0) > _RECONFIGURING_S:
        warnings.append(
            f"Streaming pauses, and the contacts may have changed then. No readable {SETTINGS} of this "
            "session is beside the file, so that was not checked."
        )
    if contacts and len(set(contacts)) > len({each.kind[2] for each in packets}):
        notes.append(f"The contacts change, as {SETTINGS} says. Each change begins a stream.")
    timed = zip(times_s.tolist(), packets, contacts or [()] * len(packets), strict=True)
    runs = [[each[:2] for each in run] for _, run in groupby(timed, key=lambda each: (each[1].kind, each[2]))]
    return Contents([_stream(f"TimeDomainData/{i}", run, notes, warnings) for i, run in enumerate(runs)])


def _records(text: str) -> tuple[list[Any], bool]:
    """Decode packet by packet, since a session that ends abruptly leaves its brackets open."""
    records: list[Any] = []
    decoder, at = json.JSONDecoder(), 0
    while start := _START.search(text, at):
        at = start.end()
        while not text.startswith("]", at):
            try:
                record, at = decoder.raw_decode(text, at)
            except (RecursionError, ValueError):
                if text.count('"ChannelSamples"', at) > 1:
                    raise InputError(
                        f"is damaged after its packet {len(records):,}. Copy it again."
                    ) from None
                return records, False
            records.append(record)
            at = between.end() if (between := _BETWEEN.match(text, at)) else at
    return records, True


def _packet(record: Any) -> _Packet | None:
    try:
        header = record["Header"]
        channels = sorted(record["ChannelSamples"], key=lambda channel: channel["Key"])
        rows = np.array([channel["Value"] for channel in channels], np.float64)
        keys = tuple(int(channel["Key"]) for channel in channels)
        kind = RATES_HZ[record["SampleRate"]], printable(record.get("Units", "")), keys
        clocks = (
            int(header["dataTypeSequence"]),
            int(header["systemTick"]),
            int(header["timestamp"]["seconds"]),
        )
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        return None
    is_sound = rows.ndim == 2 and rows.size and all(abs(each) < 2**32 for each in clocks)
    stamps = (record.get(key) for key in ("PacketRxUnixTime", "PacketGenTime"))
    received_ms = next((each for each in stamps if isinstance(each, int | float) and 0 < each < 1e15), np.nan)
    return _Packet(*clocks, kind, rows, received_ms) if is_sound else None


def _times(packets: list[_Packet]) -> Floats:
    """The ticks are fine but wrap every 6.6 s. The whole seconds tell how often they did."""
    ticks, seconds = (np.diff(each) for each in np.array([(p.tick, p.second) for p in packets]).T)
    wraps = np.round((seconds - ticks * TICK_S) / ROLLOVER_S)
    return np.asarray(np.append(0, np.cumsum(ticks + wraps * 2**16)) * TICK_S)


def _stream(name: str, run: list[tuple[float, _Packet]], notes: list[str], warnings: list[str]) -> Stream:
    packets = [packet for _, packet in run]
    rate, unit, keys = packets[0].kind
    ends = np.cumsum([packet.rows.shape[1] for packet in packets])
    lateness = np.array([time_s for time_s, _ in run]) * rate - ends
    skipped = np.diff([packet.sequence for packet in packets]) % 256 != 1
    breaks = (np.flatnonzero(skipped | (np.diff(lateness) > _PAUSE_S * rate)) + 1).tolist()
    lost, edges = {}, [0, *breaks, len(packets)]
    for first, at, stop in zip(edges, breaks, edges[2:], strict=False):
        before, after = lateness[max(first, at - _NEAR) : at], lateness[at : min(stop, at + _NEAR)]
        lost[int(ends[at - 1])] = max(1, round(float(np.median(after) - np.median(before))))
    if lost:
        notes = [*notes, "Each gap's length is measured by the implant's ticks, to a few samples."]
    return Stream(
        name=name,
        channels=tuple(Channel(f"key{key}", unit) for key in keys),
        length=int(ends[-1]),
        load=loader(list(np.concatenate([packet.rows for packet in packets], axis=1))),
        sample_rate_hz=rate,
        lost=lost,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
