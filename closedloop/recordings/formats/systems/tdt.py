"""A TDT block. Neo reads the stores that its index lists, and any others are read from their `.sev` files."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import TdtRawIO

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.formats.systems import neo_reader, segments
from closedloop.recordings.stream import (
    Channel,
    Contents,
    Events,
    Stream,
    first_bytes,
    printable,
    shifted,
)

_SEV_NAME = re.compile(r"(?:.*_)?(?P<store>.{4})_ch(?P<channel>\d+)(?P<hour>-\d+h)?\.sev", re.IGNORECASE)
_SEV_HEADER = struct.Struct("<8x3sB12x2BH12x")  # "SEV", version, type of sample, decimation, code of the rate
_SEV_TYPES = "<f4", "<i4", "<i2", "i1", "<f8", "<i8"
_CLOCK_HZ = 25e6


def open_file(path: Path) -> Contents:
    folder = path if path.is_dir() else path.parent
    found: list[segments.Segment] = [[]]
    others: list[str] = []
    if index := next(folder.glob("*.tsq"), None):
        reader = _reader(index)
        found, others = neo_reader.segments_of("TDT", reader), list(neo_reader.unread(reader))
    indexed = {
        each.name.rpartition(" ")[0] for stream in found[0] if stream.length for each in stream.channels
    }
    events = shifted(found[0][0].events, -(found[0][0].start_s or 0)) if found[0] else ()
    named = [(match, each) for each in folder.iterdir() if (match := _SEV_NAME.fullmatch(each.name))]
    for match, file in sorted(named, key=lambda each: (each[0]["store"], int(each[0]["channel"]), each[1])):
        if match["store"] in indexed:
            continue
        name = printable(f"{match['store']} {int(match['channel'])}")
        if match["hour"] and match["hour"] != "-0h":
            others.append(f"{name} (after its first hour, in further .sev files)")
        elif stream := _sev(file, name):
            found[0].append(_timed(stream, events, folder / f"{match['store']}_log.txt"))
        else:
            others.append(f"{name} (a .sev file that does not state its rate)")
    if not (index or named):
        raise InputError("has no .tsq file beside it, which is a TDT block's index. Copy the whole folder.")
    return segments.contents(found, dict.fromkeys(others))


def _reader(index: Path) -> Any:
    reader = neo_reader.parsed(TdtRawIO(index))
    described, stores = reader.header["signal_channels"], reader._sigs_data_buf[0]
    described["units"] = ""  # the files state none, and Neo's µV is a guess
    for number, channel in enumerate(described):
        # Neo may take another store's .sev file for one whose samples are in the .tev file.
        name, store = Path(stores[number].filename).name, channel["name"].rpartition(" ")[0]
        if name.endswith(".sev") and f"_{store}_" not in name:
            stores[number] = reader._tev_datas[0]
        # It would fill what a cut file lacks with zeros.
        offsets = reader._sigs_index[0][number]["offset"]
        if len(offsets) > 1 and offsets[-1] + _block_bytes(reader, channel) > len(stores[number]):
            raise InputError(neo_reader.CUT)
    return reader


def _block_bytes(reader: Any, channel: Any) -> int:
    stream = list(reader.header["signal_streams"]["id"]).index(channel["stream_id"])
    return int(reader._sig_sample_per_chunk[stream] * np.dtype(channel["dtype"]).itemsize)


def _sev(path: Path, name: str) -> Stream | None:
    header = first_bytes(path, _SEV_HEADER.size).ljust(_SEV_HEADER.size, b"\0")
    mark, version, kind, decimation, code = _SEV_HEADER.unpack(header)
    if mark != b"SEV" or not (version and decimation) or kind & 7 >= len(_SEV_TYPES) or code > 12:
        return None
    dtype = np.dtype(_SEV_TYPES[kind & 7])

    def load(indices: list[int], start: int, stop: int) -> Floats:
        values = np.fromfile(path, dtype, stop - start, offset=_SEV_HEADER.size + start * dtype.itemsize)
        return np.tile(values.astype(np.float64), (len(indices), 1))

    return Stream(
        channels=(Channel(name),),
        length=(path.stat().st_size - _SEV_HEADER.size) // dtype.itemsize,
        load=load,
        sample_rate_hz=_CLOCK_HZ * 2.0 ** (code - 12) / decimation,
        start_s=0.0,
    )


def _timed(stream: Stream, events: tuple[Events, ...], log: Path) -> Stream:
    """A store begins with its block, unless the streamer's log tells of a late start or a gap."""
    text = log.read_text(encoding="latin-1") if log.is_file() else ""
    if "gap" in text or any(int(each) > 2 for each in re.findall(r"started at sample:\s*(\d+)", text)):
        warning = (
            f"{printable(log.name)} tells of a late start or a gap. The samples are taken as unbroken, and "
            "the block's events are left out, since they cannot be placed."
        )
        return replace(stream, block=1, warnings=(warning,))
    return replace(
        stream, events=events, notes=("This store has no index. It is taken to begin with its block.",)
    )
