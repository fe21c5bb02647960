import marimo

app = marimo.App(width="medium", app_title="A patient's rhythm")

with app.setup:
    from collections import defaultdict
    from typing import Any

    import marimo as mo
    import numpy as np
    from matplotlib.figure import Figure

    import closedloop
    from closedloop.analysis import circular
    from closedloop.core.traces import Series
    from closedloop.experiments.fits import Fit
    from closedloop.lessons import loop_figure, page, readout, upload
    from closedloop.lessons.patients import PATIENTS, RUN
    from closedloop.lessons.trail import Trail
    from closedloop.report import lesson_figures as drawing
    from closedloop.report import style

    MODEL, OWN = "lesson 3's model", "your recording"
    POLICIES = ["phase-locked", "continuous", "amplitude-triggered"]
    AHEAD_MS = [10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 400, 600, 800, 1200, 1600]
    SHOWN_S = 4
    # What the student's curve can be drawn against, and how each axis looks.
    AXES: dict[str, dict[str, Any]] = {
        "target phase": {"xlabel": "Target phase (°)", "xlim": (-15, 375), "xticks": range(0, 361, 90)},
        "latency": {"xlabel": "Extra latency (ms)", "xlim": (-5, 2000), "xticks": [0, 50, 200, 800]},
        "power": {"xlabel": "Mean power (µW)", "xlim": (0, 250), "xticks": [0, 1, 10, 100]},
    }


@app.function
def shipped() -> dict[str, closedloop.Scenario]:
    """The model gets the patients' estimator, so that it is the rhythm that differs."""
    model = {"duration_s": 12, "baseline_s": 4, "analysis.settle_s": 2, "estimator.kind": "wiener"}
    sources = {MODEL: ("beta-phase-locked", model), **PATIENTS}
    return {label: closedloop.Scenario.load(*source) for label, source in sources.items()}


@app.function
def at_rest(scenario: closedloop.Scenario) -> closedloop.Result:
    return closedloop.run(scenario.with_values({"policy": {"kind": "none"}, "analysis.noise_null": False}))


@app.function
def forecast_errors_deg(phase: Series, fs: float) -> dict[int, float]:
    """The mean error, by milliseconds ahead, of adding the usual advance to a phase that is known exactly."""
    errors = {}
    for ahead_ms in AHEAD_MS:
        steps = round(ahead_ms * fs / 1000)
        advances = (phase[steps:] - phase[:-steps])[::5].astype(float)
        missed = circular.wrapped(advances - np.angle(circular.resultant(advances)))
        errors[ahead_ms] = circular.accuracy(missed)["mean_abs_error_deg"]
    return errors


@app.function
def draw_rest(result: closedloop.Result) -> Figure:
    figure, axes = drawing.panels("se", height=2.6)
    traces, fs = result.traces, result.traces.step_rate_hz
    steps = np.arange(0, round(SHOWN_S * fs), 2)
    axes["s"].plot(steps / fs, traces.signal[steps], color=style.GREY, linewidth=0.7, label="Signal")
    axes["s"].plot(steps / fs, traces.true_amplitude[steps], color=style.BLUE, label="Rhythm's amplitude")
    low, high = np.percentile(traces.true_amplitude, [10, 90]) / np.median(traces.true_amplitude)
    axes["s"].set_title(f"At rest, amplitude spans {low:.2f} to {high:.2f}× its median")
    axes["s"].set(xlabel="Time (s)", xlim=(0, SHOWN_S), ylabel=loop_figure.signal_label(result))
    style.legend_above(axes["s"])

    errors = forecast_errors_deg(traces.true_phase, fs)
    axes["e"].axhline(90, color=style.GREY, linestyle="--")
    axes["e"].text(11, 93, "a blind guess", fontsize=8)
    axes["e"].plot(AHEAD_MS, list(errors.values()), color=style.VERMILION)
    axes["e"].plot(100, errors[100], "o", color=style.INK, clip_on=False)
    axes["e"].set(title=f"A 100 ms forecast is off by {errors[100]:.0f}°", xscale="log", xlim=(10, 1600))
    axes["e"].set(xlabel="Time ahead (ms)", ylabel="Mean phase error (°)", ylim=(0, 105), yticks=[0, 45, 90])
    axes["e"].set_xticks([10, 30, 100, 300, 1000], ["10", "30", "100", "300", "1000"])
    axes["e"].minorticks_off()
    return figure


@app.function
def experiment(
    scenario: closedloop.Scenario,
    policy: str = "phase-locked",
    phase_deg: float = 180,
    extra_ms: float = 0,
    current_ma: float = 2,
) -> closedloop.Result:
    values = {
        "description": f"Lesson 7: {policy} stimulation",
        "policy": {"kind": policy, **({"target_phase_deg": phase_deg} if policy == "phase-locked" else {})},
        "link.latency_ms": scenario.link.latency_ms + extra_ms,
        "stimulator.amplitude_ma": current_ma,
    }
    return closedloop.run(scenario.with_values(values))


@app.function
def record(
    trails: dict[Any, Trail], result: closedloop.Result, policy: str, phase_deg: float, extra_ms: float
) -> dict[str, Trail]:
    """Add a run to its curve on each axis, and return those. Along a curve, other controls are fixed."""
    current_ma, power_uw = result.scenario.stimulator.amplitude_ma, result.metrics["stimulation"]["power_uw"]
    places = {
        "target phase": (phase_deg, (extra_ms, current_ma)),
        "latency": (extra_ms, (phase_deg, current_ma)),
        "power": (power_uw, (phase_deg, extra_ms)),
    }
    if policy != "phase-locked":
        del places["target phase"]
    for axis, (x, fixed) in places.items():
        trails[axis, fixed].add(x, drawing.suppression_percent(result), policy)
    return {axis: trails[axis, fixed] for axis, (_, fixed) in places.items()}


@app.function
def draw(result: closedloop.Result, curves: dict[str, Trail], against: str) -> Figure:
    figure, axes = loop_figure.panels(result)
    against = against if against in curves else "power"  # a train has no target phase
    curves[against].draw(axes, zooms=True)
    if against != "target phase":
        axes.set_xscale("symlog", linthresh=50 if against == "latency" else 1)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    axes.set(**AXES[against])
    return figure


@app.function
def likeness(fit: Fit) -> mo.Html:
    """A file's name and its channels' are the student's own text, so none of this is Markdown."""
    metrics = fit.metrics
    verdicts = ", ".join(f"{name} {row['verdict']}" for name, row in metrics["likeness"].items())
    found = (
        f"Fitted a rhythm of {metrics['rhythm']['peak_hz']:.3g} Hz to {metrics['name']}. It is now in the "
        f"menu below. Goodness of fit: {verdicts}. Its responses to pulses are assumed."
    )
    return mo.vstack([page.notice(found, kind="success"), *map(page.notice, metrics["warnings"])])


@app.cell
def _():
    page.opening(
        "patient",
        """
        So far the brain was a model made for teaching. A **virtual patient** is an oscillator whose numbers
        are **fitted** to a person's recording, until its spectrum and its bursts are like the recording's.
        It then draws endless new signal, and unlike a recording it knows its true phase.

        A recording at rest cannot show what a pulse does. So each patient's response to a pulse is
        **assumed**: it works best at the trough, and its size is set from a study of tremor (Cagnan et
        al. 2013), which for beta is a guess. The response to a train is assumed too, except that its depth
        is fitted for the two tremors, which were also recorded under stimulation.

        The first figure has no pulses, so it needs neither assumption. On the left is the rhythm, with the
        span that holds its amplitude for 80% of the time. On the right, the exact phase at each moment is run
        forward at the rhythm's usual speed, and that **forecast** is compared with what then happened.
        """,
    )


@app.cell
def _():
    guess = page.prediction("patient")
    return (guess,)


@app.cell
def _(guess):
    page.verdict("patient", guess)


@app.cell
def _():
    files = mo.ui.file(multiple=True, max_size=upload.LARGEST_MB * 10**6, label="Choose a recording")
    fields = mo.ui.dictionary(
        {flag: mo.ui.text(label=f"{label} (`{flag}`)") for flag, label in upload.FIELDS.items()}
    )
    advice = mo.md(
        f"""
        Take beta, tremor or alpha at rest, a minute if you can, in a file of up to {upload.LARGEST_MB} MB:
        CSV, EDF, MATLAB, NumPy and most others. For BrainVision, choose all three files. Leave the fields
        empty unless a message asks for one. The file goes only to the computer that runs this course, and no
        copy is saved.
        """
    )
    page.folded("Load a recording of your own", mo.vstack([advice, files, page.row(*fields.values())]))
    return fields, files


@app.cell
def _(fields, files):
    own = {}
    if files.value:
        try:
            with mo.status.spinner("Fitting. The first fit also compiles, which can take a minute.") as _busy:
                _fit = upload.fit(
                    [(each.name, each.contents) for each in files.value],
                    fields.value,
                    lambda done: _busy.update(subtitle=f"{done:.0%}"),
                )
            own[OWN] = _fit.scenario.with_values(RUN)
            mo.output.replace(likeness(_fit))
        except closedloop.InputError as _error:
            mo.output.replace(page.notice(_error, kind="danger"))
    return (own,)


@app.cell
def _(own):
    rhythm = page.menu("Rhythm", shipped() | own, OWN if own else MODEL)
    page.row(rhythm)
    return (rhythm,)


@app.cell
def _(rhythm):
    trails: dict[Any, Trail] = defaultdict(lambda: Trail(*POLICIES))  # each rhythm starts its own
    page.picture(draw_rest, at_rest(rhythm.value))
    return (trails,)


@app.cell
def _():
    mo.md("""
    ## The same experiments

    This loop predicts across its latency, with a forecast learnt from the baseline. On a patient, **every
    suppression below rests on the responses named under the figure**, and is of one run.

    Pulses at random would land within 30° of the target 17% of the time. The *chance level* is the
    phase error of a loop that sees only noise.
    *Amplitude-triggered* here waits until the amplitude is above the baseline's median.
    """)


@app.cell
def _():
    policy = page.menu("Policy", POLICIES, "phase-locked")
    against = page.menu("Plot your runs against", list(AXES), "target phase")
    phase = page.slider("Target phase (°)", 0, 360, 15, value=180)
    latency = page.latency_slider()
    current = page.slider("Current (mA)", 0.5, 5, 0.5, value=2)
    return against, current, latency, phase, policy


@app.cell
def _(against, current, latency, phase, policy):
    _aim = [phase] if policy.value == "phase-locked" else []
    mo.vstack([page.row(policy, against), page.row(current, latency, *_aim)])


@app.cell
def _(current, latency, phase, policy, rhythm, trails):
    try:
        result = experiment(rhythm.value, policy.value, phase.value, latency.value, current.value)
    except closedloop.InputError as _error:
        mo.stop(True, page.notice(_error, kind="danger"))
    curves = record(trails, result, policy.value, phase.value, latency.value)
    return curves, result


@app.cell
def _(against, curves, result):
    mo.vstack(
        [page.picture(draw, result, curves, against.value), readout.below_figure(result, "patient.toml")]
    )


@app.cell
def _():
    page.closing("patient")
