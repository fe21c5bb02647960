"""Where the time went."""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from closedloop.core.filters import phase_shifts
from closedloop.core.percentiles import percentile
from closedloop.core.record import Record
from closedloop.scenario.plan import Plan


class LatencyMetrics(TypedDict):
    amplifier_ms: float
    packet_ms: float
    link_ms: float
    compute_ms: float
    command_ms: float
    total_ms: float
    total_deg: float
    link_p99_ms: float
    compute_p99_ms: float
    command_p99_ms: float


def latency(plan: Plan, record: Record, frequency_hz: float) -> LatencyMetrics:
    """The mean delay of each stage. Their total is how late a pulse lands if nothing compensates."""
    scenario, delays_ns = plan.scenario, record.delays_ns
    shifts = phase_shifts(record.amplifier_response, np.linspace(0, frequency_hz, 65)[1:])
    amplifier_ms = 0.0 - 1000 * shifts[-1] / (2 * math.pi * frequency_hz)
    packet_ms = 1000 * (scenario.link.packet_samples - 1) / 2 / plan.sample_rate_hz
    link_ms, link_p99_ms = _mean_and_p99_ms(delays_ns["link"], scenario.link.latency_ms)
    compute_ms, compute_p99_ms = _mean_and_p99_ms(delays_ns["compute"], scenario.controller.compute_ms)
    command_ms, command_p99_ms = _mean_and_p99_ms(delays_ns["command"], scenario.link.mean_command_ms)
    total_ms = amplifier_ms + packet_ms + link_ms + compute_ms + command_ms
    return {
        "amplifier_ms": amplifier_ms,
        "packet_ms": packet_ms,
        "link_ms": link_ms,
        "compute_ms": compute_ms,
        "command_ms": command_ms,
        "total_ms": total_ms,
        "total_deg": 0.36 * frequency_hz * total_ms,
        "link_p99_ms": link_p99_ms,
        "compute_p99_ms": compute_p99_ms,
        "command_p99_ms": command_p99_ms,
    }


def _mean_and_p99_ms(delays_ns: Sequence[int], nominal_ms: float) -> tuple[float, float]:
    if not delays_ns:
        return float(nominal_ms), float(nominal_ms)
    return float(np.mean(delays_ns)) / 1e6, percentile(np.asarray(delays_ns), 99) / 1e6
