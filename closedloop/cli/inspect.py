"""The command that says what a recording holds, and how to replay it."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.cells import cell_len, set_cell_size

from closedloop.cli import console, options
from closedloop.core.errors import InputError

if TYPE_CHECKING:
    from closedloop.recordings.stream import Events
    from closedloop.recordings.survey import ChannelSurvey, StreamSurvey, Survey

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_USUAL_BANDS_HZ = ((13.0, 30.0), (4.0, 8.0))  # beta, or tremor where the rate is too low for beta
_MAX_WARNINGS = 12
_MAX_EVENTS = 30
_WEAK_DB = 6.0


@options.reads_a_recording
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording.", readable=False)],
    selection: options.Selection,
    plot: Annotated[
        Path | None,
        typer.Option("--plot", metavar="IMAGE", help="Draw the channels to a .png, .svg or .pdf."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what is in a recording: its streams, channels, gaps, spectral peaks and events."""
    from closedloop.recordings.survey import survey

    plot = plot and _plot_path(plot)
    found = survey(file, **selection)
    if plot:
        from closedloop.report.inspection import save_plot

        save_plot(found, plot)
    given = options.flags(selection | {"channel": None, "stream": None})  # the survey chooses those two
    command = _replay_command(file, found, given)
    if as_json:
        console.print_json(_document(found, command))
    else:
        _show(found, plot, command)


def _plot_path(path: Path) -> Path:
    path = path.expanduser()
    if path.suffix.lower() not in _PLOT_SUFFIXES or path.is_dir():
        raise InputError(f"--plot {path}: give a file that ends in one of {', '.join(_PLOT_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}. Create it, or choose another.")
    return path


def _band(stream: "StreamSurvey", channel: "ChannelSurvey") -> tuple[float, float] | None:
    from closedloop.core.spectrum import band_around

    if channel.peak:
        return band_around(channel.peak, stream.sample_rate_hz)
    return next((band for band in _USUAL_BANDS_HZ if band[1] < 0.4 * stream.sample_rate_hz), None)


def _replay_command(file: Path, found: "Survey", given: dict[str, float | str | None]) -> str:
    stream, channel = found.ranked()[0]
    chosen = {"--stream": stream.index if found.stream_count > 1 else None, "--channel": channel.selector}
    given = given if stream.takes_given_rate else given | {"--fs": None}
    words = ["closedloop", "replay", f"./{file}" if str(file).startswith("-") else str(file)]
    for flag, value in (chosen | given).items():
        if value is not None:
            words += [flag, f"{value:.15g}" if isinstance(value, float) else str(value)]
    if band := _band(stream, channel):
        words += ["--band", *(f"{edge:g}" for edge in band)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _document(found: "Survey", command: str) -> dict[str, Any]:
    """The first keys describe the channel that `command` replays, and its stream."""
    stream, channel = found.ranked()[0]
    return {
        "sample_rate_hz": stream.sample_rate_hz,
        "channels": stream.channel_names,
        "duration_s": stream.duration_s,
        "stream": stream.index,
        "channel": channel.name,
        "peak_hz": channel.peak and channel.peak.frequency_hz,
        "band_hz": channel.peak and _band(stream, channel),
        "notes": stream.notes,
        "warnings": stream.warnings,
        "events": [_events_document(each) for each in stream.events],
        "command": command,
        "streams": [_stream_document(each) for each in found.streams],
        "other_contents": found.others,
    }


def _stream_document(stream: "StreamSurvey") -> dict[str, Any]:
    if stream.problem:
        return {"index": stream.index, "name": stream.name, "problem": stream.problem}
    channels = [
        {
            "index": channel.index,
            "name": channel.name,
            "unit": channel.unit,
            "gaps": channel.gaps,
            "missing_s": channel.missing_s,
            "peak_hz": channel.peak and channel.peak.frequency_hz,
            "peak_width_hz": channel.peak and channel.peak.width_hz,
            "peak_height_db": channel.peak and channel.peak.height_db,
        }
        for channel in stream.channels
    ]
    return {
        "index": stream.index,
        "name": stream.name,
        "sample_rate_hz": stream.sample_rate_hz,
        "duration_s": stream.duration_s,
        "channels": channels,
        "events": [_events_document(each) for each in stream.events],
        "notes": stream.notes + stream.unusable,
        "warnings": stream.warnings,
    }


def _events_document(events: "Events") -> dict[str, Any]:
    document = {
        "name": events.name,
        "count": len(events.at),
        "first_s": float(events.at.min()),
        "last_s": float(events.at.max()),
    }
    if events.levels is None:
        return document
    return document | {"times_s": events.at.tolist(), "levels": events.levels.tolist(), "unit": events.unit}


def _show(found: "Survey", plot: Path | None, command: str) -> None:
    stream, channel = found.ranked()[0]
    several = found.stream_count > 1
    if not several:
        name = f"{stream.name}: " if stream.name else ""
        console.say(f"{name}{stream.sample_rate_hz:.8g} Hz, {stream.duration_s:.6g} s", "bold")
    _show_table(found, several)
    _show_events(found)
    for note in _remarks(found, [each.notes + each.unusable for each in found.streams]):
        console.say(note, "dim")
    if found.others:
        console.say(f"Also in the file: {', '.join(found.others)}.", "dim")
    remarks = [[f"Not read: it {each.problem}"] if each.problem else each.warnings for each in found.streams]
    warnings = _remarks(found, remarks)
    for warning in warnings[:_MAX_WARNINGS]:
        console.warn(warning)
    if len(warnings) > _MAX_WARNINGS:
        console.warn(f"There are {len(warnings) - _MAX_WARNINGS} more. Choose a --channel, or use --json.")
    if plot:
        console.say(f"Plot: {plot}")
    if channel.peak:
        weak = ", and it is weak" if channel.peak.height_db < _WEAK_DB else ""
        console.say(f"\nThe clearest rhythm is at {channel.peak.frequency_hz:.1f} Hz{weak}. Try next:")
    else:
        console.say("\nNo clear rhythm was found. Set --band to the one that you expect, and try:")
    console.say(command, "bold")


def _show_table(found: "Survey", several: bool) -> None:
    rows = [["Stream", "Rate", "Duration"] * several + ["Channel", "Unit", "Gaps", "Peak"]]
    for stream in found.streams:
        about = [
            f"{stream.index} {stream.name}",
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
                ]
            )
            about = ["", "", ""]
    # Names are typed back as options, so lines may run long but a name is never folded or cut.
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        line = "  ".join(set_cell_size(cell, width) for cell, width in zip(row, widths, strict=True))
        console.say(line.rstrip(), "bold" if row is rows[0] else "")


def _show_events(found: "Survey") -> None:
    lines = _remarks(found, [list(map(_events_line, each.events)) for each in found.streams])
    if lines:
        console.say("Events", "bold")
    for line in lines[:_MAX_EVENTS]:
        console.say(line)
    if len(lines) > _MAX_EVENTS:
        console.say(f"There are {len(lines) - _MAX_EVENTS} more, which --json lists.", "dim")


def _events_line(events: "Events") -> str:
    first_s, last_s = (round(float(each), 2) + 0.0 for each in (events.at.min(), events.at.max()))
    when = f"at {first_s:g} s" if len(events.at) == 1 else f"from {first_s:g} to {last_s:g} s"
    if events.levels is None:
        return f"{events.name}: {len(events.at):,} {when}"
    low, high = events.levels.min(), events.levels.max()
    if low == high:
        return f"{events.name}: {low:g} {events.unit} throughout"
    return f"{events.name}: {low:g} to {high:g} {events.unit}, set {len(events.at):,} times {when}"


def _remarks(found: "Survey", by_stream: list[list[str]]) -> list[str]:
    """Say each remark once, with the streams that it is about."""
    streams: dict[str, list[str]] = {}
    for stream, remarks in zip(found.streams, by_stream, strict=True):
        for remark in dict.fromkeys(remarks):
            streams.setdefault(remark, []).append(str(stream.index))
    return [
        remark if len(indices) == len(found.streams) else f"Stream {', '.join(indices)}: {remark}"
        for remark, indices in streams.items()
    ]
