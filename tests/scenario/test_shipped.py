"""What the shipped scenarios are said to show."""

from functools import cache

import pytest
from support import run_with_shared_sham

import closedloop
from closedloop import Scenario

SEEDS = [1, 2, 2026]


def metrics(name, values=None):
    return closedloop.run(Scenario.load(name, values)).metrics


@cache
def decibels(seed, latency_ms=5, target_deg=180, compensate=True):
    values = {"link.latency_ms": latency_ms, "policy.target_phase_deg": target_deg}
    values |= {"policy.compensate_delay": compensate, "seed": seed, "duration_s": 35, "baseline_s": 5}
    loop = Scenario.load("beta-phase-locked", values | {"analysis.noise_null": False})
    return run_with_shared_sham(loop).metrics["suppression"]["band_power_db"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_trough_suppresses_beta_and_the_peak_amplifies_it(seed):
    assert decibels(seed) >= 10
    assert decibels(seed, target_deg=0) < -0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_half_a_period_of_delay_turns_suppression_into_amplification(seed):
    # The rest of the loop takes 5.1 ms.
    assert decibels(seed, latency_ms=20, compensate=False) < -0.5
    assert decibels(seed, latency_ms=20, target_deg=0, compensate=False) > 5


@pytest.mark.parametrize("seed", SEEDS)
def test_compensation_keeps_half_of_the_decibels_up_to_40_ms(seed):
    assert min(decibels(seed, latency_ms) for latency_ms in (13, 25, 40)) >= decibels(seed, 0) / 2


@pytest.mark.parametrize(
    ("always", "gated"),
    [("beta-continuous", "beta-amplitude-triggered"), ("beta-phase-locked", "beta-phase-and-amplitude")],
)
def test_gating_by_amplitude_trades_suppression_for_energy(always, gated):
    always, gated = metrics(always), metrics(gated)
    assert 3 < gated["suppression"]["band_power_db"] < always["suppression"]["band_power_db"]
    assert gated["stimulation"]["energy_uj"] < 0.7 * always["stimulation"]["energy_uj"]
    assert always["warnings"] == gated["warnings"] == []


def test_tremor_is_tracked_over_a_lossy_link():
    found = metrics("tremor-tracking")
    assert found["accounting"]["samples"]["lost"] > 0
    assert found["targeting"]["mean_abs_error_deg"] < 10
