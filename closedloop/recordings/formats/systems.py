"""How to recognise the files of each acquisition system, and to open them with Neo.

Where Neo would give a wrong sample without a word, the opener corrects it or refuses the file. That needs
some of its private attributes, which the tests hold to files of each layout.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.stream import check_size, first_bytes, stopped_early

MAX_SPIKE2_BYTES = 2**31  # Neo holds places in the file in 32 bits
_GAP_MS = 0.1  # a longer pause begins a new segment
_CUT = "is cut short: it holds fewer samples than it lists. Copy it again."

Opened = tuple[Any, list[str]]  # a raw reader that has parsed its header, and warnings


@dataclass(frozen=True)
class System:
    name: str
    suffixes: tuple[str, ...]
    open: Callable[[Path], Opened]
    in_folder: tuple[str, ...] = ()  # patterns by which a folder is one recording


def system_of(path: Path) -> System:
    if not path.is_dir():
        return next(each for each in _SYSTEMS if path.name.lower().endswith(each.suffixes))
    for system in _SYSTEMS:
        if any(next(path.glob(pattern), None) for pattern in system.in_folder):
            return system
    raise InputError("is a folder, and not of a format that is one. Give the recording's file inside it.")


def _parsed(kind: str, *arguments: Any, **options: Any) -> Any:
    import neo.rawio

    reader = getattr(neo.rawio, kind)(*arguments, **options)
    reader.parse_header()
    return reader


def _check_start(path: Path, name: str, start: bytes) -> None:
    if not re.match(start, first_bytes(path, 16), re.DOTALL):
        raise InputError(f"is not a file of {name}: it does not begin like one. Is it the right file?")


def _spike2(path: Path) -> Opened:
    _check_start(path, "Spike2", rb"[\x01-\x09]\x00")
    size = path.stat().st_size
    check_size(size, MAX_SPIKE2_BYTES, "Spike2")
    reader = _parsed("Spike2RawIO", str(path), ced_units=False, try_signal_grouping=False)
    if any(channel["blocks"] < 0 for channel in reader._channel_infos):
        raise InputError("has a channel of over 32,767 blocks, which is the limit. Export a part of it.")
    for channel in reader.header["signal_channels"]:
        # Neo would fill the end of a cut block with zeros.
        blocks = reader._all_data_blocks[int(channel["id"])]
        if (
            blocks["pos"] + blocks["size"].astype(np.int64) * np.dtype(channel["dtype"]).itemsize
        ).max() > size:
            raise InputError(_CUT)
    return reader, []


def _alphaomega(path: Path) -> Opened:
    from neo.rawio import AlphaOmegaRawIO

    class Reader(AlphaOmegaRawIO):  # type: ignore[misc]
        def _read_file_datablocks(self, *arguments: Any) -> Any:
            found = super()._read_file_datablocks(*arguments)
            for channel in found[1].values():
                (blocks,) = channel["positions"].values()
                if any(start + count != following for (start, _, count), (following, *_) in pairwise(blocks)):
                    raise InputError(
                        "has lost blocks of samples, which cannot be read. Convert it to MATLAB."
                    )
                # Neo passes over channels of other names than it expects, such as EMG.
                if not any(channel["name"].startswith(prefix) for _, prefix, _ in self.STREAM_CHANNELS):
                    prefix = channel["name"].rstrip("0123456789")
                    self.STREAM_CHANNELS: tuple[Any, ...] = (*self.STREAM_CHANNELS, (prefix, prefix, prefix))
            return found

        def _get_signal_t_start(self, block: int, segment: int, stream: int) -> float:
            channel, *_ = self._segments[segment]["streams"][
                self.header["signal_streams"][stream]["id"]
            ].values()
            return float(
                min(blocks[0][0] for blocks in channel["positions"].values()) / channel["sample_rate"]
            )

    reader = Reader(path if path.is_dir() else path.parent)
    if not path.is_dir():
        _check_start(path, "AlphaOmega", rb"<\x00h")
        reader._mpx_files = [path]
    reader.parse_header()
    # A step is the converter's resolution over the gain. Neo 0.14 has the ratio upside down.
    channels = {i: c for each in reader._segments for s in each["streams"].values() for i, c in s.items()}
    described = reader.header["signal_channels"]
    described["gain"] = [
        channels[int(i)]["bit_resolution"] / channels[int(i)]["gain"] for i in described["id"]
    ]
    return reader, []


def _blackrock(path: Path) -> Opened:
    _check_start(path, "Blackrock", rb"NEURAL|BRSMPGRP")
    options = {"nsx_to_load": int(path.suffix[-1]), "gap_tolerance_ms": _GAP_MS}
    return _parsed("BlackrockRawIO", str(path.with_suffix("")), **options), []


def _neuralynx(path: Path) -> Opened:
    folder = path if path.is_dir() else path.parent
    signals = sorted(folder.glob("*.[nN][cC][sS]")) if path.is_dir() else [path]
    for each in signals:
        _check_start(each, "Neuralynx", rb"#+ ")
    if not (signals := [each for each in signals if each.stat().st_size >= 16_384 + 1044]):
        raise InputError("is cut short, or was never recorded to: it holds a header and no samples.")
    names = [each.name for each in (*signals, *sorted(folder.glob("*.nev")))]
    return _parsed("NeuralynxRawIO", str(folder), include_filenames=names, gap_tolerance_ms=_GAP_MS), []


def _open_ephys(path: Path) -> Opened:
    folder = path if path.is_dir() else path.parent
    reader = _parsed("OpenEphysBinaryRawIO", str(folder))
    for stored in folder.glob("**/continuous/*/sample_numbers.npy"):
        numbers = np.load(stored, mmap_mode="r")
        if len(numbers) and (lost := int(numbers[-1] - numbers[0]) + 1 - len(numbers)):
            return reader, [f"Its sample numbers skip {lost:,}, but the samples are taken as unbroken."]
    return reader, []


def _open_ephys_legacy(path: Path) -> Opened:
    reader = _parsed("OpenEphysRawIO", str(path if path.is_dir() else path.parent))
    if reader._gap_mode:
        raise InputError(
            "has lost records, which cannot be read from this format. Convert it to BrainVision."
        )
    is_cut = any((each.stat().st_size - 1024) % 2070 for each in Path(reader.dirname).glob("*.continuous"))
    return reader, [stopped_early("its whole records")] * is_cut


def _intan(path: Path) -> Opened:
    path = next(path.glob("info.rh[ds]")) if path.is_dir() else path
    _check_start(path, "Intan", rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6")
    return _parsed("IntanRawIO", str(path)), []


def _tdt(path: Path) -> Opened:
    reader = _parsed("TdtRawIO", next((path if path.is_dir() else path.parent).glob("*.tsq")))
    described, stores = reader.header["signal_channels"], reader._sigs_data_buf[0]
    described["units"] = ""  # the files state none, and Neo's µV is a guess
    for index, channel in enumerate(described):
        # Neo may take another store's .sev file for one whose samples are in the .tev file.
        name, store = Path(stores[index].filename).name, channel["name"].rpartition(" ")[0]
        if name.endswith(".sev") and f"_{store}_" not in name:
            stores[index] = reader._tev_datas[0]
        # It would fill what a cut file lacks with zeros.
        offsets = reader._sigs_index[0][index]["offset"]
        if len(offsets) > 1 and offsets[-1] + _tdt_block_bytes(reader, channel) > len(stores[index]):
            raise InputError(_CUT)
    return reader, []


def _tdt_block_bytes(reader: Any, channel: Any) -> int:
    stream = list(reader.header["signal_streams"]["id"]).index(channel["stream_id"])
    return int(reader._sig_sample_per_chunk[stream] * np.dtype(channel["dtype"]).itemsize)


_OEBIN = tuple(
    f"{above}structure.oebin" for above in ("", "recording*/", "experiment*/*/", "Record Node*/*/*/")
)
_SYSTEMS = (
    System("Spike2", (".smr",), _spike2),
    System("AlphaOmega", (".mpx",), _alphaomega, ("*.mpx",)),
    System("Blackrock", tuple(f".ns{number}" for number in range(1, 7)), _blackrock),
    System("Neuralynx", (".ncs",), _neuralynx, ("*.[nN][cC][sS]",)),
    System("Open Ephys", (".oebin",), _open_ephys, _OEBIN),
    System("Open Ephys", (".continuous",), _open_ephys_legacy, ("*.continuous",)),
    System("Intan", (".rhd", ".rhs"), _intan, ("info.rh[ds]",)),
    System("TDT", (".tsq", ".tev", ".tbk", ".sev"), _tdt, ("*.tsq",)),
)
SUFFIXES = tuple(suffix for system in _SYSTEMS for suffix in system.suffixes)
