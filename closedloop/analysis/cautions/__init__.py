"""Warnings about a run whose numbers are right but easy to misread. Each part adds those about itself."""

from collections.abc import Iterator
from typing import Any

from closedloop.analysis.cautions import rhythm, scores
from closedloop.core.circumstances import Circumstances
from closedloop.scenario.plan import Plan


def cautions(plan: Plan, metrics: dict[str, Any], is_live: bool) -> Iterator[str]:
    scenario = plan.scenario
    run = Circumstances(
        metrics=metrics,
        baseline_s=plan.baseline_s,
        settle_s=scenario.analysis.settle_s,
        packet_s=scenario.link.packet_samples / plan.sample_rate_hz,
        ramp_ms=scenario.stimulator.ramp_ms,
        burst_pulses=scenario.stimulator.burst_pulses,
        has_artefact=scenario.artefact.is_present,
        is_recording=plan.recording is not None,
        is_live=is_live,
    )
    yield from scenario.source.cautions()
    yield from rhythm.cautions(plan, metrics)
    yield from scores.cautions(plan, metrics)
    for part in (scenario.stimulator, scenario.amplifier, scenario.cleaning, scenario.policy):
        yield from part.cautions(run)
