"""The runs of a stored sweep as tables: one row a run, means over seeds, and paired differences."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from closedloop.analysis.patients import RESPONSES, origins
from closedloop.analysis.sweeps.intervals import Mean, direction_from_zero, mean_of, with_time
from closedloop.analysis.sweeps.measures import COVERED, DECIBELS, ERROR, MEASURES, NULLS, OVER_DAYS, POWER
from closedloop.analysis.sweeps.stored import Ending, Manifest
from closedloop.core.cautions import Caution, tally
from closedloop.core.values import Floats

NOT_RUN = "not run yet"
_RESPONSES = [f"patient.{name}" for name in RESPONSES]
_BETWEEN_WARNINGS = " | "


@dataclass(frozen=True, eq=False)
class Outcome:
    manifest: Manifest
    runs: pd.DataFrame  # the metrics, `warnings`, `warning_codes` and `error`, by run number
    # By condition on a recording, and then by metric: the mean over seeds with each block of time left out.
    replicates: dict[int, dict[str, Floats]] = field(default_factory=dict)
    run_cautions: Sequence[Sequence[Caution]] = ()  # of each run that gave any

    @classmethod
    def of(cls, manifest: Manifest, endings: Iterable[Ending]) -> "Outcome":
        found: dict[int, dict[str, list[list[float]]]] = {}
        run_cautions = []

        def noted(ending: Ending) -> Ending:
            if ending.warnings:
                run_cautions.append(ending.cautions)
            if ending.replicates is not None:
                by_metric = found.setdefault(ending.number // manifest.seeds, defaultdict(list))
                for metric, values in ending.replicates.items():
                    by_metric[metric].append(values)
            return ending

        runs = _frame(map(noted, endings), manifest.runs)
        means = {
            k: {metric: np.mean(rows, axis=0) for metric, rows in each.items()} for k, each in found.items()
        }
        return cls(manifest, runs, means, run_cautions)

    @property
    def ranges_over(self) -> str:
        return "seeds and time within the recording" if self.replicates else "seeds"

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for cells in self.manifest.conditions for key in cells))

    @cached_property
    def measures(self) -> list[str]:
        """The summarised metrics for which any run has a value."""
        return [name for name in MEASURES if name in self.runs and self.runs[name].notna().any()]

    @cached_property
    def metric(self) -> str | None:
        """The metric of the main figure."""
        return next(
            (
                m
                for m in (self.manifest.metric, DECIBELS, ERROR, COVERED, POWER, *OVER_DAYS)
                if m in self.measures
            ),
            None,
        )

    def chance_level(self, metric: str) -> str | None:
        """The metric to show beside this one. Noise is scored by the Hilbert phase, unlike a model."""
        has_own_phase = "rhythm.true_phase" in self.runs and (self.runs["rhythm.true_phase"] == "state").any()
        if NULLS.get(metric) not in self.measures or (has_own_phase and metric.endswith("error_deg")):
            return None
        return NULLS[metric]

    @property
    def failed(self) -> int:
        return int((self.runs.error.notna() & (self.runs.error != NOT_RUN)).sum())

    def values(self, metric: str) -> Floats:
        """A row for each condition and a column for each seed."""
        column: Floats = self.runs[metric].to_numpy(np.float64, na_value=np.nan)
        return column.reshape(-1, self.manifest.seeds)

    def means(self, metric: str) -> list[Mean]:
        means = [mean_of(row, MEASURES[metric].is_angle) for row in self.values(metric)]
        for index, by_metric in self.replicates.items():
            means[index] = with_time(means[index], by_metric.get(metric))
        return list(map(direction_from_zero, means)) if metric.endswith("phase_deg") else means

    def groups(self, without: Iterable[str]) -> list[list[int]]:
        """The conditions, grouped so that those of a group differ only in the given keys."""
        groups, kept = defaultdict(list), [key for key in self.keys if key not in set(without)]
        for index, cells in enumerate(self.manifest.conditions):
            groups[json.dumps([[key, cells[key]] for key in kept if key in cells])].append(index)
        return list(groups.values())

    def pairs(self) -> Iterator[tuple[str, int, int]]:
        """(key, condition, reference): the reference has the key's first value and is otherwise the same."""
        for key in self.keys:
            for reference, *others in self.groups([key]):
                yield from ((key, index, reference) for index in others)

    def differences(self, metric: str) -> list[Mean]:
        """One for each of `pairs`."""
        values = self.values(metric)
        return [self.difference(metric, index, reference, values) for _, index, reference in self.pairs()]

    def difference(self, metric: str, index: int, reference: int, values: Floats) -> Mean:
        """One condition less another, paired by seed and by block of time. `values` are the metric's."""
        mean = mean_of(values[index] - values[reference], MEASURES[metric].is_angle)
        recorded = [
            self.replicates[each].get(metric) for each in (index, reference) if each in self.replicates
        ]
        if not recorded:
            return mean
        known = [each for each in recorded if each is not None]
        if len(known) < len(recorded) or len({len(each) for each in known}) > 1:
            return with_time(mean, None)
        return with_time(mean, known[0] - sum(known[1:]))

    @cached_property
    def responses(self) -> list[dict[str, str]]:
        """For each condition, whether its patient's responses are fitted or assumed. Empty for a model."""
        if not set(_RESPONSES) <= set(self.runs):
            return [{} for _ in self.manifest.conditions]
        firsts = self.runs[_RESPONSES].groupby(np.arange(self.manifest.runs) // self.manifest.seeds).first()
        return [row.dropna().to_dict() for _, row in firsts.iterrows()]

    @property
    def origins(self) -> str:
        """The same in a sentence, or nothing."""
        found = (sorted({each[key] for each in self.responses if each}) for key in _RESPONSES)
        pulse, train = (" or ".join(values) + " by condition" * (len(values) > 1) for values in found)
        return origins({"pulse_response": pulse, "train_response": train}) if any(self.responses) else ""

    def results_table(self) -> pd.DataFrame:
        conditions, offsets = np.divmod(np.arange(self.manifest.runs), self.manifest.seeds)
        seeds = pd.DataFrame({"seed": self.manifest.first_seed + offsets})
        return pd.concat([seeds, self._cells(conditions), self.runs], axis=1)

    def summary_table(self) -> pd.DataFrame:
        cells = self._labelled(range(len(self.manifest.conditions)))
        return _stacked(cells, {metric: self.means(metric) for metric in self.measures})

    def differences_table(self) -> pd.DataFrame:
        pairs, conditions = list(self.pairs()), self.manifest.conditions
        cells = self._labelled([index for _, index, _ in pairs]).assign(
            compared=[key for key, _, _ in pairs],
            against=pd.Series([cell(conditions[first], key) for key, _, first in pairs], dtype=object),
        )
        return _stacked(cells, {metric: self.differences(metric) for metric in self.measures})

    def cautions(self) -> list[Caution]:
        """What a reader must know before trusting the means."""
        found, total = [], self.manifest.runs
        errors = self.runs.error.dropna()
        if waiting := int((errors == NOT_RUN).sum()):
            found.append(
                Caution(
                    "runs-missing",
                    f"{waiting:,} of {total:,} runs have not been made. Run the sweep again to resume.",
                )
            )
        if self.failed:
            found.append(
                Caution(
                    "runs-failed",
                    f"{self.failed:,} of {total:,} runs failed and are left out of the means. The first: "
                    f"{errors[errors != NOT_RUN].iloc[0]}",
                )
            )
        if self.manifest.recordings and not self.replicates and self.measures:
            found.append(
                Caution(
                    "intervals-without-time",
                    "These intervals range over seeds, which all see one recording, so they leave out how it "
                    "varies in time. Run the sweep in a new folder for intervals that include that.",
                )
            )
        if self.metric and self.metric.startswith("programmed."):
            found.append(
                Caution(
                    "intervals-without-days",
                    "These intervals range over seeds. They leave out the uncertainty of the dose-response "
                    "curve and of a Timeline's days, which is usually much larger. The interval columns of "
                    "results.csv have it.",
                )
            )
        if self.manifest.seeds == 1 and not self.replicates:
            found.append(Caution("one-seed", "One seed gives no intervals. Give --seeds 5 or more."))
        elif self.manifest.seeds > 1 and self._seeds_change_nothing():
            found.append(
                Caution(
                    "seeds-identical",
                    "The seeds changed nothing, so one seed is enough. This happens in a replay on a "
                    "device without noise, jitter or loss.",
                )
            )
        return found

    def run_warnings(self) -> list[tuple[str, int]]:
        """One example of each kind of warning that the runs gave, and how many gave it, commonest first."""
        counted = sorted(tally(self.run_cautions), key=lambda each: -each[1])
        return [(example.text, count) for example, count in counted]

    def _seeds_change_nothing(self) -> bool:
        steps = np.array([np.diff(self.values(metric)) for metric in self.measures if "noise" not in metric])
        return bool((steps == 0).any() and not np.nan_to_num(steps).any())

    def _labelled(self, indices: Sequence[int]) -> pd.DataFrame:
        return self._cells(indices).join(pd.DataFrame([self.responses[index] for index in indices]))

    def _cells(self, indices: Iterable[int]) -> pd.DataFrame:
        conditions = self.manifest.conditions
        table = pd.DataFrame(
            {key: [cell(cells, key) for cells in conditions] for key in self.keys}, range(len(conditions))
        )
        return table.iloc[list(indices)].reset_index(drop=True)


def cell(cells: dict[str, Any], key: str) -> Any:
    """A varied value as a table holds it: a list or a section as JSON, and None if it is not varied."""
    if key not in cells:
        return None
    value = cells[key]
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return "default" if value is None else value


def _stacked(cells: pd.DataFrame, means: dict[str, list[Mean]]) -> pd.DataFrame:
    rows = [(metric, *mean) for metric, column in means.items() for mean in column]
    repeated = cells.iloc[np.tile(np.arange(len(cells)), len(means))].reset_index(drop=True)
    return pd.concat([repeated, pd.DataFrame(rows, columns=["metric", *Mean._fields])], axis=1)


def _frame(endings: Iterable[Ending], runs: int) -> pd.DataFrame:
    """Filled a run at a time, which takes a tenth of the memory of a list of them."""
    columns: dict[str, Any] = defaultdict(lambda: np.full(runs, np.nan))
    counts: dict[str, bool] = {}
    warnings, codes, errors = np.full(runs, None), np.full(runs, None), np.full(runs, NOT_RUN, object)
    for ending in endings:
        warnings[ending.number] = _BETWEEN_WARNINGS.join(ending.warnings) or None
        codes[ending.number] = _BETWEEN_WARNINGS.join(each.code for each in ending.cautions) or None
        errors[ending.number] = ending.error
        for name, value in ending.metrics.items():
            if isinstance(value, str) and columns[name].dtype != object:
                columns[name] = columns[name].astype(object)
            columns[name][ending.number] = np.nan if value is None else value
            counts[name] = counts.get(name, True) and isinstance(value, int)
    table = pd.DataFrame({**columns, "warnings": warnings, "warning_codes": codes, "error": errors})
    counted = [name for name, is_count in counts.items() if is_count]
    return table.astype({name: "Int64" if table[name].hasnans else "int64" for name in counted})
