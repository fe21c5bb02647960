"""What a file holds: each stream and channel, with its gaps, its artefacts and its rhythm.

A warning that holds for many channels is given once. A trigger or a channel marked as bad is never
recommended.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from closedloop.core.cautions import Caution, of_recording
from closedloop.core.errors import InputError
from closedloop.core.spectrum import Peak, Spectrum, find_peak, welch
from closedloop.core.values import Flags, Floats
from closedloop.recordings.artefacts import cautions as words
from closedloop.recordings.artefacts.check import SignalCheck, check_signal_quality
from closedloop.recordings.artefacts.stimulation import StimulationCourse, stimulation_of
from closedloop.recordings.events import in_seconds, listed_events, trigger_events
from closedloop.recordings.quality import count_gaps
from closedloop.recordings.reader import assemble, check_options, check_span, named_errors, open_data
from closedloop.recordings.sample_grid import SampleGrid, Span, sample_grid
from closedloop.recordings.selection import (
    ChannelChoice,
    choose_channel,
    choose_span,
    matching_streams,
    stream_for,
)
from closedloop.recordings.stream import ELSEWHERE, Contents, Events, Stream, listing

_BATCH_VALUES = 16_000_000
_OUTLINE_POINTS = 1500
_SPECTRUM_HZ = 100.0
_LEAST_CHECKED_S = 60.0  # of each of many channels
_ARTEFACT_DB = 3.0  # by which the peak of a channel with artefacts must be higher to be recommended
_USEFUL_S = 10.0  # a shorter stream leaves little to score after a baseline


@dataclass(frozen=True)
class ChannelSurvey:
    name: str
    index: int | None  # None for a pair
    selector: str  # what to give as `channel` to get this one
    unit: str
    usable: bool  # neither marked as bad nor a trigger
    gaps: int
    missing_s: float
    peak: Peak | None  # without the artefacts that `check` found
    check: SignalCheck
    stimulation: StimulationCourse | None
    cautions: list[Caution]  # of the check
    cleaned_spectrum: Spectrum | None  # if there was a heartbeat or a line to remove
    spectrum: Spectrum | None
    outline: Floats  # the lowest and the highest value in each of some equal stretches, as two rows
    gap_marks: Flags  # whether each of those stretches misses a sample


@dataclass
class StreamSurvey:
    """A stream's channels, or the `problem` that kept them from being read."""

    index: int
    name: str
    channel_names: list[str]
    unusable: list[str]
    sample_rate_hz: float = 0.0
    start_s: float = 0.0
    duration_s: float = 0.0
    channels: list[ChannelSurvey] = field(default_factory=list)
    events: list[Events] = field(default_factory=list)  # in seconds from the first sample
    takes_given_rate: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problem: str = ""

    @property
    def cautions(self) -> list[Caution]:
        """The reader's warnings, and then those of the check, each kind once."""
        kinds: dict[str, list[tuple[str, str]]] = {}
        for channel in sorted(self.channels, key=lambda each: -(each.peak.height_db if each.peak else 0)):
            for code, text in channel.cautions:
                kinds.setdefault(code, []).append((channel.name, text))
        found = of_recording(self.warnings)
        for code, ((name, text), *others) in kinds.items():
            which = f"Channel {name}: " * (len(self.channels) > 1)
            more = (
                f" The same kind of warning holds for channel {listing(each for each, _ in others)}."
                * bool(others)
            )
            found.append(Caution(code, which + text + more))
        return found


@dataclass(frozen=True)
class Survey:
    streams: list[StreamSurvey]
    stream_count: int  # in the file, of which `streams` are those asked for
    others: tuple[str, ...]

    def ranked(self) -> list[tuple[StreamSurvey, ChannelSurvey]]:
        """Return every channel with its stream, from the one with the clearest rhythm."""

        def promise(pair: tuple[StreamSurvey, ChannelSurvey]) -> tuple[bool, bool, bool, float]:
            stream, channel = pair
            lasting = stream.duration_s - channel.missing_s >= _USEFUL_S
            height_db = channel.peak.height_db if channel.peak else 0.0
            height_db -= _ARTEFACT_DB * channel.check.is_contaminated
            return channel.usable, channel.peak is not None, lasting, height_db

        pairs = [(stream, channel) for stream in self.streams for channel in stream.channels]
        return sorted(pairs, key=promise, reverse=True)


def survey(
    data: Any,
    *,
    sample_rate_hz: float | None = None,
    channel: str | int | None = None,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    contents: Contents | None = None,
) -> Survey:
    """Describe all that the options of `read` leave possible. Raises InputError if none can be read.

    `contents` are those of `data`, if it is open already.
    """
    time_unit = check_options(sample_rate_hz, time_unit)
    check_span(start_s, stop_s)
    with named_errors(data):
        contents = contents or open_data(data)
        indices, span = matching_streams(contents, stream, channel), (start_s, stop_s)
        streams = []
        for index in indices:
            source = stream_for(contents, index, channel)
            names = [source.channels[i].name for i in source.signals]
            result = StreamSurvey(index, source.name, names, _unusable(source))
            try:
                # Among several streams, --fs is for those that have no rate of their own.
                line = _own_timeline(source, time_unit, span) if sample_rate_hz and len(indices) > 1 else None
                result.takes_given_rate = line is None
                if line is not None and abs(line.sample_rate_hz / (sample_rate_hz or 1) - 1) > 1e-4:
                    result.notes.append("This has a rate of its own. To apply --fs, choose it with --stream.")
                line = line or sample_grid(source, sample_rate_hz, time_unit, span)
                _fill(result, line, channel, choose_span(line, *span))
            except InputError as error:
                result.problem, result.channels = str(error), []
            streams.append(result)
        if all(each.problem for each in streams):
            which = f"stream {streams[0].index} of {len(contents.streams)} " * (len(contents.streams) > 1)
            raise InputError(which + streams[0].problem)
        return Survey(streams, len(contents.streams), contents.others)


def _own_timeline(stream: Stream, time_unit: str | None, span: Span) -> SampleGrid | None:
    try:
        return sample_grid(stream, None, time_unit, span)
    except InputError:
        return None


def _unusable(stream: Stream) -> list[str]:
    return _said_once(
        (each.name, f"Channel {each.name} {each.problem or 'holds one value throughout'}.")
        for each in stream.channels
        if (each.problem and each.problem != ELSEWHERE) or each.constant
    )


def _said_once(remarks: Iterable[tuple[str, str]]) -> list[str]:
    """Given each channel's name and a remark, merge the remarks that differ only in names and figures."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for name, remark in remarks:
        general = remark.replace(f"hannel {name} ", "hannel ", 1)
        kind = remark if general == remark else re.sub(r"-?\d[\d.,]*(e[-+]\d+)?", "#", general)
        kinds.setdefault(kind, []).append((name, remark))
    merged = []
    for (_, first), *rest in kinds.values():
        others = dict.fromkeys(name for name, remark in rest if remark != first)
        more = f" Likewise {listing(others)}."
        merged.append(first + more * bool(others))
    return merged


def _fill(result: StreamSurvey, line: SampleGrid, channel: str | int | None, span: tuple[int, int]) -> None:
    rate = result.sample_rate_hz = float(line.sample_rate_hz)
    result.start_s, result.duration_s = span[0] / rate, (span[1] - span[0]) / rate
    starts = np.unique(np.linspace(0, span[1] - span[0], _OUTLINE_POINTS, endpoint=False).astype(np.intp))
    result.events = listed_events(line, span)
    notes: list[tuple[str, str]] = []
    warnings: list[tuple[str, str]] = []
    count = len(line.stream.signals) if channel is None else 1
    checked_s = max(words.CHECKED_S / max(count, 1), _LEAST_CHECKED_S)
    if result.duration_s > checked_s:
        result.notes.append(
            f"Artefacts were sought in the first {checked_s:.0f} s. A fit checks all that it uses."
        )
    for choice, rows in _loaded(line, channel, span):
        first = line.stream.channels[choice.indices[0]]
        onsets = trigger_events(_selector(line.stream, choice.indices[0]), rows[0]) if len(rows) == 1 else []
        result.events += in_seconds(onsets, span[0], rate)
        recording = assemble(line, choice, rows, span[0])
        names = [line.stream.channels[i].name for i in choice.indices]
        index = choice.indices[names.index(recording.channel)] if len(names) != 2 else None
        gaps, missing = count_gaps(recording.samples)
        is_usable = not (first.bad or onsets)
        check, cleaned = SignalCheck(sample_rate_hz=rate, unit=recording.unit), recording.samples
        if not onsets:
            check, cleaned = check_signal_quality(words.beginning(recording, checked_s))
        stimulation = stimulation_of(recording, check)
        is_whole = not onsets and len(cleaned) == len(recording.samples)
        if not (is_whole or check.is_contaminated):
            check = replace(check, peak=find_peak(recording.samples, rate))
        result.channels.append(
            ChannelSurvey(
                name=recording.channel,
                index=index,
                selector=str(channel) if index is None else _selector(line.stream, index),
                unit=recording.unit,
                usable=is_usable,
                gaps=gaps,
                missing_s=missing / rate,
                peak=check.peak,
                check=check,
                stimulation=stimulation,
                cautions=words.as_recorded(check, stimulation),
                cleaned_spectrum=welch(cleaned, check.sample_rate_hz, _SPECTRUM_HZ)
                if check.is_contaminated
                else None,
                spectrum=welch(recording.samples, rate, _SPECTRUM_HZ),
                outline=np.array(
                    [extreme.reduceat(recording.samples, starts) for extreme in (np.fmin, np.fmax)]
                ),
                gap_marks=np.logical_or.reduceat(np.isnan(recording.samples), starts),
            )
        )
        notes += [(recording.channel, note) for note in recording.notes]
        if check.other_lines:
            what = words.lines_in_words(check.other_lines, check)
            notes.append((recording.channel, f"Above the rhythms, channel {recording.channel} has {what}."))
        warnings += [(recording.channel, warning) for warning in recording.warnings]
    result.notes += _said_once(notes)
    result.warnings += _said_once(warnings)


def _loaded(
    line: SampleGrid, channel: str | int | None, span: tuple[int, int]
) -> Iterator[tuple[ChannelChoice, Floats]]:
    signals = line.stream.signals
    if channel is not None or not signals:
        choice = choose_channel(line.stream, channel)
        yield choice, line.load(choice.indices, *span)
        return
    batch = max(1, _BATCH_VALUES // (span[1] - span[0]))
    for first in range(0, len(signals), batch):
        indices = signals[first : first + batch]
        for index, row in zip(indices, line.load(indices, *span), strict=True):
            yield ChannelChoice([index]), row[None]


def _selector(stream: Stream, index: int) -> str:
    """Return the channel's name or, if another has it too, its index."""
    name = stream.channels[index].name
    names = [channel.name for channel in stream.channels]
    if name and names.count(name) == 1:
        return name
    selector = str(index)
    while selector in names:
        selector = f"0{selector}"
    return selector
