"""An MNE Raw, whether the user's own or one opened from a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.quality import MICROVOLTS
from closedloop.recordings.stream import EVENT_CODES, Channel, Events, Stream, by_name, counted, printable

QUIET = "critical"  # MNE logs to standard output
_BLOCK_VALUES = 4_000_000  # MNE may hold every channel of the stretch that it is asked for
_JOINS = ("boundary", "bad boundary", "edge boundary", "new segment")


def raw_stream(raw: Any, units: Sequence[tuple[str, float]] | None = None) -> Stream:
    """Make a stream that loads only the channels asked for.

    `units` gives each channel's unit and the factor to it from MNE's values, where the file
    knows better than the channel's type.
    """
    from mne.io.constants import FIFF

    if units is None:
        known = {FIFF.FIFF_UNIT_V: (MICROVOLTS, 1e6), FIFF.FIFF_UNIT_T: ("T", 1.0)}
        kinds = (None if each["kind"] == FIFF.FIFFV_STIM_CH else each["unit"] for each in raw.info["chs"])
        units = [known.get(kind, ("", 1.0)) for kind in kinds]
    factors = np.array([factor for _, factor in units])
    channels = tuple(
        Channel(
            printable(name),
            unit,
            problem=EVENT_CODES if kind == "stim" else "",
            bad=name in raw.info["bads"],
        )
        for name, kind, (unit, _) in zip(raw.ch_names, raw.get_channel_types(), units, strict=True)
    )
    blanks = _blanks(raw)
    block = max(1, _BLOCK_VALUES // len(channels))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = np.empty((len(indices), stop - start))
        with parsing("a recording"):
            for first in range(start, stop, block):
                last = min(stop, first + block)
                values = raw.get_data(picks=indices, start=first, stop=last, verbose=QUIET)
                samples[:, first - start : last - start] = values * factors[indices, None]
        for first, last, names in blanks:
            rows = [row for row, index in enumerate(indices) if not names or raw.ch_names[index] in names]
            samples[rows, max(0, first - start) : max(0, last - start)] = np.nan
        return samples

    note = f"Made gaps of {counted(len(blanks), 'place')} that the file marks as bad or as a join."
    return Stream(
        channels=channels,
        length=int(raw.n_times),
        load=load,
        sample_rate_hz=float(raw.info["sfreq"]),
        events=annotation_events(raw.annotations, raw.first_time),
        notes=(note,) if blanks else (),
    )


def annotation_events(marks: Any, first_s: float) -> tuple[Events, ...]:
    return by_name(map(repaired, marks.description), marks.onset - first_s)


def repaired(text: str) -> str:
    """Undo the reading of UTF-8 as Latin-1."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _blanks(raw: Any) -> list[tuple[int, int, tuple[str, ...]]]:
    """Return the stretches that are not to be used, each with its channels, or none for all.

    Phase jumps where two stretches were joined, so the first sample after a join is given up.
    """
    blanks = []
    marks, rate = raw.annotations, raw.info["sfreq"]
    for onset, duration, text, names in zip(
        marks.onset - raw.first_time, marks.duration, marks.description, marks.ch_names, strict=True
    ):
        kind = text.lower().partition("/")[0]
        if kind in _JOINS:
            first = int(np.ceil(onset * rate - 0.25))  # EEGLAB puts a join between two samples
            if 0 < first < raw.n_times:
                blanks.append((first, first + 1, ()))
        elif kind.startswith("bad") and duration > 0:
            blanks.append((round(onset * rate), round((onset + duration) * rate), tuple(names)))
    return list(dict.fromkeys(blanks))
