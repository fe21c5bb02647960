import marimo

app = marimo.App(width="medium", app_title="Playground")

with app.setup:
    from typing import Any

    import marimo as mo
    from matplotlib.figure import Figure

    import closedloop
    from closedloop.lessons import loop_figure, page, readout
    from closedloop.lessons.patients import PATIENTS
    from closedloop.report import lesson_figures as drawing

    SLOW = "Spiking STN-GPe (Brian2, slow)"
    # Each source is a shipped scenario, shortened and with these changes.
    SOURCES: dict[str, tuple[str, dict[str, Any]]] = {
        "Steady beta (Kuramoto)": ("beta-phase-locked", {"source.oscillators": 200}),
        "Bursting beta (Kuramoto)": ("beta-bursting", {}),
        "Beta (STN-GPe rates)": (
            "beta-phase-locked",
            {"source": {"kind": "stn-gpe-rate"}, "stimulator.amplitude_ma": 3},
        ),
        "Beta (Bonhoeffer-van der Pol)": (
            "beta-phase-locked",
            {"source": {"kind": "bonhoeffer-van-der-pol", "oscillators": 200}, "stimulator.amplitude_ma": 2},
        ),
        "Tremor (Wilson-Cowan)": ("tremor-phase-locked", {"duration_s": 12, "baseline_s": 4}),
        **{f"Patient: {label}": patient for label, patient in PATIENTS.items()},
        "Synthetic beta (does not respond)": ("beta-phase-locked", {"source": {"kind": "bursty-beta"}}),
        SLOW: ("spiking-phase-locked", {}),
    }
    DEVICES = ["ideal", "embedded", "research-usb", "implant"]
    ESTIMATORS = ["resonant", "nonresonant", "locking", "echt", "cfir", "ar", "kalman", "wiener"]
    AIMING = ["phase-locked", "phase-and-amplitude", "phase-locked-bursts", "self-tuning"]
    TRAINS = ["continuous", "amplitude-triggered", "dual-threshold", "pi", "random-intermittent"]
    POLICIES = [*AIMING, *TRAINS, "none"]


@app.function
def starting_point(source: str) -> closedloop.Scenario:
    name, changes = SOURCES[source]
    short = {"duration_s": 10, "baseline_s": 3, "analysis.settle_s": 1}
    return closedloop.Scenario.load(name, short | changes)


@app.function
def compose(
    source: str,
    device: str,
    estimator: str,
    policy: str,
    phase_deg: float,
    current_ma: float,
    extra_ms: float,
) -> closedloop.Scenario:
    values = {
        "description": f"{source}: {policy} stimulation, {estimator} estimator, {device} device",
        "device": device,
        "estimator.kind": estimator,
        "policy": {"kind": policy, **({"target_phase_deg": phase_deg} if policy in AIMING else {})},
        "stimulator.amplitude_ma": current_ma,
        **({} if policy == "phase-locked" else {"stimulator.burst_pulses": None}),
    }
    scenario = starting_point(source).with_values(values)
    return scenario.with_values({"link.latency_ms": scenario.link.latency_ms + extra_ms})


@app.function
def draw(result: closedloop.Result) -> Figure:
    figure, axes = drawing.panels("aa;cr", polar="r")
    drawing.amplitude(axes["a"], result)
    loop_figure.first_pulses(axes["c"], result)
    drawing.rose(axes["r"], result)
    return figure


@app.function
def outcome(*controls: Any) -> mo.Html:
    """`controls` are the arguments of `compose`."""
    try:
        result = closedloop.run(compose(*controls))
    except closedloop.InputError as error:
        return page.notice(error, kind="danger")
    return mo.vstack([page.picture(draw, result), readout.below_figure(result, "playground.toml")])


@app.cell
def _():
    page.opening(
        "playground",
        """
        Build a loop of your own. To keep it, download its scenario: `closedloop run playground.toml` gives
        the same numbers and a full report. These runs are short, so lengthen `duration_s` in that file
        before you trust a small difference.
        """,
    )


@app.cell
def _():
    source = page.menu("Source", list(SOURCES), "Steady beta (Kuramoto)")
    device = page.menu("Device", DEVICES, "embedded")
    estimator = page.menu("Estimator", ESTIMATORS, "resonant")
    policy = page.menu("Policy", POLICIES, "phase-locked")
    latency = page.latency_slider()
    page.row(source, device, estimator, policy)
    return device, estimator, latency, policy, source


@app.cell
def _(source):
    start = starting_point(source.value).model_dump()
    phase = page.slider("Target phase (°)", 0, 360, 5, value=start["policy"]["target_phase_deg"])
    current = page.slider("Current (mA)", 0, 5, 0.1, value=start["stimulator"]["amplitude_ma"])
    return current, phase


@app.cell
def _(current, latency, phase, policy):
    page.row(current, latency, *([phase] if policy.value in AIMING else []))


@app.cell
def _(current, device, estimator, latency, phase, policy, source):
    if source.value == SLOW:
        mo.output.replace(mo.md("*Simulating every spike. The first run also compiles the network.*"))
    outcome(
        source.value, device.value, estimator.value, policy.value, phase.value, current.value, latency.value
    )


@app.cell
def _():
    meanings = page.folded(
        "What the choices mean",
        """
        The target phase and the current return to values that suit the source whenever you change it. Trains
        usually need more current than aimed pulses do. Thresholds come from the baseline, so on a steady
        rhythm they lie near its full strength, and the policies that use them do little. The spiking network
        is compiled first, and then takes some seconds a run.

        The extra latency adds to the device's own, on the way to the controller, and policies that aim
        predict across it. The patients are those of lesson 7. Their own loop uses the *wiener* estimator.
        The rose plot spreads when a loop works, because little rhythm is left to aim at.

        The loop delay can be negative, because the amplifier's high-pass filter advances a slow rhythm.

        | Estimator | Finds the phase by |
        |:--|:--|
        | resonant, locking | the oscillators of lesson 2; locking gives no amplitude |
        | nonresonant | an oscillator tuned far above the rhythm |
        | echt | a Hilbert transform corrected at the newest sample |
        | cfir | a filter designed to imitate the Hilbert transform from the past alone |
        | ar | forecasting the missing future, then the Hilbert transform |
        | kalman | tracking a noisy oscillator fitted to the baseline |
        | wiener | the best linear forecast for the baseline's spectrum |

        | Policy | Gives |
        |:--|:--|
        | phase-locked | one pulse a cycle at the target phase; for tremor, a short burst |
        | phase-and-amplitude | one pulse a cycle, while the amplitude is above the baseline's median |
        | continuous | a 130 Hz train |
        | amplitude-triggered | that train, while the amplitude is above the baseline's median |
        | phase-locked-bursts | five pulses at 130 Hz, which suit tremor but span most of a beta cycle |
        | self-tuning | pulses at a phase that it searches for, starting from the target |
        | dual-threshold | a train that ramps up above one amplitude and down below another |
        | pi | a train whose current is steered to hold the amplitude at a target |
        | random-intermittent | a train that is on at random, as a control |
        """,
    )
    page.ending(meanings)
