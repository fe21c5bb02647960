"""Each score stands beside what noise would score, and has an interval that covers."""

import json
import re

import numpy as np
import pytest
from noisy_oscillator import pink_noise
from support import played, scenario

import closedloop
from closedloop import Scenario

FS = 250
QUICK = {"link.packet_samples": 5}


def noise(colour, seconds=120):
    generator = np.random.default_rng(3)
    return (
        generator.standard_normal(seconds * FS) if colour == "white" else pink_noise(seconds * FS, generator)
    )


@pytest.mark.parametrize("colour", ["white", "pink"])
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_noise_scores_its_own_null_and_draws_a_warning(cli, colour):
    replayed = closedloop.replay(noise(colour), fs=FS, band=(13, 21), values=QUICK).metrics
    for group in ("targeting", "estimation"):
        assert replayed[group]["mean_abs_error_deg"] == pytest.approx(
            replayed[group]["noise_abs_error_deg"], abs=3
        )
    np.save("noise.npy", noise(colour))
    done = cli("compare", "noise.npy", "--fs", FS, "--band", 13, 21, "--json")
    for row in json.loads(done.out)["estimators"]:
        if (
            row["kind"] == "kalman"
        ):  # on noise it fits a resonance of any width, so its score is a matter of luck
            continue
        assert row["error_deg"] == pytest.approx(row["noise_error_deg"], abs=4)
        assert row["error_all_deg"] == pytest.approx(row["noise_error_all_deg"], abs=4)
    for warnings in (" ".join(replayed["warnings"]), done.err):
        assert "No peak stands out" in warnings
        assert "no evidence of a rhythm" in warnings


def test_the_null_of_a_rhythm_is_the_score_of_its_background():
    tone = np.cos(2 * np.pi * 17 * np.arange(120 * FS) / FS)
    alone, beneath = (
        closedloop.replay(each, fs=FS, band=(13, 21), values=QUICK).metrics
        for each in (noise("pink"), noise("pink") + tone)
    )
    assert beneath["targeting"]["noise_abs_error_deg"] == pytest.approx(
        alone["targeting"]["mean_abs_error_deg"], abs=3
    )
    assert beneath["targeting"]["mean_abs_error_deg"] < 15
    assert beneath["warning_codes"] == ["steady-line"]  # which a perfect tone is


@pytest.mark.parametrize(
    ("source", "values", "group", "score", "interval"),
    [
        ("replay", {}, "targeting", "mean_abs_error_deg", "mean_abs_error_interval_deg"),
        (
            "replay",
            {"policy.kind": "amplitude-triggered"},
            "detection",
            "other_percent",
            "other_interval_percent",
        ),
        ("patient-stn", {"analysis.settle_s": 1}, "suppression", "band_power_db", "band_power_interval_db"),
    ],
)
@pytest.mark.slow
def test_an_interval_over_time_covers_the_mean_of_thirty_pieces(source, values, group, score, interval):
    def piece(seed):
        keys = {"baseline_s": 5, "link.packet_samples": 20, "analysis.noise_null": False, **values}
        if source != "replay":
            return closedloop.run(Scenario.load(source, keys | {"duration_s": 25, "seed": seed}))
        samples = played({"kind": "bursty-beta"}, 25, {"seed": seed}).signal
        fixed = {"policy.threshold": 1} if values else {}
        return closedloop.replay(samples, fs=1000, band=(16, 24), values=keys | fixed)

    found = [piece(seed).metrics[group] for seed in range(30)]
    scores, (lows, highs) = (
        np.array([each[score] for each in found]),
        np.array([each[interval] for each in found]).T,
    )
    assert np.count_nonzero((lows <= scores.mean()) & (scores.mean() <= highs)) >= 25
    assert np.mean(highs - lows) <= 6 * scores.std(ddof=1)


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_on_a_recording_is_no_surer_than_one_run_of_it(cli):
    np.save("beta.npy", played({"kind": "bursty-beta", "snr_db": 0}, 20).signal[::4])
    done = cli(
        "replay",
        "beta.npy",
        "--fs",
        FS,
        "--band",
        16,
        24,
        "--set",
        "link.jitter_ms=2",
        "--json",
        "--out",
        "one",
    )
    low, high = json.loads(done.out)["targeting"]["mean_abs_error_interval_deg"]
    swept = json.loads(cli("sweep", "one", "--seeds", 3, "--workers", 1, "--json").out)
    mean = swept["conditions"][0]["metrics"]["targeting.mean_abs_error_deg"]
    assert mean["high"] - mean["low"] == pytest.approx(high - low, rel=0.3)
    assert swept["intervals_over"] == "seeds and time within the recording"


def test_the_settled_suppression_does_not_depend_on_the_runs_length():
    short, long = (
        closedloop.run(Scenario.load("beta-phase-locked", {"duration_s": s, "analysis.noise_null": False}))
        for s in (15, 90)
    )
    first, second = short.metrics["suppression"], long.metrics["suppression"]
    assert second["band_power_db"] > first["band_power_db"] + 5
    assert first["settled_db"] == pytest.approx(second["settled_db"], abs=2)
    late = (each[50_000:].var() for each in (long.traces.sham_signal, long.traces.signal))
    assert second["settled_db"] == pytest.approx(10 * np.log10(np.divide(*late)), abs=3)
    step = round(1000 * (10 + second["settling_s"]))
    assert long.traces.true_amplitude[step - 500] > 0.2 > long.traces.true_amplitude[step]


def test_no_bias_is_shown_without_a_preferred_phase_and_no_bursts_without_bursts(cli):
    np.save("noise.npy", noise("white", 40))
    late = ["--set", "link.latency_ms=400", "--set", "link.packet_samples=5"]
    done = cli("replay", "noise.npy", "--fs", FS, "--band", 13, 30, *late, "--out", "late")
    assert ("no preferred phase" in done.out, "bias" in done.out) == (True, False)
    assert closedloop.Result.load("late").metrics["targeting"]["mean_error_deg"] is None

    steady = closedloop.run(scenario(source={"kind": "kuramoto"}))
    assert {*steady.metrics["bursts"]["run"].values(), *steady.metrics["bursts"]["sham"].values()} == {None}
    assert "no bursts to count" in steady.report()


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_a_devices_delay_counts_in_a_comparison_or_is_said_not_to(cli):
    implant = ["compare", "beta-bursting", "--set", "device=implant", "--set", "duration_s=60", "--json"]
    counted = json.loads(cli(*implant).out)
    assert counted["latency_ms"] == pytest.approx(60 + 2 * 50**0.5 + 126, abs=0.5)
    assert counted["estimators"][0]["error_all_deg"] > 50
    assert re.search(r"delay does not count .* 200.2 ms", cli(*implant, "--latency-ms", 20).err)
