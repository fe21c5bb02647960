import marimo

app = marimo.App(width="medium", app_title="Synchrony in a population")

with app.setup:
    import marimo as mo
    from matplotlib.figure import Figure

    import closedloop
    from closedloop.lessons import circle, loop_figure, page
    from closedloop.lessons.trail import Trail
    from closedloop.report import lesson_figures as drawing


@app.function
def experiment(phase_deg: float, coupling_per_s: float = 11, current_ma: float = 1.2) -> closedloop.Result:
    values = {
        "duration_s": 12,
        "baseline_s": 3,
        "analysis.settle_s": 2,
        "source.coupling_per_s": coupling_per_s,
        "policy.target_phase_deg": phase_deg,
        "stimulator.amplitude_ma": current_ma,
    }
    return closedloop.run(closedloop.Scenario.load("beta-phase-locked", values))


@app.function
def draw(result: closedloop.Result, trail: Trail) -> Figure:
    figure, axes = loop_figure.panels(result)
    figure.axes[0].set_ylim(0, 1 / drawing.BELOW_LEGEND)  # full synchrony, whatever the coupling
    trail.draw(axes)
    axes.set(xlabel="Target phase (°)", xlim=(-15, 375), xticks=range(0, 361, 90))
    return figure


@app.cell
def _():
    page.opening(
        "synchrony",
        r"""
        Picture 1,000 neurons as runners on a circular track, each lapping about 20 times a second. Noise
        and unequal speeds spread them out; **coupling** pulls each towards the pack. An electrode records
        their average, so its amplitude measures **synchrony**: 1 if all run together, near 0 if they are
        spread all round. This is the Kuramoto model.

        A pulse moves a runner at phase $θ$ by an amount proportional to $−\sin θ$: always towards 0°,
        whether that is ahead or behind. The loop below gives one pulse a cycle, when the pack passes the
        target phase. Each run is compared with a **sham**, which has the same noise and no pulses.
        **Suppression** is how much weaker the rhythm is than in the sham. The round **rose plot** counts the
        scored pulses by the phase at which they really landed. The four circles at the bottom show a
        quarter of the runners as a pulse arrives. They run anticlockwise, and the arrow is their average.
        """,
    )


@app.cell
def _():
    guess = page.prediction("synchrony")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("synchrony", guess)


@app.cell
def _():
    phase = page.slider("Target phase (°)", 0, 360, 15, value=90)
    coupling = page.slider("Coupling (1/s)", 0, 20, 1, value=11)
    current = page.slider("Current (mA)", 0, 4, 0.2, value=1.2)
    page.row(phase, coupling, current)
    return coupling, current, phase


@app.cell
def _(coupling, current):
    # Naming the two controls here starts a new curve when either moves.
    trail, setting = Trail(), (coupling.value, current.value)
    return setting, trail


@app.cell
def _(phase, setting, trail):
    result = experiment(phase.value, *setting)
    trail.add(phase.value, drawing.suppression_percent(result))
    mo.vstack([page.picture(draw, result, trail), page.picture(circle.draw, result)])


@app.cell
def _():
    page.closing("synchrony")
