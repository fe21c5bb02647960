import marimo

app = marimo.App(width="medium", app_title="Benefit against energy")

with app.setup:
    import numpy as np
    from matplotlib.figure import Figure

    import closedloop
    from closedloop.lessons import page
    from closedloop.lessons.trail import Trail
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    POLICIES = ["continuous", "amplitude-triggered", "phase-locked", "phase-and-amplitude"]


@app.function
def experiment(policy: str, current_ma: float) -> closedloop.Result:
    values = {
        "duration_s": 16,
        "baseline_s": 2,
        "analysis.settle_s": 2,
        "stimulator.amplitude_ma": current_ma,
    }
    return closedloop.run(closedloop.Scenario.load(f"beta-{policy}", values))


@app.function
def draw(result: closedloop.Result, trail: Trail) -> Figure:
    figure, axes = drawing.panels("at;pt")
    drawing.amplitude(axes["a"], result)
    dose, edges_s = result.metrics["stimulation"], np.linspace(0, 16, 81)
    energy_uj = np.histogram(result.pulses.time_s, edges_s, weights=result.pulses.energy_uj)[0]
    axes["p"].stairs(energy_uj / np.diff(edges_s), edges_s, fill=True, color=style.VERMILION)
    axes["p"].set_title(f"{dose['rate_hz']:.3g} pulses a second cost {dose['power_uw']:.3g} µW on average")
    axes["p"].set(xlabel="Time (s)", xlim=(0, 16), ylabel="Power (µW)")
    trail.draw(axes["t"])
    axes["t"].set(xlabel="Mean power (µW)", xscale="log", xlim=(0.1, 200), ylim=(-12, 118))
    axes["t"].set_xticks([0.1, 1, 10, 100], ["0.1", "1", "10", "100"])
    axes["t"].minorticks_off()
    return figure


@app.cell
def _():
    page.opening(
        "energy",
        """
        An implant runs on a battery, and current that spreads causes side effects. A pulse's energy grows
        with the *square* of its current; power is that energy times the pulses in a second. A **policy**
        decides which pulses are worth giving:

        - **continuous**: a *train* of 130 pulses a second, always, as in conventional deep brain stimulation.
          Cells near the electrode get more than distant ones, which drags the pack apart.
        - **amplitude-triggered**: the same train, only while the measured amplitude is above 0.3.
        - **phase-locked**: one pulse a cycle, at the trough.
        - **phase-and-amplitude**: that pulse, only while the amplitude is above 0.2.

        The ranking that you find belongs to this model. It is not a clinical result.
        """,
    )


@app.cell
def _():
    guess = page.prediction("energy")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("energy", guess)


@app.cell
def _():
    policy = page.menu("Policy", POLICIES, "continuous")
    current = page.slider("Current (mA)", 0.5, 4, 0.25, value=2.5)
    trail = Trail(*POLICIES)
    page.row(policy, current)
    return current, policy, trail


@app.cell
def _(current, policy, trail):
    result = experiment(policy.value, current.value)
    trail.add(result.metrics["stimulation"]["power_uw"], drawing.suppression_percent(result), policy.value)
    page.picture(draw, result, trail)


@app.cell
def _():
    page.closing("energy")
