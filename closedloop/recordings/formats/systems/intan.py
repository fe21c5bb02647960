"""Intan's `.rhd` and `.rhs`, through Neo. Lost blocks are gaps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from neo.rawio import IntanRawIO

from closedloop.core.errors import InputError
from closedloop.recordings.formats.systems import neo_reader, segments
from closedloop.recordings.stream import Contents

_TEMPERATURE = 20  # Neo's code for such a sensor, which it cannot read


def open_file(path: Path) -> Contents:
    path = next(path.glob("info.rh[ds]")) if path.is_dir() else path
    neo_reader.check_start(path, "Intan", rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6")
    reader = neo_reader.parsed(_IntanReader(str(path)))
    (streams,) = neo_reader.segments_of("Intan", reader)
    longest = max(each.length for each in streams)
    with_gaps = []
    for stream in streams:
        stride = round(longest / max(stream.length, 1))  # auxiliary inputs are sampled more slowly
        lost = {at // stride: count // stride for at, count in reader.lost.items() if count >= stride}
        with_gaps.append(replace(stream, lost=lost))
    return segments.contents([with_gaps], ("a temperature sensor",) * reader.has_temperature)


class _IntanReader(IntanRawIO):  # type: ignore[misc]
    def _assert_timestamp_continuity(self) -> None:
        """Neo calls this after it has read the header, and before it lists the channels."""
        channels: list[Any] = self._ordered_channel_info
        self._ordered_channel_info: list[Any] = [c for c in channels if c["signal_type"] != _TEMPERATURE]
        self.has_temperature = len(self._ordered_channel_info) < len(channels)
        self.lost = segments.lost_samples(self.get_intan_timestamps())
        if self.lost is None:
            raise InputError(
                "has sample numbers that go back, as when files are joined in the wrong order. Give one of "
                "the original files."
            )
