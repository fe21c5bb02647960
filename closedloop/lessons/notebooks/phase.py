import marimo

app = marimo.App(width="medium", app_title="Phase and amplitude")

with app.setup:
    import numpy as np
    from matplotlib.figure import Figure
    from scipy import signal

    import closedloop
    from closedloop.core.values import Complexes, Floats
    from closedloop.lessons import page
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    FS = 1000  # so a sample is a millisecond
    WINDOW = 1024  # the newest samples, from which the phase is worked out
    FUTURES_MS = np.arange(0, 310, 10)
    NOWS = np.arange(2000, 28_000, 260)
    SHOWN_NOW = NOWS[25]  # within a burst, where the rhythm is plain to see


@app.function
def record() -> Floats:
    source = {"kind": "bursty-beta", "snr_db": 10}
    values = {"duration_s": 30, "source": source, "policy.kind": "none"}
    return np.asarray(closedloop.run(closedloop.Scenario().with_values(values)).traces.measured, float)


@app.function
def analytic(samples: Floats, width_hz: float) -> Complexes:
    """A exp(iφ), from a band-pass run forwards and backwards and the Hilbert transform."""
    band_pass = signal.butter(2, (20 - width_hz / 2, 20 + width_hz / 2), "bandpass", fs=FS, output="sos")
    return np.asarray(signal.hilbert(signal.sosfiltfilt(band_pass, samples)))


@app.function
def errors_deg(samples: Floats, width_hz: float) -> dict[int, float]:
    """The mean error of the phase at "now", by how many milliseconds of the future are known."""
    hindsight, errors = analytic(samples, width_hz)[NOWS], {}
    for future_ms in FUTURES_MS:
        known = samples[NOWS[:, None] + future_ms + np.arange(1 - WINDOW, 1)]
        missed = np.angle(analytic(known, width_hz)[:, -1 - future_ms] / hindsight, deg=True)
        errors[int(future_ms)] = float(np.abs(missed).mean())
    return errors


@app.function
def draw(samples: Floats, width_hz: float, future_ms: int, errors: dict[int, float]) -> Figure:
    figure, axes = drawing.panels("ae;pe")
    times_ms = np.arange(-300, 301)
    whole = analytic(samples, width_hz)[SHOWN_NOW + times_ms]
    cut = analytic(samples[: SHOWN_NOW + future_ms + 1][-WINDOW:], width_hz)[-301 - future_ms :]
    axes["a"].plot(times_ms, samples[SHOWN_NOW + times_ms], color=style.GREY, linewidth=0.7, label="Signal")
    for series, colour, dash, label in (
        (whole, style.BLUE, "-", "Hindsight"),
        (cut, style.VERMILION, "--", "As known"),
    ):
        axes["a"].plot(times_ms[: len(series)], np.abs(series), dash, color=colour, label=label)
        axes["p"].plot(times_ms[: len(series)], np.angle(series, deg=True) % 360, dash, color=colour)
    for name in "ap":
        top = drawing.BELOW_LEGEND if name == "a" else 1
        axes[name].axvline(0, 0, top, color=style.INK, linewidth=0.8)
        axes[name].axvspan(future_ms, 300, 0, top, color=style.GREY, alpha=0.2, linewidth=0, label="Unknown")
        axes[name].set(xlabel="Time from now (ms)", xlim=(-300, 300))
    ratio = cut[300] / whole[300]
    axes["a"].set(
        title=f"The amplitude now is {abs(ratio):.0%} of its hindsight value", ylabel="Signal (a.u.)"
    )
    style.legend_above(axes["a"])
    title = f"The phase now is off by {abs(np.angle(ratio, deg=True)):.0f}°"
    axes["p"].set(title=title, ylabel="Phase (°)", yticks=[0, 180, 360])

    reached = FUTURES_MS[future_ms <= FUTURES_MS]  # the rest would give the prediction away
    axes["e"].plot(reached, [errors[each] for each in reached], color=style.VERMILION)
    axes["e"].plot(future_ms, errors[future_ms], "o", color=style.INK, clip_on=False)
    axes["e"].set(xlabel="Future known (ms)", xlim=(0, 300), ylabel="Mean phase error (°)", ylim=(0, 90))
    axes["e"].set_title(f"Mean of {len(NOWS)} moments: off by {errors[future_ms]:.0f}°")
    axes["e"].grid(alpha=0.3)
    return figure


@app.cell
def _():
    page.opening(
        "phase",
        r"""
        Write a rhythm as $A \cos φ$. The **amplitude** $A$ says how strong it is. The **phase** $φ$ says
        where it is in its cycle: 0° at the peak, 180° at the trough.

        One sample cannot give two numbers. The usual method filters the recording to a band around the
        rhythm, then uses the **Hilbert transform** to make its partner $A \sin φ$. The pair is an arrow of
        length $A$ at angle $φ$. Both steps weigh samples on *both* sides of each moment. That is harmless
        in a finished recording, but a stimulator needs the phase now, where the recording ends.
        """,
    )


@app.cell
def _():
    guess = page.prediction("phase")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("phase", guess)


@app.cell
def _():
    future = page.slider("Future known (ms)", 0, 300, 10, value=300)
    width = page.slider("Width of the band (Hz)", 4, 16, 2, value=8)
    page.row(future, width)
    return future, width


@app.cell
def _():
    samples = record()
    return (samples,)


@app.cell
def _(samples, width):
    errors = errors_deg(samples, width.value)
    return (errors,)


@app.cell
def _(errors, future, samples, width):
    page.picture(draw, samples, width.value, future.value, errors)


@app.cell
def _():
    page.closing("phase")
