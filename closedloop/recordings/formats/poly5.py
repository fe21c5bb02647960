"""TMSi Poly5: a header, a description of each signal, and blocks of interleaved samples.

A 32-bit channel is described twice, as `(Lo) name` and `(Hi) name`, and holds floating-point numbers.
"""

import struct
from pathlib import Path

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.counters import without_counters
from closedloop.recordings.formats.raw import repaired
from closedloop.recordings.stream import (
    EVENT_CODES,
    Channel,
    Contents,
    Stream,
    counted,
    first_bytes,
    printable,
    stopped_early,
)

# What is skipped includes the measurement's name and date.
_HEADER = struct.Struct("<H81x2xHxHi18x4xHHH64x")
_SIGNAL = struct.Struct("<41p4x11p4f64x")
_BLOCK_HEADER = 86
_CODED = ("TRIGGERS", "STATUS", "Digi")


def open_file(path: Path) -> Contents:
    head, size = first_bytes(path, 32 + _HEADER.size), path.stat().st_size
    if not head.startswith(b"POLY SAMPLE FILE"):
        raise InputError("is not a Poly5 file: it does not begin like one. Is it the right file?")
    at = 31 if head[31:33] == struct.pack("<H", 203) else 32  # version 2.04 has a longer signature
    if size < at + _HEADER.size:
        raise InputError("is cut short within its header. Copy it again.")
    version, rate, signals, stated, periods, block_bytes, compressed = _HEADER.unpack_from(head, at)
    at += _HEADER.size
    first = at + signals * _SIGNAL.size
    if size < first:
        raise InputError("is cut short within its header. Copy it again.")
    described = list(_SIGNAL.iter_unpack(first_bytes(path, first)[at:]))
    if compressed or signals % 2 or not all(each[0].startswith(b"(Lo)") for each in described[::2]):
        raise InputError("is Poly5 with compressed or 16-bit samples, which are not read. Export it as EDF.")
    if version not in (203, 204) or not (signals and periods) or block_bytes != 2 * signals * periods % 2**16:
        raise InputError("is damaged: its header does not describe its blocks. Copy it again.")
    described = described[::2]
    low, high, digital_low, digital_high = np.array([each[2:] for each in described]).T
    with np.errstate(all="ignore"):
        gains = (high - low) / (digital_high - digital_low)
    if not np.isfinite(gains).all():
        raise InputError("is damaged: a channel has no scale. Copy it again.")

    frame = 4 * len(described)
    block = _BLOCK_HEADER + frame * periods
    blocks, rest = divmod(size - first, block)
    held = blocks * periods + max(0, rest - _BLOCK_HEADER) // frame
    if held < max(stated, 1):
        raise InputError(f"is cut short: it holds {held:,} of its {max(stated, 1):,} samples. Copy it again.")
    # The last block is padded. More than that means that the recorder never wrote the final count.
    is_closed = stated > 0 and held - stated < periods
    length = stated if is_closed else held

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = np.empty((len(indices), stop - start))
        with path.open("rb") as file, np.errstate(invalid="ignore"):  # signalling NaNs
            for begin in range(start - start % periods, stop, periods):
                since, until = max(start, begin), min(stop, begin + periods)
                file.seek(first + begin // periods * block + _BLOCK_HEADER + (since - begin) * frame)
                values = np.frombuffer(file.read((until - since) * frame), "<f4").reshape(until - since, -1)
                samples[:, since - start : until - start] = values.T[indices]
            samples -= digital_low[indices, None]
            samples *= gains[indices, None]
            samples += low[indices, None]
        return samples

    stream = Stream(
        channels=tuple(_channel(name[4:], unit) for name, unit, *_ in described),
        length=length,
        load=load,
        sample_rate_hz=float(rate),
        warnings=() if is_closed else (stopped_early(f"its {counted(held, 'sample')}"),),
    )
    return Contents([without_counters(stream)])


def _channel(name: bytes, unit: bytes) -> Channel:
    label, symbol = (printable(repaired(each.decode("latin-1"))) for each in (name, unit))
    return Channel(label, symbol, problem=EVENT_CODES * (label in _CODED))
