"""Session reports of the Medtronic Percept, in JSON.

This file reads the signals and their packets. `recordings/implant/` reads the rest of a report.

Lost packets are found from `TicksInMses`, or from `GlobalSequences` in surveys and tests, which have no
ticks. Packet fields that are too inconsistent to locate losses get a warning.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.json_fields import items, moment, number, text
from closedloop.recordings.quality import MICROVOLTS
from closedloop.recordings.stamps import lost_between_runs
from closedloop.recordings.stream import Channel, Contents, Events, Stream, loader, printable

TICK_MS = 50  # the resolution of the implant's clock
ROLLOVER_MS = 2**16 * TICK_MS
_APART_MS = 60_000  # by which a record of power may begin before or after its signal
_SAME_START_S = 5.0  # by which their dates may differ
_STREAMING = "brainsensetimedomain"
_OLD = "timedomaindata"
_SECTION = re.compile(r"(?i)BrainSense|DiagnosticData|Lfp|LeadConfiguration|ProgrammerVersion|EventSummary")
_UNLOCATED = "so lost packets cannot be found. The samples are taken as unbroken."

Entry = dict[str, Any]  # a record, with its keys in lower case


@dataclass(frozen=True)
class PowerLog:
    """The record of power and current that was streamed along with a signal."""

    stream_index: int
    began: str
    snapshot: Any  # the settings meanwhile
    points: list[Any]
    at_s: Floats  # of each point, from the signal's first sample


@dataclass(frozen=True)
class PerceptContents(Contents):
    document: Any = None
    logs: tuple[PowerLog, ...] = ()


def is_report(document: Any) -> bool:
    return isinstance(document, dict) and any(_SECTION.match(key.strip()) for key in document)


def contents(report: Any) -> PerceptContents | None:
    """Return None for JSON that holds no record of a signal."""
    entries = list(_entries(report, "TimeDomain"))
    # Surveys of the newer kind come last, whatever their place in the file.
    signals = sorted(
        (each for each in entries if _samples_field(each[1])), key=lambda each: _OLD not in each[1]
    )
    if not signals:
        return None
    streams: list[Stream] = []
    others, logs = [], []
    seen: Counter[str] = Counter()
    for section, entry in signals:
        name = f"{printable(section)}/{seen[section]}"
        seen[section] += 1
        stream = _stream(name, entry)
        therapy = _therapy(entry, entries) if section.lower() == _STREAMING and stream.length else None
        if therapy and (timed := _log_times(stream, entry, items(therapy["lfpdata"]))):
            snapshot, points = therapy.get("therapysnapshot"), items(therapy["lfpdata"])
            logs.append(PowerLog(len(streams), _began(entry), snapshot, points, timed[0]))
            stream = replace(stream, events=_amplitudes(logs[-1]), notes=timed[1])
        streams += [stream] if stream.length else []
        others += [] if stream.length else [f"{name} (empty)"]
    unread = (section for section, entry in entries if not _samples_field(entry) and "lfpdata" not in entry)
    others += [f"{printable(section)} (samples of an unknown kind)" for section in dict.fromkeys(unread)]
    return PerceptContents(streams, tuple(others), document=report, logs=tuple(logs))


def _entries(node: Any, section: str) -> Iterator[tuple[str, Entry]]:
    """Yield each record that has a rate or samples, and its section."""
    if isinstance(node, dict):
        entry = {key.strip().lower(): value for key, value in node.items()}
        if (
            _samples_field(entry)
            or "lfpdata" in entry
            or {"samplerateinhz", "globalsequences"} <= entry.keys()
        ):
            yield section, entry
        else:
            for key, value in node.items():
                yield from _entries(value, key.strip())
    elif isinstance(node, list) and node and isinstance(node[0], dict | list):
        for value in node:
            yield from _entries(value, section)


def _samples_field(entry: Entry) -> str:
    return next(
        (name for name in ("TimeDomainData", "TimeDomainDatainMicroVolts") if name.lower() in entry), ""
    )


def _ticks(entry: Entry, name: str) -> Floats:
    return _numbers(entry, "TicksInMses" if "ticksinmses" in entry else "TicksInMs", name)


def _log_times(stream: Stream, entry: Entry, points: list[Any]) -> tuple[Floats, tuple[str, ...]] | None:
    """Return the times of a record of power, in seconds from the signal's first sample, and any note."""
    ticks, sizes = _ticks(entry, stream.name), _numbers(entry, "GlobalPacketSizes", stream.name)
    first_ms = np.nan
    if len(ticks) and len(sizes) and stream.sample_rate_hz:
        first_ms = float(ticks[0]) - 1000 * (float(sizes[0]) - 1) / stream.sample_rate_hz
    at_ms = logged(points, "TicksInMs")
    if not len(at_ms) or np.isnan(at_ms).any():
        return None
    lag_ms = (float(at_ms[0]) - first_ms + ROLLOVER_MS / 2) % ROLLOVER_MS - ROLLOVER_MS / 2
    since_ms = np.cumsum(np.diff(at_ms, prepend=at_ms[0]) % ROLLOVER_MS)
    if abs(lag_ms) < _APART_MS:
        return (lag_ms + since_ms) / 1000, ()
    note = "The amplitude's ticks do not match the signal's, so both are taken to begin together."
    return since_ms / 1000, (note,)


def logged(points: list[Any], *path: str) -> Floats:
    """Return one field of each point of a record of power. It is NaN throughout if any is not a number."""
    try:
        return np.array([number(each, *path) for each in points], np.float64)
    except InputError:
        return np.full(len(points), np.nan)


def _amplitudes(log: PowerLog) -> tuple[Events, ...]:
    events = []
    for side in ("Left", "Right"):
        levels = logged(log.points, side, "mA")
        if not np.isnan(levels).any():  # or that side has no lead
            changes = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
            rate_hz = logged([log.snapshot], side, "RateInHertz")[0]
            found = Events(f"Amplitude/{side}", log.at_s[changes], levels=levels[changes], unit="mA")
            events.append(replace(found, rate_hz=float(rate_hz) if rate_hz > 0 else None))
    return tuple(events)


def _therapy(signal: Entry, entries: list[tuple[str, Entry]]) -> Entry | None:
    """Return a signal's record of power: the one that began with it, or else the one of the same rank."""
    records = [entry for _, entry in entries if "lfpdata" in entry]
    starts = list(dict.fromkeys(_began(entry) for section, entry in entries if section.lower() == _STREAMING))
    near = sorted(
        (each for each in records if _apart_s(_began(each), _began(signal)) <= _SAME_START_S),
        key=lambda each: (
            text(signal, "Channel") not in text(each, "Channel"),
            _apart_s(_began(each), _began(signal)),
        ),
    )
    if near:
        return near[0]
    if len(records) != len(starts):
        return None
    ranked = records[starts.index(_began(signal))]
    is_taken = any(_apart_s(_began(ranked), start) <= _SAME_START_S for start in starts)
    return None if is_taken else ranked


def _apart_s(first: str, second: str) -> float:
    if first and first == second:
        return 0.0
    first_s, second_s = moment(first), moment(second)
    return np.inf if first_s is None or second_s is None else abs(first_s - second_s)


def _began(entry: Entry) -> str:
    return str(entry.get("firstpacketdatetime") or "")


def _numbers(entry: Entry, field: str, name: str) -> Floats:
    """Return a field that is a number, a list, or text such as `1,2,` or `[1, 2]`."""
    value = entry.get(field.lower())
    if isinstance(value, str):
        value = re.findall(r"[^\s,\[\]]+", value)
    try:
        if isinstance(value, list):
            value = [None if item == "" else item for item in value]
        numbers = np.atleast_1d(np.array([] if value is None else value, dtype=np.float64))
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim > 1:
        raise InputError(f"{field} of {name} holds something other than numbers. Export the session again.")
    return numbers


def _stream(name: str, entry: Entry) -> Stream:
    samples = _numbers(entry, _samples_field(entry), name)
    rates = _numbers(entry, "SampleRateInHz", name)
    if len(rates) > 1:
        raise InputError(f"SampleRateInHz of {name} is not one number. Export the session again.")
    rate = float(rates[0]) if len(rates) else None
    sizes, sequence = (_numbers(entry, field, name) for field in ("GlobalPacketSizes", "GlobalSequences"))
    ticks = _ticks(entry, name)
    lost: dict[int, int] = {}
    # A survey leaves its last packet out of the list of sizes.
    sane = len(sizes) > 0 and bool(((sizes >= 1) & (sizes <= len(samples)) & (sizes == sizes.round())).all())
    if not (sane and 0 <= len(samples) - sizes.sum() <= sizes.max()):
        warning = f"The packet sizes do not add up to the samples, {_UNLOCATED}"
    elif len(ticks) and rate and 0 < rate < 1e6:
        lost, warning = _lost_by_ticks(ticks, sizes, rate)
    else:
        lost, warning = _lost_by_sequence(sequence, sizes)
    # Equal packet numbers alone could be those of another survey.
    began = _began(entry)
    packets = (
        name.partition("/")[0],
        began,
        rate,
        len(samples),
        ticks.tobytes(),
        sequence.tobytes() * (not len(ticks)),
    )
    return Stream(
        name=name,
        channels=(_channel(entry),),
        together=packets if began or len(ticks) else None,
        length=len(samples),
        load=loader([samples]),
        sample_rate_hz=rate,
        lost=lost,
        warnings=(warning,) if warning else (),
    )


def _channel(entry: Entry) -> Channel:
    """Newer surveys give the side apart from the contacts."""
    contacts = printable(entry.get("channel") or "0")
    side = printable(entry.get("hemisphere") or "").rpartition(".")[2].upper()
    if _OLD in entry or side in contacts.upper():
        return Channel(contacts, MICROVOLTS)
    return Channel(f"{contacts}_{side}", MICROVOLTS, alias=contacts)


def _lost_by_ticks(ticks: Floats, sizes: Floats, rate: float) -> tuple[dict[int, int], str]:
    """Find where more time passed than samples arrived. A tick is the time of a packet's last sample.

    Sequence numbers are no guide here: streams share them with packets of another kind.
    """
    if len(ticks) != len(sizes) or not (np.abs(ticks) < 1e15).all():
        return {}, f"The ticks do not match the packets, {_UNLOCATED}"
    ends = np.cumsum(sizes)
    last = np.append(ticks[1:] != ticks[:-1], True)  # packets may share a tick
    elapsed_ms, ends = np.diff(ticks[last]), ends[last]
    elapsed_ms[elapsed_ms < -ROLLOVER_MS / 2] += ROLLOVER_MS
    excess = elapsed_ms * rate / 1000 - np.diff(ends)
    tolerance = TICK_MS * rate / 1000 + 1
    if (excess < -tolerance).any():
        return {}, f"The ticks are out of order or too close for their packets, {_UNLOCATED}"
    gaps = np.flatnonzero(excess > tolerance)
    lateness = np.cumsum(np.append(0.0, excess))
    return lost_between_runs(lateness, (gaps + 1).tolist(), ends[gaps].astype(int).tolist()), ""


def _lost_by_sequence(sequence: Floats, sizes: Floats) -> tuple[dict[int, int], str]:
    """Find lost packets in a survey or a test, which has no ticks but numbers its packets one by one."""
    if len(sequence) == len(sizes) and ((sequence >= 0) & (sequence < 2**16)).all():
        skipped = (np.diff(sequence) - 1) % (2**8 if sequence.max() < 2**8 else 2**16)
        gaps = skipped > 0
        if gaps.sum() <= len(gaps) / 5 and (skipped < 2**7).all():
            counts = np.round(skipped[gaps] * sizes.mean())
            lost = {int(end): int(n) for end, n in zip(np.cumsum(sizes)[:-1][gaps], counts, strict=True)}
            return lost, "There are no ticks, so each gap's length is estimated from packet sizes." * bool(
                lost
            )
    return {}, f"There are no ticks or consecutive packet numbers, {_UNLOCATED}"
