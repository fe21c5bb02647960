"""A comparison of estimators from what a user hands over to its folder."""

import csv
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closedloop import recordings
from closedloop.analysis.documents.comparison import (
    ComparisonDocument,
)
from closedloop.core import storage
from closedloop.core.progress import Progress, watched
from closedloop.experiments import estimator_ranking
from closedloop.experiments.arguments import (
    check_latency,
    check_no_selection,
    check_no_values,
    names_a_scenario,
)
from closedloop.experiments.estimator_ranking import FORMAT, ComparedSignal
from closedloop.recordings.reader import name_of
from closedloop.report import comparison_summary
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.scenario.model import Scenario, as_scenario

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

DOCUMENT = "comparison.json"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reported):
    """The estimators, ranked on one signal. `closedloop.compare` makes one."""

    metrics: ComparisonDocument
    """What `comparison.json` holds. Its list `estimators` has a row for each, the best first."""

    def __repr__(self) -> str:
        best = self.metrics["estimators"][0]
        return f"<Comparison: {best['kind']} is closest at {self.metrics['latency_ms']:g} ms>"

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.comparison_page import render

        return render(self.metrics)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new folder, whole or not at all, and return its path. Nothing is ever replaced."""
        folder, ranked = Path(folder).expanduser(), self.metrics["estimators"]
        rows = [{"kind": row["kind"], **each} for row in ranked for each in row["by_latency"]]
        with storage.new_folder(folder) as draft:
            (draft / DOCUMENT).write_text(json.dumps(self.metrics, indent=2) + "\n", encoding="utf-8")
            with (draft / "scores.csv").open("w", encoding="utf-8", newline="") as file:
                table = csv.DictWriter(file, list(rows[0]))
                table.writeheader()
                table.writerows(rows)
            (draft / "report.html").write_text(self.report(), encoding="utf-8")
        return folder

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.comparison_page import drawings

        return drawings(self.metrics)

    def _overview(self) -> Overview:
        return comparison_summary.overview(self.metrics)


def compare(
    data: Any,
    *,
    fs: float | None = None,
    channel: str | int | None = None,
    band: Sequence[float] | None = None,
    latency_ms: float | None = None,
    values: Mapping[str, Any] | None = None,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Rank the estimators by their phase error: calibrated on a signal's first half, scored on its second.

    `data` is a recording (a path, a NumPy array or an MNE Raw), or a scenario, its name or its path, whose
    source then runs unstimulated. `fs`, `channel`, `stream`, `time_unit`, `start_s` and `stop_s` choose from
    a recording, as in `recordings.read`, and `values` changes dotted keys of a scenario.

    Without `band`, a recording's own peak is used. `latency_ms` is how far ahead the estimators must
    forecast: by default 20 ms, or what a scenario's device needs if that is more. `progress` is as in `run`.
    """
    selection: dict[str, Any] = {"sample_rate_hz": fs, "channel": channel, "stream": stream}
    selection |= {"time_unit": time_unit, "start_s": start_s, "stop_s": stop_s}
    check_latency(latency_ms)
    is_named = isinstance(data, str | os.PathLike)
    name = "a scenario" if isinstance(data, Scenario) else name_of(data)
    with watched("Comparing", progress) as advance:
        if isinstance(data, Scenario) or (is_named and names_a_scenario(os.fspath(data))):
            check_no_selection(data if is_named else "This", selection)
            changes = {**(values or {}), **({} if band is None else {"estimator.band_hz": band})}
            subject = ComparedSignal.of_scenario(as_scenario(data, changes))
        else:
            check_no_values(name, values)
            subject = ComparedSignal.of_recording(recordings.read(data, **selection), band)
        return Comparison(estimator_ranking.compare(subject, latency_ms, advance, name))


def load(folder: Path) -> Comparison:
    with storage.document(folder / DOCUMENT, FORMAT, "compare") as document:
        (found := Comparison(document))._overview()
        return found


def redraw(folder: Path) -> None:
    storage.redraw(folder / DOCUMENT, FORMAT, lambda document: Comparison(document).report(), "compare")
