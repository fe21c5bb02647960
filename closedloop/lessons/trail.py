"""A student's own curve, which gains a point with each run."""

from collections import defaultdict

from matplotlib.axes import Axes

from closedloop.report import style

_LOOKS = ((style.BLUE, "o"), (style.VERMILION, "s"), (style.GREEN, "^"), (style.PURPLE, "D"))


class Trail:
    """Suppression against one quantity, in up to four named series."""

    def __init__(self, *series: str) -> None:
        self._looks = dict(zip(series or [""], _LOOKS, strict=False))
        self._points: dict[str, dict[float, float]] = defaultdict(dict)

    def add(self, x: float, percent: float, series: str = "") -> None:
        self._points[series][x] = percent
        self._newest = x, percent

    def draw(self, axes: Axes, *, zooms: bool = False) -> None:
        """With `zooms`, the scale follows the points, so that a few percent can be seen."""
        found = [percent for points in self._points.values() for percent in points.values()]
        reach = max(5, *map(abs, found)) if zooms else 100
        lowest = min(-0.35 * reach, 1.3 * min(found))
        axes.axhspan(lowest, 0, color=style.GREY, alpha=0.13, linewidth=0)
        axes.text(0.01, 0.02, "amplified", color=style.INK, fontsize=8, transform=axes.transAxes)
        for series, points in self._points.items():
            colour, marker = self._looks[series]
            xs, percents = zip(*sorted(points.items()), strict=True)
            axes.plot(xs, percents, ":", color=colour, marker=marker, markersize=5, label=series)
        axes.plot(*self._newest, "o", markersize=12, markerfacecolor="none", color=style.INK)
        if len(found) == 1:
            title = f"Your first run: {round(found[0])}%. Try another"
        else:
            title = f"Your {len(found)} runs range from {round(min(found))}% to {round(max(found))}%"
        axes.set(title=title.replace("-", "−"), ylabel="Suppression (%)", ylim=(lowest, 1.4 * reach))
        if any(self._points):
            axes.legend(loc="upper left", ncols=2, borderaxespad=0, fontsize=8, labelspacing=0.2)
