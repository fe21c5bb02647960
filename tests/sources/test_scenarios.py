"""What the scenarios of the compiled models are said to show, and the warnings about a sham."""

import numpy as np
import pytest
from support import scenario

import closedloop
from closedloop import Scenario
from closedloop.analysis.cautions.sham import misplaced_band, unshared_noise
from closedloop.analysis.suppression import Contrast
from closedloop.core.traces import Traces


def metrics(name, values=None):
    return closedloop.run(Scenario.load(name, values)).metrics


@pytest.mark.parametrize("values", [{"seed": 1}, {"seed": 2026}, {"seed": 3, "source.step_ms": 0.5}])
def test_one_phase_suppresses_tremor_and_the_opposite_amplifies_it(values):
    best, opposite = (
        metrics("tremor-phase-locked", values | change) for change in ({}, {"policy.target_phase_deg": 305})
    )
    assert best["suppression"]["band_power_db"] >= 3
    assert opposite["suppression"]["band_power_db"] < -3
    assert best["warnings"] == []


@pytest.mark.parametrize("kind", ["bonhoeffer-van-der-pol", "stn-gpe-rate"])
def test_halving_the_step_keeps_the_effect_of_phase(kind):
    def decibels(step_ms, target_deg):
        values = {"policy.target_phase_deg": target_deg, "link.packet_samples": 10}
        result = closedloop.run(scenario(values, source={"kind": kind, "step_ms": step_ms}))
        return result.metrics["suppression"]["band_power_db"]

    coarse, fine = ([decibels(step_ms, deg) for deg in (180, 0)] for step_ms in (0.25, 0.125))
    assert coarse[0] > 1 > 0 > coarse[1]
    assert fine == pytest.approx(coarse, rel=0.1, abs=0.05)


def test_the_bursting_preset_has_short_bursts_that_stimulation_thins_out():
    bursts = metrics("beta-bursting")["bursts"]
    assert 150 < bursts["sham"]["median_duration_ms"] < 300
    assert bursts["run"]["time_percent"] < bursts["sham"]["time_percent"] / 2


def test_pulses_keep_a_drifting_rhythm_down():
    traces = closedloop.run(Scenario.load("beta-drifting")).traces
    run, sham = (each.reshape(24, -1).mean(axis=1) for each in (traces.true_amplitude, traces.sham_amplitude))
    assert sham[12] < 0.3 < 0.7 < min(sham[3], sham[-1])
    assert run[3:].max() < 0.1


def test_a_band_that_misses_the_rhythm_is_pointed_out():
    result = closedloop.run(scenario({"estimator.band_hz": [4, 8]}, source={"kind": "stn-gpe-rate"}))
    assert any("of the sham's variance lies within 4 to 8 Hz" in each for each in result.metrics["warnings"])


def tone(frequency_hz, amplitude=1):
    return 50 + amplitude * np.cos(2 * np.pi * frequency_hz * np.arange(1000) / 1000)


@pytest.mark.parametrize(
    ("before", "after", "warning"),
    [
        (tone(20), tone(20, 0.1), None),
        (tone(20), tone(33), "moves power out of the band"),
        (tone(20, 1.001), tone(20, 0.1), "do not share their noise"),
    ],
)
def test_a_comparison_with_the_sham_that_could_mislead_is_pointed_out(before, after, warning):
    unused = ["true_phase", "true_amplitude", "measured", "sample_rate_hz", "horizon_s"]
    unused += ["estimated_phase", "estimated_amplitude", "estimated_frequency"]
    signals = {"signal": np.concatenate([before, after]), "sham_signal": np.tile(tone(20), 2)}
    traces = Traces(step_rate_hz=1000, **signals, **dict.fromkeys(unused))
    found = [
        *unshared_noise(traces, 1.0),
        *misplaced_band(Contrast(traces, 1000, 180), (13, 30), is_recorded=False),
    ]
    assert [warning in each.text for each in found] == ([True] if warning else [])
