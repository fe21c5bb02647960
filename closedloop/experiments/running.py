"""One experiment: the loop, its sham and their analysis."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from closedloop.analysis.metrics import analyse
from closedloop.core.progress import Progress, watched
from closedloop.engine.assembly import build_simulation
from closedloop.engine.simulation import Simulation
from closedloop.engine.tape import Tape, run_sham
from closedloop.experiments.result import Result
from closedloop.experiments.surrogate import chance_level
from closedloop.scenario.model import Scenario, as_scenario
from closedloop.scenario.plan import Plan

_SHAM_SHARE = 0.25  # of the time, roughly


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    values: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run one experiment and its sham: the same source with the same noise and no pulses.

    `scenario` is a Scenario, a shipped name, a TOML file or a stored folder. `values` changes dotted keys, as
    in `{"link.latency_ms": 20}`. `progress` is called now and then with the share done, from 0 to 1. Without
    it, long work in a notebook shows a bar.
    """
    with watched("Simulating", progress) as advance:
        return run_plan(Plan.of(as_scenario(scenario, values)), advance)


def run_plan(
    plan: Plan,
    progress: Progress | None = None,
    get_sham: Callable[[Plan, Progress], Tape] = run_sham,
    build_loop: Callable[[Plan], Simulation] = build_simulation,
) -> Result:
    """`get_sham` lets runs on the same source and seed share one sham."""
    report = progress or (lambda done: None)
    loop, sham = build_loop(plan), None
    sham_share = _SHAM_SHARE if loop.tape.responds else 0
    with loop.tape:
        loop.run(lambda done: report(done * (1 - sham_share)))
    if loop.tape.responds:
        sham = get_sham(plan, lambda done: report(1 - sham_share * (1 - done)))
    chance = chance_level(plan, (sham or loop.tape).signal, loop.log.pulses.has_targets)
    return Result(**vars(analyse(plan, loop.record(), sham, chance)))
