"""The check of signal quality: its false alarms, the smallest artefacts that it finds, and its time."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, best_seconds
from closedloop import Scenario
from closedloop.core.values import Recording
from closedloop.engine.tape import run_sham
from closedloop.recordings.artefacts.check import check_signal_quality
from closedloop.scenario.plan import Plan

PATIENTS = (
    *("patient-cortex", "patient-percept", "patient-stn", "patient-tremor-g2", "patient-tremor-s6"),
    *("beta-bursting", "beta-phase-locked", "tremor-phase-locked", "tremor-tracking", "duchet-patient-1"),
)
SEEDS = 10


def simulated(name: str, seed: int, **artefact: float) -> Recording:
    values = {"seed": seed, "duration_s": 60, "baseline_s": 10, "artefact": artefact}
    plan = Plan.of(Scenario.load(name, values))
    samples = plan.build_amplifier().process(run_sham(plan, lambda done: None).signal)
    return Recording(samples, plan.sample_rate_hz, name, "µV")


def false_alarms() -> Iterator[Row]:
    alarms = count = 0
    for name in PATIENTS:
        for seed in range(SEEDS):
            whole = simulated(name, seed)
            for samples in (whole.samples, whole.samples[: len(whole.samples) // 3]):
                check, _ = check_signal_quality(Recording(samples, whole.sample_rate_hz, name, "µV"))
                alarms, count = alarms + bool(check.is_contaminated or check.train), count + 1
    yield Row(f"False heartbeats, lines or trains in {count} signals", alarms, "", at_most=0)


def smallest(name: str) -> Iterator[Row]:
    """The least size that is found in nine seeds of ten, in standard deviations of the signal."""
    clean = [simulated(name, seed) for seed in range(SEEDS)]
    fs, times_s = clean[0].sample_rate_hz, np.arange(len(clean[0].samples)) / clean[0].sample_rate_hz
    beats = [simulated(name, seed, ecg_amplitude=1).samples - each.samples for seed, each in enumerate(clean)]
    kinds = {
        "R wave": (beats, np.arange(1, 12, 0.5), lambda check: check.heartbeat),
        "20 Hz line": (
            [np.sin(2 * np.pi * 20 * times_s)] * SEEDS,
            np.arange(0.05, 1, 0.05),
            lambda check: check.lines,
        ),
    }
    for kind, (waves, sizes, found) in kinds.items():
        for size in sizes:
            mixed = (
                each.samples + size * each.samples.std() * wave
                for each, wave in zip(clean, waves, strict=True)
            )
            missed = (
                each for each in mixed if not found(check_signal_quality(Recording(each, fs, "", "µV"))[0])
            )
            if next(missed, None) is None or next(missed, None) is None:
                yield Row(f"Smallest {kind} found in 60 s of {name}", size, "SD")
                break
        else:
            yield Row(f"Smallest {kind} found in 60 s of {name}", np.inf, "SD", at_most=sizes[-1])


def measure() -> Iterator[Row]:
    yield from false_alarms()
    for name in ("patient-percept", "patient-stn", "patient-cortex"):
        yield from smallest(name)
    recording = simulated("patient-stn", 0)
    yield Row("Checking 60 s at 1 kHz", best_seconds(lambda: check_signal_quality(recording))[0], "s")
