"""`fit --current`: the fitted curve is the one that a run then follows."""

import json
from pathlib import Path

import numpy as np
import pytest
from recordings.percept_reports import stream, write_report
from titrations import FS, staircase, titrated

import closedloop
from closedloop import InputError
from closedloop.core.device_power import window_powers
from closedloop.recordings.currents import read_current

pytestmark = pytest.mark.usefixtures("rough_fits", "brief_checks")

LEVELS_MA = [0, 1, 2, 3]
TABLE = {"time_s": [0, 40, 80, 120], "amplitude_ma": LEVELS_MA}


def recorded(levels_ma=LEVELS_MA):
    """With a background that no current changes."""
    currents_ma = staircase(40, levels_ma)
    return titrated(currents_ma, 3) + np.random.default_rng(5).normal(0, 2, len(currents_ma))


def change_db(signal, reference, fs=FS):
    return 10 * np.log10(
        window_powers(signal, 19.5, 50, fs).mean() / window_powers(reference, 19.5, 50, fs).mean()
    )


@pytest.mark.slow
def test_a_run_follows_the_curve_that_the_titration_shows(cli):
    np.save("lfp.npy", samples := recorded())
    Path("current.csv").write_text("Time (s);Amplitude (mA)\n0;0\n40;1,0\n80;2,0\n120;3,0\n")
    done = cli("fit", "lfp.npy", "--fs", FS, "--current", "current.csv", "--out", "fit", "--json")
    metrics, parts = json.loads(done.out), samples.reshape(4, -1)
    low, high = metrics["dose_response"]["change_interval_db"]
    assert metrics["train"]["response"] == "fitted"
    assert low < change_db(parts[3], parts[0]) < high
    assert "What high-frequency DBS does" in Path("fit/report.html").read_text(encoding="utf-8")
    curve = metrics["dose_response"]["curve"]
    for ma in (1, 2, 3):
        values = {"policy": {"kind": "continuous"}, "stimulator.amplitude_ma": ma, "baseline_s": 5}
        traces = closedloop.run("fit", values=values | {"analysis.noise_null": False}).traces
        found = change_db(traces.signal[10_000:], traces.sham_signal[10_000:], traces.step_rate_hz)
        assert found == pytest.approx(np.interp(ma, curve["current_ma"], curve["change_db"][0]), abs=0.4)
        assert found == pytest.approx(change_db(parts[ma], parts[0]), abs=1)


@pytest.mark.slow
def test_a_percepts_titration_brings_its_own_current_and_may_lack_a_rest(tmp_path):
    path = write_report(tmp_path / "a.json", streams=[stream(recorded([1, 2, 3]), staircase(40, [1, 2, 3]))])
    found = closedloop.fit(path)
    train = found.scenario.source.train
    assert "titration-without-rest" in found.metrics["warning_codes"]
    assert train.origin == "fitted"
    assert np.interp(0.055, train.dose_uc, train.dose_share) < 0.02
    assert found.metrics["dose_response"]["change_db"] == pytest.approx(-5, abs=1.2)


@pytest.mark.slow
def test_a_single_current_leaves_the_curve_assumed():
    metrics = closedloop.fit(recorded([2]), fs=FS, current={"time_s": [0], "amplitude_ma": [2]}).metrics
    assert (metrics["train"]["response"], "dose_response" in metrics) == ("assumed", False)
    assert "dose-response-assumed" in metrics["warning_codes"]


def test_the_corners_of_a_staircase_and_a_cathodic_sign_read_as_plain_steps():
    current, _ = read_current({"time_s": [0, 40, 40, 80], "amplitude_ma": [0, 0, -1.5, -1.5]})
    assert (current.times_s.tolist(), current.levels_ma.tolist()) == ([0, 40, 80], [0, 1.5, 1.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"current": TABLE | {"time_s": [0, 40e3, 80e3, 120e3]}}, "in seconds"),
        ({"current": TABLE | {"amplitude_ma": [0, 1000, 2000, 3000]}}, "in µA"),
        ({"current": TABLE | {"amplitude_ma": [0, 1, -2, 3]}}, "both signs"),
        ({"current": {"time_s": [0]}}, "amplitude_ma"),
        ({"current": "absent.csv"}, "no such file"),
        ({"current": TABLE, "pulses": "pulses.csv"}, "leave out --pulses"),
    ],
)
def test_a_bad_table_of_current_is_named(given, message):
    with pytest.raises(InputError, match=message):
        closedloop.fit(recorded(), fs=FS, **given)
