"""This tree beside release 6ed4d5a: the speed of a whole run, and the pulses of random scenarios."""

import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row

RELEASE, TREE = "6ed4d5a", Path(__file__).parents[1]
SPEED_UPS = {"continuous": 3, "amplitude-triggered": 2.5, "phase-locked": 1.5}
ROUNDS, SCENARIOS = 15, 204

POLICIES = [
    {"kind": "none"},
    {"kind": "continuous"},
    {"kind": "continuous", "rate_hz": 125},  # pulses and commands fall due at the same instants
    {"kind": "amplitude-triggered", "smoothing_ms": 50},
    {"kind": "phase-locked"},
    {"kind": "phase-locked", "compensate_delay": False},
    {"kind": "phase-and-amplitude"},
    {"kind": "phase-locked-bursts", "search_phases": 4, "block_s": 0.5, "rest_s": 0.1},
    {"kind": "self-tuning"},
    {"kind": "dual-threshold", "smoothing_ms": 50},
    {"kind": "percept-dual", "smoothing_ms": 200},
    {"kind": "percept-single"},
    {"kind": "pi", "smoothing_ms": 50},
    {"kind": "probe"},
    {"kind": "random-intermittent"},
    {"kind": "yoked"},
    {"kind": "matched-random"},
]
PATIENTS = [
    ("patient-stn", {"source.amplitude": 14791000.0}),  # as the release ships it
    ("patient-cortex", {"source.pulse.delay_ms": 12}),
    ("beta-bursting", {"source.oscillators": 50}),
    ("beta-bursting", {"source": {"kind": "bursty-beta"}}),
    ("beta-bursting", {"source": {"kind": "stn-gpe-rate"}}),
]
COMPLICATIONS = [
    {"link.jitter_ms": 3, "link.in_order": True},
    {"link.jitter_ms": 0.4, "link.in_order": False},
    {"link.loss": 0.03},
    {"link.command_jitter_ms": 2},
    {"link.command_loss": 0.6},
    {"amplifier.clock_drift_ppm": 80},
    {"amplifier.sample_rate_hz": 500},
    {"artefact.spike_per_ma": 3, "artefact.tail_per_uc": 1},
    {"amplifier.blanking_ms": 2},
    {"cleaning.kind": "interpolate"},
    {"cleaning.kind": "template"},
    {"controller.compute_ms": 0.9},
    {"stimulator.ramp_ms": 250},
    {"stimulator.burst_pulses": 3},
]

Runner = Callable[[str, dict[str, Any]], dict[str, Any]]  # takes a shipped scenario's name, and its values


@contextmanager
def runner_in(tree: Path) -> Iterator[Runner]:
    """Another process, which has imported this tree's closedloop and waits for scenarios."""
    command, env = [sys.executable, TREE / "benchmarks/worker.py"], os.environ | {"PYTHONPATH": str(tree)}
    with subprocess.Popen(
        command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as worker:
        if not (imported := Path(json.loads(worker.stdout.readline()))).is_relative_to(tree):
            raise RuntimeError(f"The worker for {tree} imported {imported}.")

        def run(name: str, values: dict[str, Any]) -> dict[str, Any]:
            print(json.dumps([name, values | {"analysis.noise_null": False}]), file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        yield run


def random_scenario(seed: int) -> tuple[str, dict[str, Any]]:
    draw = random.Random(seed)
    name, values = draw.choice(PATIENTS)
    values = values | {
        "seed": seed,
        "duration_s": 8,
        "baseline_s": 4,
        "analysis.settle_s": 0,
        "policy": POLICIES[seed % len(POLICIES)],
        "estimator.kind": draw.choice(["wiener", "resonant"]),
        "link.packet_samples": draw.choice([1, 1, 3, 10]),
        "link.latency_ms": draw.choice([0, 0.3, 20]),
        "link.command_latency_ms": draw.choice([0, 4]),
    }
    for complication in draw.sample(COMPLICATIONS, draw.randrange(6)):
        values |= complication
    return name, values


def are_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """The same counts, and pulses within a microsecond and a millionth of their charge."""
    return (
        one["accounting"] == other["accounting"]
        and len(one["times_s"]) == len(other["times_s"])
        and np.allclose(one["times_s"], other["times_s"], rtol=0, atol=1e-6)
        and np.allclose(one["charges_uc"], other["charges_uc"], rtol=1e-6, atol=0)
    )


def speed_ups(ours: Runner, release: Runner) -> Iterator[Row]:
    seeds = count(1)  # each is used once, because a process keeps the noise of its latest seeds
    for kind, target in SPEED_UPS.items():
        values = {"device": "embedded", "duration_s": 150, "policy": {"kind": kind}}
        turns = [
            [run("patient-stn", values | {"seed": seed})["seconds"] for run in (ours, release)]
            for seed in islice(seeds, 1 + ROUNDS)
        ]
        ours_s, release_s = np.transpose(turns[1:])  # the first turn compiles
        yield Row(f"{kind}: 150 s of patient-stn on embedded", 1000 * np.median(ours_s), "ms")
        yield Row(f"{kind}: speed-up over the release", np.median(release_s / ours_s), "×", at_least=target)


def agreement(ours: Runner, release: Runner) -> Row:
    # The release's matched-random control let bursts clump into a train, so it is meant to differ.
    cases = [
        each
        for each in map(random_scenario, range(SCENARIOS))
        if each[1]["policy"]["kind"] != "matched-random"
    ]
    differing = [case for case in cases if not are_same(ours(*case), release(*case))]
    for case in differing:
        print("  Differs from the release:", *case)
    share = 1 - len(differing) / len(cases)
    return Row(f"the same pulses and accounting, of {len(cases)} scenarios", 100 * share, "%", at_least=100)


@contextmanager
def release_tree() -> Iterator[Path | None]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=TREE, capture_output=True, check=False)
    if archive.returncode:
        print(f"  Skipped: the git history lacks {RELEASE}. In a shallow clone, run git fetch --unshallow.")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def measure() -> Iterator[Row]:
    with release_tree() as folder:
        if folder is None:
            return
        with runner_in(TREE) as ours, runner_in(folder) as release:
            yield from speed_ups(ours, release)
            yield agreement(ours, release)
