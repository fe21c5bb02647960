"""Checks of a tuning's arguments that need no scenario.

This file imports nothing slow, so that the command can make the same checks before it loads the rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from closedloop.analysis.sweeps.measures import DECIBELS, ENERGY, PERCENT, POWER
from closedloop.core.arguments import check_count, check_positive
from closedloop.core.errors import InputError
from closedloop.core.settings import plain
from closedloop.studies.sweeps.arguments import MAX_RUNS

_LEAST_POPULATION, _POPULATION_PER_KEY = 8, 5


class Budget(NamedTuple):
    metric: str
    most: float

    @classmethod
    def of(cls, max_energy_uj: float | None, max_power_uw: float | None) -> "Budget":
        energy, power = plain(max_energy_uj), plain(max_power_uw)
        if (energy is None) == (power is None):
            raise InputError("Give one budget: --max-energy-uj for a whole run, or --max-power-uw.")
        check_positive("--max-energy-uj", energy)
        check_positive("--max-power-uw", power)
        return cls(POWER, power) if energy is None else cls(ENERGY, energy)


@dataclass(frozen=True)
class SearchRequest:
    ranges: Mapping[str, tuple[float, float]]
    budget: Budget
    metric: str = DECIBELS
    trials: int = 100
    seeds: int = 3
    fresh_seeds: int = 10

    def __post_init__(self) -> None:
        if not self.ranges:
            raise InputError("Give a key to search, as in --search policy.target_phase_deg=0:360.")
        for key, (low, high) in self.ranges.items():
            if key == "seed":
                raise InputError("seed: searching it would find luck, not a setting. Leave it out.")
            if not (low < high and math.isfinite(high - low)):
                raise InputError(f"{key}: {low:g} to {high:g} is no range. Give finite numbers, low first.")
        if self.metric not in (DECIBELS, PERCENT):
            raise InputError(f"--metric {self.metric} is no suppression. Give {DECIBELS} or {PERCENT}.")
        check_count("--trials", self.trials, 1, MAX_RUNS)
        check_count("--seeds", self.seeds, 1, MAX_RUNS)
        check_count("--fresh-seeds", self.fresh_seeds, 1, MAX_RUNS)
        if self.trials < 2 * self.population:
            raise InputError(
                f"--trials {self.trials} is too few for these keys. Give {2 * self.population} or more."
            )
        if (runs := self.trials * self.seeds + 2 * self.fresh_seeds) > MAX_RUNS:
            raise InputError(
                f"The search has {runs:,} runs, and the limit is {MAX_RUNS:,}. Give fewer trials or seeds."
            )

    @property
    def population(self) -> int:
        return max(_LEAST_POPULATION, _POPULATION_PER_KEY * len(self.ranges))


def as_ranges(search: Any) -> dict[str, tuple[float, float]]:
    example = 'as in {"stimulator.amplitude_ma": (0.5, 3)}'
    if not isinstance(search, Mapping):
        raise InputError(f"search takes a range for each key, {example}.")
    ranges = {}
    for key, given in search.items():
        match key, plain(given):
            case str(), [int() | float() as low, int() | float() as high]:
                ranges[key] = low, high
            case _:
                raise InputError(f"{key}: {given!r:.60} is no range. Give its low and high end, {example}.")
    return ranges
