"""A finished tuning, and its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from closedloop.analysis.documents.tuning import TuningDocument
from closedloop.core import storage
from closedloop.core.errors import InputError
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.scenario.model import Scenario
from closedloop.studies.tables import write_csv

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

FORMAT = 1
DOCUMENT = "tuning.json"


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Reported):
    """The winner of a search, and the candidates that it beat. `closedloop.tune` makes one."""

    scenario: Scenario
    """The winner, on the first of the fresh seeds."""
    metrics: TuningDocument
    """What `tuning.json` holds. `winner` has the keys, and `fresh` the scores to publish."""
    trials: pd.DataFrame
    """A row for each candidate, with its means on the seeds of the search."""

    def __repr__(self) -> str:
        return f"<Tuning: {', '.join(f'{key} = {value}' for key, value in self.metrics['winner'].items())}>"

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.tuning_page import render

        return render(self.metrics, self.trials)

    def _write(self, folder: Path) -> None:
        """The document comes last, so a folder that has one is whole."""
        storage.replace_text(folder / "scenario.toml", self.scenario.to_toml())
        write_csv(self.trials, folder / "trials.csv")
        storage.replace_text(folder / "report.html", self.report())
        storage.replace_text(folder / DOCUMENT, json.dumps(self.metrics, indent=2) + "\n")

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.tuning_page import drawings

        return drawings(self.metrics, self.trials)

    def _overview(self) -> Overview:
        from closedloop.report.tuning_page import overview

        return overview(self.metrics)


def load(folder: Path) -> Tuning:
    with storage.document(folder / DOCUMENT, FORMAT, "tune") as document:
        trials = _read_trials(
            folder / "trials.csv", document["trials"], [*document["winner"], *document["search"]["winner"]]
        )
        (found := Tuning(Scenario.load(folder / "scenario.toml"), document, trials))._overview()
        return found


def redraw(folder: Path) -> None:
    storage.replace_text(folder / "report.html", load(folder).report())


def _read_trials(path: Path, count: int, numbers: list[str]) -> pd.DataFrame:
    try:
        # In some releases pandas' own parser changes the last digit of a number.
        trials = pd.read_csv(path, converters=dict.fromkeys(numbers, lambda text: json.loads(text or "NaN")))
        if len(trials[numbers].astype(float)) == count:
            return trials
    except (FileNotFoundError, ValueError, KeyError):
        pass
    raise InputError(f"{path} is missing or damaged. Run `closedloop tune` again.")
