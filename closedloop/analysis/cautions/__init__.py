"""Warnings about a run whose numbers are right but easy to misread. Each part adds those about itself."""

from collections.abc import Iterator

from closedloop.analysis.cautions import rhythm, scores
from closedloop.analysis.run import Measurements
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances, SearchOutcome
from closedloop.core.documents import or_nan
from closedloop.scenario.plan import Plan


def cautions(plan: Plan, metrics: Measurements, is_live: bool) -> Iterator[Caution]:
    scenario, search = plan.scenario, metrics["search"]
    commands, faults = metrics["accounting"]["commands"], metrics["accounting"]["faults"]
    run = Circumstances(
        baseline_s=plan.baseline_s,
        settle_s=scenario.analysis.settle_s,
        packet_s=scenario.link.packet_samples / plan.sample_rate_hz,
        ramp_ms=scenario.stimulator.ramp_ms,
        burst_pulses=scenario.stimulator.burst_pulses,
        has_artefact=scenario.artefact.is_present,
        has_sham=metrics["bursts"]["sham"] is not None,
        is_recording=plan.recording is not None,
        is_live=is_live,
        frequency_hz=or_nan(metrics["rhythm"]["frequency_hz"]),
        median_amplitude=or_nan(metrics["rhythm"]["median_amplitude"]),
        burst_threshold=or_nan(metrics["bursts"]["threshold"]),
        plv=or_nan(metrics["targeting"]["plv"]),
        share_within_30_deg=or_nan(metrics["targeting"]["within_30_deg"]),
        search=SearchOutcome(or_nan(search["winner_deg"]), or_nan(search["p_value"])) if search else None,
        commands=commands["total"],
        commands_late=commands["late"],
        commands_refused=commands["refused"],
        pulses_withheld=faults["pulses_withheld"],
        samples_clipped=faults["samples_clipped"],
    )
    yield from scenario.source.cautions()
    yield from rhythm.cautions(plan, metrics)
    yield from scores.cautions(plan, metrics)
    for part in (scenario.stimulator, scenario.amplifier, scenario.cleaning, scenario.policy):
        yield from part.cautions(run)
