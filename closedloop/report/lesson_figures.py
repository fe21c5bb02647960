"""The panels that several lessons share. Each title states what the panel shows for that run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closedloop.analysis.run import Run
from closedloop.core.documents import or_nan
from closedloop.report import style
from closedloop.report.run_figures import unit_of

BELOW_LEGEND = 0.82  # the share of a panel's height that `style.legend_above` leaves to the data

_CLOSE_UP_CYCLES = 8
_LOCKED_PLV = 0.2
_MOST_POINTS = 1000


def panels(mosaic: str, height: float = 4.7, polar: str = "") -> tuple[Figure, dict[str, Axes]]:
    """A wide column and a narrow one. The margins are fixed, so the axes hold still between runs."""
    figure = Figure(figsize=(style.WIDE, height))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    return figure, figure.subplot_mosaic(
        mosaic,
        width_ratios=[3, 2],
        gridspec_kw={**margins, "wspace": 0.2, "hspace": 0.55},
        per_subplot_kw={name: {"projection": "polar"} for name in polar},
    )


def suppression_percent(result: Run) -> float:
    return or_nan(result.metrics["suppression"]["amplitude_percent"])


def loop(result: Run) -> tuple[Figure, Axes]:
    """Amplitude, close-up and rose plot, and a fourth panel left for the lesson."""
    figure, axes = panels("af;cr", polar="r")
    amplitude(axes["a"], result)
    close_up(axes["c"], result)
    rose(axes["r"], result)
    return figure, axes["f"]


def amplitude(axes: Axes, result: Run) -> None:
    traces, (scored_from_s, end_s) = result.traces, result.metrics["rhythm"]["scored_s"]
    _with_sham(axes, traces.true_amplitude, traces.sham_amplitude, traces.step_rate_hz, 0, end_s)
    start_s = result.scenario.baseline_s or 0
    axes.axvline(start_s, 0, BELOW_LEGEND, color=style.VERMILION, linestyle="--", label="Loop starts")
    axes.axvspan(
        0, scored_from_s, 0, BELOW_LEGEND, color=style.GREY, alpha=0.13, linewidth=0, label="Not scored"
    )
    percent = result.metrics["suppression"]["amplitude_percent"]
    if percent is None:
        title = "This signal does not respond to pulses"
    elif round(percent) == 0:
        title = "No effect: the rhythm is as strong as in the sham"
    elif percent > 0:
        title = f"Suppressed: the rhythm is {percent:.0f}% weaker than in the sham"
    else:
        title = f"Amplified: the rhythm is {-percent:.0f}% stronger than in the sham"
    axes.set(title=title, ylabel=f"Amplitude ({unit_of(result)})", ylim=(0, None))
    style.legend_above(axes)


def close_up(axes: Axes, result: Run) -> None:
    """Some cycles around the middle one of the scored pulses."""
    traces, rhythm, pulses = result.traces, result.metrics["rhythm"], result.pulses
    span_s, end_s = 2 * _CLOSE_UP_CYCLES / sum(rhythm["band_hz"]), rhythm["scored_s"][1]
    scored_s = pulses.time_s[pulses.scored].to_numpy()
    stop_s = min(end_s, scored_s[len(scored_s) // 2] + span_s / 2) if len(scored_s) else end_s
    shown = _with_sham(axes, traces.signal, traces.sham_signal, traces.step_rate_hz, stop_s - span_s, stop_s)
    times_s = pulses.time_s[pulses.time_s.between(stop_s - span_s, stop_s)].to_numpy()
    size = 6 if len(times_s) < 3 * _CLOSE_UP_CYCLES else 3
    axes.plot(times_s, np.interp(times_s, *shown), "o", markersize=size, color=style.VERMILION, label="Pulse")
    phase_deg, plv = (result.metrics["targeting"][key] for key in ("mean_phase_deg", "plv"))
    if not len(scored_s):
        title = "No pulse was scored"
    elif pulses.target_phase_deg[pulses.scored].nunique() > 1:
        title = "The policy moves its target as it runs"
    elif phase_deg is None or or_nan(plv) < _LOCKED_PLV:
        title = "Pulses fall all over the cycle"
    else:
        title = f"Pulses land at {round(phase_deg) % 360}° on average"
    axes.set(title=title, ylabel=f"Signal ({unit_of(result)})")
    style.legend_above(axes)


def rose(axes: Any, result: Run) -> None:
    scored, within = result.pulses[result.pulses.scored], result.metrics["targeting"]["within_30_deg"]
    counts, edges = np.histogram((scored.true_phase_deg + 7.5) % 360, bins=24, range=(0, 360))
    axes.bar(np.radians(edges[:-1]), counts, np.radians(15), color=style.BLUE)
    key = f"Pulses per 15°\nof true phase.\nRim: {counts.max():,}"
    if len(targets := scored.target_phase_deg.dropna().unique()) == 1:
        axes.axvline(np.radians(targets[0]), color=style.VERMILION, linestyle="--")
        key += "\nDashed: target"
    axes.set_thetagrids([0, 90, 180, 270], ["0°\npeak", "90°", "180°  \ntrough   ", "270°"], fontsize=8)
    axes.set(yticks=[], ylim=(0, max(1, counts.max())))
    # The circle shrinks within its cell, to leave room for the label on top and the key beside it.
    cell = axes.get_position(original=True)
    axes.set_position([cell.x0 + 0.025, cell.y0 - 0.04, cell.width * 0.58, cell.height - 0.01])
    place = {"transform": axes.figure.transFigure}
    axes.text(cell.x1, cell.y0, key, fontsize=8, ha="right", **place)
    title = "No pulse had a target phase" if within is None else f"{within:.0%} land within 30° of the target"
    axes.set_title(title, y=cell.y1).set(x=cell.x0, y=cell.y1 + 0.018, **place)


def _with_sham(axes: Axes, series: Any, sham: Any, fs: float, start_s: float, stop_s: float) -> Any:
    """Plot a stretch of a series over its sham's, and return the series' times and values."""
    first, last = max(0, round(start_s * fs)), min(len(series), round(stop_s * fs))
    indices = np.arange(first, last, max(1, (last - first) // _MOST_POINTS))
    if sham is not None:
        axes.plot(indices / fs, sham[indices], color=style.GREY, label="Sham")
    axes.plot(
        indices / fs, series[indices], color=style.BLUE, label="Source" if sham is None else "Stimulated"
    )
    axes.set(xlabel="Time (s)", xlim=(start_s, stop_s))
    return indices / fs, series[indices]
