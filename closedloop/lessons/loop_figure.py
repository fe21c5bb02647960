"""The figure of a running loop. Its close-up is of the first pulses, which meet the rhythm at full size."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closedloop.analysis import circular
from closedloop.analysis.run import Run
from closedloop.report import lesson_figures as drawing
from closedloop.report import style

_CYCLES = 10
_MOST_POINTS = 1000


def panels(result: Run) -> tuple[Figure, Axes]:
    """Amplitude, first pulses and rose plot, and a fourth panel left for the lesson."""
    figure, axes = drawing.panels("af;cr", polar="r")
    drawing.amplitude(axes["a"], result)
    first_pulses(axes["c"], result)
    drawing.rose(axes["r"], result)
    return figure, axes["f"]


def first_pulses(axes: Axes, result: Run) -> None:
    """Some cycles from just before the first pulse, or from the loop's start if there was none."""
    traces, pulses, fs = result.traces, result.pulses, result.traces.step_rate_hz
    span = round(fs * _CYCLES / np.mean(result.metrics["rhythm"]["band_hz"]))
    first_s = pulses.time_s.iloc[0] if len(pulses) else result.scenario.baseline_s or 0
    start = max(0, min(round(first_s * fs - span / 8), len(traces.signal) - span))
    steps = np.arange(start, min(start + span, len(traces.signal)))[:: max(1, span // _MOST_POINTS)]
    times_s, signal = steps / fs, traces.signal[steps]
    if traces.sham_signal is not None:
        axes.plot(times_s, traces.sham_signal[steps], color=style.GREY, label="Sham")
    axes.plot(
        times_s, signal, color=style.BLUE, label="Source" if traces.sham_signal is None else "Stimulated"
    )
    shown_s = pulses.time_s[pulses.time_s <= times_s[-1]]
    heights, size = np.interp(shown_s, times_s, signal), 6 if len(shown_s) < 3 * _CYCLES else 3
    axes.plot(shown_s, heights, "o", markersize=size, color=style.VERMILION, label="Pulse")
    axes.set(title=_finding(result, len(shown_s)), xlabel="Time (s)", xlim=times_s[[0, -1]])
    axes.set_ylabel(signal_label(result))
    style.legend_above(axes)


def signal_label(result: Run) -> str:
    return f"Signal ({style.literal(result.metrics.get('patient', {}).get('unit') or 'a.u.')})"


def _finding(result: Run, count: int) -> str:
    """Where the first `count` pulses land. Of a burst, only the pulse that was aimed counts."""
    if not count:
        return "No pulse was given"
    if result.pulses.target_phase_deg.nunique() > 1:
        return "The first pulses: the policy moves its target as it runs"
    aimed = result.pulses.iloc[:count].dropna(subset="target_phase_deg")
    if aimed.empty:
        return "The first pulses are aimed at no phase"
    which = f"first {len(aimed)} {'bursts start' if len(aimed) < count else 'pulses land'}"
    phases = np.radians(aimed.true_phase_deg.dropna().to_numpy())
    if circular.uniformity_p(phases) < circular.FALSE_ALARMS:
        return f"The {which} at {round(np.angle(circular.resultant(phases), deg=True)) % 360}° on average"
    # The mean of so few scattered angles would say nothing.
    return f"{(aimed.error_deg.abs() <= 30).sum()} of the {which} within 30° of the target"
