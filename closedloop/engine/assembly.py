"""From a plan to its controller, and to the simulation that runs it."""

from collections.abc import Callable

from closedloop.core.pulse_log import PulseLog
from closedloop.core.timing import EventQueue, NominalLoop, nanoseconds
from closedloop.devices.amplifier import Amplifier
from closedloop.devices.stimulator import Stimulator
from closedloop.engine.batching import BatchedSimulation, allows_batches
from closedloop.engine.controller import Calibration, Controller, calibrated
from closedloop.engine.simulation import Simulation
from closedloop.engine.tape import Tape
from closedloop.estimators.base import Estimator
from closedloop.policies.base import PolicySetup
from closedloop.policies.controls import ControlSettings, Playing
from closedloop.scenario.plan import Plan

EstimatorBuilder = Callable[[float, float], Estimator]  # takes the sampling rate and the horizon


def build_simulation(
    plan: Plan,
    build_estimator: EstimatorBuilder | None = None,
    *,
    in_batches: bool = True,
    donated: PulseLog | None = None,
    calibration: Calibration = calibrated,
) -> Simulation:
    """The plan's loop with its own controller. Batches change no result, and are used where they can be.

    `donated` holds the pulses of a control's donor, if that has been run already.
    """
    controller, pulses = (
        build_controller(plan, plan.build_amplifier(), build_estimator, calibration),
        programme(plan, donated),
    )
    loop = (BatchedSimulation if in_batches and allows_batches(plan) else Simulation)(plan, controller)
    loop.stimulator.play(pulses)
    return loop


def programme(plan: Plan, donated: PulseLog | None = None) -> PulseLog:
    """The pulses that an open-loop control plays. Any other policy has none."""
    if not isinstance(control := plan.scenario.policy, ControlSettings):
        return PulseLog()
    if donated is None:
        assert plan.donor is not None
        loop = build_simulation(plan.donor)
        with loop.tape:
            loop.run(lambda done: None)
        donated = loop.log.pulses
    start_ns = min([nanoseconds(s=plan.baseline_s) + nominal_delay_ns(plan), *donated.times_ns[:1]])
    burst_rate_hz = plan.scenario.stimulator.burst_rate_hz
    generator = plan.streams.generator("control", getattr(control, "shuffle", 0))
    playing = Playing(start_ns, plan.end_ns, burst_rate_hz, plan.recording is not None, generator)
    return control.programme(donated, playing)


def run_control(plan: Plan, donated: PulseLog) -> Tape:
    """The source of a control's run. Its pulses ignore the signal, so it needs no controller."""
    events = EventQueue()
    with Tape(plan) as tape:
        Stimulator(plan.scenario.stimulator, events, plan.clock, tape.stimulate).play(
            programme(plan, donated)
        )
        events.run_until(plan.end_ns)
        tape.run_until(plan.steps)
    return tape


def build_controller(
    plan: Plan,
    amplifier: Amplifier,
    build_estimator: EstimatorBuilder | None = None,
    calibration: Calibration = calibrated,
) -> Controller:
    """The scenario's estimator and policy, told the loop's nominal timing and nothing else."""
    scenario, link = plan.scenario, plan.scenario.link
    loop = NominalLoop(
        sample_rate_hz=plan.sample_rate_hz,
        packet_samples=link.packet_samples,
        delay_ns=nominal_delay_ns(plan),
        jitter_ns=nanoseconds(ms=link.loop_jitter_ms),
        amplifier_response=amplifier.response,
    )
    policy = scenario.policy.build(
        PolicySetup(
            loop,
            scenario.estimator.band_hz,
            plan.streams.generator("policy"),
            scenario.stimulator.amplitude_ma,
        )
    )
    fs = plan.sample_rate_hz
    cleaner = scenario.cleaning.build(fs)
    estimator = (build_estimator or scenario.estimator.build)(
        fs, policy.horizon_s + cleaner.delay_samples / fs
    )
    return Controller(cleaner, estimator, policy, plan.baseline_samples, calibration)


def nominal_delay_ns(plan: Plan) -> int:
    link, compute_ms = plan.scenario.link, plan.scenario.controller.compute_ms
    return sum(nanoseconds(ms=ms) for ms in (link.latency_ms, compute_ms, link.mean_command_ms))
