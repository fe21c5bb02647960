"""The simulation of days, beside the engine, and as the days grow."""

import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import closedloop
from benchmarks.bench_scaling import peak_megabytes
from benchmarks.harness import Row, best_seconds
from closedloop.days.scenario import ChronicScenario
from closedloop.days.simulation import Days
from tests.recordings.percept_reports import channel, group, stream, trend, write_report
from tests.titrations import staircase, titrated

SINGLE = {"implant.mode": "single", "implant.averaging_ms": 100, "implant.upper_threshold": 620}
SINGLE |= {"implant.ramp_up_s": 0.25, "implant.ramp_down_s": 0.25}
FIVE_MINUTES = {"duration_s": 300, "policy": {"kind": "percept-dual", "detector": "band-power"}}


def one_setting(values: dict[str, object]) -> None:
    days = Days.of(ChronicScenario.load("patient-day", {"patient.days": 30} | values))
    days.simulate(days.scenario.implant)


def report_of(days: int, folder: str) -> Path:
    """The assumed patient's Timeline, with a titration of eight minutes."""
    powers = Days.of(ChronicScenario.load("patient-day", {"patient.days": days})).course.recorded
    currents_ma, settings = staircase(60), channel(lower_threshold=520, upper_threshold=720)
    return write_report(
        Path(folder, f"{days}.json"),
        timeline={"left": trend(powers, 2.0)},
        groups=[group(left=settings)],
        streams=[stream(titrated(currents_ma, 2), currents_ma)],
    )


def command(path: Path) -> tuple[float, float]:
    """The CPU time in seconds and the peak memory, from the start of Python to the written report."""
    before = os.times()
    peak = peak_megabytes("chronic", str(path), "--out", str(path.with_suffix("")))
    return sum(os.times()[2:4]) - sum(before[2:4]), peak


def measure() -> Iterator[Row]:
    engine_s, dual_s, single_s = best_seconds(
        partial(closedloop.run, "patient-percept", values=FIVE_MINUTES),
        partial(one_setting, {"implant.step_ma": 0}),
        partial(one_setting, SINGLE),
        rounds=3,
    )
    yield Row("30 days of one setting, over the engine's five minutes", dual_s / engine_s, "×", at_most=1)
    yield Row("the same with a single threshold, at 10 decisions a second", single_s / engine_s, "×")
    with tempfile.TemporaryDirectory() as folder:
        _, (short_s, short_mb), (long_s, long_mb) = (
            command(report_of(days, folder)) for days in (2, 60, 600)
        )
    yield Row("the whole command on 60 days", short_s, "s of CPU", at_most=90)
    yield Row("its peak memory", short_mb, "MB", at_most=1000)
    yield Row("time for 600 days over time for 60", long_s / short_s, "×", at_most=11)
    yield Row("peak memory for 600 days", long_mb, "MB", at_most=1000)
