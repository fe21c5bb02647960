"""From a file, an array or an MNE Raw to one channel on an even grid."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Recording, StatedCurrent
from closedloop.recordings import quality
from closedloop.recordings.formats import format_of, open_file
from closedloop.recordings.formats.arrays import array_stream
from closedloop.recordings.formats.raw import raw_stream
from closedloop.recordings.sample_grid import IGNORE, SECONDS, SampleGrid, sample_grid
from closedloop.recordings.selection import ChannelChoice, choose_channel, choose_span, choose_stream
from closedloop.recordings.stream import Channel, Contents, Events, counted

TREMOR_BAND_HZ = (3.0, 12.0)
UNNAMED = "a recording"


def read(
    data: Any,
    *,
    sample_rate_hz: float | None = None,
    channel: str | int | None = None,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Recording:
    """Read one channel of `data`: a path, a NumPy array, an MNE Raw, or what this returned before.

    `channel` is a name, an index from 0, `A-B` for a bipolar pair, or `dominant` for the axis of an
    accelerometer with the most tremor. `stream` is a name or an index. `time_unit` is that of a time
    column: s, ms, us, ns, min, or `ignore` to take the samples as evenly spaced. `start_s` and
    `stop_s` count from the first sample. Voltages are returned in µV, and gaps as NaN. A stretch
    that is flat for a second or more counts as a gap.

    The result has `samples`, `sample_rate_hz`, `channel`, `unit`, `notes` and `warnings`.
    Raises InputError where the data cannot be read, or can be read in more than one way.
    """
    time_unit = check_options(sample_rate_hz, time_unit)
    check_span(start_s, stop_s)
    with named_errors(data):
        chosen = choose_stream(open_data(data), stream, channel)
        line = sample_grid(chosen, sample_rate_hz, time_unit, (start_s, stop_s))
        choice = choose_channel(line.stream, channel)
        span = choose_span(line, start_s, stop_s)
        recording = assemble(line, choice, line.load(choice.indices, *span), span[0])
        if np.isnan(recording.samples).all():
            raise InputError(
                f"channel {recording.channel} is one long gap. Try another --channel, --start or --stop."
            )
        return recording


def check_options(sample_rate_hz: float | None, time_unit: str | None) -> str | None:
    """Refuse an impossible rate or unit, and return the unit in its standard spelling."""
    if sample_rate_hz is not None and not 0 < sample_rate_hz < np.inf:
        raise InputError(f"--fs must be a positive rate in Hz, not {sample_rate_hz:g}.")
    if time_unit is None:
        return None
    unit = time_unit.strip().casefold().replace("μ", "u")
    if unit not in (*SECONDS, IGNORE):
        raise InputError(f"--time-unit must be {', '.join(SECONDS)} or {IGNORE}, not {time_unit!r}.")
    return unit


def check_span(start_s: float | None, stop_s: float | None) -> None:
    """Refuse times that no recording has."""
    for flag, time_s in (("--start", start_s), ("--stop", stop_s)):
        if time_s is not None and not 0 <= time_s < np.inf:
            raise must_be(flag, "a finite number of seconds from the first sample, 0 or more", time_s)
    if stop_s is not None and stop_s <= (start_s or 0):
        raise InputError(
            f"There are no samples from {start_s or 0:g} s to {stop_s:g} s. Put --start before --stop."
        )


def check_file(path: str | os.PathLike[str]) -> None:
    """Refuse a file that is absent, empty or of a format that is not read, without loading its reader."""
    with named_errors(path):
        format_of(Path(path).expanduser())


@contextmanager
def named_errors(data: Any) -> Iterator[None]:
    """Begin the message of each InputError with the name of the data."""
    name = os.fspath(data) if isinstance(data, str | os.PathLike) else "the recording"
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name}: ", f"{Path(name).expanduser()}: ")):
            raise
        raise InputError(f"{name}: {error}") from error.__cause__


def open_data(data: Any, needs_signal: bool = True) -> Contents:
    if isinstance(data, str | os.PathLike):
        return open_file(Path(data).expanduser(), needs_signal)
    if isinstance(data, np.ndarray):
        return Contents([array_stream(data)])
    if _is_raw(data):
        return Contents([raw_stream(data)])
    if isinstance(data, Recording):
        whole = array_stream(data.samples[None], time_axis=1)
        channels, rate_hz = (Channel(data.channel, data.unit),), data.sample_rate_hz
        if log := data.current:
            events = Events("Amplitude", log.times_s, levels=log.levels_ma, unit="mA", rate_hz=log.rate_hz)
            whole = replace(whole, events=(events,))
        whole = replace(whole, channels=channels, sample_rate_hz=rate_hz)
        return Contents([replace(whole, notes=data.notes, warnings=data.warnings)])
    raise InputError(f"is a {type(data).__name__}. Give a path, a NumPy array or an MNE Raw.")


def name_of(data: Any) -> str:
    """What a report calls a recording: the name of its file, if it has one or was read from one."""
    if _is_raw(data):
        data = next(iter(data.filenames), None)
    if isinstance(data, str | os.PathLike):
        return Path(data).name.encode(errors="replace").decode()
    return UNNAMED


def _is_raw(data: Any) -> bool:
    return "mne" in sys.modules and isinstance(data, sys.modules["mne"].io.BaseRaw)


def assemble(line: SampleGrid, choice: ChannelChoice, rows: Floats, first: int) -> Recording:
    """Make a recording of the chosen channels' rows, which begin at grid point `first` and are changed."""
    stream, rate = line.stream, float(line.sample_rate_hz)
    channels = [stream.channels[index] for index in choice.indices]
    notes = [*stream.notes, *line.notes]
    warnings = [*stream.warnings, *line.warnings, *choice.warnings]
    rows[np.isinf(rows)] = np.nan
    if len(channels) == 3:
        axis = _dominant_axis(rows, rate)
        notes.append(
            f"Channel {channels[axis].name} is the dominant axis: of {', '.join(c.name for c in channels)} "
            "it has the most power from {:g} to {:g} Hz.".format(*TREMOR_BAND_HZ)
        )
        channels, rows = [channels[axis]], rows[[axis]]
    has_other_gaps = bool(np.isnan(rows).any())
    unit, factors, conversions = quality.common_unit(channels)
    notes += conversions
    is_clipped = False
    for channel, row, factor in zip(channels, rows, factors, strict=True):
        if factor != 1:
            row *= factor
        warnings += [f"Channel {channel.name} {channel.warning}."] if channel.warning else []
        warnings += [f"Channel {channel.name} is marked as bad in the recording."] if channel.bad else []
        warnings += quality.blank_flat_stretches(row, rate, channel.name)
        flaws, clips = quality.check(row, channel.name, unit)
        warnings += flaws
        is_clipped |= clips
    name = "-".join(channel.name for channel in channels)
    samples = rows[0] if len(channels) == 1 else rows[0] - rows[1]
    if len(channels) == 2 and np.array_equal(rows[0], rows[1], equal_nan=True):
        warnings.append(f"Channel {name} is flat: its two channels are the same.")
    if has_other_gaps:
        gaps, missing = quality.count_gaps(samples)
        warnings.append(
            f"Found {counted(gaps, 'gap')}: {counted(missing, 'sample')}, or {missing / rate:.4g} s, "
            f"{100 * missing / len(samples):.3g}% of the recording."
        )
    remarks = tuple(notes), tuple(dict.fromkeys(warnings))
    current = _stated_current(line, name, first / rate)
    return Recording(samples, rate, name, unit, *remarks, is_clipped, current, first / rate)


def _stated_current(line: SampleGrid, channel: str, start_s: float) -> StatedCurrent | None:
    """The log of the side that the channel is named after or, if there is none, the one that goes highest."""
    logs = [(each, each.levels) for each in line.stream.events if each.levels is not None and len(each.at)]
    logs = [(log, levels) for log, levels in logs if log.unit == "mA"]
    own = [(log, levels) for log, levels in logs if log.name.rpartition("/")[2].upper() in channel.upper()]
    if not logs:
        return None
    log, levels = max(own or logs, key=lambda each: each[1].max())
    return StatedCurrent(line.on_grid(log).at - start_s, np.abs(levels), log.rate_hz)


def _dominant_axis(rows: Floats, sample_rate_hz: float) -> int:
    from closedloop.core.spectrum import welch

    powers = []
    for row in rows:
        spectrum = welch(row, sample_rate_hz, highest_hz=TREMOR_BAND_HZ[1])
        if spectrum is None:
            raise InputError("is too short to have a dominant axis. Give --channel one of the axes.")
        powers.append(spectrum.density[spectrum.frequencies_hz >= TREMOR_BAND_HZ[0]].sum())
    return int(np.argmax(powers))
