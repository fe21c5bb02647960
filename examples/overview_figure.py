"""Draw the README's figure: python examples/overview_figure.py docs/figures/overview.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import closedloop

BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8C8C8C"
PATIENT, SHOWN_S = "patient-stn", 1.0

figure = Figure(figsize=(9, 2.8), layout="constrained")
trace, curve = figure.subplots(1, 2, width_ratios=[5, 4])

result = closedloop.run(closedloop.Scenario.load(PATIENT))
traces, pulses_s, start_s = result.traces, result.pulses.time_s, result.scenario.baseline_s
times_s, size = np.arange(len(traces.signal)) / traces.step_rate_hz, traces.sham_signal.std()
trace.plot(times_s, traces.sham_signal / size, color=GREY, linewidth=0.7, label="Sham")
trace.plot(times_s, traces.signal / size, color=BLUE, linewidth=1, label="Stimulated")
trace.plot(pulses_s, np.interp(pulses_s, times_s, traces.signal) / size, ".", color=VERMILION, label="Pulse")
trace.set(xlim=(start_s, start_s + SHOWN_S), ylim=(-3.5, 4.5), xlabel="Time (s)", ylabel="Signal (SD)")
trace.set_title("A patient fitted to subthalamic beta", loc="left", weight="bold", size=10.5)
trace.legend(loc="upper right", ncols=3, frameon=False, borderaxespad=0)

latencies = {"link.latency_ms": [0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 80]}
for label, colour, values in (
    ("Forecast", BLUE, {}),
    ("No forecast", VERMILION, {"policy.compensate_delay": False}),
    ("Yoked control", GREY, {"policy.kind": "yoked"}),
):
    runs = closedloop.sweep(
        PATIENT, latencies, values=values | {"analysis.noise_null": False}, seeds=4, workers=1
    )
    means = runs.groupby("link.latency_ms")["suppression.band_power_db"].mean()
    curve.plot(means.index, means, ".-", color=colour, label=label)
curve.set(xlabel="Link latency (ms)", ylabel="Suppression (dB)", ylim=(-1.5, 2.2))
curve.set_title("Latency's cost (assumed response)", loc="left", weight="bold", size=10.5)
curve.legend(loc="upper right", frameon=False, borderaxespad=0)

for axes in (trace, curve):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1], dpi=120)
