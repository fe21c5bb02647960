"""A stored sweep, opened for its table and its figures."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.studies import folder as disk
from closedloop.studies.resuming import MANIFEST

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

DOCUMENT = MANIFEST


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reported):
    """A sweep's folder, as `closedloop.load` opens it. Its figures are named for their metrics."""

    _outcome: Outcome

    def __repr__(self) -> str:
        manifest = self._outcome.manifest
        return f"<Sweep: {len(manifest.conditions):,} conditions on {manifest.seeds:,} seeds>"

    def to_data_frame(self) -> pd.DataFrame:
        """A row for each run, as `closedloop.sweep` returns and `results.csv` holds."""
        return self._outcome.results_table()

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.sweep_page import render

        return render(self._outcome)

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.sweep_page import drawings

        return drawings(self._outcome)

    def _overview(self) -> Overview:
        from closedloop.report.sweep_page import overview

        return overview(self._outcome)


def load(folder: Path) -> Sweep:
    return Sweep(disk.load(folder))


def redraw(folder: Path) -> None:
    from closedloop.report.sweep_page import write

    write(disk.load(folder), folder)
