"""What a recording holds in words and a table, for the terminal, a notebook and the page."""

from collections.abc import Sequence

from closedloop.recordings.artefacts.cautions import hertz
from closedloop.recordings.implant.survey import ReportSurvey
from closedloop.recordings.stream import Events, counted
from closedloop.recordings.survey import ChannelSurvey, Survey
from closedloop.report import inspection_implant
from closedloop.report.overview import Overview, Table

_MAX_WARNINGS = 12
_MAX_EVENTS = 30
_WEAK_DB = 6.0

NO_SIGNAL = "The report has no streamed signal, so there is nothing to replay."
DAYS = "To simulate adaptive DBS over the Timeline's days, try:"


def overview(found: Survey, report: ReportSurvey, name: str, steps: Sequence[str | None]) -> Overview:
    """It may be handed on, so it leaves out the names of streams, which may hold a serial number.

    `steps` are the replay and the simulation of days to try next, where there is one.
    """
    extent = ""
    if found.stream_count == 1:
        extent = f": {found.streams[0].sample_rate_hz:.8g} Hz, {found.streams[0].duration_s:.6g} s"
    signals = [channels(found, names_streams=False)] if found.streams else []
    listed = [Table((), [[line] for line in lines], "Events")] if (lines := events(found)) else []
    lead = [verdict(found) if found.streams else NO_SIGNAL]
    if report.has_timeline:
        lead = (
            ["The report has a Timeline, whose days chronic simulates.", *lead]
            if found.streams
            else [*lead, DAYS]
        )
    return Overview(
        f"What is in {name}{extent}",
        lead=lead,
        code="\n".join(filter(None, steps)),
        tables=[*signals, *listed, *inspection_implant.tables(report)],
        notes=[*notes(found), *report.notes],
        warnings=[*warnings(found), *(each.text for each in report.cautions)],
    )


def verdict(found: Survey) -> str:
    """It leads up to the replay to try."""
    channel = found.ranked()[0][1]
    if not (peak := channel.peak):
        return "No clear rhythm was found. Set the band to the one that you expect, and try:"
    weak = ", and it is weak" if peak.height_db < _WEAK_DB else ""
    beneath = " A replay keeps the artefacts, and a fit removes them." * channel.check.is_contaminated
    return f"The clearest rhythm is at {peak.frequency_hz:.1f} Hz{weak}.{beneath} Try next:"


def notes(found: Survey) -> list[str]:
    others = [f"Also in the file: {', '.join(found.others)}."] if found.others else []
    return [*_remarks(found, [each.notes + each.unusable for each in found.streams]), *others]


def warnings(found: Survey) -> list[str]:
    remarks = [
        [f"Not read: it {each.problem}"] if each.problem else [c.text for c in each.cautions]
        for each in found.streams
    ]
    return _cut(_remarks(found, remarks), _MAX_WARNINGS, ". Choose a --channel, or use --json.")


def events(found: Survey) -> list[str]:
    lines = _remarks(found, [list(map(_events_line, each.events)) for each in found.streams])
    return _cut(lines, _MAX_EVENTS, ", which --json lists.")


def channels(found: Survey, names_streams: bool = True) -> Table:
    several, rows = found.stream_count > 1, []
    has_findings = any(findings(each) for _, each in found.ranked())
    for stream in found.streams:
        about = [
            f"{stream.index} {stream.name}" if names_streams else str(stream.index),
            f"{stream.sample_rate_hz:.6g} Hz",
            f"{stream.duration_s:.1f} s",
        ]
        for channel in stream.channels:
            numbered = channel.index is not None and channel.name != str(channel.index)
            numbered &= len(stream.channel_names) > 1
            peak = channel.peak
            rows.append(
                [
                    *about * several,
                    f"{channel.index} " * numbered + channel.name,
                    channel.unit or "-",
                    f"{channel.gaps} ({channel.missing_s:.3g} s)" if channel.gaps else "0",
                    f"{peak.frequency_hz:.1f} Hz, +{peak.height_db:.0f} dB" if peak else "none",
                    *[", ".join(findings(channel)) or "-"] * has_findings,
                ]
            )
            about = ["", "", ""]
    headings = ["Stream", "Rate", "Duration"] * several + ["Channel", "Unit", "Gaps", "Peak"]
    return Table(headings + ["Also found"] * has_findings, rows)


def findings(channel: ChannelSurvey) -> list[str]:
    """What the check of signal quality found, in a word or two each."""
    check = channel.check
    found = [
        check.heartbeat and f"heartbeat {check.heartbeat.rate_bpm:.0f}/min",
        check.lines and f"line {hertz(check.lines[0].frequency_hz)}",
        channel.stimulation and channel.stimulation.is_ever_on and "stimulation",
        len(check.jolts_s) and counted(len(check.jolts_s), "jolt"),
        len(check.absences_s) and "comes and goes",
        check.second_peak and f"second peak {check.second_peak.frequency_hz:.1f} Hz",
    ]
    return [str(each) for each in found if each]


def _cut(lines: list[str], most: int, remedy: str) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"There are {len(lines) - most} more{remedy}"]


def _events_line(events: Events) -> str:
    first_s, last_s = (round(float(each), 2) + 0.0 for each in (events.at.min(), events.at.max()))
    when = f"at {first_s:g} s" if len(events.at) == 1 else f"from {first_s:g} to {last_s:g} s"
    if events.levels is None:
        return f"{events.name}: {len(events.at):,} {when}"
    low, high = events.levels.min(), events.levels.max()
    if low == high:
        return f"{events.name}: {low:g} {events.unit} throughout"
    return f"{events.name}: {low:g} to {high:g} {events.unit}, set {len(events.at):,} times {when}"


def _remarks(found: Survey, by_stream: list[list[str]]) -> list[str]:
    """Say each remark once, with the streams that it is about."""
    streams: dict[str, list[str]] = {}
    for stream, remarks in zip(found.streams, by_stream, strict=True):
        for remark in dict.fromkeys(remarks):
            streams.setdefault(remark, []).append(str(stream.index))
    return [
        remark if len(indices) == len(found.streams) else f"Stream {', '.join(indices)}: {remark}"
        for remark, indices in streams.items()
    ]
