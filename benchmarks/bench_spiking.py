"""What the loop adds to the cost of Brian2's own run of the spiking network."""

import statistics
import time
from collections.abc import Callable, Iterator

import closedloop
from benchmarks.harness import Row
from closedloop.engine.assembly import build_simulation
from closedloop.scenario.plan import Plan
from closedloop.sources import BrianSource
from closedloop.sources.brian_state import import_brian2
from closedloop.sources.stn_gpe_spiking import Circuit


def run_bare(plan: Plan) -> None:
    """Build the same network and call `Network.run` once. Nothing reads it and nothing stimulates it."""
    source, setup = plan.scenario.source, plan.source_setup
    with BrianSource.isolated(setup):
        duration = (source.warm_up_s + plan.duration_s) * import_brian2().second
        Circuit(source, setup).network.run(duration, namespace={})


def cpu_seconds(job: Callable[[], object]) -> float:
    """These runs last seconds, so on a busy machine none of them escapes waiting for the processor."""
    start = time.process_time()
    job()
    return time.process_time() - start


def compare(name: str, values: dict[str, object], rounds: int) -> Iterator[Row]:
    plan = Plan.of(closedloop.Scenario.load("spiking-phase-locked", values))
    jobs = lambda: run_bare(plan), lambda: build_simulation(plan).run(lambda done: None)
    _compiling, *pairs = ([cpu_seconds(job) for job in jobs] for _ in range(1 + rounds))
    ratio = statistics.median(loop_s / bare_s for bare_s, loop_s in pairs)
    yield Row(f"{name}: the loop over the bare run", ratio, "×", at_most=1.3)
    yield Row(f"{name}: the loop", plan.duration_s / statistics.median(s for _, s in pairs), "× real time")


def measure() -> Iterator[Row]:
    yield from compare("spiking-phase-locked", {}, rounds=7)
    yield from compare(
        "5 s of it on NumPy", {"source.target": "numpy", "duration_s": 5, "baseline_s": 1}, rounds=3
    )
