"""`closedloop fit` as a user meets it: its folder, the uses of its patient, and bad input."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from noisy_oscillator import pink_noise
from scipy import signal
from support import played, run_with_shared_sham

import closedloop
from closedloop import InputError, Scenario
from closedloop.experiments.sessions import read_session
from closedloop.recordings.pulses import read_pulses

FS = 250
BETA = played({"kind": "bursty-beta"}, 40).signal[::4]
SMOOTH = signal.sosfiltfilt(signal.butter(2, (14, 26), "bandpass", fs=FS, output="sos"), BETA)
NOISE = pink_noise(len(BETA), np.random.default_rng(1))
TIMES_S = np.sort(np.random.default_rng(2).uniform(0, 40, 100))
ASSUMED = "response to a pulse is assumed, and that to a train is assumed"


def with_gaps(samples, period, length):
    return np.where(np.arange(len(samples)) % period < length, np.nan, samples)


def pulses(times_s=TIMES_S, charge_uc=0.12):
    return {"pulses": pd.DataFrame({"time_s": times_s, "charge_uc": charge_uc})}


@pytest.mark.usefixtures("rough_fits", "brief_checks")
def test_a_result_folder_is_fitted_and_its_patient_runs_without_it(cli):
    probing = ["--set", "policy.kind=probe", "--set", "duration_s=70", "--set", "link.latency_ms=0"]
    assert cli("run", "beta-bursting", *probing, "--out", "<b>session").status == 0
    done = cli("fit", "<b>session", "--out", "patient", "--json")
    metrics, text = json.loads(done.out), Path("patient/scenario.toml").read_text(encoding="utf-8")
    assert (metrics["pulse"]["response"], metrics["train"]["response"]) == ("fitted", "assumed")
    assert "session" not in json.dumps(tomllib.loads(text)["source"])
    assert len(text) < 12_000

    page = Path("patient/report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "<b>session" in page) == (10, False)
    Path("patient/report.html").unlink()
    assert cli("report", "patient").status == 0
    assert Path("patient/report.html").read_text(encoding="utf-8") == page

    Path("shared.toml").write_text(text[text.index("[source]") : text.index("[amplifier]")], encoding="utf-8")
    ran = cli("run", "shared.toml", "--set", "duration_s=10", "--out", "run")
    for shown in (ran.out, Path("run/report.html").read_text(encoding="utf-8")):
        assert "single pulses was fitted to data" in shown
        assert "high-frequency DBS was not measured" in shown


@pytest.mark.slow
def test_a_fit_is_seeded_and_reports_its_progress():
    shares = []
    first = closedloop.fit(with_gaps(BETA, 2500, 100), fs=FS, progress=shares.append)
    again, other = (closedloop.fit(with_gaps(BETA, 2500, 100), fs=FS, seed=seed) for seed in (1, 2))
    assert first.scenario == again.scenario != other.scenario
    assert shares == sorted(shares)
    assert (len(shares) > 5, shares[-1]) == (True, 1)
    verdicts = {name: row["verdict"] for name, row in first.metrics["likeness"].items()}
    assert (verdicts["spectrum"], verdicts["spread"]) == ("close", "close")
    assert verdicts["bursts"] != "poor"  # 40 s hold so few that rounding decides between close and fair


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_every_table_and_page_of_a_sweep_or_tuning_says_what_is_assumed(cli):
    short = [
        "--set",
        "duration_s=14",
        "--set",
        "baseline_s=8",
        "--set",
        "analysis.noise_null=false",
        "--workers",
        "1",
    ]
    vary = ["--vary", "policy.target_phase_deg=0,120,240", "--seeds", "2"]
    assert ASSUMED in cli("sweep", "patient-stn", *short, *vary, "--out", "sweep").out
    for name in ("results", "summary", "differences"):
        assert set(pd.read_csv(f"sweep/{name}.csv")["patient.pulse_response"]) == {"assumed"}
    for name in ("findings.csv", "report.html", "figure.svg"):
        assert ASSUMED in Path("sweep", name).read_text(encoding="utf-8")
    search = ["--search", "stimulator.amplitude_ma=1:3", "--max-power-uw", "9", "--trials", "20"]
    assert ASSUMED in cli("tune", "patient-stn", *short, *search, "--seeds", "1", "--out", "tuned").out
    assert set(pd.read_csv("tuned/trials.csv")["patient.train_response"]) == {"assumed"}


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (NOISE, {}, "no rhythm to fit"),
        (BETA[:500], {}, "2 s of signal, too short"),
        (BETA[:4000], {"fs": FS / 4, "stop_s": 9}, "usable cycles"),
        (np.ones(10_000), {}, "is flat"),
        (with_gaps(BETA, 1000, 600), {}, "60% gaps"),
        (with_gaps(BETA, 100, 6), {}, "too many gaps"),
        (np.resize(BETA, 1_000_000), {}, "takes up to 3,600 s"),
        (BETA, {"band": (100, 140)}, "--band 100 140 is not valid"),
        (BETA, {"band": (20, 10)}, "is no band"),
        (BETA, {"seed": -1}, "seed"),
        (BETA, pulses(TIMES_S * 1000), "look like milliseconds"),
        (BETA, pulses(TIMES_S * FS), "look like samples"),
        (BETA, pulses(TIMES_S + 20), "pulses lie outside"),
        (BETA, pulses(TIMES_S / 60), "time_s is in seconds"),
        (BETA, pulses(TIMES_S.round()), "Were the times rounded"),
        (BETA, pulses(TIMES_S[:10]), "Only 10 pulses"),
        (BETA, pulses(TIMES_S[:0]), "Only 0 pulses"),
        (BETA, pulses(charge_uc=120), "not in µC"),
        (BETA, pulses(charge_uc=1.2e-7), "not in µC"),
        (BETA, pulses(np.arange(5, 35, 1 / 130)), "goes to --during"),
        (BETA, pulses(signal.find_peaks(SMOOTH)[0][::2] / FS), "Include a baseline"),
        (BETA, {"pulses": [1, 2]}, "time_s and charge_uc"),
        (BETA, {"during": BETA[:300]}, "--during has 1.2 s"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(samples, options, message):
    with pytest.raises(InputError, match=message):
        closedloop.fit(samples, **{"fs": FS} | options)


@pytest.mark.parametrize(
    ("samples", "options", "doubts"),
    [
        (NOISE, {"band": (13, 21)}, {"no-rhythm"}),
        (
            BETA[:2500].clip(-1, 1),
            {"during": BETA[:2500]},
            {"recording-clipped", "few-cycles", "no-train-response"},
        ),
    ],
    ids=["noise", "short, clipped and unchanged by a train"],
)
@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits", "brief_checks")
def test_a_doubtful_patient_carries_its_doubts_into_every_run(samples, options, doubts):
    fit = closedloop.fit(samples, fs=FS, **options)
    run = closedloop.run(fit.scenario.with_values({"duration_s": 35}))
    assert doubts <= set(fit.metrics["warning_codes"]) & set(run.metrics["warning_codes"])
    assert all(doubt in " ".join(run.metrics["warnings"]) for doubt in fit.scenario.source.doubts)


@pytest.mark.parametrize(
    ("times_s", "charge_uc", "warning"),
    [
        (TIMES_S, 2.5, "Is it a current"),
        (np.append(TIMES_S, 161), 0.12, "1 of 101"),
        (np.arange(40) / 20, 0.12, "minutes"),
    ],
)
def test_pulses_that_may_be_in_another_unit_are_pointed_out(times_s, charge_uc, warning):
    recording = closedloop.recordings.read(np.tile(BETA, 4), sample_rate_hz=FS)
    session = read_session(recording, pulses(times_s, charge_uc)["pulses"], {}).checked()
    assert warning in session.recording.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,charge_uc\n0.5,0.12\n1.25,-0.06\n",
        "\ufeffPulses\r\nCharge (µC);Time [s];note\r\n-0,06;1,25;b\r\n0,12;0,5;a\r\n;;\r\n",
    ],
)
def test_a_table_of_pulses_reads_however_it_was_saved(tmp_path, text):
    (path := tmp_path / "pulses.csv").write_bytes(text.encode())
    np.testing.assert_array_equal(read_pulses(path)[0], [[0.5, 1.25], [0.12, -0.06]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_ms,charge_uc\n500,0.12\n900,0.12\n", "needs one column named time_s"),
        ("time_s,charge_uc\n0.5,0.12\n0.9,\n1.5,0.12\n", "line 3 has no charge_uc"),
        ("time_s,charge_uc\n0.5,0.12\nsoon,0.12\n1.5,0.12\n", "line 3"),
    ],
)
def test_a_faulty_table_of_pulses_exits_with_its_cause_and_writes_nothing(cli, text, message):
    np.save("beta.npy", BETA)
    Path("pulses.csv").write_text(text)
    done = cli("fit", "beta.npy", "--fs", FS, "--pulses", "pulses.csv", "--out", "patient")
    assert (done.status, message in done.err, Path("patient").exists()) == (2, True, False)


@pytest.mark.parametrize("name", ["cortex", "stn", "percept", "tremor-g2", "tremor-s6"])
@pytest.mark.slow
def test_a_shipped_patient_is_weakened_at_its_best_phase_and_strengthened_opposite(name):
    patient = Scenario.load(f"patient-{name}", {"analysis.noise_null": False})
    best, opposite = (
        run_with_shared_sham(patient.with_values({"policy.target_phase_deg": phase})).metrics
        for phase in (180, 0)
    )
    assert opposite["suppression"]["band_power_db"] < -0.2 < 0.2 < best["suppression"]["band_power_db"]
