"""Small packets: a replay beside its estimator, and beta-phase-locked beside itself and its source."""

from collections.abc import Iterator

import closedloop
from benchmarks.harness import Row, best_seconds
from closedloop.engine.simulation import run_sham
from closedloop.scenario.plan import Plan

SCENARIO = closedloop.Scenario.load("beta-phase-locked")
FS, BAND = 1000, (11, 23)


def measure() -> Iterator[Row]:
    patient = closedloop.Scenario.load("patient-cortex", {"duration_s": 300, "policy": {"kind": "none"}})
    samples = closedloop.run(patient).traces.signal

    def estimate() -> None:
        estimator = closedloop.estimators.create("wiener", FS, BAND)
        estimator.calibrate(samples[: 30 * FS])
        estimator.process(samples)

    replay_s, estimator_s = best_seconds(lambda: closedloop.replay(samples, fs=FS), estimate)
    yield Row("a default replay of 300 s, over wiener alone", replay_s / estimator_s, "×", at_most=6)

    single, embedded = (
        SCENARIO.with_values(each) for each in ({"link.packet_samples": 1}, {"device": "embedded"})
    )
    plan = Plan.of(SCENARIO)
    tens_s, single_s, embedded_s, source_s = best_seconds(
        lambda: closedloop.run(SCENARIO),
        lambda: closedloop.run(single),
        lambda: closedloop.run(embedded),
        lambda: [run_sham(plan, lambda done: None) for _ in range(2)],
    )
    yield Row("packets of 1, over packets of 10", single_s / tens_s, "×", at_most=1.5)
    yield Row("the device embedded", SCENARIO.duration_s / embedded_s, "× real time")
    yield Row("the whole run, over its source alone run twice", tens_s / source_s, "×", at_most=1.6)
