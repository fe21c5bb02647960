"""Blackrock's `.ns1` to `.ns6`, with the events of the `.nev` beside them, through Neo."""

from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio import BlackrockRawIO

from closedloop.recordings.formats.systems import neo_reader
from closedloop.recordings.stream import Contents

_LATE_S = 0.5  # an event that is out of order by more shows that the clock was reset


def open_file(path: Path) -> Contents:
    neo_reader.check_start(path, "Blackrock", rb"NEURAL|BRSMPGRP")
    reader = _BlackrockReader(
        str(path.with_suffix("")), nsx_to_load=int(path.suffix[-1]), gap_tolerance_ms=neo_reader.GAP_MS
    )
    return neo_reader.contents("Blackrock", neo_reader.parsed(reader))


class _BlackrockReader(BlackrockRawIO):  # type: ignore[misc]
    def _match_nsx_and_nev_segment_ids(self, nsx: int) -> None:
        """Place events by their times, unless the clock was reset. Neo takes any late event for a reset."""
        starts = np.array(
            [np.ravel(each["timestamp"])[0] or 0 for each in self._nsx_data_header[nsx]], np.int64
        )
        stamps = [data["timestamp"].astype(np.int64) for data, _ in self.nev_data.values()]
        late = max((np.maximum.accumulate(each) - each).max(initial=0) for each in stamps)
        if (np.diff(starts) <= 0).any() or late > _LATE_S * self._nev_basic_header["timestamp_resolution"]:
            super()._match_nsx_and_nev_segment_ids(nsx)
            return
        for each, (_, segment_ids) in zip(stamps, self.nev_data.values(), strict=True):
            segment_ids[:] = np.searchsorted(starts[1:], each, "right")

    def _get_timestamp_slice(self, *arguments: Any) -> slice:
        """Neo would drop the events of a short pause, which here becomes a gap."""
        return slice(None)
