"""Test vectors: a stretch of signal, and what the Python controller makes of it."""

import math

import numpy as np

from closedloop.core.c_values import Constant, Wide
from closedloop.core.timing import Ticks
from closedloop.core.values import Command, Floats, Packet
from closedloop.firmware.freezing import Frozen
from closedloop.firmware.header import Verbatim, header

_CYCLES, _LEAST_PACKETS = 50, 4  # after the estimator has settled
_COMPARED = 500  # estimates
_GAINS = (2.0, 0.2)  # at the start and at the end, so that thresholds are crossed
_LAST_COMMAND = Verbatim("{UINT32_MAX, INT64_MAX, 0}")


def python_answers(frozen: Frozen, samples: Floats) -> list[tuple[int, Command]]:
    """Each command for some samples, with the last sample of its packet."""
    controller, size = frozen.controller(), frozen.plan.scenario.link.packet_samples
    answer = controller.receive(Packet(0, samples[: len(samples) // size * size], each=size))
    assert answer
    return [(last, each) for last, commands in answer.by_packet.items() for each in commands]


def vectors_header(frozen: Frozen) -> str:
    samples, ticks = _samples(frozen), Ticks(frozen.plan.sample_rate_hz)
    commands = [
        [last, Wide(ticks.time_ns(last) + each.wait_ns if each.at_ns is None else each.at_ns), each.level]
        for last, each in python_answers(frozen, samples)
    ]
    frozen.estimator.reset()
    stride = math.ceil(len(samples) / _COMPARED)
    estimate = frozen.estimator.process(samples)[::stride]
    estimates = np.where(estimate.valid, [estimate.phase, estimate.amplitude], np.nan).T
    constants = [
        Constant("VECTOR_BYTES", max(4 * len(samples), 16 * (len(commands) + 1)), "of the longest array"),
        Constant("VECTOR_SAMPLES", samples),
        Constant("VECTOR_STRIDE", stride),
        Constant("VECTOR_ESTIMATES", estimates),
        Constant("VECTOR_COMMANDS", [*commands, _LAST_COMMAND]),
    ]
    comment = ["Written by `closedloop export`: the scenario's signal, fading and with a gap."]
    return header("CL_VECTORS_H", comment, {"The samples, and Python's answers to them": constants})


def _samples(frozen: Frozen) -> Floats:
    estimator, size = frozen.estimator, frozen.plan.scenario.link.packet_samples
    cycle = math.ceil(estimator.fs / np.mean(estimator.band))
    count = math.ceil(estimator.settle_s * estimator.fs) + max(_CYCLES * cycle, _LEAST_PACKETS * size)
    signal = np.resize(frozen.signal[np.isfinite(frozen.signal)], count)
    samples = signal.mean() + (signal - signal.mean()) * np.geomspace(*_GAINS, count)
    samples[count - _CYCLES * cycle // 2 :][:cycle] = np.nan
    return np.asarray(samples.astype(np.float32), np.float64)
