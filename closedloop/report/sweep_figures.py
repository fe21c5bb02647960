"""The figures of a sweep: curves with their intervals, a heat map, or a point for each condition.

The main figure is a set of curves along the numeric key with most values. It is a heat map if two numeric
keys have four or more values each, suppression against power if policies are varied along with their dose,
and a point for each condition if no key is numeric. Thin lines in a curve's colour are its controls and its
null.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import cycle
from textwrap import fill, shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.ticker import FormatStrFormatter, LogLocator, MultipleLocator, NullFormatter

from closedloop.analysis.sweeps.intervals import Mean
from closedloop.analysis.sweeps.layout import Curve, CurveLayout
from closedloop.analysis.sweeps.measures import COVERED, MEASURES, POWER
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.analysis.sweeps.stored import CONTROL
from closedloop.core.values import Floats
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing

_COLOURS = (
    style.BLUE,
    style.VERMILION,
    style.GREEN,
    style.ORANGE,
    style.SKY,
    style.PURPLE,
    style.INK,
    style.GREY,
)
_UNITS = {"per_s": "1/s", "s": "s", "ms": "ms", "us": "µs", "hz": "Hz", "deg": "°", "ma": "mA"}
_CONTROL_LINES = {"yoked": "--", "matched-random": ":"}
_MARKERS = "osD^vPX<>"
_MOST_PANELS, _MOST_CURVES, _MOST_POINTS, _MOST_NUMBERS = 6, 16, 60, 12


class SweepFigures:
    """Each method returns a drawing, or None where the sweep has too many conditions or the wrong kind."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._layout = outcome, CurveLayout(outcome)
        self._numbers = cache(lambda metric: _numbers(outcome.means(metric)))

    def best(self, metric: str) -> Drawing | None:
        """The kind of figure that suits the varied keys."""
        return (
            self.against_power(metric) or self.heat_map(metric) or self.curves(metric) or self.points(metric)
        )

    def against_power(self, metric: str) -> Drawing | None:
        layout, curves = self._layout, self._layout.dose_curves()
        names = [layout.name(each.conditions[0], self._own_keys(each.key)) for each in curves]
        looks = _looks(names)
        if metric == POWER or not 0 < len(looks) <= _MOST_CURVES:
            return None
        powers = _numbers(self._outcome.means(POWER))[0]
        if not (powers > 0).any():
            return None

        def draw(canvas: Canvas) -> None:
            (axes,) = _panels(canvas, 1, 5.2)
            for curve, name in zip(curves, names, strict=True):
                shown = [index for index in curve.conditions if powers[index] > 0]
                self._draw(axes, powers[shown], shown, name, looks[name], metric)
            axes.set(xscale="log", xlabel=MEASURES[POWER].label, ylabel=MEASURES[metric].label)
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=FormatStrFormatter("%g"))
            axes.xaxis.set_minor_formatter(NullFormatter())
            self._finish(canvas, metric)

        return draw

    def heat_map(self, metric: str) -> Drawing | None:
        layout, cells = self._layout, self._outcome.manifest.conditions
        keys = [key for key in layout.axes[:2] if len(layout.levels[key]) > 3]
        groups = [group for group in self._outcome.groups(keys) if not layout.control(group[0])]
        if len(keys) < 2 or len(groups) > _MOST_PANELS or MEASURES[metric].is_angle:
            return None
        columns, rows = (sorted(layout.levels[key]) for key in keys)
        means = _numbers(self._outcome.means(metric))[0]
        shown = means[[index for group in groups for index in group]]
        low, high = np.nanmin(shown), np.nanmax(shown)
        colours, scale = (
            ("RdBu", CenteredNorm(0, max(-low, high))) if low < 0 else ("cividis", Normalize(low, high))
        )

        def draw(canvas: Canvas) -> None:
            panels = _panels(canvas, len(groups), 3.8)
            most = _MOST_NUMBERS * 2 // 3 if canvas.is_narrow else _MOST_NUMBERS
            for axes, group in zip(panels, groups, strict=True):
                grid = np.full((len(rows), len(columns)), np.nan)
                for index in group:
                    grid[rows.index(cells[index][keys[1]]), columns.index(cells[index][keys[0]])] = means[
                        index
                    ]
                image = axes.imshow(grid, colours, scale, aspect="auto", origin="lower")
                if len(rows) <= _MOST_NUMBERS and len(columns) <= most:
                    for row, column in np.argwhere(np.isfinite(grid)):
                        ink = (
                            "white"
                            if np.dot(image.cmap(scale(grid[row, column])), (0.3, 0.6, 0.1, 0)) < 0.5
                            else "black"
                        )
                        axes.text(
                            column,
                            row,
                            number(grid[row, column]),
                            ha="center",
                            va="center",
                            color=ink,
                            size=8.5,
                        )
                for axis, key, levels in ((axes.xaxis, keys[0], columns), (axes.yaxis, keys[1], rows)):
                    ticks = range(0, len(levels), math.ceil(len(levels) / most))
                    axis.set_ticks(ticks, [f"{levels[tick]:g}" for tick in ticks])
                    axis.set_label_text(axis_label(key))
                _name(canvas, axes, layout.name(group[0], self._own_keys(*keys)))
            side = "bottom" if canvas.is_narrow else "right"
            panels[0].figure.colorbar(image, ax=panels, label=MEASURES[metric].label, location=side)
            self._finish(canvas, metric)

        return draw

    def curves(self, metric: str) -> Drawing | None:
        """One more key tells the curves of a panel apart, and the rest tell the panels apart."""
        layout, curves = self._layout, self._layout.curves()
        others = sorted(
            self._own_keys(*layout.axes[:1]),
            key=lambda key: -len(layout.levels[key]),
        )
        by_panel: dict[str, list[Curve]] = defaultdict(list)
        for curve in curves:
            by_panel[layout.name(curve.conditions[0], others[1:])].append(curve)
        names = list(dict.fromkeys(layout.name(curve.conditions[0], others[:1]) for curve in curves))
        if not 0 < len(by_panel) <= _MOST_PANELS or len(names) > _MOST_CURVES:
            return None
        looks = _looks(names)

        def draw(canvas: Canvas) -> None:
            panels = _panels(canvas, len(by_panel), 4.0)
            for axes, (title, members) in zip(panels, by_panel.items(), strict=True):
                for curve in members:
                    name = layout.name(curve.conditions[0], others[:1])
                    self._draw(axes, curve.levels, curve.conditions, name, looks[name], metric)
                axes.set(xlabel=axis_label(curves[0].key), ylabel=MEASURES[metric].label)
                if curves[0].key.endswith("phase_deg") and np.ptp(curves[0].levels) >= 180:
                    axes.xaxis.set_major_locator(
                        MultipleLocator(90 if canvas.is_narrow or panels[1:] else 45)
                    )
                _name(canvas, axes, title)
            self._finish(canvas, metric)

        return draw

    def points(self, metric: str) -> Drawing | None:
        means = self._outcome.means(metric)
        if len(means) > _MOST_POINTS:
            return None

        def draw(canvas: Canvas) -> None:
            names = [_short(self._layout.name(index, self._outcome.keys)) for index in range(len(means))]
            if canvas.is_narrow:
                names = [fill(name, 24) for name in names]
            lines = 1 + max(name.count("\n") for name in names)
            axes = canvas.panel(style.WIDE, 1.4 + (0.1 + 0.18 * lines) * len(means))
            centre, low, high = _numbers(means)
            axes.errorbar(
                centre,
                range(len(means)),
                xerr=np.array([centre - low, high - centre]),
                fmt="o",
                color=style.BLUE,
            )
            axes.set_yticks(range(len(means)), names)
            axes.set(xlabel=MEASURES[metric].label, ylim=(len(means) - 0.5, -0.5))
            self._finish(canvas, metric)

        return draw

    def _own_keys(self, *without: str) -> list[str]:
        """The varied keys that tell curves apart. A control is drawn in its policy's colour."""
        return [key for key in self._layout.varied if key not in (CONTROL, *without)]

    def _draw(
        self,
        axes: Axes,
        x: Sequence[float] | Floats,
        shown: list[int],
        name: str,
        look: tuple[str, str],
        metric: str,
    ) -> None:
        """Angles are not joined, since a line would sweep through the whole circle where they wrap."""
        if not shown:
            return
        (centre, low, high), (colour, marker) = self._numbers(metric)[:, shown], look
        if control := self._layout.control(shown[0]):
            _draw_beside(axes, x, centre, colour, f"{control} control", _CONTROL_LINES.get(control, "-."))
            return
        is_joined = not MEASURES[metric].is_angle
        line = "-" if is_joined else "none"
        axes.plot(x, centre, marker=marker, markersize=4, linestyle=line, color=colour, label=_short(name))
        axes.vlines(x, low, high, color=colour, linewidth=0.8)
        if is_joined:
            axes.fill_between(x, low, high, color=colour, alpha=0.14, linewidth=0)
        if metric.startswith("suppression."):
            axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
        if chance := self._outcome.chance_level(metric):
            label = "at random times" if metric.startswith("detection.") else "chance level"
            _draw_beside(axes, x, self._numbers(chance)[0, shown], colour, label, "-.")

    def _finish(self, canvas: Canvas, metric: str) -> None:
        canvas.title(style.literal(f"{headline(self._outcome, metric)}\n{self._outcome.origins}".rstrip()))
        canvas.legend()


def headline(outcome: Outcome, metric: str) -> str:
    """The range of the means, where the better end lies, and whether the runner-up could be better still."""
    layout, (name, unit, is_angle) = CurveLayout(outcome), MEASURES[metric]
    means = _numbers(outcome.means(metric))[0]
    means[[layout.control(index) is not None for index in range(len(means))]] = np.nan
    unit = unit if unit in ("", "°", "%") else f" {unit}"
    if is_angle or not np.isfinite(means).any():
        return name
    low, high = int(np.nanargmin(means)), int(np.nanargmax(means))
    if means[low] == means[high]:
        return f"{name} is {number(means[low])}{unit}{' throughout' if len(means) > 1 else ''}"
    word, sign = ("highest", -1) if metric.startswith("suppression.") or metric == COVERED else ("lowest", 1)
    best, second = np.argsort(sign * means)[:2]
    lead = outcome.difference(
        metric, *((second, best) if sign > 0 else (best, second)), outcome.values(metric)
    )
    doubt = " (tied with the next, within error)" if lead.low is not None and lead.low <= 0 else ""
    where = shorten(layout.name(best, layout.varied), 60, placeholder="…")
    span = f"{number(means[low])} to {number(means[high])}{unit}"
    return f"{name} ranges from {span},\nand is {word} with {where}{doubt}"


def number(value: float, like: float | None = None) -> str:
    """Without an exponent, and to the precision that suits the size of `like`, or else its own."""
    size = abs(value if like is None else like)
    places = 0 if size >= 1000 else 1 if size >= 10 else 3 if 0 < size < 0.1 else 2
    return f"{value:z,.{places}f}".replace("-", "−")


def _numbers(means: Sequence[Mean]) -> Floats:
    """Rows of the means, the lower and the upper ends, with NaN for what is missing."""
    return np.array([(mean.mean, mean.low, mean.high) for mean in means], float).reshape(-1, 3).T


def _panels(canvas: Canvas, count: int, height: float) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    height = min(height, 4.2) if canvas.is_narrow else height
    panels = canvas.panels(style.WIDE, height * (1 + 0.75 * (rows - 1)), count, columns, share="y")
    for axes in panels:
        axes.tick_params(labelleft=True)
    return panels


def _looks(names: list[str]) -> dict[str, tuple[str, str]]:
    return dict(zip(dict.fromkeys(names), zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))


def _draw_beside(
    axes: Axes, x: Sequence[float] | Floats, y: Floats, colour: str, label: str, line: str
) -> None:
    """A thin line in a curve's colour, which the legend explains once, in grey."""
    axes.plot(x, y, linestyle=line, color=colour, linewidth=0.9)
    axes.plot([], [], linestyle=line, color=style.GREY, linewidth=0.9, label=label)


def axis_label(key: str) -> str:
    """`link.latency_ms` as "Link latency (ms)"."""
    words = key.removeprefix("policy.").replace(".", "_")
    ending = next((each for each in _UNITS if words.endswith(f"_{each}")), None)
    if ending and ("_per_" not in words or ending == "per_s"):
        words = f"{words.removesuffix(ending)}({_UNITS[ending]})"
    return style.literal(words[0].upper() + words[1:].replace("_", " "))


def _name(canvas: Canvas, axes: Axes, title: str) -> None:
    axes.set_title(fill(_short(title), 45 if canvas.is_narrow else 80), fontweight="normal", fontsize=9.5)


def _short(name: str) -> str:
    return style.literal(name if len(name) <= 70 else f"{name[:30]}…{name[-39:]}")
