"""Spike2's `.smr`, through Neo."""

from pathlib import Path

import numpy as np
from neo.rawio import Spike2RawIO

from closedloop.core.errors import InputError
from closedloop.recordings.formats.systems import neo_reader
from closedloop.recordings.stream import Contents, check_size

MAX_BYTES = 2**31  # Neo holds places in the file in 32 bits


def open_file(path: Path) -> Contents:
    neo_reader.check_start(path, "Spike2", rb"[\x01-\x09]\x00")
    size = path.stat().st_size
    check_size(size, MAX_BYTES, "Spike2")
    reader = neo_reader.parsed(Spike2RawIO(str(path), ced_units=False, try_signal_grouping=False))
    if any(channel["blocks"] < 0 for channel in reader._channel_infos):
        raise InputError("has a channel of over 32,767 blocks, which is the limit. Export a part of it.")
    for channel in reader.header["signal_channels"]:
        # Neo would fill the end of a cut block with zeros.
        blocks = reader._all_data_blocks[int(channel["id"])]
        ends = blocks["pos"] + blocks["size"].astype(np.int64) * np.dtype(channel["dtype"]).itemsize
        if ends.max() > size:
            raise InputError(neo_reader.CUT)
    return neo_reader.contents("Spike2", reader)
