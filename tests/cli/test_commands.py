import errno
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from closedloop import Result, Scenario
from closedloop.cli import app
from closedloop.cli.options import parse_value
from closedloop.engine.simulation import Simulation

SHORT = ["--set", "duration_s=3", "--set", "baseline_s=1"]


def test_help_imports_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "closedloop", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "brian2", "matplotlib", "scipy", "pandas", "mne"}


def test_h_is_help_and_names_no_python_type(cli):
    for command in ([], *([each.callback.__name__] for each in app.registered_commands)):
        done = cli(*command, "-h")
        assert (done.status, done.out) == (0, cli(*command, "--help").out)
        assert "Usage" in done.out
        assert not re.search(r"<(bool|str|list|path)", done.out), command


@pytest.mark.usefixtures("blank_figures")
def test_json_output_is_the_metrics_file(cli):
    done = cli("run", "beta-phase-locked", *SHORT, "--json", "--out", "a/b")
    assert done.status == 0
    assert json.loads(done.out) == json.loads(Path("a/b/metrics.json").read_text())


@pytest.mark.usefixtures("blank_figures")
def test_runs_without_out_get_folders_of_their_own_and_text_stays_text(cli):
    for _ in range(2):
        done = cli("run", "beta-phase-locked", *SHORT, "--set", "description=[/red] :smile: \x1b[2J")
    assert sorted(path.name for path in Path("results").iterdir()) == [
        "beta-phase-locked",
        "beta-phase-locked-2",
    ]
    assert done.out.startswith("[/red] :smile: ?[2J\n Suppression")


def test_report_draws_the_same_page_again(cli):
    cli("run", "beta-continuous", *SHORT, "--out", "out")
    page = Path("out/report.html")
    original = page.read_bytes()
    page.unlink()
    assert cli("report", "out").status == 0
    assert page.read_bytes() == original


def test_a_printed_scenario_is_a_start_for_ones_own(cli):
    assert "tremor-tracking" in [entry["name"] for entry in json.loads(cli("scenarios", "--json").out)]
    Path("mine.toml").write_text(cli("scenarios", "tremor-tracking").out)
    assert Scenario.load("mine.toml") == Scenario.load("tremor-tracking")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "beta-phase-lockd"], "Did you mean beta-phase-locked?"),
        (["run", "beta-phase-locked", "--set", "seed"], "KEY=VALUE"),
        (["run", "beta-phase-locked", "--set", "latency_ms=20"], "link.latency_ms"),
        (["replay", __file__, "--set", "estimator=echt"], "estimator.kind=echt"),
        (["run", "beta-phase-locked", "--set", "link.loss=nan"], "link.loss"),
        (["run", "beta-phase-locked", "--out", __file__], "already exists"),
        (["run", "beta-phase-locked", "--out", "."], "current folder"),
        (["replay", "absent.npy", "--fs", 1000], "absent.npy"),
        (["report", "absent"], "not a result"),
    ],
)
def test_a_mistake_exits_with_status_2_and_writes_nothing(cli, arguments, cause):
    done = cli(*arguments, "--json")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("owner", "method", "accident", "status"),
    [(Simulation, "run", KeyboardInterrupt(), 130), (Result, "report", OSError(errno.ENOSPC, "No space"), 1)],
)
def test_ctrl_c_and_a_full_disk_end_cleanly(cli, monkeypatch, owner, method, accident, status):
    def fail(*_):
        raise accident

    monkeypatch.setattr(owner, method, fail)
    assert cli("run", "beta-phase-locked", *SHORT, "--out", "out").status == status
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2.5", 2.5),
        ("false", False),
        ("[4, 8]", [4, 8]),
        ("none", "none"),
        ("2026-01-01", "2026-01-01"),
        ("", None),
    ],
)
def test_a_set_value_is_toml_or_else_text(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("stn-beta/*.vhdr", ["--channel", "LFP_RIGHT_1-LFP_RIGHT_2", "--band", 14, 22]),
        ("cortex-beta/*.npy", ["--fs", 1000, "--band", 13, 21]),
        ("phone-tremor/rest_left_hand.csv", ["--channel", 3, "--band", 4, 8]),
    ],
)
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_a_real_recording_is_targeted_better_than_chance(cli, shared, pattern, options):
    metrics = json.loads(cli("replay", next((shared / "recordings").glob(pattern)), *options, "--json").out)
    assert set(metrics["suppression"].values()) == {None}
    assert metrics["targeting"]["pulses"] > 80
    assert metrics["targeting"]["mean_abs_error_deg"] < 60  # chance is 90
