"""Burst detection, response curves and the search for a phase."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import degrees_between, played

import closedloop
from closedloop import Result, Scenario
from closedloop.analysis.detection import detection
from closedloop.analysis.jackknife import Jackknife
from closedloop.analysis.response_curves import BINS, _curve

WHOLE = np.array([0.0]), np.array([100.0])


def spans(starts_s, length_s):
    return np.asarray(starts_s, float), np.asarray(starts_s, float) + length_s


def test_detection_follows_a_timeline_that_is_spelt_out():
    # Bursts of 300 ms and 1 s. Stimulation starts 100 ms into the first 40, and lasts 500 ms.
    starts_s = np.arange(50) * 2 + np.random.default_rng(0).uniform(0.1, 0.8, 50)
    bursts = spans(starts_s, np.tile([0.3, 1.0], 25))
    found = detection(bursts, WHOLE, spans(starts_s[:40] + 0.1, 0.5), Jackknife(0, 100, 20))
    assert found["covered_percent"] == pytest.approx(100 * 20 * (0.2 + 0.5) / 32.5)
    assert found["other_percent"] == pytest.approx(100 * 20 * 0.3 / 67.5)
    assert (found["onset_delay_ms"], found["offset_delay_ms"]) == pytest.approx((100, (300 - 400) / 2))
    assert [each["bursts"] for each in found["by_length"]] == [0, 25, 0, 25]
    assert [each["covered_percent"] for each in found["by_length"][1::2]] == pytest.approx([160 / 3, 40])
    assert found["random"]["covered_percent"] == pytest.approx(20, abs=3)


def test_a_few_late_starts_and_stops_do_not_move_the_delays():
    starts_s, late_s = np.arange(50) * 2 + 0.5, np.tile([0, 0, 0, 0, 0.4], 10)
    found = detection(spans(starts_s, 1), WHOLE, spans(starts_s + 0.1 + late_s, 0.7), Jackknife(0, 100, 20))
    assert (found["onset_delay_ms"], found["offset_delay_ms"]) == pytest.approx((100, -200))


@given(st.lists(st.integers(0, 1000), min_size=4, max_size=40, unique=True), st.integers(0, 2**32))
def test_coverage_is_that_of_counting_on_a_grid(edges, seed):
    edges = np.sort(edges)[: len(edges) // 2 * 2]
    others = np.sort(np.random.default_rng(seed).choice(1001, 20, replace=False))
    is_burst, is_on = (np.searchsorted(each, np.arange(1000), "right") % 2 == 1 for each in (edges, others))
    found = detection(
        (edges[::2] / 10, edges[1::2] / 10),
        WHOLE,
        (others[::2] / 10, others[1::2] / 10),
        Jackknife(0, 100, 20),
    )
    assert found["covered_percent"] == pytest.approx(100 * is_on[is_burst].mean(), abs=1e-6)
    assert found["other_percent"] == pytest.approx(100 * is_on[~is_burst].mean(), abs=1e-6)


@pytest.mark.slow
def test_a_sweep_of_an_amplitude_triggered_replay_plots_detection(cli):
    np.save("beta.npy", played({"kind": "bursty-beta", "snr_db": 10}, 60).signal[::4])
    policy = ["--set", "policy.kind=amplitude-triggered", "--set", "link.packet_samples=5"]
    assert "Bursts covered" in cli("replay", "beta.npy", "--fs", 250, *policy, "--out", "one").out
    assert "Whether stimulation finds the bursts" in Result.load("one").report()
    vary = ["--vary", "link.latency_ms=0,300,3000", "--seeds", 1, "--workers", 1]
    assert cli("sweep", "one", *vary, "--out", "late").status == 0
    table = pd.read_csv("late/results.csv")
    covered, random = table["detection.covered_percent"], table["detection.random.covered_percent"]
    assert covered.is_monotonic_decreasing
    assert covered[0] > random[0] + 20 > covered[2]
    assert "Burst time covered" in Path("late/figure.svg").read_text(encoding="utf-8")


def response(source, values=None):
    keys = {"source": source, "policy": {"kind": "probe"}, "duration_s": 100, "link.latency_ms": 0}
    keys |= {"analysis.noise_null": False, **(values or {})}
    return closedloop.run(Scenario.load("beta-phase-locked", keys))


def test_the_response_curves_of_a_known_kick_are_its_cosine_and_sine():
    keys = {"a": -2, "sigma": 1.4, "kick": 2, "direction_deg": 60}
    result = response({"kind": "noisy_oscillator:Oscillator", **keys}, {"duration_s": 200})
    found, usual = result.metrics["response"], result.metrics["rhythm"]["median_amplitude"]
    expected = (
        100 * 2 * 0.072 / usual * np.exp(-2 * 0.02) * np.cos(np.radians(np.array(found["bins_deg"]) - 60))
    )
    assert found["amplitude_percent"]["mean"] == pytest.approx(expected, abs=4)  # of 17, to first order
    # A kick across the rhythm turns it by its size over the amplitude.
    sizes = result.pulses.true_amplitude[result.pulses.true_amplitude > usual / 4]
    turn_deg = np.degrees(2 * 0.072 * np.mean(1 / sizes))
    across = -np.sin(np.radians(np.array(found["bins_deg"]) - 60))
    assert across @ found["phase_deg"]["mean"] / (across @ across) == pytest.approx(turn_deg, rel=0.25)
    lowest_deg = [found[name]["lowest_at_deg"] for name in ("amplitude_percent", "phase_deg")]
    assert np.abs(degrees_between(np.radians(lowest_deg), np.radians([240, 150]))).max() < 20
    assert "Amplitude falls most near" in result.report()


def test_a_bins_interval_is_that_of_a_mean_where_pulses_are_independent():
    generator, bins = np.random.default_rng(0), np.arange(8000) % BINS
    changes = generator.normal(0, 10, len(bins))
    found = _curve(changes, bins * 2 * np.pi / BINS, bins, [])
    expected = np.array([stats.ttest_1samp(changes[bins == k], 0).confidence_interval() for k in range(BINS)])
    assert np.transpose([found["low"], found["high"]]) == pytest.approx(expected, abs=0.08)  # of 0.62


@pytest.mark.parametrize("kind", ["kuramoto", "stn-gpe-rate"])
def test_a_source_without_sensitivity_has_no_dependence_on_phase(kind):
    key = "sensitivity_rad_per_uc" if kind == "kuramoto" else "sensitivity_hz_per_uc"
    dead, live = (
        response({"kind": kind, **keys}, {"stimulator.amplitude_ma": 3}).metrics["response"]
        for keys in ({key: 0}, {})
    )
    assert dead["amplitude_percent"]["p_value"] > 0.05 > 1e-3 > live["amplitude_percent"]["p_value"]
    assert dead["amplitude_percent"]["lowest_at_deg"] is None
    assert live["amplitude_percent"]["lowest_at_deg"] == pytest.approx(180, abs=30)


def test_pulses_at_one_phase_give_no_response_curve():
    assert closedloop.run(Scenario.load("beta-bursting", {"duration_s": 40})).metrics["response"] is None


def searched(values):
    policy = {"kind": "phase-locked-bursts", "search_phases": 12}
    keys = {"policy": policy, "duration_s": 95, "link.packet_samples": 10, "analysis.noise_null": False}
    return closedloop.run(Scenario.load("tremor-phase-locked", keys | values))


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_a_search_stores_its_trials_and_names_a_winner_only_if_they_show_one(tmp_path):
    stored = Result.load(searched({"stimulator.amplitude_ma": 6}).save(tmp_path / "out"))
    search = stored.metrics["search"]
    assert sorted(trial["phase_deg"] for trial in search["trials"]) == list(range(0, 360, 30))
    assert (
        search["winner_deg"] == stored.pulses.target_phase_deg.dropna().iloc[-1] == pytest.approx(125, abs=70)
    )
    assert stored.metrics["response"]["amplitude_percent"]["lowest_at_deg"] == pytest.approx(125, abs=30)
    dead = [searched({"source.sensitivity_per_uc": 0, "seed": seed}).metrics for seed in range(10)]
    unnamed = [each for each in dead if each["search"]["winner_deg"] is None]
    assert len(unnamed) >= 9
    assert any("found no best phase" in warning for warning in unnamed[0]["warnings"])
