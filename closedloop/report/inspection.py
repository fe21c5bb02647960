"""The report of an inspection: each channel's course in time beside its spectrum."""

from functools import partial
from importlib.metadata import version

import numpy as np
from matplotlib.axes import Axes

from closedloop.core.spans import spans
from closedloop.core.spectrum import band_around
from closedloop.recordings.survey import ChannelSurvey, StreamSurvey, Survey
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.overview import Overview
from closedloop.report.page import filled

MAX_ROWS = 12


def render(survey: Survey, overview: Overview) -> str:
    versions = {"closedloop": version("closedloop")}
    return filled("overview.html", overview=overview, figures=drawings(survey), versions=versions)


def drawings(survey: Survey) -> dict[str, Drawing]:
    return {"channels": partial(_channels, survey)}


def _channels(survey: Survey, canvas: Canvas) -> None:
    """The channels with the clearest rhythms, clearest first."""
    ranked = survey.ranked()
    shown = ranked[:MAX_ROWS]
    height = 1.0 + (2.0 if canvas.is_narrow else 1.5) * len(shown)
    panels = canvas.panels(style.WIDE, height, 2 * len(shown), 2, width_ratios=(3, 2))
    for course, spectrum, (stream, channel) in zip(panels[::2], panels[1::2], shown, strict=True):
        _draw_course(course, stream, channel)
        _draw_spectrum(spectrum, stream, channel)
        course.set_title(_label(survey, stream, channel), fontweight="normal")
        if canvas.is_narrow or course is panels[-2]:
            course.set_xlabel("Time (s)")
            spectrum.set_xlabel("Frequency (Hz)")
    peak = shown[0][1].peak
    title = "No channel has a clear rhythm"
    if peak:
        title = f"The clearest rhythm is at {peak.frequency_hz:.1f} Hz, in {_label(survey, *shown[0])}"
    canvas.title(title + f" ({len(shown)} of {len(ranked)} channels shown)" * (len(ranked) > MAX_ROWS))


def _label(survey: Survey, stream: StreamSurvey, channel: ChannelSurvey) -> str:
    """Name a stream by its index, because its name may hold a device's serial number."""
    where = f" of stream {stream.index}" if survey.stream_count > 1 else ""
    return style.literal(f"channel {channel.name[:40]}{where}")


def _draw_course(axes: Axes, stream: StreamSurvey, channel: ChannelSurvey) -> None:
    edges = np.linspace(stream.start_s, stream.start_s + stream.duration_s, len(channel.gap_marks) + 1)
    axes.plot(np.repeat(edges[:-1], 2), channel.outline.T.ravel(), color=style.BLUE, linewidth=0.5)
    if channel.gap_marks.any():
        starts, stops = spans(channel.gap_marks)
        bars = list(zip(edges[starts], edges[stops] - edges[starts], strict=True))
        across = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), transform=across, color=style.ORANGE, alpha=0.4, label="Gap")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    axes.set_xlim(edges[0], edges[-1])
    axes.set_ylabel(style.literal(channel.unit) or "File's unit")


def _draw_spectrum(axes: Axes, stream: StreamSurvey, channel: ChannelSurvey) -> None:
    spectrum, peak = channel.spectrum, channel.peak
    if spectrum is None or not (spectrum.density[1:] > 0).any():
        axes.set_title("Too short or flat for a spectrum", fontweight="normal")
        axes.set_yticks([])
        return
    density = np.where(spectrum.density > 0, spectrum.density, np.nan)
    axes.plot(spectrum.frequencies_hz[1:], 10 * np.log10(density[1:]), color=style.INK)
    axes.set_xlim(0, spectrum.frequencies_hz[-1])
    axes.set_ylabel(style.literal(f"dB re 1 {channel.unit or 'unit'}²/Hz"))
    title = "No clear peak"
    if peak:
        low, high = band_around(peak, stream.sample_rate_hz)
        axes.axvspan(low, high, color=style.SKY, alpha=0.25, linewidth=0)
        axes.axvline(peak.frequency_hz, color=style.VERMILION, linewidth=0.8)
        title = f"Peak at {peak.frequency_hz:.1f} Hz; band {low:g} to {high:g} Hz"
    axes.set_title(title, fontweight="normal")
