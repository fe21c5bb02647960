"""The shipped patients that the course offers."""

from typing import Any

# A patient's rhythm waxes and wanes, so its runs are longer than a model's.
RUN: dict[str, Any] = {"duration_s": 70, "baseline_s": 20, "analysis.settle_s": 2}

# Each is a shipped scenario, with these changes.
PATIENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "cortical beta": ("patient-cortex", RUN),
    "subthalamic beta": ("patient-stn", RUN),
    "beta from an implant": ("patient-percept", RUN),
    "finger tremor": ("patient-tremor-g2", RUN),
    "a second finger tremor": ("patient-tremor-s6", RUN),
}
