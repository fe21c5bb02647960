"""AlphaOmega's `.mpx`. Neo reads each file alone, since it joins the wrong files of a folder."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from neo.rawio import AlphaOmegaRawIO

from closedloop.core.errors import InputError
from closedloop.recordings.formats.systems import neo_reader, segments
from closedloop.recordings.stream import Contents


def open_file(path: Path) -> Contents:
    """The recorder splits a long recording. A file continues another if no channel or sample is missing."""
    paths = sorted(each for each in path.glob("*.mpx") if each.is_file()) if path.is_dir() else [path]
    segments.check_count(len(paths), segments.MAX_SEGMENTS)
    readers = [_reader(each) for each in paths]
    files = [neo_reader.segments_of("AlphaOmega", each)[0] for each in readers]
    dates: list[datetime] = [each._segments[0]["metadata"]["record_date"] for each in readers]
    chains: list[list[int]] = []
    for index in sorted(range(len(files)), key=dates.__getitem__):
        for chain in reversed(chains):
            is_soon = dates[index] - dates[chain[-1]] < timedelta(days=1)
            if is_soon and segments.continues([files[chain[0]], files[chain[-1]]], files[index], 0):
                chain.append(index)
                break
        else:
            chains.append([index])
    joined = [segments.end_to_end([files[index] for index in chain]) for chain in sorted(chains)]
    return segments.contents(joined, neo_reader.unread(*readers))


class _AlphaOmegaReader(AlphaOmegaRawIO):  # type: ignore[misc]
    def _explore_folder(self) -> None:
        """It is given its one file."""

    def _read_file_datablocks(self, *arguments: Any) -> Any:
        found = super()._read_file_datablocks(*arguments)
        for channel in found[1].values():
            (blocks,) = channel["positions"].values()
            if any(start + count != following for (start, _, count), (following, *_) in pairwise(blocks)):
                raise InputError("has lost blocks of samples, which cannot be read. Convert it to MATLAB.")
            # Neo passes over channels of other names than it expects, such as EMG.
            if not any(channel["name"].startswith(prefix) for _, prefix, _ in self.STREAM_CHANNELS):
                prefix = channel["name"].rstrip("0123456789")
                self.STREAM_CHANNELS: tuple[Any, ...] = (*self.STREAM_CHANNELS, (prefix, prefix, prefix))
        return found

    def _get_signal_t_start(self, block: int, segment: int, stream: int) -> float:
        channel, *_ = self._segments[segment]["streams"][self.header["signal_streams"][stream]["id"]].values()
        return float(min(blocks[0][0] for blocks in channel["positions"].values()) / channel["sample_rate"])


def _reader(path: Path) -> Any:
    neo_reader.check_start(path, "AlphaOmega", rb"<\x00h")
    reader = _AlphaOmegaReader(path.parent)
    reader._mpx_files = [path]
    neo_reader.parsed(reader)
    # A step is the converter's resolution over the gain. Neo 0.14 has the ratio upside down.
    channels = {i: c for stream in reader._segments[0]["streams"].values() for i, c in stream.items()}
    described = reader.header["signal_channels"]
    described["gain"] = [
        channels[int(i)]["bit_resolution"] / channels[int(i)]["gain"] for i in described["id"]
    ]
    return reader
