"""A patient fitted at rest resembles its recording, by measures that share no code with the fit."""

import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from likeness_support import CLOSE, distances
from noisy_oscillator import pink_noise
from scipy import signal
from support import played

import closedloop
from closedloop import Scenario, recordings

pytestmark = pytest.mark.slow

PATIENTS = runpy.run_path(str(Path(__file__).parents[2] / "examples/remake_patients.py"))["PATIENTS"]


def fitted_distances(recording):
    fit = closedloop.fit(recording)
    peak_hz = fit.metrics["rhythm"]["peak_hz"]
    return fit, distances(recording.samples, recording.sample_rate_hz, peak_hz, fit.scenario.source)


@pytest.mark.usefixtures("brief_checks")
def test_patients_of_alpha_and_tremor_are_close_in_the_median(shared):
    paths = sorted((shared / "recordings").glob("eeg-alpha/*.npy"))[:3]
    paths += sorted((shared / "recordings").glob("finger-tremor/*min.npy"))[:2]
    found = [
        fitted_distances(recordings.read(path, sample_rate_hz=500 if "alpha" in str(path) else 100))[1]
        for path in paths
    ]
    assert (np.median(found, axis=0) <= CLOSE).all()


@pytest.mark.parametrize(
    "source",
    [{"kind": "bursty-beta"}, {"kind": "harmonic-tremor"}, {"kind": "wilson-cowan"}],
    ids=lambda source: source["kind"],
)
def test_a_patient_is_close_to_a_signal_of_another_make_and_says_how_close(source):
    samples = 1e-5 * played(source, 150).signal
    fit, found = fitted_distances(recordings.read(samples, sample_rate_hz=1000))
    assert (found <= CLOSE).all()
    reported = [row["distance"] for row in fit.metrics["likeness"].values()]
    assert (np.abs(reported - found) <= 0.7 * CLOSE).all()
    if source["kind"] == "harmonic-tremor":
        size, phase_deg = fit.scenario.source.second_harmonic
        given = Scenario.from_dict({"source": source}).source.harmonics[0]
        assert size * np.exp(1j * np.radians(phase_deg)) == pytest.approx(given, abs=0.05)


@pytest.mark.usefixtures("brief_checks")
def test_a_rhythm_that_no_such_oscillator_can_give_is_called_poor():
    times_s = np.arange(20_000) / 200
    beats = (1 + 0.9 * signal.square(2 * np.pi * 1.2 * times_s, 0.3)) * np.cos(2 * np.pi * 10 * times_s)
    fit = closedloop.fit(beats + 0.1 * pink_noise(len(beats), np.random.default_rng(0)), fs=200)
    assert "poor" in [row["verdict"] for row in fit.metrics["likeness"].values()]
    assert any("The fit is poor in" in each for each in closedloop.run(fit.scenario).metrics["warnings"])


@pytest.mark.parametrize(("name", "arguments"), [(each[0], each[-1]) for each in PATIENTS[::2]])
@pytest.mark.usefixtures("blank_figures", "brief_checks")
def test_a_shipped_patients_command_remakes_it(shared, cli, monkeypatch, tmp_path, name, arguments):
    header = cli("scenarios", name).out.replace("\\\n#", "")
    assert shlex.split(header.partition("#   closedloop fit")[2].partition("\n")[0]) == arguments.split()
    monkeypatch.chdir(shared / "recordings")
    assert cli("fit", *arguments.split(), "--out", tmp_path / "fit").status == 0
    # Another processor's rounding ends the search elsewhere, so the signals are compared, not the keys.
    shipped, remade = Scenario.load(name).source, Scenario.load(tmp_path / "fit").source
    found = distances(played(shipped.model_dump(), 400).signal, 1000, shipped.frequency_hz, remade)
    assert (found <= 1.5 * CLOSE).all()
    assert remade.responses == shipped.responses


@pytest.mark.parametrize("subject", ["g2", "s6"])
@pytest.mark.usefixtures("brief_checks")
def test_a_train_lowers_the_tremor_as_far_as_dbs_did(shared, subject):
    def power(samples, fs):
        frequencies, density = signal.welch(samples, fs, nperseg=4 * fs)
        return density[(frequencies >= 3) & (frequencies <= 8)].sum()

    off, on = (
        np.load(shared / f"recordings/finger-tremor/{subject}_dbs-{each}.npy") for each in ("off", "on")
    )
    fit = closedloop.fit(off, fs=100, during=on)
    result = closedloop.run(fit.scenario.with_values({"policy.kind": "continuous"}))
    sham, run = (power(each[35_000:], 1000) for each in (result.traces.sham_signal, result.traces.signal))
    assert 10 * np.log10(sham / run) == pytest.approx(
        10 * np.log10(power(off, 100) / power(on, 100)), abs=1.5
    )
    assert result.metrics["patient"] == {"pulse_response": "assumed", "train_response": "fitted", "unit": ""}
