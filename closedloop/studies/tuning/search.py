"""The search for the settings that suppress most within a budget, by SciPy's differential evolution.

Every candidate meets the same seeds, so their scores differ by their settings alone. The best of many scores
flatters its owner, so the winner is scored again on seeds that the search never saw.

Until a search ends, its folder holds the runs in `cache.jsonl`, from which it resumes.
"""

import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from closedloop.analysis.documents.tuning import StoredMean, TuningDocument
from closedloop.analysis.metrics import as_json
from closedloop.analysis.patients import RESPONSES, patient_metrics
from closedloop.analysis.sweeps.intervals import mean_of
from closedloop.analysis.sweeps.measures import DECIBELS, MEASURES
from closedloop.core.cautions import Caution, warned
from closedloop.core.errors import InputError
from closedloop.core.progress import watched
from closedloop.core.settings import plain
from closedloop.core.values import Floats
from closedloop.scenario.model import Scenario, as_scenario
from closedloop.studies import provenance
from closedloop.studies.resuming import check_for_search
from closedloop.studies.sweeps.schedule import Schedule, scenario_of
from closedloop.studies.sweeps.study import Choice
from closedloop.studies.tuning.arguments import Budget, SearchRequest, as_ranges
from closedloop.studies.tuning.result import FORMAT, Tuning
from closedloop.studies.workers import backends, cache
from closedloop.studies.workers.jobs import Backend

# Costs: any candidate within the budget beats any over it, and that beats any that cannot run.
_OVER_BUDGET, _FAILED = 1e4, 1e8

Values = dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Search(SearchRequest):
    scenario: Scenario

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = Schedule.of(self.scenario, [Choice(each, each) for each in self.corners], self.seeds)
        if next(checked.jobs()).sham is None:
            raise InputError(
                "This source ignores pulses, so there is no suppression to tune. Choose a model."
            )

    @property
    def corners(self) -> list[Values]:
        return [{key: ends[end] for key, ends in self.ranges.items()} for end in (0, 1)]


def tune(
    scenario: Scenario | str | os.PathLike[str],
    search: Mapping[str, Sequence[float]],
    *,
    max_power_uw: float | None = None,
    max_energy_uj: float | None = None,
    metric: str = DECIBELS,
    values: Mapping[str, Any] | None = None,
    trials: int = Search.trials,
    seeds: int = Search.seeds,
    fresh_seeds: int = Search.fresh_seeds,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Tuning:
    """Search keys for the most suppression within a budget, and score the winner on fresh seeds.

    `scenario` and `values` are as in `run`. `search` has a range for each key, as in
    `{"policy.target_phase_deg": (0, 360)}`. Give one budget: `max_power_uw`, a mean power after the baseline,
    or `max_energy_uj`, for a whole run. `metric` may also be `suppression.amplitude_percent`.

    Up to `trials` candidates run on `seeds` seeds, and the winner on `fresh_seeds` others. With `out`, runs
    are stored as they end, an interrupted call resumes, and the winner and a report are written.
    `workers`, `scheduler` and `progress` are as in `sweep`.
    """
    budget = Budget.of(max_energy_uj, max_power_uw)
    request = SearchRequest(
        as_ranges(search), budget, metric, plain(trials), plain(seeds), plain(fresh_seeds)
    )
    checked = Search(scenario=as_scenario(scenario, values), **vars(request))
    with tempfile.TemporaryDirectory(prefix="closedloop-") as scratch:
        folder = Path(scratch if out is None else out).expanduser()
        check_for_search(folder)
        with (
            backends.choose(workers, scheduler, checked.population * checked.seeds) as run,
            cache.cached(run, (metric, checked.budget.metric), folder) as remembering,
            watched("Tuning", progress) as advance,
        ):
            tuning = _conduct(checked, remembering, advance)
            if out is not None:
                tuning._write(folder)
        cache.discard(folder)
    return tuning


def _conduct(search: Search, run: Backend, progress: Callable[[float], None]) -> Tuning:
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


class _Trial(NamedTuple):
    values: Values
    scores: dict[str, float]  # by metric
    error: str | None


class _Tuner:
    def __init__(self, search: Search, run: Backend, progress: Callable[[float], None]) -> None:
        self._search, self._run, self._progress = search, run, progress
        self._metrics = search.metric, search.budget.metric
        self._trials: dict[tuple[float, ...], _Trial] = {}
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
            self._trials[candidate] = _Trial(keys, means, error)
        return np.array([self._cost(self._trials[candidate]) for candidate in candidates])

    def conclude(self) -> Tuning:
        search, budget = self._search, self._search.budget
        best = min(self._trials.values(), key=self._cost)
        if best.error:
            raise InputError(f"No candidate could be scored: {best.error}")
        if best.scores[budget.metric] > budget.most:
            raise InputError(
                f"No candidate kept to the budget: the least was {best.scores[budget.metric]:.4g} "
                f"{MEASURES[budget.metric].unit}. Raise the budget, or search lower amplitudes."
            )
        winner, first_fresh = best.values, search.scenario.seed + search.seeds
        start = search.scenario.with_values({"seed": first_fresh})
        (tuned, untuned), errors = self._score([winner, {}], start, search.fresh_seeds)
        fresh = self._means(tuned)
        warnings = [
            Caution("runs-failed", f"A run on a fresh seed failed: {error}") for error in errors if error
        ]
        tuned_scenario = scenario_of(start, Choice(changes=winner))
        report: TuningDocument = {
            "format": FORMAT,
            "winner": winner,
            "ranges": dict(search.ranges),
            "budget": {budget.metric: budget.most},
            "trials": len(self._trials),
            "search": {
                "seeds": list(range(search.scenario.seed, first_fresh)),
                "winner": best.scores,
            },
            "fresh": {
                "seeds": list(range(first_fresh, first_fresh + search.fresh_seeds)),
                "winner": fresh,
                "start": self._means(untuned),
                "difference": self._means(tuned - untuned),
            },
            **patient_metrics(tuned_scenario),
            "versions": provenance.versions(),
            **warned(
                [
                    *warnings,
                    *tuned_scenario.source.cautions(),
                    *self._cautions(winner, fresh[budget.metric]["mean"]),
                ]
            ),
        }
        origins = {f"patient.{name}": report["patient"][name] for name in RESPONSES if "patient" in report}
        rows = [{**each.values, **each.scores, "error": each.error} for each in self._trials.values()]
        return Tuning(tuned_scenario, as_json(report), pd.DataFrame(rows).assign(**origins))

    def _means(self, scores: Floats) -> dict[str, StoredMean]:
        """`scores` are by metric and seed."""
        means = dict(zip(self._metrics, map(mean_of, scores), strict=True))
        return {
            metric: {"seeds": seeds, "mean": mean, "low": low, "high": high, "note": note}
            for metric, (seeds, mean, low, high, note) in means.items()
        }

    def _cautions(self, winner: Values, spent: float | None) -> list[Caution]:
        found, budget = [], self._search.budget
        if spent is not None and spent > budget.most:
            found.append(
                Caution(
                    "over-budget",
                    f"On the fresh seeds the winner is {spent / budget.most - 1:.2%} over the budget.",
                )
            )
        for key, (low, high) in self._search.ranges.items():
            is_whole_cycle = key.endswith("phase_deg") and high - low >= 360
            if min(winner[key] - low, high - winner[key]) < 0.02 * (high - low) and not is_whole_cycle:
                found.append(
                    Caution(
                        "end-of-range", f"{key} is at an end of its range, and a better value may lie beyond."
                    )
                )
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

    def _cost(self, trial: _Trial) -> float:
        if trial.error:
            return _FAILED
        ratio = trial.scores[self._search.budget.metric] / self._search.budget.most
        return _OVER_BUDGET + math.log(ratio) if ratio > 1 else float(-trial.scores[self._search.metric])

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
