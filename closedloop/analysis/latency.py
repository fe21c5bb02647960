"""Where the time went."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from closedloop.core.filters import phase_shifts
from closedloop.core.record import Record
from closedloop.scenario.plan import Plan


def latency(plan: Plan, record: Record, frequency_hz: float) -> dict[str, Any]:
    """The mean delay of each stage. Their total is how late a pulse lands if nothing compensates."""
    link, compute_ms = plan.scenario.link, plan.scenario.controller.compute_ms
    shifts = phase_shifts(record.amplifier_response, np.linspace(0, frequency_hz, 65)[1:])
    nominal_ms = {"link": link.latency_ms, "compute": compute_ms, "command": link.mean_command_ms}
    measured = {stage: _mean_and_p99_ms(record.delays_ns[stage], ms) for stage, ms in nominal_ms.items()}
    stages = {
        "amplifier_ms": 0.0 - 1000 * shifts[-1] / (2 * math.pi * frequency_hz),
        "packet_ms": 1000 * (link.packet_samples - 1) / 2 / plan.sample_rate_hz,
        **{f"{stage}_ms": mean for stage, (mean, _) in measured.items()},
    }
    total_ms = sum(stages.values())
    return {
        **stages,
        "total_ms": total_ms,
        "total_deg": 0.36 * frequency_hz * total_ms,
        **{f"{stage}_p99_ms": p99 for stage, (_, p99) in measured.items()},
    }


def _mean_and_p99_ms(delays_ns: Sequence[int], nominal_ms: float) -> tuple[float, float]:
    delays_ms = np.asarray(delays_ns) / 1e6 if delays_ns else np.array([nominal_ms])
    return float(delays_ms.mean()), float(np.percentile(delays_ms, 99, overwrite_input=True))
