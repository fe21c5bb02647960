"""Running throwaway copies of a loop's parts, so that every kernel is compiled before the clock starts."""

from contextlib import suppress

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.kernels import TAU
from closedloop.core.values import Mark, Packet, Pulse
from closedloop.engine.assembly import build_controller
from closedloop.engine.tape import Tape
from closedloop.scenario.plan import Plan

_PACKETS = 40


def warm_up_patient(plan: Plan) -> None:
    amplifier, stimulator = plan.build_amplifier(), plan.scenario.stimulator
    block = min(plan.scenario.link.packet_samples * plan.stride, plan.steps // 2)
    with Tape(plan) as tape:
        for first in (0, block):
            tape.run_until(first + block)
            amplifier.process(tape.signal[first : first + block])
            last = first + block - 1
            amplitude_ma = stimulator.amplitude_ma
            pulse = Pulse(plan.step_times.time_ns(last), amplitude_ma, stimulator.charge_uc(amplitude_ma))
            tape.stimulate(pulse)
            amplifier.disturb(pulse, last)


def warm_up_controller(plan: Plan) -> None:
    """Calibrate on a noisy tone in the band, then answer packets with marks and a gap."""
    scenario, fs = plan.scenario, plan.sample_rate_hz
    baseline, size = plan.baseline_samples, scenario.link.packet_samples
    times_s = np.arange(baseline + _PACKETS * size) / fs
    signal = np.cos(TAU * np.mean(scenario.estimator.band_hz) * times_s)
    signal += np.random.default_rng(0).normal(0, 0.3, len(signal))
    if train_hz := getattr(scenario.cleaning, "recorded_train_hz", None):
        signal += 5 * np.cos(TAU * train_hz * times_s)
    controller = build_controller(plan, plan.build_amplifier())
    with suppress(InputError):  # what is wrong with this baseline need not be wrong with the real one
        if baseline:
            controller.receive(Packet(0, signal[:baseline]))
        for index in range(baseline, len(signal), size):
            if index != len(signal) - 2 * size:
                marks = (Mark(index - 0.5, 1.0),) if index > baseline else ()
                controller.receive(Packet(index, signal[index : index + size], marks))
