"""The spikes of a network's recorded cells, without and with stimulation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from closedloop.core.traces import Spikes, Traces
from closedloop.report import style
from closedloop.report.canvas import Canvas

_CYCLES = 12
_MOST_CELLS = 100  # of each population
_COLOURS = style.BLUE, style.GREEN, style.PURPLE, style.ORANGE, style.INK


def raster(
    canvas: Canvas,
    traces: Traces,
    pulses: pd.DataFrame,
    scored_s: tuple[float, float],
    band_hz: tuple[float, float],
) -> None:
    """The same few cycles of the sham and of the run, late in the scored time."""
    span_s = min(2 * _CYCLES / sum(band_hz), scored_s[1])
    stop_s = max(span_s, (scored_s[0] + 3 * scored_s[1]) / 4)
    window_s = stop_s - span_s, stop_s
    heights = {name: _height(name, traces) for name in traces.spikes}
    sham, run = canvas.panels(style.WIDE, 3.6, 2, 2, share="y")
    if canvas.is_for_page:  # where so many marks are kept as pixels
        canvas.figure.set_dpi(200)
    for axes, spikes, label in ((sham, traces.sham_spikes, "Sham"), (run, traces.spikes, "Stimulated")):
        _draw(axes, spikes, heights, window_s, canvas.is_for_page)
        axes.set(xlabel="Time (s)", xlim=window_s)
        axes.set_title(label, loc="left", fontweight="normal")
        axes.ticklabel_format(axis="x", useOffset=False)
    times_s = pulses.time_s[pulses.time_s.between(*window_s)]
    run.plot(times_s, np.full(len(times_s), -0.03 * sum(heights.values())), "v", ms=4, color=style.VERMILION)
    run.set_title("▼ Pulse", loc="right", color=style.VERMILION, fontweight="normal", fontsize=9.5)
    canvas.label_y("Recorded cells")
    for axes in (sham, run):
        axes.yaxis.set_inverted(True)
    changes = (_change(name, traces, scored_s[0]) for name in list(heights)[:3])
    canvas.title(style.literal(f"Spikes in the scored time: {', '.join(changes)}"))


def _height(name: str, traces: Traces) -> int:
    last = max(int(spikes[name]["cell"].max(initial=0)) for spikes in (traces.spikes, traces.sham_spikes))
    return min(last + 1, _MOST_CELLS)


def _draw(
    axes: Axes, spikes: Spikes, heights: dict[str, int], window_s: tuple[float, float], as_pixels: bool
) -> None:
    edges = np.cumsum([0, *heights.values()])
    for number, (name, height) in enumerate(heights.items()):
        rows = spikes[name]
        rows = rows[
            (rows["time_s"] >= window_s[0]) & (rows["time_s"] <= window_s[1]) & (rows["cell"] < height)
        ]
        colour = _COLOURS[number % len(_COLOURS)]
        axes.plot(
            rows["time_s"], edges[number] + rows["cell"], "|", ms=1.8, color=colour, rasterized=as_pixels
        )
    axes.set_yticks((edges[1:] + edges[:-1]) / 2, list(heights))


def _change(name: str, traces: Traces, from_s: float) -> str:
    count, sham_count = (
        np.count_nonzero(spikes[name]["time_s"] >= from_s) for spikes in (traces.spikes, traces.sham_spikes)
    )
    if not sham_count:
        return f"{name} {count:,} against none in the sham"
    return f"{name} {count / sham_count:.0%} of the sham's"
