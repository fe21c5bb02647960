import marimo

app = marimo.App(width="medium", app_title="Oscillators as measuring devices")

with app.setup:
    import marimo as mo
    import numpy as np
    from matplotlib.figure import Figure

    from closedloop import estimators
    from closedloop.core.values import Floats
    from closedloop.lessons import page
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    FS = 1000
    TIMES_S = np.arange(4 * FS) / FS
    SETTLED = TIMES_S >= 1
    FREQUENCIES_HZ = np.arange(13, 27.5, 0.5)
    LOOKS = {"locking": (style.VERMILION, "--"), "resonant": (style.BLUE, "-")}

    Errors = dict[str, dict[float, Floats]]


@app.function
def errors_rad(coupling: float, damping: float, noise_sd: float, adapts: bool) -> Errors:
    """Estimated minus true phase at each sample, by oscillator and by the frequency of the signal."""
    noise = noise_sd * np.random.default_rng(1).standard_normal(len(TIMES_S))
    bare = {"prefilter": "none", "detrend_cycles": 0, **({} if adapts else {"adaptation_gain": 0})}
    errors: Errors = {}
    for kind, own in {"locking": {"coupling": coupling}, "resonant": {"damping": damping}}.items():
        oscillator, errors[kind] = estimators.create(kind, FS, (12, 28), 0, **bare, **own), {}
        for frequency_hz in FREQUENCIES_HZ:
            phase = 2 * np.pi * frequency_hz * TIMES_S
            oscillator.reset()
            errors[kind][frequency_hz] = np.unwrap(oscillator.process(np.cos(phase) + noise).phase - phase)
    return errors


@app.function
def slips(error: Floats) -> bool:
    return bool(np.ptp(error[SETTLED]) > 2 * np.pi)


@app.function
def offset_and_scatter_deg(error: Floats) -> tuple[float, float]:
    offset = np.angle(np.exp(1j * error[SETTLED].mean()), deg=True)
    return float(offset), float(np.degrees(error[SETTLED].std()))


@app.function
def draw(errors: Errors, frequency_hz: float) -> Figure:
    figure, axes = drawing.panels("lf;rf")
    for kind, (colour, dash) in LOOKS.items():
        panel, error = axes[kind[0]], errors[kind][frequency_hz]
        panel.axhline(0, color=style.GREY, linewidth=0.8)
        panel.plot(TIMES_S[: 2 * FS], np.angle(np.exp(1j * error[: 2 * FS]), deg=True), color=colour)
        offset, scatter = offset_and_scatter_deg(error)
        finding = f"{'lags' if offset < 0 else 'leads'} by {abs(offset):.0f}° ± {scatter:.0f}°"
        finding = "slips by whole cycles" if slips(error) else finding
        panel.set(title=f"The {kind} oscillator {finding}", xlabel="Time (s)", xlim=(0, 2))
        panel.set(ylabel="Estimate − truth (°)", ylim=(-180, 180), yticks=range(-180, 181, 90))
        offsets = [
            np.nan if slips(each) else offset_and_scatter_deg(each)[0] for each in errors[kind].values()
        ]
        axes["f"].plot(FREQUENCIES_HZ, offsets, dash, marker=".", color=colour, label=kind.capitalize())
    held = [hz for hz, error in errors["locking"].items() if not slips(error)]
    axes["f"].axvline(frequency_hz, color=style.INK, linewidth=0.8)
    axes["f"].set_title(f"Locking holds from {min(held):g} to {max(held):g} Hz" if held else "Locking fails")
    axes["f"].set(xlabel="Frequency of the signal (Hz)", ylabel="Mean of estimate − truth (°)")
    axes["f"].set(xlim=(13, 27), ylim=(-100, 100), yticks=range(-90, 91, 45))
    axes["f"].grid(alpha=0.3)
    axes["f"].legend()
    return figure


@app.cell
def _():
    page.opening(
        "oscillators",
        r"""
        To get the phase without the future, let the signal $s$ drive an oscillator, and read the
        oscillator's phase instead (Rosenblum et al. 2021). Here are two, each with its own frequency $ω$
        tuned to 20 Hz.

        - A **locking** oscillator is a clock that the signal nudges: $\dot θ = ω − ε s \sin θ$. Its
          *coupling* sets the strength $ε$ of the nudge.
        - A **resonant** oscillator is a swing that the signal pushes: $\ddot x + α \dot x + ω^2 x = s$. Its
          *damping* sets the friction $α$. The size of the swing gives the amplitude as well.

        The signal below is a cosine, so its true phase is known. The ± is the scatter (standard deviation) of
        the error after the first second.
        """,
    )


@app.cell
def _():
    guess = page.prediction("oscillators")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("oscillators", guess)


@app.cell
def _():
    frequency = page.slider("Signal (Hz)", 13, 27, 0.5, value=20)
    noise = page.slider("Noise (SD; the amplitude is 1)", 0, 1, 0.25, value=0)
    adapts = page.switch("Adapt the tuning")
    coupling = page.slider("Coupling (locking)", 0.1, 0.8, 0.1, value=0.4)
    damping = page.slider("Damping (resonant)", 0.1, 1, 0.1, value=0.3)
    mo.vstack([page.row(frequency, noise), page.row(coupling, damping, adapts)])
    return adapts, coupling, damping, frequency, noise


@app.cell
def _(adapts, coupling, damping, noise):
    errors = errors_rad(coupling.value, damping.value, noise.value, adapts.value)
    return (errors,)


@app.cell
def _(errors, frequency):
    page.picture(draw, errors, frequency.value)


@app.cell
def _():
    page.closing("oscillators")
