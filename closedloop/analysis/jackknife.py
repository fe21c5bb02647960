"""Intervals over time within one run: a jackknife that leaves out a tenth of the scored time in turn.

They bound the score that a much longer stretch would give, if the signal kept its character.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from closedloop.core.values import Floats

_BLOCKS, _FEWER_BLOCKS = 10, 5
_CYCLES_A_BLOCK = 10  # the fewest before there are fewer blocks, and twice the fewest of all

Interval = tuple[float, float] | None


class Jackknife:
    """`replicates` keeps each score with each block left out, by the score's dotted name."""

    def __init__(self, start_s: float, stop_s: float, frequency_hz: float) -> None:
        cycles = (stop_s - start_s) * frequency_hz
        self.count = _BLOCKS if cycles >= _BLOCKS * _CYCLES_A_BLOCK else _FEWER_BLOCKS
        self.edges_s = np.linspace(start_s, stop_s, self.count + 1)
        self._is_long_enough = 2 * cycles >= self.count * _CYCLES_A_BLOCK
        self.replicates: dict[str, Floats] = {}

    def sums(self, times_s: Floats, *series: NDArray[Any]) -> Floats:
        """A row for each series, with its sum in each block. The times are in order."""
        starts = np.append(0, np.searchsorted(times_s, self.edges_s[1:-1]))
        is_used = np.diff(starts, append=len(times_s)) > 0
        sums = np.zeros((len(series), self.count))
        sums[:, is_used] = [np.add.reduceat(each, starts[is_used], dtype=np.float64) for each in series]
        return sums

    def interval(
        self,
        name: str,
        sums: Floats,
        score: Callable[..., Any] = np.divide,
        within: tuple[float, float] = (-math.inf, math.inf),
    ) -> Interval:
        """`score` takes a total for each row of `sums`. The last row is a weight, which most blocks need."""
        if not self._is_long_enough or np.count_nonzero(sums[-1]) < _FEWER_BLOCKS:
            return None
        totals = sums.sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            centre, replicates = float(score(*totals)[0]), np.asarray(score(*(totals - sums)))
        if not np.isfinite(replicates).all():
            return None
        self.replicates[name] = replicates
        half = half_width(replicates)
        return max(centre - half, within[0]), min(centre + half, within[1])


def half_width(replicates: Floats) -> float:
    """Of the 95% interval."""
    count = len(replicates)
    return float(stdtrit(count - 1, 0.975) * math.sqrt((count - 1) * replicates.var()))
