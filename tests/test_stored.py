"""What earlier releases stored still opens. The samples in `stored/` are never edited."""

import io
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop import Scenario
from closedloop.experiments.chronic_run import programmed_scores
from closedloop.studies import provenance
from closedloop.studies.folder import load
from closedloop.studies.sweeps.study import Study

pytestmark = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name
)


def test_a_stored_result_opens_whole_and_is_drawn_and_run_again(stored):
    folder = stored / "result"
    result = closedloop.Result.load(folder)
    assert result.metrics == json.loads((folder / "metrics.json").read_bytes())
    pd.testing.assert_frame_equal(result.pulses, pd.read_csv(folder / "pulses.csv"))
    with np.load(folder / "traces.npz") as traces:
        for name, series in traces.items():
            np.testing.assert_array_equal(getattr(result.traces, name), series)
    written = tomllib.loads(result.scenario.to_toml())
    for name, value in tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8")).items():
        assert value.items() <= written[name].items() if isinstance(value, dict) else value == written[name]
    assert result.scenario.description in result.report()
    np.testing.assert_allclose(
        closedloop.run(result.scenario).traces.sham_signal, result.traces.sham_signal, atol=1e-3
    )


def test_a_stored_sweep_gives_its_table_again(stored, cli):
    shutil.copytree(stored / "sweep", "sweep", ignore=shutil.ignore_patterns("*.csv"))
    assert cli("report", "sweep").status == 0
    expected = pd.read_csv(stored / "sweep/results.csv")
    table = pd.read_csv(io.StringIO(load(Path("sweep")).results_table().to_csv(index=False)))
    pd.testing.assert_frame_equal(table[expected.columns], expected)


def test_a_stored_fit_is_drawn_again_and_its_patient_keeps_its_fitted_response(stored, cli):
    shutil.copytree(stored / "fit", "fit")
    assert cli("report", "fit").status == 0
    assert "A pulse weakens the rhythm most near" in Path("fit/report.html").read_text(encoding="utf-8")
    metrics = closedloop.run(closedloop.Scenario.load("fit")).metrics
    assert metrics["patient"]["pulse_response"] == "fitted"
    assert metrics["suppression"]["band_power_db"] > 1


def test_a_stored_fit_with_a_wave_is_drawn_again_and_runs_on_a_plausible_fit(stored, cli):
    shutil.copytree(stored / "fit-with-wave", "fit")
    assert cli("report", "fit").status == 0
    assert "held-out R² is 0.77" in Path("fit/report.html").read_text(encoding="utf-8")
    metrics = closedloop.run("fit", values={"source.which_fit": 1, "duration_s": 60}).metrics
    assert metrics["patient"]["pulse_response"] == "fitted"
    assert metrics["suppression"]["amplitude_percent"] < 0 < metrics["suppression"]["band_power_db"]


def test_a_stored_evaluation_is_drawn_again_and_its_loop_gives_what_it_promised(stored, cli):
    shutil.copytree(stored / "evaluation", "evaluation")
    assert cli("report", "evaluation").status == 0
    document = json.loads(Path("evaluation/evaluation.json").read_bytes())
    assert document["answer"][1] in Path("evaluation/report.html").read_text(encoding="utf-8")
    row = next(each for each in document["ranking"] if each["policy"] == document["recommended"])
    found = closedloop.run(Scenario.load("evaluation")).metrics["suppression"]["band_power_db"]
    assert found == pytest.approx(row["band_power_db"]["values"][0], abs=0.1)


@pytest.mark.parametrize(
    ("name", "file"),
    [("comparison", "comparison.json"), ("tuning", "tuning.json"), ("cohort", "evaluation.json")],
)
def test_a_stored_document_loads_whole_and_a_damaged_or_newer_one_is_named(stored, tmp_path, name, file):
    assert closedloop.load(stored / name).metrics == json.loads((stored / name / file).read_bytes())
    folder = shutil.copytree(stored / name, tmp_path / name)
    for text, cause in (("{", "damaged"), ('{"format": 1}', "damaged"), ('{"format": 99}', "Upgrade")):
        (folder / file).write_text(text)
        with pytest.raises(closedloop.InputError, match=cause):
            closedloop.load(folder)


def test_a_stored_tuning_gets_a_page_and_its_winner_scores_within_its_interval(stored, cli):
    shutil.copytree(stored / "tuning", "tuning")
    assert cli("report", "tuning").status == 0
    assert "policy.target_phase_deg = 205.1" in Path("tuning/report.html").read_text(encoding="utf-8")
    tuning = closedloop.load("tuning")
    promised = tuning.metrics["fresh"]["winner"]["suppression.band_power_db"]
    assert (
        promised["low"] < closedloop.run("tuning").metrics["suppression"]["band_power_db"] < promised["high"]
    )
    Path("tuning/trials.csv").write_text(tuning.trials[:5].to_csv(index=False))
    assert "trials.csv is missing or damaged" in cli("report", "tuning").err


def test_a_stored_cohort_has_each_patients_own_loop(stored):
    patients = closedloop.load(stored / "cohort").patients
    assert [each.scenario.source.oscillators for each in patients] == [50, 40]


def test_a_stored_session_opens_as_a_result_and_its_recording_is_what_was_measured(stored):
    session = closedloop.load(stored / "session")
    raw, recording = session.to_mne(), closedloop.recordings.read(session.scenario.source.path)
    np.testing.assert_allclose(raw.get_data("measured")[0], recording.samples, atol=1e-6)
    assert len(raw.annotations) == len(pd.read_csv(stored / "session/pulses.csv")) > 0
    assert "a live stream has no sham" in session._repr_html_()


def test_a_stored_study_gives_its_conditions(stored):
    conditions = Study.of(stored / "study/study.toml").conditions()
    keys = "policy.target_phase_deg", "link.latency_ms"
    assert [tuple(map(each.changes.get, keys)) for each in conditions] == [
        (180, 0),
        (180, 10),
        (0, 0),
        (0, 10),
    ]


@pytest.mark.parametrize(("kept", "made"), [(4, 0), (3, 4)], ids=["finished", "unfinished"])
@pytest.mark.usefixtures("blank_figures")
def test_a_stored_sweep_resumes_without_mixing_old_runs_with_corrected_ones(stored, tmp_path, kept, made):
    manifest = json.loads((stored / "sweep/sweep.json").read_bytes())
    manifest["versions"] = {name: provenance.versions()[name] for name in manifest["versions"]}
    manifest["versions"]["closedloop"] = "0.1.0"
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    lines = (stored / "sweep/runs.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "runs.jsonl").write_bytes(b"".join(lines[:kept]))
    (key,) = manifest["conditions"][0]
    values = {name: value for name, value in manifest["changes"][0].items() if name != key}
    vary, scenario = (
        {key: [each[key] for each in manifest["conditions"]]},
        Scenario.from_dict(manifest["scenario"]),
    )
    table = closedloop.sweep(scenario, vary, values=values, seeds=manifest["seeds"], out=tmp_path, workers=1)
    assert table.error.isna().all()
    now = json.loads((tmp_path / "sweep.json").read_bytes())["versions"]
    assert now == (provenance.versions() if made else manifest["versions"])
    earlier = tmp_path / "earlier" if made else tmp_path
    assert (earlier / "runs.jsonl").read_bytes() == b"".join(lines[:kept])
    assert closedloop.load(earlier).to_data_frame().error.isna().sum() == kept
    assert len((tmp_path / "runs.jsonl").read_bytes().splitlines()) == 4


def test_stored_days_open_whole_and_their_scenario_gives_their_scores(stored, cli):
    shutil.copytree(stored / "chronic", "chronic")
    assert cli("report", "chronic").status == 0
    found, document = closedloop.load("chronic"), json.loads(Path("chronic/chronic.json").read_bytes())
    assert found.metrics | {"curves": document["curves"]} == document
    scores, _ = programmed_scores(found.scenario)
    assert scores["dose_response"]["origin"] == "fitted"
    for key in ("mean_ma", "at_lower_percent", "at_upper_percent"):
        assert scores["programmed"][key] == pytest.approx(document["settings"]["programmed"][key], rel=0.05)
