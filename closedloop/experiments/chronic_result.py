"""The result of a simulation of days, and the folder that holds one."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from closedloop.analysis.documents.chronic import ChronicCurves, ChronicDocument, ChronicMetrics
from closedloop.core import storage
from closedloop.days.scenario import ChronicScenario
from closedloop.report import chronic_summary
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

FORMAT = 1
DOCUMENT = "chronic.json"
TABLE = "days.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Chronic(Reported):
    """What adaptive DBS does over a patient's days. `closedloop.chronic` makes one."""

    scenario: ChronicScenario
    """The patient and the programmed settings. `closedloop.chronic` and `closedloop.sweep` take it."""
    metrics: ChronicMetrics
    """The scores of each setting, the dose-response and the warnings."""
    _curves: ChronicCurves
    _table: pd.DataFrame

    def __repr__(self) -> str:
        programmed, days = self.metrics["settings"]["programmed"], self.metrics["days"]["count"]
        assert programmed is not None
        return f"<Chronic: the programmed settings give {programmed['mean_ma']:.2f} mA over {days} days>"

    def to_data_frame(self) -> pd.DataFrame:
        """A row for every ten minutes: the Timeline, and the means of each setting."""
        return self._table.copy()

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.chronic_page import render  # Matplotlib is slow to import

        return render(self._document(), self._table)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new folder, whole or not at all, and return its path. Nothing is ever replaced."""
        folder = Path(folder).expanduser()
        with storage.new_folder(folder) as draft:
            (draft / "scenario.toml").write_text(self.scenario.to_toml(), encoding="utf-8")
            (draft / DOCUMENT).write_text(json.dumps(self._document()) + "\n", encoding="utf-8")
            self._table.to_csv(draft / TABLE, index=False, float_format="%.6g")
            (draft / "report.html").write_text(self.report(), encoding="utf-8")
        return folder

    def _document(self) -> ChronicDocument:
        return {**self.metrics, "curves": self._curves}

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.chronic_figures import drawings

        return drawings(self._document(), self._table)

    def _overview(self) -> Overview:
        return chronic_summary.overview(self.metrics)


def load(folder: Path) -> Chronic:
    with storage.document(folder / DOCUMENT, FORMAT, "simulation of days") as document:
        curves, table = document.pop("curves"), pd.read_csv(folder / TABLE, dtype=float)
        found = Chronic(ChronicScenario.load(folder), document, curves, table.astype({"day": int}))
        found._overview()
        return found


def redraw(folder: Path) -> None:
    storage.replace_text(folder / "report.html", load(folder).report())
