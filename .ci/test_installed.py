"""What `install_wheel.py` asks of the installed wheel. A warning fails a test here, as in the others."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import closedloop
from closedloop.sources import KINDS

RECORDING = {"path": "lfp.npy", "sample_rate_hz": 1000}
KEYS = {
    "replay": RECORDING,
    "responding-replay": RECORDING,
    "stn-gpe-spiking": {"target": "numpy", "step_ms": 0.5, "warm_up_s": 0},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*arguments):
    program = Path(sys.executable).with_name("closedloop")
    return subprocess.run([program, *arguments], capture_output=True, text=True)


def test_the_package_is_the_installed_one():
    assert Path(closedloop.__file__).is_relative_to(sys.prefix)


@pytest.mark.parametrize("kind", KINDS)
def test_a_source_runs_and_is_stimulated(kind):
    np.save("lfp.npy", np.cos(2 * np.pi * 20 * np.arange(3000) / 1000))
    sections = {
        "source": {"kind": kind} | KEYS.get(kind, {}),
        "estimator": {"band_hz": [16, 24]},
        "policy": {"kind": "continuous"},
    }
    result = closedloop.run(closedloop.Scenario.from_dict({"duration_s": 3, "baseline_s": 1} | sections))
    assert result.traces.signal.std() > 0
    assert len(result.pulses) > 100


def test_the_command_runs_a_shipped_scenario_and_draws_its_report():
    values = ["duration_s=1.4", "baseline_s=0.3", "analysis.settle_s=0.3", "source.target=numpy"]
    done = command("run", "spiking-phase-locked", *(f"--set={each}" for each in values), "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["suppression"]["band_power_db"] > 0
    assert Path("results/spiking-phase-locked/report.html").is_file()


def test_a_recording_is_fitted_evaluated_and_exported():
    at_rest = closedloop.run("patient-percept", values={"policy": {"kind": "none"}, "duration_s": 60}).traces
    np.save("lfp.npy", at_rest.measured)
    for arguments in (
        f"fit lfp.npy --fs {at_rest.sample_rate_hz} --out patient",
        "evaluate patient --max-power-uw 5 --trials 4 --seeds 1 --fresh-seeds 3"
        " --set duration_s=50 --out best",
        "export best/policies/phase-locked.toml --out firmware",
    ):
        done = command(*arguments.split())
        assert done.returncode == 0, done.stderr
    built = subprocess.run(["make", "-C", "firmware", "test"], capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr


def test_days_of_the_shipped_patient_are_simulated():
    done = command("chronic", "patient-day", "--set", "patient.days=2", "--json")
    assert done.returncode == 0, done.stderr
    assert 1.5 < json.loads(done.stdout)["settings"]["programmed"]["mean_ma"] < 2.5
    assert Path("results/chronic/report.html").is_file()


def test_a_missing_argument_is_named():
    done = command("run")
    assert done.returncode == 2
    assert "Missing argument" in done.stderr
