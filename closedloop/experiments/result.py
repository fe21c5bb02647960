"""The result of one experiment, and its folder on disk."""

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from closedloop.analysis.metrics import FORMAT
from closedloop.analysis.run import Run, RunMetrics
from closedloop.core import storage
from closedloop.core.errors import InputError
from closedloop.core.traces import Traces
from closedloop.core.values import Floats
from closedloop.experiments import conversions
from closedloop.experiments.arguments import check_result_has
from closedloop.report import summary
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.report.run_title import title
from closedloop.scenario.model import Scenario

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Run, Reported):
    """One experiment, analysed. `closedloop.run` and `closedloop.replay` make one.

    `scenario` has every value filled in, `metrics` is what `metrics.json` holds, `pulses` is a DataFrame with
    a row per delivered pulse, and `traces` holds the time series as NumPy arrays.
    """

    _samples: Floats | None = None  # a replayed channel that has no file of its own

    def __repr__(self) -> str:
        scenario = self.scenario
        return f"<Result: {scenario.policy.kind} on {scenario.source.kind}, {len(self.pulses):,} pulses>"

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.run_page import render

        return render(self)

    def to_data_frame(self, rate: str = "amplifier") -> pd.DataFrame:
        """The traces as a table, with a row for each `time_s`. Phases are in radians, and NaN is unknown.

        At the `"amplifier"`'s rate it has `measured`, the estimates, and the truth at the same instants. An
        estimate is a forecast, for the time in `estimated_for_s`. Where the amplifier is slower than the
        source, `signal` and `sham_signal` would alias and are left out. At the `"source"`'s rate it has
        these and the truth, at every step.
        """
        return conversions.as_data_frame(self.traces, rate)

    def to_mne(self, rate: str = "amplifier") -> Any:
        """The traces of `to_data_frame` as an MNE Raw, with an annotation "pulse" for each delivered pulse.

        Voltages are in volts, as MNE expects, and their signals have the channel type `dbs`. All other
        channels are `misc`: phases in radians, frequencies in Hz, and any other signal in its own unit.
        Estimates describe the time `traces.horizon_s` after their samples. Gaps stay NaN.
        """
        return conversions.as_raw(self, rate)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new folder, whole or not at all, and return its path. Nothing is ever replaced."""
        folder = Path(folder).expanduser()
        with storage.new_folder(folder) as draft:
            scenario = self.scenario
            if self._samples is not None:
                np.save(draft / "recording.npy", self._samples)
                scenario = scenario.with_values({"source.path": "recording.npy"})
            (draft / "scenario.toml").write_text(scenario.to_toml(), encoding="utf-8")
            (draft / "metrics.json").write_text(json.dumps(self.metrics, indent=2) + "\n", encoding="utf-8")
            self.pulses.to_csv(draft / "pulses.csv", index=False)
            self.traces.save(draft / "traces.npz")
            (draft / "report.html").write_text(self.report(), encoding="utf-8")
        return folder

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Result":
        """Read a folder that `save` or the command line wrote."""
        folder = Path(folder).expanduser()
        metrics = _read(folder / "metrics.json", _read_metrics)
        pulses = _read(
            folder / "pulses.csv", lambda path: _read_pulses(path, metrics["stimulation"]["pulses"])
        )
        scenario = _read(folder / "scenario.toml", Scenario.load)
        return cls(scenario, metrics, pulses, _read(folder / "traces.npz", Traces.load))

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name != "replicates"]

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.run_page import drawings

        return drawings(self)

    def _overview(self) -> Overview:
        return summary.overview(title(self.scenario), self.metrics)


def _read(path: Path, reader: Callable[[Path], T]) -> T:
    check_result_has(path)
    try:
        return reader(path)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). "
            "Restore it, or run the folder's scenario.toml again."
        ) from None


def _read_metrics(path: Path) -> RunMetrics:
    metrics: RunMetrics = json.loads(path.read_bytes())
    if metrics["format"] > FORMAT:
        raise InputError(
            f"{path} has format {metrics['format']}, and this release reads {FORMAT}. Upgrade closedloop."
        )
    if "hardware" in metrics and "stimulation" not in metrics:
        raise InputError(
            f"{path.parent} holds a session that could not be analysed. Its samples are in recording.npz, "
            "and metrics.json says why."
        )
    return metrics


def _read_pulses(path: Path, count: int) -> pd.DataFrame:
    # Read as text first: in some releases pandas' own parser changes the last digit of a number.
    table = pd.read_csv(path, dtype=object)
    if len(table) != count:
        raise ValueError(f"{len(table):,} rows for {count:,} pulses")
    scored = table.pop("scored").map({"True": True, "False": False}.__getitem__)
    return table.astype(float).assign(scored=scored.astype(bool))
