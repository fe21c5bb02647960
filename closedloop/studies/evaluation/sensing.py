"""What the device can tell of the unstimulated rhythm. No response to stimulation enters these numbers.

The source's own signal is replayed through the device. So the truth is the Hilbert reference, which the
surrogate noise is scored against too.
"""

import math
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop.analysis.documents.evaluation import BurstDetection, PhaseAccuracy, SensingFindings
from closedloop.analysis.run import RunMetrics
from closedloop.core.errors import InputError
from closedloop.core.values import Recording
from closedloop.experiments.running import run_plan
from closedloop.policies.dimensions import TRAIN_HZ
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan


def sensing(scenario: Scenario, unstimulated: Recording, frequency_hz: float) -> SensingFindings:
    return {
        "phase": _phase_accuracy(scenario, unstimulated),
        "bursts": _burst_detection(scenario, unstimulated, frequency_hz),
    }


def _phase_accuracy(scenario: Scenario, unstimulated: Recording) -> PhaseAccuracy | None:
    """Of one pulse in every cycle."""
    values = {"policy": {"kind": "phase-locked"}, "analysis.noise_null": True}
    metrics = _replayed(scenario, unstimulated, values)
    if metrics is None or (error_deg := metrics["targeting"]["mean_abs_error_deg"]) is None:
        return None
    return {"error_deg": error_deg, "noise_error_deg": metrics["targeting"]["noise_abs_error_deg"]}


def _burst_detection(
    scenario: Scenario, unstimulated: Recording, frequency_hz: float
) -> BurstDetection | None:
    """Of a train that is on while the amplitude, averaged over one cycle, is at the level of a burst."""
    policy = {
        "kind": "amplitude-triggered",
        "rate_hz": min(TRAIN_HZ, math.floor(scenario.stimulator.fastest_train_hz)),
        "threshold_percentile": scenario.analysis.burst_percentile,
        "smoothing_ms": 1000 / frequency_hz,
    }
    values: dict[str, Any] = {"policy": policy, "analysis.noise_null": False}
    if not scenario.estimator.gives_amplitude:
        values["estimator.kind"] = "wiener"
    if (metrics := _replayed(scenario, unstimulated, values)) is None:
        return None
    found, duration_ms = metrics["detection"], metrics["bursts"]["run"]["median_duration_ms"]
    covered, at_random = found["covered_percent"], found["random"]["covered_percent"]
    if duration_ms is None or covered is None or at_random is None:
        return None
    return {
        "median_duration_ms": duration_ms,
        "onset_delay_ms": found["onset_delay_ms"],
        "covered_percent": covered,
        "random_covered_percent": at_random,
    }


def _replayed(scenario: Scenario, unstimulated: Recording, values: dict[str, Any]) -> RunMetrics | None:
    """None if this policy cannot run here, which the search then reports."""
    replay = {"source": {"kind": "replay", "path": "unstimulated"}, "duration_s": None}
    single = {"stimulator.burst_pulses": 1, "stimulator.ramp_ms": None}
    try:
        with threadpool_limits(1):
            return run_plan(Plan.of(scenario.with_values(replay | single | values), unstimulated)).metrics
    except InputError:
        return None
