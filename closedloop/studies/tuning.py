"""The search for the settings that suppress most within a budget, by SciPy's differential evolution.

Every candidate meets the same seeds, so their scores differ by their settings alone. The best of many scores
flatters its owner, so the winner is scored again on seeds that the search never saw.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from closedloop.analysis.patients import RESPONSES, patient_metrics
from closedloop.analysis.sweeps.intervals import Mean, mean_of
from closedloop.analysis.sweeps.measures import DECIBELS, MEASURES, PERCENT
from closedloop.core import storage
from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.scenario.model import Scenario
from closedloop.studies import cache, provenance
from closedloop.studies.runs import Backend
from closedloop.studies.schedule import Schedule, scenario_of
from closedloop.studies.study import MAX_RUNS, Choice
from closedloop.studies.tables import write_csv

FORMAT = 1

_LEAST_POPULATION, _POPULATION_PER_KEY = 8, 5
# Costs: any candidate within the budget beats any over it, and that beats any that cannot run.
_OVER_BUDGET, _FAILED = 1e4, 1e8

Values = dict[str, float]


class Budget(NamedTuple):
    metric: str
    most: float


@dataclass(frozen=True)
class Search:
    scenario: Scenario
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
        if not 0 < self.budget.most < math.inf:
            raise InputError(f"A budget of {self.budget.most:g} will not do. Give a finite one above 0.")
        if self.metric not in (DECIBELS, PERCENT):
            raise InputError(f"--metric {self.metric} is no suppression. Give {DECIBELS} or {PERCENT}.")
        if self.trials < 2 * self.population:
            raise InputError(
                f"--trials {self.trials} is too few for these keys. Give {2 * self.population} or more."
            )
        if (
            min(self.seeds, self.fresh_seeds) < 1
            or self.trials * self.seeds + 2 * self.fresh_seeds > MAX_RUNS
        ):
            raise InputError(
                f"Give --seeds and --fresh-seeds of 1 or more, and at most {MAX_RUNS:,} runs in all."
            )
        checked = Schedule.of(self.scenario, [Choice(each, each) for each in self.corners], self.seeds)
        if next(checked.jobs()).sham is None:
            raise InputError(
                "This source ignores pulses, so there is no suppression to tune. Choose a model."
            )

    @property
    def corners(self) -> list[Values]:
        return [{key: ends[end] for key, ends in self.ranges.items()} for end in (0, 1)]

    @property
    def population(self) -> int:
        return max(_LEAST_POPULATION, _POPULATION_PER_KEY * len(self.ranges))


@dataclass(frozen=True)
class Tuned:
    """`scenario` is the winner on the first fresh seed. `report` is what `tuning.json` holds."""

    scenario: Scenario
    trials: pd.DataFrame
    fresh: dict[str, dict[str, Mean]]
    report: dict[str, Any]

    def save(self, folder: Path) -> None:
        storage.replace_text(folder / "scenario.toml", self.scenario.to_toml())
        write_csv(self.trials, folder / "trials.csv")
        storage.replace_text(folder / "tuning.json", json.dumps(self.report, indent=2) + "\n")


def tune_in(folder: Path, search: Search, run: Backend, progress: Callable[[float], None]) -> Tuned:
    """Until the winner is stored the folder holds the runs so far, from which the same search resumes."""
    with cache.cached(run, (search.metric, search.budget.metric), folder) as remembering:
        tuned = tune(search, remembering, progress)
        tuned.save(folder)
    cache.discard(folder)
    return tuned


def tune(search: Search, run: Backend, progress: Callable[[float], None] = lambda done: None) -> Tuned:
    tuner = _Tuner(search, run, progress)
    sampler = stats.qmc.LatinHypercube(len(search.ranges), seed=search.scenario.seed)
    optimize.differential_evolution(
        tuner.costs,
        [(0, 1)] * len(search.ranges),
        init=sampler.random(search.population),
        maxiter=search.trials // search.population - 1,
        tol=0,
        atol=-1,  # go on through a generation of equal costs
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=np.random.default_rng(search.scenario.seed),
    )
    return tuner.conclude()


class _Tuner:
    def __init__(self, search: Search, run: Backend, progress: Callable[[float], None]) -> None:
        self._search, self._run, self._progress = search, run, progress
        self._metrics = search.metric, search.budget.metric
        self._trials: dict[tuple[float, ...], dict[str, Any]] = {}
        self._runs_done = 0
        documents = [search.scenario.with_values(corner).model_dump() for corner in search.corners]
        self._whole = {
            key
            for key in search.ranges
            if all(isinstance(reduce(dict.__getitem__, key.split("."), each), int) for each in documents)
        }

    def costs(self, points: Floats) -> Floats:
        """`points` has a column for each candidate, within the unit cube."""
        candidates = [self._candidate(point) for point in points.T]
        new = [each for each in dict.fromkeys(candidates) if each not in self._trials]
        values = [dict(zip(self._search.ranges, each, strict=True)) for each in new]
        scores, errors = self._score(values, self._search.scenario, self._search.seeds)
        for candidate, keys, score, error in zip(new, values, scores, errors, strict=True):
            means = dict(zip(self._metrics, score.mean(axis=1).tolist(), strict=True))
            self._trials[candidate] = keys | means | {"error": error}
        return np.array([self._cost(self._trials[candidate]) for candidate in candidates])

    def conclude(self) -> Tuned:
        search, budget = self._search, self._search.budget
        best = min(self._trials.values(), key=self._cost)
        if best["error"]:
            raise InputError(f"No candidate could be scored: {best['error']}")
        if best[budget.metric] > budget.most:
            raise InputError(
                f"No candidate kept to the budget: the least was {best[budget.metric]:.4g} "
                f"{MEASURES[budget.metric].unit}. Raise the budget, or search lower amplitudes."
            )
        winner, first_fresh = {key: best[key] for key in search.ranges}, search.scenario.seed + search.seeds
        start = search.scenario.with_values({"seed": first_fresh})
        (tuned, untuned), errors = self._score([winner, {}], start, search.fresh_seeds)
        fresh = {
            name: dict(zip(self._metrics, map(mean_of, score), strict=True))
            for name, score in {"winner": tuned, "start": untuned, "difference": tuned - untuned}.items()
        }
        warnings = [f"A run on a fresh seed failed: {error}" for error in errors if error]
        tuned_scenario = scenario_of(start, Choice(changes=winner))
        report = {
            "format": FORMAT,
            "winner": winner,
            "ranges": search.ranges,
            "budget": {budget.metric: budget.most},
            "trials": len(self._trials),
            "search": {
                "seeds": list(range(search.scenario.seed, first_fresh)),
                "winner": {metric: best[metric] for metric in self._metrics},
            },
            "fresh": {
                "seeds": list(range(first_fresh, first_fresh + search.fresh_seeds)),
                **{name: {m: mean._asdict() for m, mean in row.items()} for name, row in fresh.items()},
            },
            **patient_metrics(tuned_scenario),
            "versions": provenance.versions(),
            "warnings": [
                *warnings,
                *tuned_scenario.source.cautions(),
                *self._cautions(winner, fresh["winner"][budget.metric]),
            ],
        }
        origins = {f"patient.{name}": report["patient"][name] for name in RESPONSES if "patient" in report}
        return Tuned(tuned_scenario, pd.DataFrame(self._trials.values()).assign(**origins), fresh, report)

    def _cautions(self, winner: Values, spent: Mean) -> list[str]:
        found, budget = [], self._search.budget
        if spent.mean is not None and spent.mean > budget.most:
            found.append(
                f"On the fresh seeds the winner is {spent.mean / budget.most - 1:.2%} over the budget."
            )
        for key, (low, high) in self._search.ranges.items():
            is_whole_cycle = key.endswith("phase_deg") and high - low >= 360
            if min(winner[key] - low, high - winner[key]) < 0.02 * (high - low) and not is_whole_cycle:
                found.append(f"{key} is at an end of its range, and a better value may lie beyond.")
        return found

    def _candidate(self, point: Floats) -> tuple[float, ...]:
        """Rounded to about a thousandth of each range, so that the winner can be read and typed."""
        values: list[float] = []
        for share, (key, (low, high)) in zip(point.tolist(), self._search.ranges.items(), strict=True):
            if key in self._whole:
                value = math.floor(low + share * (high + 1 - low))
            else:
                value = round(low + share * (high - low), 3 - math.floor(math.log10(high - low)))
            values.append(min(max(value, low), high))
        return tuple(values)

    def _cost(self, trial: dict[str, Any]) -> float:
        if trial["error"]:
            return _FAILED
        ratio = trial[self._search.budget.metric] / self._search.budget.most
        return _OVER_BUDGET + math.log(ratio) if ratio > 1 else float(-trial[self._search.metric])

    def _score(
        self, candidates: Sequence[Values], base: Scenario, seeds: int
    ) -> tuple[Floats, list[str | None]]:
        """The scores by candidate, metric and seed, and for each candidate the reason for any failure."""
        scores = np.full((len(candidates), len(self._metrics), seeds), np.nan)
        errors: list[str | None] = [None] * len(candidates)
        schedule, runnable = Schedule(base, seeds), []
        for index, candidate in enumerate(candidates):
            try:
                schedule.add(Choice(changes=candidate))
                runnable.append(index)
            except InputError as error:
                errors[index] = str(error)
        search = self._search
        with closing(self._run(schedule.jobs())) as endings:
            for ending in endings:
                index, values = runnable[ending.number // seeds], list(map(ending.metrics.get, self._metrics))
                if None in values:
                    errors[index] = min(filter(None, (errors[index], ending.error)), default="no suppression")
                else:
                    scores[index, :, ending.number % seeds] = values
                self._runs_done += 1
                self._progress(self._runs_done / (search.trials * search.seeds + 2 * search.fresh_seeds))
        return scores, errors
