"""The policies that regulate, search or serve as controls."""

import numpy as np
import pandas as pd
import pytest
from support import run_with_shared_sham, scenario

import closedloop
from closedloop import Scenario, policies
from closedloop.core.timing import NominalLoop
from closedloop.core.values import Estimate
from closedloop.policies.base import PolicySetup


def settings_over_time(amplitudes, seed=0, **section):
    """The train's (level, rate) after each 10 ms packet, for one amplitude a packet."""
    loop = NominalLoop(1000, 10, 0, 0, np.ones_like)
    setup = PolicySetup(loop, (16, 24), np.random.default_rng(seed))
    policy, estimate = policies.KINDS[section["kind"]].from_dict(section).build(setup), Estimate.blank(10)
    estimate.phase[:], estimate.valid[:] = 0, True
    current, history = (0, 0), []
    for number, amplitude in enumerate(amplitudes):
        estimate.amplitude[:] = amplitude
        for command in policy.decide(estimate, number * 10_000_000):
            current = (command.level, command.train_hz)
        history.append(current)
    return np.array(history).T


def metrics(values):
    return closedloop.run(Scenario.load("beta-phase-locked", values)).metrics


def test_dual_threshold_ramps_up_above_holds_between_and_ramps_down_below():
    keys = {
        "lower_threshold": 1,
        "upper_threshold": 2,
        "smoothing_ms": 0,
        "update_ms": 10,
        "least_level": 0.1,
    }
    levels, _ = settings_over_time(
        np.repeat([3, 1.5, 0.5, 3], [50, 50, 150, 200]), kind="dual-threshold", **keys
    )
    np.testing.assert_allclose(
        levels[[26, 50, 100, 150, 249, 300, 449]], [0.35, 0.59, 0.59, 0.34, 0.1, 0.6, 1]
    )


def test_percept_single_waits_for_its_onset_and_then_holds_off():
    # Bursts of 100 ms at 1 s and of 200 ms at 2 s, each filling whole averages.
    amplitudes = np.repeat([0, 2, 0, 2, 0], [101, 10, 90, 20, 179])
    levels, _ = settings_over_time(amplitudes, kind="percept-single", threshold=1, update_ms=100)
    # On at 2.2 s and full 250 ms later. Deaf until 2.75 s, then two low averages: off from 2.9 s.
    np.testing.assert_allclose(
        levels, np.interp(np.arange(400), [220, 245, 290, 315], [0, 1, 1, 0]), atol=1e-9
    )


def test_percept_single_decides_twenty_times_a_second():
    # Half of a 100 ms average is above the threshold from 1.05 s, and the fourth such average is at 1.2 s.
    levels, _ = settings_over_time(np.repeat([0, 3], [101, 99]), kind="percept-single", threshold=1)
    np.testing.assert_allclose(levels, np.interp(np.arange(200), [120, 145], [0, 1]), atol=1e-9)


@pytest.mark.parametrize(("kind", "after_30_s"), [("percept-dual", 0.8), ("dual-threshold", 0.95)])
def test_only_the_percept_kinds_ramp_between_their_limits(kind, after_30_s):
    keys = {"lower_threshold": 1, "upper_threshold": 2, "least_level": 0.75, "ramp_up_s": 150}
    levels, _ = settings_over_time(np.full(3121, 3), kind=kind, onset_ms=1200, **keys)
    assert levels[-1] == pytest.approx(after_30_s, abs=0.001)


def test_percept_dual_ignores_what_is_shorter_than_its_onset():
    # Averaged over 1.2 s, this is above the upper threshold for about 0.6 s.
    amplitudes, keys = (
        np.repeat([1.5, 2.2, 1.5], [240, 120, 440]),
        {"lower_threshold": 1, "upper_threshold": 2},
    )
    waiting, hasty = (
        settings_over_time(amplitudes, kind="percept-dual", **keys, **onset)[0]
        for onset in ({}, {"onset_ms": 0})
    )
    assert waiting.max() == 0.5 < hasty.max()


def test_percept_dual_takes_minutes_to_ramp():
    levels, _ = settings_over_time(
        np.full(3121, 3), kind="percept-dual", lower_threshold=1, upper_threshold=2
    )
    assert (levels[120], levels[-1]) == pytest.approx((0.5, 0.5 + 30 / 150))


@pytest.mark.parametrize("controls", ["amplitude", "frequency"])
def test_pi_follows_its_equation_and_does_not_wind_up(controls):
    keys = {"target": 2, "gain": 0.1, "integral_s": 0.2, "smoothing_ms": 0, "controls": controls}
    levels, rates_hz = settings_over_time(np.repeat([3, 1], [3001, 100]), kind="pi", **keys)
    output = levels * rates_hz / 130
    assert output[100] == pytest.approx(0.1 * (0.5 + 0.5 * 1 / 0.2))
    assert output[3000] == 1
    assert output[3100] == pytest.approx(1 - 0.1 * (1 + 0.5 * 1 / 0.2), abs=0.01)
    assert set(rates_hz if controls == "amplitude" else levels[2:]) == (
        {130} if controls == "amplitude" else {1}
    )


@pytest.mark.parametrize("controls", ["amplitude", "frequency"])
def test_pi_holds_a_population_at_its_target(controls):
    policy = {"kind": "pi", "target": 0.4, "controls": controls}
    traces = closedloop.run(Scenario.load("beta-continuous", {"policy": policy, "duration_s": 40})).traces
    assert traces.estimated_amplitude[20_000:39_000].mean() == pytest.approx(0.4, abs=0.02)


def test_random_intermittent_has_the_share_and_spells_asked_for():
    levels, _ = settings_over_time(
        np.ones(100_000), kind="random-intermittent", time_on_percent=30, mean_on_s=0.5
    )
    assert levels.mean() == pytest.approx(0.3, abs=0.03)
    assert levels.sum() / 100 / (np.diff(levels) > 0).sum() == pytest.approx(0.5, rel=0.1)


def test_a_yoked_control_has_its_donors_pulses_and_none_of_the_effect():
    closed = Scenario.load(
        "beta-phase-locked", {"duration_s": 30, "link.command_loss": 0.1, "link.jitter_ms": 1}
    )
    donor = closedloop.run(closed.with_values({"seed": 1_000_001}))
    yoked = closedloop.run(closed.with_values({"policy.kind": "yoked"}))
    columns = ["time_s", "amplitude_ma", "energy_uj", "target_phase_deg"]
    pd.testing.assert_frame_equal(yoked.pulses[columns], donor.pulses[columns], check_exact=True)
    assert abs(yoked.metrics["suppression"]["band_power_db"]) < 2
    assert donor.metrics["suppression"]["band_power_db"] > 10


def test_a_yoked_control_on_a_source_without_randomness_is_pointed_out():
    assert (
        "yoked pulses mostly hit" in closedloop.run(scenario({"policy.kind": "yoked"})).metrics["warnings"][0]
    )


def test_a_search_of_phases_ends_at_the_trough():
    policy = {
        "kind": "phase-locked-bursts",
        "pulses": 2,
        "search_phases": 4,
        "block_s": 2,
        "target_phase_deg": 0,
    }
    values = {"policy": policy, "baseline_s": 2, "duration_s": 18, "analysis.settle_s": 12}
    result = closedloop.run(Scenario.load("beta-phase-locked", values))
    aimed = result.pulses.dropna(subset="target_phase_deg")
    assert set(aimed.target_phase_deg[~aimed.scored]) == {0, 90, 180, 270}
    assert set(aimed.target_phase_deg[aimed.scored]) == {180}
    assert len(result.pulses) == pytest.approx(2 * len(aimed), abs=1)


LEARNT = {"baseline_s": 3, "duration_s": 28, "analysis.settle_s": 15, "analysis.noise_null": False}


@pytest.fixture(scope="module")
def best_fixed_db():
    phases = (120, 150, 180, 210)
    return max(
        metrics(LEARNT | {"policy.target_phase_deg": each})["suppression"]["band_power_db"] for each in phases
    )


@pytest.mark.parametrize("start_deg", [0, 90, 180, 270])
def test_self_tuning_comes_within_3_db_of_the_best_fixed_phase(best_fixed_db, start_deg):
    found = metrics(LEARNT | {"policy.kind": "self-tuning", "policy.target_phase_deg": start_deg})
    assert found["suppression"]["band_power_db"] > best_fixed_db - 3


@pytest.mark.parametrize("start_deg", [0, 90, 180, 270])
@pytest.mark.slow
def test_self_tuning_cuts_the_ensembles_sd_tenfold(start_deg):
    values = LEARNT | {"policy.target_phase_deg": start_deg}
    traces = run_with_shared_sham(Scenario.load("ensemble-self-tuning", values)).traces
    first = round(18 * traces.step_rate_hz)
    assert traces.sham_signal[first:].std() > 10 * traces.signal[first:].std()
