"""The report of an inspection: each channel's course in time beside its spectrum, and an implant's logs."""

import textwrap
from functools import partial
from importlib.metadata import version

import numpy as np
from matplotlib.axes import Axes

from closedloop.core.spans import spans
from closedloop.core.spectrum import band_around
from closedloop.core.values import Floats
from closedloop.recordings.implant.survey import ReportSurvey
from closedloop.recordings.survey import ChannelSurvey, StreamSurvey, Survey
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.inspection_implant_figures import (
    Row,
    power_rows,
    power_title,
    timeline_rows,
    timeline_title,
)
from closedloop.report.inspection_summary import findings
from closedloop.report.overview import Overview
from closedloop.report.page import filled

MAX_ROWS = 12


def render(survey: Survey, report: ReportSurvey, overview: Overview) -> str:
    versions = {"closedloop": version("closedloop")}
    return filled("overview.html", overview=overview, figures=drawings(survey, report), versions=versions)


def drawings(survey: Survey, report: ReportSurvey) -> dict[str, Drawing]:
    return {name: partial(_draw, *part) for name, part in _parts(survey, report).items()}


def all_in_one(survey: Survey, report: ReportSurvey) -> Drawing | None:
    """For a single image file. What is special to a Percept's report comes first."""
    parts = list(reversed(_parts(survey, report).values()))
    rows = [row for _, rows in parts for row in rows]
    return partial(_draw, "\n".join(title for title, _ in parts), rows) if parts else None


def _parts(survey: Survey, report: ReportSurvey) -> dict[str, tuple[str, list[Row]]]:
    """Each figure's title and rows."""
    parts = {"channels": _channels(survey)} if survey.streams else {}
    if rows := power_rows(report):
        parts["device-power"] = power_title(report), rows
    if rows := timeline_rows(report):
        parts["timeline"] = timeline_title(report), rows
    return parts


def _draw(title: str, rows: list[Row], canvas: Canvas) -> None:
    height = 1.0 + (2.0 if canvas.is_narrow else 1.6) * len(rows)
    panels = canvas.panels(style.WIDE, height, 2 * len(rows), 2, width_ratios=(3, 2))
    for course, beside, draw in zip(panels[::2], panels[1::2], rows, strict=True):
        draw(course, beside)
    canvas.legend()
    canvas.title(title)


def _channels(survey: Survey) -> tuple[str, list[Row]]:
    """The channels with the clearest rhythms, clearest first."""
    ranked = survey.ranked()
    peak = ranked[0][1].peak
    title = "No channel has a clear rhythm"
    if peak:
        title = f"The clearest rhythm is at {peak.frequency_hz:.1f} Hz, in {_label(survey, *ranked[0])}"
    title += f" ({MAX_ROWS} of {len(ranked)} channels shown)" * (len(ranked) > MAX_ROWS)
    return title, [partial(_draw_channel, survey, *each) for each in ranked[:MAX_ROWS]]


def _draw_channel(
    survey: Survey, stream: StreamSurvey, channel: ChannelSurvey, course: Axes, spectrum: Axes
) -> None:
    _draw_course(course, stream, channel)
    _draw_spectrum(spectrum, stream, channel)
    _mark_course(course, stream, channel)
    also = f": {', '.join(findings(channel))}" if findings(channel) else ""
    course.set_title(textwrap.fill(_label(survey, stream, channel) + also, 70), fontweight="normal")
    course.set_xlabel("Time (s)")
    spectrum.set_xlabel("Frequency (Hz)")


def _label(survey: Survey, stream: StreamSurvey, channel: ChannelSurvey) -> str:
    """Name a stream by its index, because its name may hold a device's serial number."""
    where = f" of stream {stream.index}" if survey.stream_count > 1 else ""
    return style.literal(f"channel {channel.name[:40]}{where}")


def _draw_course(axes: Axes, stream: StreamSurvey, channel: ChannelSurvey) -> None:
    edges = np.linspace(stream.start_s, stream.start_s + stream.duration_s, len(channel.gap_marks) + 1)
    axes.plot(np.repeat(edges[:-1], 2), channel.outline.T.ravel(), color=style.BLUE, linewidth=0.5)
    if channel.gap_marks.any():
        starts, stops = spans(channel.gap_marks)
        _bars(axes, edges[starts], edges[stops], 1, style.ORANGE, "Gap")
    axes.set_xlim(edges[0], edges[-1])
    axes.set_ylabel(style.literal(channel.unit) or "File's unit")


def _bars(axes: Axes, starts_s: Floats, stops_s: Floats, height: float, colour: str, label: str) -> None:
    if bars := list(zip(starts_s, stops_s - starts_s, strict=True)):
        across = axes.get_xaxis_transform()
        axes.broken_barh(
            bars, (0, height), transform=across, color=colour, alpha=0.4, linewidth=0, label=label
        )


def _mark_course(axes: Axes, stream: StreamSurvey, channel: ChannelSurvey) -> None:
    """Stimulation is a bar below the signal, and beats and jolts are marks above it."""
    check, stimulation = channel.check, channel.stimulation
    axes.margins(y=0.14)
    _bars(axes, check.absences_s[:, 0], check.absences_s[:, 1], 1, style.GREY, "Rhythm absent")
    if stimulation:
        starts_s, stops_s = (
            stream.start_s + stimulation.edges_s[each] for each in spans(stimulation.levels > 0)
        )
        _bars(axes, starts_s, stops_s, 0.07, style.GREEN, "Stimulation on")
    beats_s = stream.start_s + check.heartbeat.times_s if check.heartbeat else np.empty(0)
    for times_s, marker, colour, label in (
        (beats_s, "|", style.PURPLE, "Heartbeat"),
        (check.jolts_s, "v", style.INK, "Jolt"),
    ):
        if len(times_s):
            heights, across = np.full(len(times_s), 0.96), axes.get_xaxis_transform()
            axes.plot(times_s, heights, marker, markersize=5, color=colour, transform=across, label=label)


def _draw_spectrum(axes: Axes, stream: StreamSurvey, channel: ChannelSurvey) -> None:
    spectrum, peak = channel.spectrum, channel.peak
    if spectrum is None or not (spectrum.density[1:] > 0).any():
        axes.set_title("Too short or flat for a spectrum", fontweight="normal")
        axes.set_yticks([])
        return
    curves = [(spectrum, style.INK, "")]
    if cleaned := channel.cleaned_spectrum:
        curves = [(spectrum, style.PURPLE, "With the artefacts"), (cleaned, style.INK, "Without them")]
    for curve, colour, label in curves:
        density = np.where(curve.density > 0, curve.density, np.nan)
        axes.plot(curve.frequencies_hz[1:], 10 * np.log10(density[1:]), color=colour, label=label)
    for line in channel.check.lines:
        axes.axvline(line.frequency_hz, color=style.PURPLE, linewidth=0.8, linestyle=":", label="Steady line")
    if second := channel.check.second_peak:
        axes.axvline(
            second.frequency_hz, color=style.VERMILION, linewidth=0.8, linestyle="--", label="Second peak"
        )
    axes.set_xlim(0, spectrum.frequencies_hz[-1])
    axes.set_ylabel(style.literal(f"dB re 1 {channel.unit or 'unit'}²/Hz"))
    title = "No clear peak"
    if peak:
        low, high = band_around(peak, stream.sample_rate_hz)
        axes.axvspan(low, high, color=style.SKY, alpha=0.25, linewidth=0)
        axes.axvline(peak.frequency_hz, color=style.VERMILION, linewidth=0.8)
        title = f"Peak at {peak.frequency_hz:.1f} Hz; band {low:g} to {high:g} Hz"
    axes.set_title(title, fontweight="normal")
