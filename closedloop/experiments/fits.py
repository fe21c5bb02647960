"""Fitting a virtual patient to a recording, and the folder that holds one."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closedloop.analysis.documents.fit import FitCurves, FitDocument, FitMetrics, PulseFindings
from closedloop.analysis.metrics import as_json, versions
from closedloop.core import storage
from closedloop.core.cautions import of_recording, warned
from closedloop.core.progress import Progress, watched
from closedloop.experiments.arguments import check_current, check_during
from closedloop.experiments.screening import screen
from closedloop.experiments.sessions import read_during, read_session
from closedloop.experiments.titrations import Titrated, titrated
from closedloop.fitting import assessment
from closedloop.fitting.closed_loop import COMMAND_LATENCY_MS, LATENCY_MS
from closedloop.fitting.procedure import Fitted, fit_patient
from closedloop.recordings.reader import name_of
from closedloop.report import fit_summary
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.scenario.model import Scenario, compact_toml
from closedloop.sources.fitted.free import STEPS_A_CYCLE, FittedSettings
from closedloop.sources.fitted.patient import doubt_keys

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

FORMAT = 1
DOCUMENT = "fit.json"

_STORED_FITS = 10  # of the plausible ones
_SEARCH_SHARE = 0.85  # of the time, roughly


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Reported):
    """A virtual patient, fitted to a recording. `closedloop.fit` makes one."""

    scenario: Scenario
    """Phase-locked pulses on the patient, which is its `source`."""
    metrics: FitMetrics
    """How like the recording the patient is, and which of its responses were fitted."""
    _curves: FitCurves

    def __repr__(self) -> str:
        metrics = self.metrics
        return (
            f"<Fit: {fit_summary.frequency_hz(metrics):.3g} Hz; response to a pulse "
            f"{metrics['pulse']['response']}, to a train {metrics['train']['response']}>"
        )

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        return _render(self._document())

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a new folder, whole or not at all, and return its path. Nothing is ever replaced."""
        folder = Path(folder).expanduser()
        with storage.new_folder(folder) as draft:
            (draft / "scenario.toml").write_text(compact_toml(self.scenario), encoding="utf-8")
            text = json.dumps(self._document())
            (draft / DOCUMENT).write_text(text + "\n", encoding="utf-8")
            (draft / "report.html").write_text(self.report(), encoding="utf-8")
        return folder

    def _document(self) -> FitDocument:
        return {**self.metrics, "curves": self._curves}

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.fit_page import drawings

        return drawings(self._document())

    def _overview(self) -> Overview:
        return fit_summary.overview(self.metrics)


def fit(
    data: Any,
    *,
    fs: float | None = None,
    channel: str | int | None = None,
    band: Sequence[float] | None = None,
    pulses: Any = None,
    charge_uc: float | None = None,
    during: Any = None,
    during_stream: str | int | None = None,
    during_start_s: float | None = None,
    during_stop_s: float | None = None,
    current: Any = None,
    as_recorded: bool = False,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    seed: int = 1,
    progress: Progress | None = None,
) -> Fit:
    """Fit a virtual patient to one channel of beta, tremor or alpha.

    `data` is a path, a NumPy array, an MNE Raw, what `recordings.read` returns, or a result or its folder,
    which brings its own pulses. `band` says where to look for the rhythm. `pulses` is a file or a table with
    the columns `time_s` and `charge_uc`, from which the response to a pulse is fitted. Stimuli that are not
    electrical need only `time_s`. With `charge_uc`, which is 0 for such stimuli, `pulses`
    is instead the name of events or of a trigger channel in the recording. `during` is a recording under a
    continuous train, which gives a train's depth. A response that is not fitted is assumed.
    `during_stream`, `during_start_s` and `during_stop_s` choose its part.

    `current` is a file or a table with the columns `time_s` and `amplitude_ma`, from which the dose-response
    curve of a train is fitted. A Percept's stream brings its own.

    A heartbeat and steady lines are removed first, and a recording made wholly under a train is refused.
    With `as_recorded` there are only warnings.

    `fs`, `channel`, `stream`, `time_unit`, `start_s` and `stop_s` choose what is read, as in
    `recordings.read`. `seed` is that of the search, and `progress` is as in `run`.
    """
    selection = {"sample_rate_hz": fs, "channel": channel, "stream": stream, "time_unit": time_unit}
    selection |= {"start_s": start_s, "stop_s": stop_s}
    checked = Scenario.from_dict({"seed": seed, "analysis": {"band_hz": band}})
    part = check_during(during, during_stream, during_start_s, during_stop_s)
    check_current(current, pulses, during)
    session = read_session(data, pulses, selection, charge_uc)
    under = None if during is None else read_during(during, selection, part)
    with watched("Fitting", progress) as report:
        is_chosen = (during_start_s, during_stop_s) != (None, None)
        titration = Titrated(session) if under else titrated(session, current, checked.analysis.band_hz, seed)
        session, under, artefacts = screen(
            titration.rest,
            checked.analysis.band_hz,
            under,
            is_during_chosen=is_chosen,
            as_recorded=as_recorded,
        )
        fitted = fit_patient(
            session, checked.analysis.band_hz, under, seed, lambda done: report(_SEARCH_SHARE * done)
        )

        fitted = titration.applied(fitted)

        step_ms = min(1.0, float(f"{900 / (STEPS_A_CYCLE * fitted.patient.frequency_hz):.2g}"))
        source = {"kind": "fitted", "step_ms": step_ms, **fitted.patient.model_dump(exclude_none=True)}
        found, curves = assessment.assess(
            fitted,
            FittedSettings.from_dict(source),
            lambda done: report(1 - (1 - _SEARCH_SHARE) * (1 - done)),
        )
    doubts = [
        *artefacts,
        *titration.cautions,
        *assessment.doubts(fitted),
        *assessment.poor_measures(found["likeness"]),
    ]
    of_data = of_recording([*fitted.session.recording.warnings, *(under.warnings if under else ())])
    metrics: FitMetrics = {
        "format": FORMAT,
        "name": name_of(data),
        "seed": seed,
        **found,
        **titration.findings(),
        **warned([*of_data, *doubts]),
        "versions": versions(),
    }
    return Fit(
        _scenario(fitted, source | doubt_keys(doubts), found["pulse"]), as_json(metrics), as_json(curves)
    )


def load(folder: Path) -> Fit:
    with storage.document(folder / DOCUMENT, FORMAT, "fit") as document:
        curves = document.pop("curves")
        (found := Fit(Scenario.load(folder / "scenario.toml"), document, curves))._overview()
        return found


def redraw(folder: Path) -> None:
    """Write a stored fit's page anew from its `fit.json`."""
    storage.redraw(folder / DOCUMENT, FORMAT, _render, "fit")


def _render(document: FitDocument) -> str:
    from closedloop.report.fit_page import render  # Matplotlib is slow to import

    return render(document)


def _scenario(fitted: Fitted, source: dict[str, Any], pulse: PulseFindings) -> Scenario:
    """A quick rig at the recording's rate. The recording's own filters are already in the patient."""
    peak_hz, fs = fitted.rhythm.grid.peak_hz, min(fitted.session.recording.sample_rate_hz, 1000.0)
    own_hz = fitted.patient.frequency_hz
    best_deg = 180 if pulse["best_phase_deg"] is None else round(pulse["best_phase_deg"]) % 360
    if fitted.plausible:
        source = source | {
            "plausible_fits": [
                each.model_dump(exclude_defaults=True) for each in fitted.plausible[:_STORED_FITS]
            ]
        }
    return Scenario.from_dict(
        {
            "description": f"Phase-locked pulses on a virtual patient fitted to a rhythm of {own_hz:.3g} Hz",
            "duration_s": 120,
            "baseline_s": 30,
            "source": source,
            "amplifier": {"sample_rate_hz": round(fs, 3), "anti_alias_hz": 0},
            "link": {
                "packet_samples": max(1, round(fs / peak_hz / 10)),
                "latency_ms": LATENCY_MS,
                "command_latency_ms": COMMAND_LATENCY_MS,
            },
            "estimator": {"kind": "wiener", "band_hz": fitted.rhythm.band_hz},
            "policy": {"kind": "phase-locked", "target_phase_deg": best_deg},
            "stimulator": fitted.stimulator.model_dump(exclude_unset=True),
            "analysis": {"settle_s": 2},
        }
    )
