"""Small packets: a replay beside its estimator, and beta-phase-locked beside itself and its source."""

from collections.abc import Iterator
from functools import partial

import closedloop
from benchmarks.harness import Row, best_seconds
from closedloop.core.values import Recording
from closedloop.engine.assembly import build_simulation
from closedloop.engine.tape import run_sham
from closedloop.experiments.running import run_plan
from closedloop.recordings.artefacts.cautions import of_replay
from closedloop.scenario.plan import Plan

SCENARIO = closedloop.Scenario.load("beta-phase-locked")
FS, BAND = 1000, (11, 23)


def packet_by_packet(scenario: closedloop.Scenario) -> None:
    run_plan(Plan.of(scenario), build_loop=partial(build_simulation, in_batches=False))


def measure() -> Iterator[Row]:
    patient = closedloop.Scenario.load("patient-cortex", {"duration_s": 300, "policy": {"kind": "none"}})
    samples = closedloop.run(patient).traces.signal

    def estimate() -> None:
        estimator = closedloop.estimators.create("wiener", FS, BAND)
        estimator.calibrate(samples[: 30 * FS])
        estimator.process(samples)

    whole_s, check_s, estimator_s = best_seconds(
        lambda: closedloop.replay(samples, fs=FS),
        lambda: of_replay(Recording(samples, FS, "signal"), BAND),
        estimate,
    )
    yield Row("a default replay of 300 s, over wiener alone", whole_s / estimator_s, "×")
    yield Row("its check of signal quality", check_s / estimator_s, "×", at_most=4)
    yield Row("the rest of it", (whole_s - check_s) / estimator_s, "×", at_most=6)

    single, embedded = (
        SCENARIO.with_values(each) for each in ({"link.packet_samples": 1}, {"device": "embedded"})
    )
    no_null, plan = SCENARIO.with_values({"analysis.noise_null": False}), Plan.of(SCENARIO)
    tens_s, single_s, embedded_s, unbatched_s, no_null_s, source_s = best_seconds(
        *(partial(closedloop.run, each) for each in (SCENARIO, single, embedded)),
        lambda: packet_by_packet(embedded),
        lambda: closedloop.run(no_null),
        lambda: [run_sham(plan, lambda done: None) for _ in range(2)],
    )
    yield Row("packets of 1, over packets of 10", single_s / tens_s, "×", at_most=1.5)
    yield Row("the device embedded", SCENARIO.duration_s / embedded_s, "× real time")
    yield Row("its speed-up over taking each packet alone", unbatched_s / embedded_s, "×", at_least=3)
    yield Row("loop, sham and analysis, over the source run twice", no_null_s / source_s, "×", at_most=4)
    yield Row("the same with the surrogate run", tens_s / source_s, "×")
