"""XDF, as LabRecorder saves Lab Streaming Layer streams."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.counters import without_counters
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import (
    MAX_LOADED_BYTES,
    Channel,
    Clock,
    Contents,
    Events,
    Stream,
    check_size,
    counted,
    first_bytes,
    printable,
    shifted,
    stopped_early,
    with_labels,
)

DESCRIBED = ("label", "unit", "type")  # what LSL's description of a channel gives

_ELECTRICAL = ("eeg", "seeg", "ecog", "dbs", "emg", "eog", "ecg")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "µV", "-9": "nV"}


def described_channel(index: int, label: str, unit: str, kind: str) -> Channel:
    """A channel of an LSL stream, saved or live. MNE-LSL gives a voltage's unit as a power of ten."""
    unit = printable(unit)
    if printable(kind).lower() in _ELECTRICAL:
        unit = _POWERS_OF_TEN.get(unit, unit)
    return Channel(printable(label) or str(index), unit)


def open_file(path: Path) -> Contents:
    import pyxdf

    check_size(path.stat().st_size, MAX_LOADED_BYTES, "XDF")
    whole = _whole_bytes(path)
    is_cut = whole < path.stat().st_size
    streams, others = [], []
    events: list[Events] = []
    with parsing("XDF"), _refusing_logged_errors():
        source = io.BytesIO(first_bytes(path, whole)) if is_cut else path
        # Removing jitter would also smooth over every gap shorter than 500 samples.
        for saved in pyxdf.load_xdf(source, dejitter_timestamps=False)[0]:
            info, count = saved["info"], len(saved["time_stamps"])
            name = printable(_child(info, "name") or "unnamed")
            is_text = _child(info, "channel_format") == "string"
            if count and (is_text or _is_of_markers(info)):
                labels = [str(sample[0]).removesuffix(".0") for sample in saved["time_series"]]
                events += with_labels(name, labels, saved["time_stamps"])
            if is_text:
                others.append(f"{name} ({counted(count, 'text marker')})")
            elif count < 2 or _is_of_markers(info):
                others.append(f"{name} ({counted(count, 'sample')})")
            else:
                streams.append(_stream(name, saved))
    if is_cut and not streams:
        raise InputError(f"is cut short or damaged at byte {whole:,}, before any signal. Copy it again.")
    warnings = (stopped_early(f"the first {whole:,} of its {path.stat().st_size:,} bytes"),) * is_cut
    streams = [
        replace(each, events=shifted(events, each.start_s or 0), warnings=warnings) for each in streams
    ]
    return Contents(streams, tuple(others))


def _is_of_markers(info: Any) -> bool:
    kind = str(_child(info, "type")).lower()
    return not float(_child(info, "nominal_srate")) and kind.startswith(("marker", "event", "trigger"))


def _stream(name: str, saved: dict[str, Any]) -> Stream:
    info, series, stamps = saved["info"], saved["time_series"], saved["time_stamps"]
    described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    if len(described) != series.shape[1]:
        described = [None] * series.shape[1]
    channels = tuple(
        described_channel(index, *(_child(each, tag) or "" for tag in DESCRIBED))
        for index, each in enumerate(described)
    )
    nominal_hz = float(_child(info, "nominal_srate"))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        with np.errstate(invalid="ignore"):  # signalling NaNs
            return np.array(series[start:stop, indices].T, dtype=np.float64, order="C")

    stream = Stream(
        name=name,
        channels=channels,
        length=len(stamps),
        load=load,
        sample_rate_hz=nominal_hz if 0 < nominal_hz < np.inf else None,
        clock=Clock(stamps - stamps[0], "the stream's clock", "s"),
        start_s=float(stamps[0]),
    )
    return without_counters(stream)


def _child(element: Any, tag: str) -> Any:
    """Return the first child of an XML element, as pyxdf represents them, or None."""
    return (element.get(tag) or [None])[0] if isinstance(element, dict) else None


def _whole_bytes(path: Path) -> int:
    """Return where the last whole chunk ends. pyxdf would pass over damage without a word."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError("is not an XDF file: it does not begin like one. Is it the right file?")
        while (start := file.tell()) < size:
            width = file.read(1)[0]
            end = start + 1 + width + int.from_bytes(file.read(width), "little")
            # A crash leaves a last chunk that breaks off, or zeros where it would have been.
            if end > size if width in (1, 4, 8) else not width and not file.read().strip(b"\0"):
                return start
            if width not in (1, 4, 8):
                raise InputError(f"is cut short or damaged at byte {start:,} of {size:,}. Copy it again.")
            file.seek(end)
    return size


@contextmanager
def _refusing_logged_errors() -> Iterator[None]:
    """Keep pyxdf's log off the terminal, and refuse a file of which it had to skip a part."""
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise InputError("is damaged: a part of it cannot be decoded. Copy it again.")
