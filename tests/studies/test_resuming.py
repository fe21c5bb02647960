"""A sweep's folder survives interruption, and never mixes two studies."""

import json
import signal
import subprocess
import sys

import pandas as pd
import pytest
from studies_support import own_module, quick, replay

import closedloop
from closedloop import InputError
from closedloop.studies import provenance
from closedloop.studies.folder import load
from closedloop.studies.sweeps.running import conduct
from closedloop.studies.sweeps.study import Study

VARY = {"policy.level": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}


def table_of(folder, start, vary=None, seeds=1, progress=None):
    study = Study.of(start, vary, seeds=seeds)
    return conduct(study, folder, workers=1, progress=progress, publish=False).results_table()


def numbers_in(folder):
    return [json.loads(line)["number"] for line in (folder / "runs.jsonl").read_text().splitlines()]


def moody(folder, mood):
    """A scenario that goes wrong once, at level 0.5."""
    (folder / "fuse").touch()
    policy = {"kind": f"{own_module(folder)}:Moody", "folder": folder, "fuse": folder / "fuse"}
    return quick({"policy": policy | {"mood": mood, "only_at": 0.5}})


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_sweep_killed_halfway_resumes_to_the_same_table_and_leaves_no_worker(tmp_path):
    start, out = moody(tmp_path, "kills its parent"), tmp_path / "out"
    (tmp_path / "start.toml").write_text(start.to_toml())
    levels = ",".join(map(str, VARY["policy.level"]))
    arguments = ["sweep", tmp_path / "start.toml", "--vary", f"policy.level={levels}", "--out", out]
    command = [sys.executable, "-m", "closedloop", *arguments, "--seeds", "1", "--workers", "2"]
    # The output ends only when the workers, which share it, have gone too.
    assert subprocess.run(command, capture_output=True, timeout=240).returncode == -signal.SIGKILL
    before = numbers_in(out)
    assert len(before) < 8
    resumed = table_of(out, start, VARY)
    assert numbers_in(out)[: len(before)] == before
    assert sorted(numbers_in(out)) == list(range(8))
    pd.testing.assert_frame_equal(resumed, table_of(tmp_path / "whole", start, VARY), check_exact=True)


def test_ctrl_c_keeps_the_finished_runs(cli, tmp_path):
    (tmp_path / "start.toml").write_text(moody(tmp_path, "interrupted").to_toml())
    done = cli("sweep", "start.toml", "--vary", "policy.level=0.1,0.2,0.5", "--seeds", 1, "--workers", 1)
    assert (done.status, numbers_in(tmp_path / "results/start-sweep")) == (130, [0, 1])
    assert "the same command resumes" in done.err
    assert "1 of 3 runs have not been made" in load(tmp_path / "results/start-sweep").cautions()[0].text


def test_a_failed_run_is_tried_again_and_no_other(tmp_path):
    start, vary = moody(tmp_path, "raises"), {"policy.level": [0.5, 1]}
    assert table_of(tmp_path / "out", start, vary).error.notna().tolist() == [True, False]
    assert table_of(tmp_path / "out", start, vary).error.isna().all()
    assert numbers_in(tmp_path / "out") == [0, 1, 0]


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.9, 0.9999])
def test_a_journal_cut_anywhere_resumes_to_the_same_table(tmp_path, kept):
    whole, journal = table_of(tmp_path, quick(), seeds=3), tmp_path / "runs.jsonl"
    journal.write_bytes(journal.read_bytes()[: int(kept * journal.stat().st_size)])
    pd.testing.assert_frame_equal(table_of(tmp_path, quick(), seeds=3), whole, check_exact=True)


@pytest.mark.parametrize(
    ("values", "vary", "seeds"),
    [({"link.loss": 0.1}, None, 1), ({}, {"link.loss": [0]}, 1), ({}, None, 2), ({"seed": 2}, None, 1)],
)
def test_a_different_study_is_refused_and_changes_nothing(tmp_path, values, vary, seeds):
    table_of(tmp_path, quick())
    before = {path: path.read_bytes() for path in tmp_path.glob("*.json*")}
    with pytest.raises(InputError, match="different study"):
        table_of(tmp_path, quick(values), vary, seeds)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.json*")} == before


def test_a_changed_recording_is_refused(tmp_path):
    table_of(tmp_path / "out", replay(tmp_path))
    with pytest.raises(InputError, match=r"lfp\.npy.* changed"):
        table_of(tmp_path / "out", replay(tmp_path, seed=1))


def test_a_changed_class_is_refused(tmp_path):
    start = moody(tmp_path, "fine")
    table_of(tmp_path / "out", start)
    module = sys.modules.pop(start.policy.kind.partition(":")[0])
    with (tmp_path / f"{module.__name__}.py").open("a") as file:
        file.write("GAIN = 2\n")
    with pytest.raises(InputError, match="Moody changed"):
        table_of(tmp_path / "out", start)


@pytest.mark.slow
def test_another_version_of_a_package_is_refused_in_a_folder_and_on_a_worker(tmp_path, monkeypatch):
    table_of(tmp_path, quick())
    monkeypatch.setitem(provenance.versions(), "numpy", "1.0")
    with pytest.raises(InputError, match="begun with numpy"):
        table_of(tmp_path, quick())
    with pytest.warns(RuntimeWarning, match="worker has another version of numpy"):
        closedloop.sweep(quick(), seeds=1, workers=2)


def test_the_digest_of_the_code_follows_what_can_change_a_run_and_nothing_else(tmp_path):
    def digest_with(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text)
        return provenance.digest_of_code(tmp_path)

    first = digest_with("engine/tape.py", b"a = 1\nb = 2\n")
    assert digest_with("engine/tape.py", b"a = 1\r\nb = 2\r\n") == first
    assert digest_with("engine/._tape.py", b"left by a Mac") == first
    assert digest_with("report/style.py", b"INK = 0") == first
    assert digest_with("engine/tape.py", b"a = 1\nb = 3\n") != first


def test_a_second_sweep_cannot_enter_a_folder_in_use(tmp_path):
    with pytest.raises(InputError, match="Another sweep is running"):
        table_of(tmp_path, quick(), progress=lambda done: table_of(tmp_path, quick()))


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="holds no sweep"):
        table_of(tmp_path, quick())
    assert [path.name for path in tmp_path.iterdir()] == ["results.csv"]


@pytest.mark.parametrize(("text", "message"), [('{"format": 2}', "Upgrade"), ('{"format": 1}', "damaged")])
def test_a_manifest_that_cannot_be_read_says_why(tmp_path, text, message):
    (tmp_path / "sweep.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path)
