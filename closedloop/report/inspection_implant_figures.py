"""Panels for a Percept report: its Timeline by day, and logged beside computed power."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from closedloop.core.values import Floats
from closedloop.recordings.implant.record import ImplantRecord, Side, Timeline
from closedloop.recordings.implant.streams import PowerCheck
from closedloop.recordings.implant.survey import ReportSurvey
from closedloop.report import style

Row = Callable[[Axes, Axes], None]  # draws a course in time, and a summary beside it

_MAX_TIMELINES = 4
_MAX_STREAMS = 8
_POWER = "Power\n(device units)"


def timeline_rows(report: ReportSurvey) -> list[Row]:
    shown = report.timelines[:_MAX_TIMELINES]
    return [partial(draw, *each) for each in shown for draw in (_draw_power, _draw_current)]


def timeline_title(report: ReportSurvey) -> str:
    days = len(np.unique(np.concatenate([each.day for _, each in report.timelines])))
    return f"The Timeline has {days} day{'s' * (days != 1)}" + _shown(len(report.timelines), _MAX_TIMELINES)


def power_rows(report: ReportSurvey) -> list[Row]:
    compared = [each for each in report.checks if len(each[2].at_s)]
    return [partial(_draw_stream, *each) for each in compared[:_MAX_STREAMS]]


def power_title(report: ReportSurvey) -> str:
    errors = [abs(check.error_percent) for *_, check in report.checks if check.error_percent is not None]
    title = f"The computed mean power differs from the device's log by at most {max(errors):.1f}%"
    return title + _shown(len(errors), _MAX_STREAMS)


def _shown(count: int, most: int) -> str:
    return f" ({most} of {count} shown)" * (count > most)


def _by_day(timeline: Timeline, values: Floats) -> tuple[Floats, Floats]:
    """The line is broken at each gap."""
    days = timeline.day + timeline.hour / 24
    gaps = np.flatnonzero(np.diff(days) > 1.5 / 144) + 1
    return np.insert(days, gaps, np.nan), np.insert(values, gaps, np.nan)


def _draw_power(record: ImplantRecord, timeline: Timeline, course: Axes, profile: Axes) -> None:
    usual, days = np.where(timeline.is_outlier, np.nan, timeline.power), timeline.day + timeline.hour / 24
    course.plot(*_by_day(timeline, usual), color=style.BLUE, linewidth=0.5)
    if (odd := timeline.is_outlier).any():
        edge = np.clip(timeline.power[odd], np.nanmin(usual) / 1.5, np.nanmax(usual) * 1.5)
        course.plot(days[odd], edge, "x", color=style.ORANGE, markersize=4, label="Outlier, off the scale")
    _draw_profile(profile, timeline, usual, style.BLUE)
    settings = record.settings
    if settings and timeline is record.timeline and not settings.has_placeholders:
        for level in filter(None, (settings.lower_threshold, settings.upper_threshold)):
            for axes in (course, profile):
                axes.axhline(level, color=style.INK, linestyle="--", linewidth=0.8, label="Threshold")
    for axes in (course, profile):
        axes.set_ylabel(_POWER)
    if (timeline.power > 0).any():
        course.set_yscale("log")
        course.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=6))
        course.yaxis.set_major_formatter("{x:g}")
        course.yaxis.set_minor_locator(NullLocator())
    _label_days(course, timeline, f"{record.side.title()} power: {timeline.sensing}")
    profile.set_title("Median and quartiles of each hour", fontweight="normal")


def _draw_current(record: ImplantRecord, timeline: Timeline, course: Axes, profile: Axes) -> None:
    course.plot(*_by_day(timeline, timeline.current_ma), color=style.GREEN, linewidth=0.8)
    _draw_profile(profile, timeline, timeline.current_ma, style.GREEN)
    for axes in (course, profile):
        axes.set_ylabel("Current (mA)")
    _label_days(course, timeline, f"{record.side.title()} current")
    if marked := [each.day + each.hour / 24 for each in record.events]:
        edge = course.get_xaxis_transform()
        course.plot(
            marked, [1] * len(marked), "|", color=style.PURPLE, transform=edge, label="Patient's event"
        )


def _label_days(axes: Axes, timeline: Timeline, title: str) -> None:
    axes.set_xlim(timeline.day.min(), timeline.day.max() + 1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Day")
    axes.set_title(title, fontweight="normal")


def _draw_profile(axes: Axes, timeline: Timeline, values: Floats, colour: str) -> None:
    by_hour = (values[(timeline.hour.astype(int) == hour) & ~np.isnan(values)] for hour in range(24))
    low, middle, high = np.transpose(
        [np.percentile(each, (25, 50, 75)) if len(each) else [np.nan] * 3 for each in by_hour]
    )
    axes.fill_between(np.arange(24) + 0.5, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(np.arange(24) + 0.5, middle, color=colour)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Time of day (h)")


def _draw_stream(index: int, side: Side, check: PowerCheck, course: Axes, agreement: Axes) -> None:
    stream = check.stream
    gaps = np.flatnonzero(np.diff(np.searchsorted(stream.logged_at_s, check.at_s)) > 1) + 1
    at_s, logged, computed = np.insert([check.at_s, check.logged, check.computed], gaps, np.nan, axis=1)
    course.step(at_s, logged, where="post", color=style.GREY, linewidth=2.2, label="Logged")
    course.step(at_s, computed, where="post", color=style.VERMILION, linewidth=0.8, label="Computed")
    course.set(xlabel="Time (s)", ylabel=_POWER)
    course.set_title(f"Stream {index}, {side}: {stream.sensing}", fontweight="normal")
    meanwhile = (stream.logged_at_s >= check.at_s[0]) & (stream.logged_at_s <= check.at_s[-1])
    current_ma = stream.logged_ma[meanwhile]
    if (current_ma > 0).any():
        beside = course.twinx()
        beside.step(stream.logged_at_s[meanwhile], current_ma, where="post", color=style.GREEN)
        beside.set_ylim(bottom=0, top=1.1 * np.nanmax(current_ma))
        beside.set_ylabel("Current (mA)", color=style.GREEN)
    top = 1.1 * max(check.logged.max(), check.computed.max())
    agreement.plot([0, top], [0, top], color=style.GREY, linewidth=0.8)
    agreement.plot(
        *np.unique([check.logged, check.computed], axis=1), ".", color=style.VERMILION, markersize=4
    )
    agreement.set(xlim=(0, top), ylim=(0, top), xlabel="Logged power", ylabel="Computed power")
    agreement.set_title(f"The means differ by {check.error_percent:+.1f}%", fontweight="normal")
