import marimo

app = marimo.App(width="medium", app_title="Artefacts, and the road to hardware")

with app.setup:
    import marimo as mo
    import numpy as np
    from matplotlib.figure import Figure
    from scipy import signal

    import closedloop
    from closedloop.lessons import page
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    CLEANINGS = ["none", "hold", "interpolate", "template"]
    DEVICES = ["ideal", "embedded", "research-usb", "implant"]


@app.function
def experiment(
    has_artefact: bool, train_hz: float = 130, sample_rate_hz: float = 250, cleaning: str = "none"
) -> closedloop.Result:
    values = {
        "duration_s": 60,
        "baseline_s": 20,
        "amplifier.sample_rate_hz": sample_rate_hz,
        "link.packet_samples": round(sample_rate_hz / 50),
        "cleaning.kind": cleaning,
        "policy.rate_hz": train_hz,
        **({} if has_artefact else {"artefact": None}),
    }
    return closedloop.run(closedloop.Scenario.load("artefact-self-triggering", values))


@app.function
def draw(result: closedloop.Result) -> Figure:
    figure, axes = drawing.panels("as", height=3)
    traces, on_percent = result.traces, result.metrics["stimulation"]["time_on_percent"]
    for series, fs, colour, label in (
        (traces.true_amplitude, traces.step_rate_hz, style.BLUE, "True"),
        (traces.estimated_amplitude, traces.sample_rate_hz, style.VERMILION, "Estimated"),
    ):
        means = series.reshape(-1, round(fs / 10)).mean(axis=1)
        axes["a"].plot(np.arange(len(means)) / 10, means, color=colour, linewidth=0.9, label=label)
    counts, edges_s = np.histogram(result.pulses.time_s, bins=600, range=(0, 60))
    top = axes["a"].get_ylim()[1]
    axes["a"].stairs(top * (counts > 0), edges_s, fill=True, color=style.GREY, alpha=0.25, label="Train on")
    axes["a"].set_title(f"After 20 s of baseline, the train is on {on_percent:.0f}% of the time")
    axes["a"].set(xlabel="Time (s)", xlim=(0, 60), ylabel="Beta amplitude (a.u.)", ylim=(0, top))
    style.legend_above(axes["a"])

    in_band = []
    for series, fs, colour, label in (
        (traces.signal, traces.step_rate_hz, style.BLUE, "True"),
        (traces.measured, traces.sample_rate_hz, style.VERMILION, "Raw"),
    ):
        hz, density = signal.welch(series[round(20 * fs) :], fs, nperseg=round(fs))
        axes["s"].plot(hz[2:61], 10 * np.log10(density[2:61]), color=colour, label=label)
        in_band.append(density[16:25].sum())
    axes["s"].axvspan(16, 24, 0, drawing.BELOW_LEGEND, color=style.SKY, alpha=0.18, linewidth=0, label="Band")
    axes["s"].set_title(f"Raw beta power is {in_band[1] / in_band[0]:.1f}× the truth")
    axes["s"].set(xlabel="Frequency (Hz)", xlim=(0, 60), ylabel="Power density (dB re 1 a.u.²/Hz)")
    style.legend_above(axes["s"])
    return figure


@app.function
def on_device(device: str, policy: str) -> closedloop.Result:
    values = {"duration_s": 10, "baseline_s": 2, "analysis.settle_s": 2, "source.oscillators": 200}
    return closedloop.run(closedloop.Scenario.load(f"beta-{policy}", {**values, "device": device}))


@app.function
def draw_device(result: closedloop.Result) -> Figure:
    figure, axes = drawing.panels("ad", height=2.6)
    drawing.amplitude(axes["a"], result)
    latency = result.metrics["latency"]
    stages_ms = {
        "Wait in\nthe packet": latency["packet_ms"],
        "Links,\nboth ways": latency["link_ms"] + latency["command_ms"],
        "Filters and\ncomputing": latency["amplifier_ms"] + latency["compute_ms"],
    }
    axes["d"].bar_label(
        axes["d"].bar(list(stages_ms), list(stages_ms.values()), color=style.BLUE), fmt="%.1f"
    )
    axes["d"].set(title=f"The loop takes {latency['total_ms']:.1f} ms", ylabel="Mean delay (ms)")
    axes["d"].set_ylim(0, max(1, 1.15 * max(stages_ms.values())))
    return figure


@app.cell
def _():
    page.opening(
        "artefacts",
        """
        The electrode that listens sits beside the one that stimulates, so each pulse leaves an **artefact**,
        here hundreds of times the size of the rhythm. A 130 Hz train of them is a sum of tones, or
        *harmonics*, at 130, 260, 390, 520 Hz and so on. Sampling then **aliases** whatever the amplifier's
        filter lets through: a tone appears at its distance from the nearest multiple of the sample rate.

        The loop below switches a train on while beta (16 to 24 Hz) is strong. Its signal does not respond to
        pulses, so any change that you see is an error of measurement. The controller can clean its samples:
        *hold* and *interpolate* replace the 2 ms after each pulse, and *template* learns the artefact's shape
        and subtracts it.
        """,
    )


@app.cell
def _():
    guess = page.prediction("artefacts")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("artefacts", guess)


@app.cell
def _():
    artefact = page.switch("Artefact")
    train = page.slider("Train (Hz)", 110, 150, 5, value=130)
    rate = page.menu("Sample rate (Hz)", {"250": 250, "500": 500, "1000": 1000}, "250")
    cleaning = page.menu("Cleaning", CLEANINGS, "none")
    page.row(artefact, train, rate, cleaning)
    return artefact, cleaning, rate, train


@app.cell
def _(artefact, cleaning, rate, train):
    page.picture(draw, experiment(artefact.value, train.value, rate.value, cleaning.value))


@app.cell
def _():
    mo.md("""
    ## The road to hardware

    A device also sets the delay. An *embedded* processor handles each sample as it comes. A *research-usb*
    amplifier sends a computer 20 ms of samples at a time. An *implant* radios out a quarter of a second at a
    time, and loses some. Here they run two policies from the last lesson on a population that responds, with
    prediction and no artefact. The devices are illustrative, not models of any product.

    The controller sees only packets and sends only commands, so the same one can drive real hardware.
    `closedloop control` runs it on a live stream, and `closedloop patient` plays the brain for a controller
    on your bench. Neither is for use on people.
    """)


@app.cell
def _():
    device = page.menu("Device", DEVICES, "embedded")
    policy = page.menu("Policy", ["phase-locked", "amplitude-triggered"], "phase-locked")
    page.row(device, policy)
    return device, policy


@app.cell
def _(device, policy):
    page.picture(draw_device, on_device(device.value, policy.value))


@app.cell
def _():
    page.closing("artefacts")
