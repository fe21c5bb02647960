"""A finished evaluation, and its folder."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from closedloop.analysis.documents.evaluation import (
    CohortDocument,
    CohortFindings,
    EvaluationDocument,
    LeftOut,
    ListedPatient,
    PatientDocument,
    Requested,
)
from closedloop.analysis.metrics import as_json, versions
from closedloop.analysis.sweeps.measures import DECIBELS, POWER
from closedloop.core import storage
from closedloop.core.cautions import Caution, warned
from closedloop.core.errors import InputError
from closedloop.experiments.fits import Fit
from closedloop.report import evaluation_findings as findings
from closedloop.report import evaluation_summary as words
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported
from closedloop.scenario.model import Scenario, compact_toml
from closedloop.studies.evaluation.patient import Assessed
from closedloop.studies.evaluation.procedure import Findings
from closedloop.studies.tables import write_csv

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

FORMAT = 1
DOCUMENT = "evaluation.json"

D = TypeVar("D", PatientDocument, CohortDocument)
Row = dict[str, object]  # of a table, by column


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Reported):
    """The policies, ranked on a patient or a cohort. `closedloop.evaluate` makes one."""

    metrics: EvaluationDocument
    """What `evaluation.json` holds. `opening` says what the recording determines, and `answer` which policy
    to use, in three sentences."""
    scenario: Scenario | None = None
    """The recommended loop. It is None for a cohort, and where nothing was shown to help."""
    patients: tuple["Evaluation", ...] = ()
    """For a cohort, the evaluation of each patient."""
    _tuned: dict[str, Scenario] = field(default_factory=dict)
    _tried: list[Row] = field(default_factory=list)
    _fit: Fit | None = None

    @classmethod
    def _of(cls, found: Findings, names: Sequence[str], about: Requested) -> "Evaluation":
        documents = {place: _patient_document(each, about) for place, each in found.patients.items()}
        patients = {place: _of_patient(found.patients[place], each) for place, each in documents.items()}
        if len(names) == 1:
            return patients[0]
        left_out: list[LeftOut] = [
            {"name": names[k], "error": str(found.failures[k])} for k in sorted(found.failures)
        ]
        listed: list[ListedPatient] = [
            {"folder": f"patients/{place + 1}-{_as_file_name(names[place])}", **each}
            for place, each in documents.items()
        ]
        across: CohortFindings = found.cohort or {"verdict": None, "recommended": None, "ranking": []}
        document: CohortDocument = {
            "format": FORMAT,
            "answer": [],
            "kind": "cohort",
            **about,
            **across,
            "patients": listed,
            "left_out": left_out,
            **warned(
                Caution("patient-left-out", f"{each['name']} is left out. {each['error']}")
                for each in left_out
            ),
            "versions": versions(),
        }
        return cls(_answered(document), patients=tuple(patients.values()))

    def __repr__(self) -> str:
        return f"<Evaluation: {self._overview().lead[0]}>"

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        return _render(self.metrics)

    def _write(self, folder: Path) -> None:
        """The document comes last, so a folder that has one is whole."""
        folder.mkdir(parents=True, exist_ok=True)
        if self.metrics["kind"] == "cohort":
            for patient, listed in zip(self.patients, self.metrics["patients"], strict=True):
                patient._write(folder / listed["folder"])
        if self._fit and not (folder / "fit").exists():
            self._fit.save(folder / "fit")
        for kind, scenario in self._tuned.items():
            (folder / "policies").mkdir(exist_ok=True)
            storage.replace_text(folder / "policies" / f"{kind}.toml", compact_toml(scenario))
        if self.scenario:
            storage.replace_text(folder / "scenario.toml", compact_toml(self.scenario))
        if self._tried:
            write_csv(pd.DataFrame(self._tried), folder / "trials.csv")
        write_csv(pd.DataFrame(_ranking_rows(self.metrics)), folder / "ranking.csv")
        storage.replace_text(folder / "report.html", self.report())
        storage.replace_text(folder / DOCUMENT, json.dumps(self.metrics, indent=1) + "\n")

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.evaluation_page import drawings

        return drawings(self.metrics)

    def _overview(self) -> Overview:
        return findings.overview(self.metrics)


def check_request(folder: Path, request: str) -> None:
    """A finished evaluation is never replaced by another."""
    if (folder / DOCUMENT).exists():
        with suppress(ValueError, LookupError, TypeError):
            if json.loads((folder / DOCUMENT).read_bytes())["request"] == request:
                return
        raise InputError(
            f"{folder} holds an evaluation of other patients, settings or versions. Choose a new folder."
        )


def load(folder: Path) -> Evaluation:
    with storage.document(folder / DOCUMENT, FORMAT, "evaluate") as document:
        if document["kind"] == "cohort":
            patients = tuple(load(folder / each["folder"]) for each in document["patients"])
            found = Evaluation(document, patients=patients)
        else:
            found = Evaluation(document, document["recommended"] and Scenario.load(folder / "scenario.toml"))
        found._overview()
        return found


def redraw(folder: Path) -> None:
    storage.redraw(folder / DOCUMENT, FORMAT, _render, "evaluate")


def _render(document: EvaluationDocument) -> str:
    from closedloop.report.evaluation_page import render  # Matplotlib is slow to import

    return render(document)


def _patient_document(patient: Assessed, about: Requested) -> PatientDocument:
    document: PatientDocument = {
        "format": FORMAT,
        "opening": [],
        "answer": [],
        "kind": "patient",
        "name": patient.design.subject.name,
        **about,
        **patient.document,
        "versions": versions(),
    }
    document = _answered(document)
    document["opening"] = findings.opening(document)
    return document


def _of_patient(patient: Assessed, document: PatientDocument) -> Evaluation:
    subject = patient.design.subject
    rig = subject.scenario.with_values({"seed": patient.design.scoring().seeds[0]})
    tuned = {
        row["policy"]: patient.finalists[row["policy"]]
        .on(rig)
        .with_values({"description": words.description(document, row)})
        for row in document["ranking"]
    }
    tried = [
        {
            "policy": kind,
            "response": subject.origins[each.contender.family],
            **{key: value for key, value in each.keys.items() if key != "policy.kind"},
            DECIBELS: each.scores.mean(DECIBELS),
            POWER: each.scores.mean(POWER),
            "duty_cycle_percent": 100 * each.duty
            if each.contender.is_adaptive and not each.scores.error
            else None,
            "burst_fall_percent": None if each.scores.error else each.scores.burst_fall_percent.mean(),
            "seeds": len(each.scores.endings),
            "error": each.scores.error,
        }
        for kind, candidates in patient.searches.items()
        for each in candidates
    ]
    return Evaluation(document, tuned.get(document["recommended"] or ""), (), tuned, tried, subject.fit)


def _answered(document: D) -> D:
    """As it is stored, and with the answer that follows from the rest."""
    plain: D = as_json(document)
    plain["answer"] = words.answer(plain)
    return plain


def _ranking_rows(document: EvaluationDocument) -> list[Row]:
    patients: Sequence[PatientDocument] = document["patients"] if document["kind"] == "cohort" else [document]
    return [
        {
            "patient": patient["name"],
            "policy": row["policy"],
            "response": row["response"],
            "is_recommended": row["policy"] == patient["recommended"],
            **{f"band_power_db.{end}": row["band_power_db"][end] for end in ("mean", "low", "high")},
            "amplitude_percent": row["amplitude_percent"]["mean"],
            "power_uw": row["power_uw"]["mean"],
            "duty_cycle_percent": row["duty_cycle_percent"],
            "burst_fall_percent": row["bursts"] and row["bursts"]["fall_percent"]["mean"],
            **{f"{kind}_db": each["band_power_db"]["mean"] for kind, each in row["controls"].items()},
            **{key: value for key, value in row["settings"].items() if key != "policy.kind"},
        }
        for patient in patients
        for row in patient["ranking"]
    ]


def _as_file_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "-", Path(name).stem).strip("-")[:60] or "patient"
