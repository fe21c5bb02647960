"""`closedloop evaluate` as a user meets it: its inputs, its mistakes, a cohort and a kill."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from studies_support import LEAST_EFFORT, evaluate_only, quick

import closedloop
from closedloop import Scenario
from closedloop.studies.evaluation.device_variants import Device
from closedloop.studies.evaluation.subjects import _has_timeline, subject_of

FLAGS = "--trials", 4, "--seeds", 1, "--fresh-seeds", 3, "--max-power-uw", 1


def subject(given, device=None, **options):
    return subject_of(given, Device.of(device), {}, options, lambda done: None, is_alone=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("noise.npy --fs 500", "no rhythm"),
        ("noise.npy --fs 500 --band 13 30", "No policy is recommended"),
        ("start.toml --set estimator.band_hz=[40,60]", "No policy is recommended"),
        ("start.toml --set source.kind=bursty-beta", "ignores pulses"),
        ("beta-phase-locked --set duration_s=6 --set baseline_s=2 --objective bursts", "no bursts"),
        ("start.toml --device embeded", "Did you mean embedded?"),
        ("start.toml --max-power-uw 0", "above 0"),
        ("start.toml --max-power-uw nan", "above 0"),
        ("start.toml --fresh-seeds 2", "from 3 to"),
        ("start.toml --trials 1000000", "from 4 to 1,000"),
        ("start.toml --set policy.kind=pi", "searches the policies"),
        ("start.toml --fs 100", "--fs is for fitting"),
        ("start.toml --out .", "already exists"),
        ("start.toml noise.npy --pulses pulses.csv", "belongs to one recording"),
        ("patient-kortex", "Did you mean patient-cortex?"),
        ("latency", "is a study"),
        ("gone.edf lost.toml", "No patient could be evaluated"),
    ],
)
def test_noise_and_mistakes_exit_with_status_2_and_write_nothing(cli, arguments, message):
    Path("start.toml").write_text(quick().to_toml())
    np.save("noise.npy", np.random.default_rng(0).standard_normal(4000))
    done = cli("evaluate", *arguments.split(), "--workers", 1)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("results").exists()


def test_a_percept_report_is_known_to_have_a_timeline_and_another_file_is_not(tmp_path, shared):
    report = shared / "implant/demo_with_timeline.json"
    (tmp_path / "other.json").write_text("{}")
    assert (_has_timeline(report), _has_timeline(tmp_path / "other.json")) == (True, False)


def test_a_device_file_gives_its_rig_and_limits_and_nothing_else(tmp_path):
    rig = {"link": {"packet_samples": 4, "round_trip_ms": [3, 9]}, "amplifier": {"noise_sd": 0.1}}
    rig |= {"stimulator": {"amplitude_ma": 0.2, "max_amplitude_ma": 3}, "estimator": {"kind": "kalman"}}
    (tmp_path / "measured.toml").write_text(Scenario.from_dict(rig).to_toml())
    found = subject(quick({"device": "implant"}), tmp_path / "measured.toml")
    scenario = found.scenario
    assert (scenario.link.round_trip_ms, scenario.link.latency_ms, scenario.link.packet_samples) == (
        [3, 9],
        0,
        4,
    )
    assert (scenario.amplifier.sample_rate_hz, scenario.amplifier.blanking_ms) == (1000, 0)
    assert (scenario.stimulator.max_amplitude_ma, scenario.stimulator.amplitude_ma) == (3, 1)
    assert (scenario.source, scenario.estimator) == (quick().source, quick().estimator)
    assert "amplifier.noise_sd = 0.1" in found.warnings[0].text


@pytest.mark.usefixtures("blank_figures", "rough_fits")
@pytest.mark.slow
def test_a_results_folder_is_fitted_as_a_session_and_a_replay_runs_free(tmp_path):
    result = closedloop.run(
        Scenario.load("beta-bursting", {"duration_s": 8, "baseline_s": 2, "policy": {"kind": "none"}})
    )
    session = subject(result.save(tmp_path / "session"))
    assert (session.scenario.source.kind, session.name) == ("fitted", "session")
    assert subject(tmp_path / "session/scenario.toml").scenario.source.kind == "kuramoto"
    np.save(tmp_path / "lfp.npy", result.traces.measured)
    replayed = subject(closedloop.replay(tmp_path / "lfp.npy", fs=1000, band=(13, 23)).scenario)
    assert (replayed.scenario.source.kind, replayed.scenario.link.packet_samples) == ("fitted", 1)
    assert replayed.frequency_hz == pytest.approx(18, abs=1.5)


@pytest.mark.slow
def test_a_cohort_has_intervals_over_patients_and_one_bad_file_stops_nothing(cli, monkeypatch):
    """Two patients are best hit at the trough, and one at the peak."""
    evaluate_only(monkeypatch, "amplitude-triggered", "phase-locked")
    curves = {"a": [0, -1, 0, 1], "=b<i>": [0, -0.8, 0, 0.8], "c": [0, 1, 0, -1]}
    for name, curve in curves.items():
        Path(f"{name}.toml").write_text(quick({"source.phase_response": curve}).to_toml())
    Path("cut.npy").write_bytes(b"\x93NUMPY")
    files = [*(f"{name}.toml" for name in curves), "cut.npy", "a.toml"]
    done = cli("evaluate", *files, *FLAGS, "--workers", 1, "--out", "out", "--json")
    found = json.loads(done.out)
    assert (done.status, [each["name"] for each in found["left_out"]]) == (1, ["cut.npy", "a.toml"])
    assert "cut.npy is left out" in done.err
    own = [
        next(row for row in each["ranking"] if row["policy"] == "phase-locked")["band_power_db"]["mean"]
        for each in found["patients"]
    ]
    row = next(each for each in found["ranking"] if each["policy"] == "phase-locked")
    interval = stats.t.interval(0.95, 2, np.mean(own), stats.sem(own))
    assert (row["band_power_db"]["low"], row["band_power_db"]["high"]) == pytest.approx(interval)
    first, second, opposite = row["shared"]["loss_db"]["values"]
    assert max(first, second) < 1 < own[2] < opposite
    assert max(row["shared"]["power_uw"]) <= 1
    # Without the third patient nobody proposes the peak, and without another the peak may be chosen.
    unseen = row["shared"]["left_out"]["loss_db"]
    assert unseen["values"][2] > own[2]
    assert unseen["mean"] > row["shared"]["loss_db"]["mean"]
    assert Scenario.load(f"out/{found['patients'][2]['folder']}").source.phase_response == curves["c"]
    assert not Path("out/scenario.toml").exists()
    assert "=b&lt;i&gt;.toml" in Path("out/report.html").read_text(encoding="utf-8")
    assert "'=b<i>.toml" in Path("out/ranking.csv").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_killed_halfway_it_resumes_to_the_same_answer_on_other_workers(cli):
    Path("start.toml").write_text(quick({"duration_s": 2}).to_toml())
    arguments = ["evaluate", "start.toml", *map(str, FLAGS)]
    cache = Path("results/start-evaluation/cache.jsonl")
    with subprocess.Popen([sys.executable, "-m", "closedloop", *arguments, "--workers", "2"]) as process:
        while process.poll() is None and not (cache.exists() and cache.read_bytes().count(b"\n") >= 50):
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    before = cache.read_bytes()
    cache.write_bytes(before[:-9])  # as if the power had failed within a line

    resumed = cli(*arguments, "--workers", 1, "--json")
    whole = closedloop.evaluate("start.toml", max_power_uw=1.0, out="whole", **LEAST_EFFORT)
    assert json.loads(resumed.out) == whole.metrics | {"folder": str(cache.parent)}
    assert cache.read_bytes().count(b"\n") == Path("whole/cache.jsonl").read_bytes().count(b"\n") + 1

    again = cli(*arguments, "--workers", 1, "--out", "whole")
    assert (again.status, whole.metrics["answer"][0] in again.out) == (0, True)
    other = cli(*arguments, "--workers", 1, "--out", "whole", "--device", "ideal")
    assert (other.status, "holds an evaluation of other" in other.err) == (2, True)
