"""Opening a stored folder of any kind, which the document in it tells."""

import os
from pathlib import Path
from typing import Any

from closedloop.core import storage
from closedloop.experiments import chronic_result, comparison, fits
from closedloop.experiments.result import Result
from closedloop.studies.evaluation import result as evaluation
from closedloop.studies.sweeps import result as sweep
from closedloop.studies.tuning import result as tuning

# Each has the name of its `DOCUMENT`, `load` and `redraw`. Any other folder must be a run's.
_KINDS = sweep, comparison, evaluation, fits, tuning, chronic_result


def load(folder: str | os.PathLike[str]) -> Any:
    """Open a folder that a command, a `save` or an `out` wrote, in this release or an earlier one.

    Returns a `Result`, `Fit`, `Comparison`, `Tuning`, `Evaluation`, `Chronic` or `Sweep`, whichever it holds.
    Raises InputError for any other folder, and for one that is damaged or from a later release.
    """
    folder = Path(folder).expanduser()
    return (_kind_of(folder) or Result).load(folder)


def redraw(folder: Path) -> None:
    """Write a stored folder's `report.html` anew."""
    if kind := _kind_of(folder):
        kind.redraw(folder)
    else:
        storage.replace_text(folder / "report.html", Result.load(folder).report())


def _kind_of(folder: Path) -> Any:
    return next((kind for kind in _KINDS if (folder / kind.DOCUMENT).is_file()), None)
