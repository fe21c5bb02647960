"""The figures of a simulation of days."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from closedloop.analysis.documents.chronic import ChronicDocument
from closedloop.core.spans import spans
from closedloop.core.values import Floats
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.chronic_summary import LABELS, compared
from closedloop.report.dose_figure import dose_panel

_MOST_DAYS = 10  # that are drawn one by one
_COLOURS = {
    "programmed": style.BLUE,
    "continuous": style.INK,
    "percentiles": style.ORANGE,
    "linear": style.PURPLE,
    "tuned": style.GREEN,
}
_POWER = "Band power (device units)"


def drawings(document: ChronicDocument, table: pd.DataFrame) -> dict[str, Drawing]:
    figures = ChronicFigures(document, table)
    return {
        "days": figures.days,
        "profile": figures.profile,
        "dose_response": figures.dose_response,
        "thresholds": figures.thresholds,
    }


@dataclass(frozen=True)
class ChronicFigures:
    document: ChronicDocument
    table: pd.DataFrame

    def days(self, canvas: Canvas) -> None:
        power, current = canvas.panels(style.WIDE, 5.2, 2, share="x")
        shown = self.table[self.table.day > self.table.day.max() - _MOST_DAYS]
        at = (shown.day + shown.hour / 24).to_numpy()
        gaps = np.flatnonzero(np.diff(at) > 1.5 / 24) + 1

        def draw(axes: Axes, column: str, colour: str, label: str | None = None) -> None:
            values = np.insert(shown[column].to_numpy(), gaps, np.nan)
            axes.plot(np.insert(at, gaps, np.nan), values, color=colour, linewidth=0.9, label=label)

        draw(power, "timeline.power", style.GREY, self._timeline)
        draw(power, "programmed.power", style.BLUE, "Under the programmed settings")
        draw(current, "timeline.ma", style.GREY)
        draw(current, "programmed.mean_ma", style.BLUE)
        if "window.least_ma" in shown:
            self._window(current, at, shown)
        self._finish_pair(power, current)
        for axes in (power, current):
            self._shade_nights(axes, np.arange(np.floor(at[0]), np.ceil(at[-1] + 1e-6), 1 / 144), 24)
        current.set(xlabel="Day (a tick is midnight)", xlim=(at[0], at[-1] + 1 / 144))
        current.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        scores, count = compared(self.document)["programmed"], self.document["days"]["count"]
        at_limits = scores["at_lower_percent"] + scores["at_upper_percent"]
        which = f" (the last {shown.day.nunique()} of {count} days)" if len(shown) < len(self.table) else ""
        finding = f"The current is at a limit for {at_limits:.0f}% of the time"
        canvas.title(
            ("The programmed current is constant" if scores["rule"]["mode"] == "off" else finding) + which
        )
        canvas.legend(5)

    def profile(self, canvas: Canvas) -> None:
        power, current = canvas.panels(style.WIDE, 3.8, 2, 2)
        by_time = self.table.groupby(np.floor(2 * self.table.hour) / 2 + 0.25)
        means = by_time.mean()
        quartiles = [by_time["timeline.power"].quantile(each) for each in (0.25, 0.75)]
        label = f"{self._timeline}: middle half of the days"
        power.fill_between(means.index, *quartiles, color=style.GREY, alpha=0.3, linewidth=0, label=label)
        power.plot(means["programmed.power"], color=style.BLUE)
        for name in compared(self.document):
            current.plot(means[f"{name}.mean_ma"], color=_COLOURS[name], label=LABELS[name])
        if "window.least_ma" in means:
            self._window(current, means.index.to_numpy(), means)
        events = self.document["curves"].get("events", {}).items()
        for row, ((name, hours), marker) in enumerate(zip(events, cycle("v^sDo"))):
            heights, place = [0.02 + 0.035 * row] * len(hours), power.get_xaxis_transform()
            look = {"color": style.VERMILION, "markersize": 3, "alpha": 0.6, "transform": place}
            power.plot(hours, heights, marker, label=f"Event: {style.literal(name[:40])}", **look)  # type: ignore[arg-type]
        self._finish_pair(power, current)
        for axes in (power, current):
            self._shade_nights(axes, np.linspace(0, 24, 145), 1)
            axes.set(xlabel="Time of day (h)", xlim=(0, 24), xticks=range(0, 25, 6))
        scores = compared(self.document)["programmed"]
        parts = [
            f"{each['mean_ma']:.2f} mA by {name}"
            for name, each in (("day", scores["day"]), ("night", scores["night"]))
            if each["mean_ma"] is not None
        ]
        canvas.title(f"The programmed settings give {' and '.join(parts)}")
        canvas.legend(4)

    def dose_response(self, canvas: Canvas) -> None:
        found, curve = self.document["dose_response"], self.document["curves"]["dose_response"]
        axes = dose_panel(canvas, curve, found["origin"], "the lower limit")
        axes.axvspan(*self.document["limits_ma"], color=style.SKY, alpha=0.18, linewidth=0, label="Limits")
        verb = "changes" if found["origin"] == "fitted" else "is assumed to change"
        canvas.title(f"Power {verb} by {found['change_db']:+.1f} dB between the limits".replace("-", "−"))
        canvas.legend(4)

    def thresholds(self, canvas: Canvas) -> None:
        found, settings = self.document["curves"]["threshold_map"], compared(self.document)
        panels, thresholds = canvas.panels(style.WIDE, 3.7, 3, 3), found["thresholds"]
        is_single = settings["percentiles"]["rule"]["mode"] != "dual"
        marked = {
            name: each["rule"]
            for name, each in settings.items()
            if each["rule"]["mode"] not in ("off", "linear")
        }
        mapped = {
            "Mean current (mA)": found["mean_ma"],
            "At either limit (%)": found["at_limits_percent"],
            "Above the target (%)": found["above_target_percent"],
        }
        for axes, (label, rows) in zip(panels, mapped.items(), strict=True):
            scores = np.array(rows, float)
            axes.set(xscale="log")
            _plain_ticks(axes.xaxis)
            if is_single:
                axes.plot(thresholds, np.diag(scores), color=style.INK)
                axes.set(xlabel="Threshold", ylabel=label)
                for name, rule in marked.items():
                    axes.axvline(rule["upper_threshold"], color=_COLOURS[name], label=LABELS[name])
            else:
                half = np.sqrt(thresholds[1] / thresholds[0])
                edges = np.append(np.divide(thresholds, half), thresholds[-1] * half)
                canvas.figure.colorbar(axes.pcolormesh(edges, edges, scores, cmap="cividis"), ax=axes)
                axes.set(xlabel="Lower threshold", ylabel="Upper threshold", title=label, yscale="log")
                _plain_ticks(axes.yaxis)
                for (name, rule), marker, size in zip(marked.items(), "osD", (12, 7, 4), strict=False):
                    place = rule["lower_threshold"], rule["upper_threshold"]
                    axes.plot(
                        *place,
                        marker,
                        color=_COLOURS[name],
                        markersize=size,
                        markeredgecolor="white",
                        label=LABELS[name],
                    )
                axes.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]])
        at_limits = np.array(found["at_limits_percent"], float)
        canvas.title(
            f"With other thresholds the current is at a limit for {np.nanmin(at_limits):.0f} to "
            f"{np.nanmax(at_limits):.0f}% of the time"
        )
        canvas.legend()

    @property
    def _timeline(self) -> str:
        return "Timeline" if self.document["days"]["origin"] == "timeline" else "Assumed Timeline"

    def _finish_pair(self, power: Axes, current: Axes) -> None:
        rule = compared(self.document)["programmed"]["rule"]
        for threshold in {rule.get("lower_threshold"), rule.get("upper_threshold")} - {None}:
            power.axhline(threshold or 0, color=style.INK, linestyle="--", linewidth=0.7, label="Thresholds")
        for limit_ma in self.document["limits_ma"]:
            current.axhline(limit_ma, color=style.INK, linestyle=":", linewidth=0.7, label="Limits")
        power.set(ylabel=_POWER, yscale="log")
        _plain_ticks(power.yaxis)
        current.set(ylabel="Current (mA)")

    def _shade_nights(self, axes: Axes, at: Floats, hours_a_unit: float) -> None:
        start, stop = self.document["days"]["day_hours"]
        is_night = (at * hours_a_unit - start + 1e-6) % 24 >= (stop - start) % 24
        for first, after in zip(*spans(is_night), strict=True):
            axes.axvspan(
                at[first],
                at[min(after, len(at) - 1)],
                color=style.INK,
                alpha=0.06,
                linewidth=0,
                label="Night",
            )

    @staticmethod
    def _window(axes: Axes, at: Floats, table: pd.DataFrame) -> None:
        ends = table["window.least_ma"], table["window.most_ma"]
        axes.fill_between(
            at, *ends, color=style.SKY, alpha=0.25, linewidth=0, label="Assumed therapeutic window"
        )


def _plain_ticks(axis: Axis) -> None:
    """On a logarithmic axis, at 1, 2 and 5, and written as a device shows them."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
