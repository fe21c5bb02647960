"""The default evaluation of cortical beta, beside that of release 6ed4d5a."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.bench_release import TREE, release_tree
from benchmarks.harness import Row

RECORDING = TREE.parent / "shared/recordings/cortex-beta/exampledata.npy"
SHORT = "--trials=4 --seeds=1 --fresh-seeds=3 --max-power-uw=5 --set=duration_s=14 --set=baseline_s=8"


def cpu_seconds(options: list[str], tree: Path) -> float:
    """Of the whole command, in one process. Without the recording, the patient fitted to it stands in."""
    data = [RECORDING, "--fs=1000"] if RECORDING.exists() else ["patient-cortex"]
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "closedloop", "evaluate", *data, "--workers=1", "--out=out", *options]
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=folder, env=environment, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The evaluation with {tree} failed.")
    return usage.ru_utime + usage.ru_stime


def measure() -> Iterator[Row]:
    with release_tree() as release, ThreadPoolExecutor() as threads:
        if release is None:
            return
        list(threads.map(partial(cpu_seconds, SHORT.split()), (TREE, release)))  # which compiles
        # Ours runs twice meanwhile, so that the two have the same machine for about the same time.
        theirs = threads.submit(cpu_seconds, [], release)
        ours_s = (cpu_seconds([], TREE) + cpu_seconds([], TREE)) / 2
        yield Row("the default evaluation", ours_s, "s of CPU")
        yield Row("its share of the release's time", 100 * ours_s / theirs.result(), "%", at_most=50)
