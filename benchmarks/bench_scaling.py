"""How time and memory grow with the length of a run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
from scipy import signal

import closedloop
from benchmarks.harness import Row, best_seconds

# Linux counts a parent's memory in its child's peak, so a small process starts the command and reports.
_PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "closedloop", *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def peak_megabytes(*arguments: str) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, *arguments])) / 1e6


def measure() -> Iterator[Row]:
    short, long = (
        closedloop.Scenario.load("beta-phase-locked", {"duration_s": 60 * times, "baseline_s": 10 * times})
        for times in (1, 10)
    )
    # Ten short runs in a row meet the same share of the machine's busy spells as one long run.
    ten_short_s, long_s = best_seconds(
        lambda: [closedloop.run(short) for _ in range(10)], lambda: closedloop.run(long), rounds=3
    )
    yield Row("time for 600 s over time for 60 s", 10 * long_s / ten_short_s, "×", at_most=11)
    for name, duration_s in (
        ("beta-phase-locked", 60),
        ("beta-phase-locked", 3600),
        ("beta-continuous", 3600),
    ):
        with tempfile.TemporaryDirectory() as folder:
            peak = peak_megabytes("run", name, "--set", f"duration_s={duration_s}", "--out", folder)
        yield Row(f"peak memory, {name}, {duration_s} s, with report", peak, "MB", at_most=1000)
    at_rest = {"duration_s": 3600, "policy": {"kind": "none"}, "analysis.noise_null": False}
    samples = signal.resample_poly(closedloop.run("patient-cortex", values=at_rest).traces.signal, 2, 1)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/hour.npy", samples)
        peak = peak_megabytes("replay", path, "--fs", str(len(samples) / 3600), "--out", f"{folder}/result")
    yield Row(f"peak memory, a replay of an hour at {len(samples) / 3600:g} Hz", peak, "MB", at_most=1000)
