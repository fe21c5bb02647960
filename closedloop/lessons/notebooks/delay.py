import marimo

app = marimo.App(width="medium", app_title="Delay, jitter and prediction")

with app.setup:
    from matplotlib.figure import Figure

    import closedloop
    from closedloop.lessons import loop_figure, page
    from closedloop.lessons.trail import Trail
    from closedloop.report import lesson_figures as drawing

    SERIES = {False: "Reacting", True: "Predicting"}


@app.function
def experiment(latency_ms: float, jitter_ms: float = 0, predicts: bool = False) -> closedloop.Result:
    """The rig is otherwise ideal, so the latency is the whole delay of the loop."""
    values = {
        "duration_s": 8,
        "baseline_s": 2,
        "analysis.settle_s": 2,
        "device": "ideal",
        "link.command_latency_ms": latency_ms,
        "link.command_jitter_ms": jitter_ms,
        "policy.compensate_delay": predicts,
    }
    return closedloop.run(closedloop.Scenario.load("beta-phase-locked", values))


@app.function
def draw(result: closedloop.Result, trail: Trail) -> Figure:
    figure, axes = loop_figure.panels(result)
    trail.draw(axes)
    axes.set(xlabel="Latency (ms)", xlim=(-4, 104), xticks=range(0, 101, 25))
    return figure


@app.cell
def _():
    page.opening(
        "delay",
        """
        Filters, cables, radios and computers all take time, and the rhythm does not wait. A cycle of 20 Hz
        lasts 50 ms, so each millisecond of **latency** lands the pulse 7.2° late. **Jitter** is the part of
        the delay that changes from one pulse to the next (here, its standard deviation).

        The loop below aims at the trough, 180°, of the last lesson's population. It can *react*: see the
        trough and say "now". Or it can **predict**: run the phase forward across the known delay, and send
        the stimulator the time at which to fire.

        Judge the aim by the first pulses. The rose plot counts later ones, and spreads when the loop works,
        because little rhythm is left to aim at.
        """,
    )


@app.cell
def _():
    guess = page.prediction("delay")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("delay", guess)


@app.cell
def _():
    latency = page.slider("Latency (ms)", 0, 100, 1, value=0)
    jitter = page.slider("Jitter (ms)", 0, 20, 1, value=0)
    predicts = page.switch("Predict")
    page.row(latency, jitter, predicts)
    return jitter, latency, predicts


@app.cell
def _(jitter):
    # Naming the jitter here starts a new curve when it moves.
    trail, jitter_ms = Trail(*SERIES.values()), jitter.value
    return jitter_ms, trail


@app.cell
def _(jitter_ms, latency, predicts, trail):
    result = experiment(latency.value, jitter_ms, predicts.value)
    trail.add(latency.value, drawing.suppression_percent(result), SERIES[predicts.value])
    page.picture(draw, result, trail)


@app.cell
def _():
    page.closing("delay")
