"""EDF and BDF, with their + variants.

MNE decodes the samples. It would also resample slow channels to the fastest one's rate, join the
pieces of a discontinuous file and accept a truncated one, so the header is checked here first.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.raw import QUIET, annotation_events, raw_stream, repaired
from closedloop.recordings.stream import EVENT_CODES, Contents, Stream, first_bytes, printable, stopped_early

_BLOCK = 256  # bytes of header for the file, and for each signal
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# MNE converts these units to volts, and leaves all others as they are.
_FROM_VOLTS = {"uV": 1e6, "µV": 1e6, "\x83\xcaV": 1e6, "mV": 1e3}


@dataclass(frozen=True)
class _Header:
    labels: list[str]
    units: list[str]
    counts: list[int]  # samples of each signal in a record
    sample_bytes: int
    records: int
    record_s: float
    discontinuous: bool
    unclosed: bool


def open_file(path: Path) -> Contents:
    import mne

    kind = path.suffix[1:].upper()
    with parsing(kind):
        header = _header(path, kind)
        signals = [i for i, label in enumerate(header.labels) if label not in _ANNOTATIONS]
        if not signals:
            return Contents([], ("annotations",))
        reader = mne.io.read_raw_bdf if kind == "BDF" else mne.io.read_raw_edf
        options = {"stim_channel": None, "encoding": "latin1", "exclude_after_unique": True, "verbose": QUIET}
        everything = reader(path, **options)
        names = dict(zip(signals, everything.ch_names, strict=True))
        pauses = _pauses(path, header) if header.discontinuous else {}
        # MNE drops the annotations that come later than the samples would last without their pauses.
        marks = mne.read_annotations(path, encoding="latin1") if pauses else everything.annotations
        about: dict[str, Any] = {
            "events": annotation_events(marks, 0.0),
            "warnings": (stopped_early(f"its {header.records:,} whole records"),) * header.unclosed,
        }
        streams = []
        for count in dict.fromkeys(header.counts[i] for i in signals):
            group = [i for i in signals if header.counts[i] == count]
            whole = len(group) == len(signals)
            raw = everything if whole else reader(path, include=[names[i] for i in group], **options)
            if pauses:
                raw.set_annotations(None)  # MNE places them as if there were no pauses
            units = [(_unit(header.units[i]), _FROM_VOLTS.get(header.units[i], 1.0)) for i in group]
            streams.append(replace(_finish(raw_stream(raw, units), count, pauses, whole), **about))
    return Contents(streams)


def _finish(stream: Stream, count: int, pauses: dict[int, float], whole: bool) -> Stream:
    rate = stream.sample_rate_hz or 0.0
    lost = {record * count: round(pause_s * rate) for record, pause_s in pauses.items()}

    def load(indices: list[int], start: int, stop: int) -> Floats:
        rows = stream.load(indices, start, stop)
        for row, index in zip(rows, indices, strict=True):
            if stream.channels[index].name == "Status":
                row[:] = row.round() % 2**16  # the higher bits are the amplifier's own
        return rows

    return replace(
        stream,
        load=load,
        start_s=0.0,
        name="" if whole else f"{rate:g}Hz",
        channels=tuple(replace(c, problem=EVENT_CODES) if c.name == "Status" else c for c in stream.channels),
        lost={sample: missing for sample, missing in lost.items() if missing},
    )


def _unit(text: str) -> str:
    return "µV" if _FROM_VOLTS.get(text) == 1e6 else printable(repaired(text)).replace("μ", "µ")


def _header(path: Path, kind: str) -> _Header:
    size, head = path.stat().st_size, first_bytes(path, _BLOCK)
    actual = "BDF" if head.startswith(b"\xffBIOSEMI") else "EDF" if head[:8].strip() == b"0" else None
    if actual is None:
        raise InputError(f"is not an {kind} file: it does not begin like one. Is it the right file?")
    if actual != kind:
        raise InputError(f"is in {actual} format despite its name. Give it the suffix .{actual.lower()}.")
    signals = int(_number(head[252:256])) if size >= _BLOCK else 0
    if size < _BLOCK * (signals + 1):
        raise InputError("is cut short within its header. Copy it again.")
    table = first_bytes(path, _BLOCK * (signals + 1))[_BLOCK:]

    def column(offset: int, width: int) -> list[bytes]:
        return [table[offset * signals + i * width :][:width].strip() for i in range(signals)]

    counts = [int(_number(cell)) for cell in column(216, 8)]
    sample_bytes = 3 if kind == "BDF" else 2
    stated, record_s = int(_number(head[236:244])), _number(head[244:252])
    records, rest = divmod(size - _BLOCK * (signals + 1), sample_bytes * sum(counts))
    if records < max(stated, 1):
        promise = f"of the {stated:,} that its header promises" if stated > 0 else "and no more"
        raise InputError(f"is cut short: it holds {records:,} whole records {promise}. Copy it again.")
    labels, units = ([cell.decode("latin-1") for cell in column(*at)] for at in ((0, 16), (96, 8)))
    if record_s <= 0 and not set(labels) <= set(_ANNOTATIONS):
        raise InputError("gives its records no duration, so it has no sampling rate. Export it again.")
    # A recorder writes the count last, so one that stopped leaves -1, or an earlier count.
    unclosed = stated != records and rest > 0
    return _Header(labels, units, counts, sample_bytes, records, record_s, head[195:197] == b"+D", unclosed)


def _number(field: bytes) -> float:
    return float(field.partition(b"\x00")[0].replace(b",", b"."))


def _pauses(path: Path, header: _Header) -> dict[int, float]:
    """Return the seconds missing before each record. Its annotations begin with its own onset."""
    signal = next(i for i, label in enumerate(header.labels) if label in _ANNOTATIONS)
    first = _BLOCK * (len(header.labels) + 1) + header.sample_bytes * sum(header.counts[:signal])
    onsets = []
    with path.open("rb") as file:
        for record in range(header.records):
            file.seek(first + record * header.sample_bytes * sum(header.counts))
            onset = re.match(rb"[-+][\d.]+", file.read(header.sample_bytes * header.counts[signal]))
            if onset is None:
                raise InputError(f"is discontinuous, but record {record} has no time. Export it again.")
            onsets.append(float(onset[0]))
    pauses = np.diff(onsets) - header.record_s
    half_sample_s = header.record_s / max(header.counts) / 2
    if (pauses < -half_sample_s).any():
        raise InputError("has records that overlap in time. Export it again.")
    return {int(record) + 1: float(pauses[record]) for record in np.flatnonzero(pauses > half_sample_s)}
