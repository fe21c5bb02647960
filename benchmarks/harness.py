"""Timing, and the rows of a benchmark's table."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    name: str
    value: float
    unit: str
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = [("at least", self.at_least), ("at most", self.at_most)]
        target = ", ".join(f"{words} {bound:,g}" for words, bound in bounds if math.isfinite(bound))
        verdict = f"{'met' if self.is_met else 'MISSED'}: {target}" if target else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"  {self.name:<58}{value:>9} {self.unit:<14}{verdict}"


def best_seconds(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each job's best time, after one call to compile. Jobs take turns, so a busy spell slows them alike.

    It is this process's CPU time, to which other processes add little. So a job must not start any, or wait.
    """
    best = [math.inf] * len(jobs)
    with threadpool_limits(1):  # idle threads of BLAS spin, which would count
        for turn, (index, job) in product(range(rounds + 1), enumerate(jobs)):
            start = time.process_time()
            job()
            if turn:
                best[index] = min(best[index], time.process_time() - start)
    return best
