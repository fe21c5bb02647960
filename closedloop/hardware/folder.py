"""A session's folder. What was recorded is written first, and stays whatever becomes of the analysis."""

import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from closedloop.analysis.documents.session import RecordedMetrics
from closedloop.analysis.metrics import FORMAT, NO_CHANCE_LEVEL, analyse, as_json
from closedloop.core import storage
from closedloop.core.cautions import Caution, cautions_of, replace_warnings
from closedloop.core.values import Pulse
from closedloop.engine.tape import Tape
from closedloop.experiments.result import Result
from closedloop.experiments.surrogate import chance_level
from closedloop.hardware.control import Control
from closedloop.hardware.patient import Patient
from closedloop.hardware.scoring import RECORDING
from closedloop.hardware.session_metrics import add_session_metrics, measured_scenario
from closedloop.scenario.plan import LEAST_SCORED_CYCLES, Plan

MEASURED = "measured.toml"


def save(loop: Patient | Control, planned: Plan, folder: Path) -> RecordedMetrics:
    """Write the folder and return its metrics. `planned` is the plan with which the session began."""
    with storage.new_folder(folder) as draft:
        metrics = _write_recorded(loop, draft)
        try:
            result = score(loop, planned)
            scored = result.save(draft / "scored")
        except Exception as error:
            cause = str(error) or type(error).__name__
            failed = Caution(
                "analysis-failed", f"The analysis did not finish ({cause}). The recording was saved."
            )
            replace_warnings(metrics, [*cautions_of(metrics), failed])
            _write_metrics(metrics, draft)
            return metrics
        for path in scored.iterdir():
            path.replace(draft / path.name)
        scored.rmdir()
    return result.metrics


def _write_recorded(loop: Patient | Control, draft: Path) -> RecordedMetrics:
    stated: dict[str, Any] = {"fs": loop.plan.sample_rate_hz}
    if loop.plan.recording and loop.plan.recording.unit:
        stated["unit"] = loop.plan.recording.unit
    np.savez(draft / RECORDING, signal=loop.log.measured, **stated)
    (draft / "scenario.toml").write_text(loop.plan.scenario.to_toml(), encoding="utf-8")
    if isinstance(loop, Patient) and (measured := measured_scenario(loop)):
        (draft / MEASURED).write_text(measured.to_toml(), encoding="utf-8")

    pulses = pd.DataFrame(map(asdict, loop.log.pulses), columns=[each.name for each in fields(Pulse)])
    pulses.insert(0, "time_s", pulses.pop("time_ns") / 1e9)
    pulses.rename(columns={"target_deg": "target_phase_deg"}).to_csv(draft / "pulses.csv", index=False)
    loop.command_log.table().to_csv(draft / "commands.csv", index=False)

    metrics: RecordedMetrics = {
        "format": FORMAT,
        "accounting": loop.accounting(),
        "warnings": [],
        "warning_codes": [],
    }
    add_session_metrics(metrics, loop)
    metrics.update(as_json(metrics))
    _write_metrics(metrics, draft)
    return metrics


def _write_metrics(metrics: RecordedMetrics, draft: Path) -> None:
    (draft / "metrics.json").write_text(json.dumps(metrics, indent=2) + "\n", encoding="utf-8")


def score(loop: Patient | Control, planned: Plan) -> Result:
    plan, sham, calm = loop.plan, None, None
    if plan.duration_s * plan.band_hz[0] < LEAST_SCORED_CYCLES:
        raise ValueError(f"under {LEAST_SCORED_CYCLES} cycles were recorded")
    is_unscored = (plan.end_ns - plan.scored_from_ns) / 1e9 * plan.band_hz[0] < LEAST_SCORED_CYCLES
    if is_unscored:
        loop.plan = replace(plan, baseline_s=0, scenario=plan.scenario.with_values({"analysis.settle_s": 0}))
    if isinstance(loop, Control):
        loop.tape = Tape(plan)
        loop.tape.end_at(plan.steps)
        calm = slice(plan.samples_before(min(loop.log.pulses.times_ns, default=plan.end_ns)))
    elif loop.tape.responds:
        sham = Tape(planned)  # a source may depend on the length for which it was built
        sham.end_at(plan.steps)
    # A patient does not know its controller, and so has no null.
    null = (
        chance_level(plan, loop.tape.signal, loop.log.pulses.has_targets)
        if isinstance(loop, Control)
        else NO_CHANCE_LEVEL
    )
    run = analyse(loop.plan, loop.record(), sham, null, calm)
    metrics = run.metrics
    loop.plan = plan
    if is_unscored:
        early = Caution("ended-early", "It ended before the scored time, so the figures describe its start.")
        replace_warnings(metrics, [early, *cautions_of(metrics)])
    add_session_metrics(metrics, loop)
    return Result(plan.scenario, as_json(metrics), run.pulses, run.traces)
