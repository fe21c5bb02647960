"""The band "auto" and withholding by confidence, in scenarios."""

import json

import numpy as np
import pytest
from support import scenario

import closedloop
from closedloop import InputError, Scenario

BURSTY = {"kind": "bursty-beta", "snr_db": 3}
SLOW_LINK = {"duration_s": 60, "baseline_s": 20, "estimator.kind": "wiener", "link.latency_ms": 20}


def targeting(values=None, source=BURSTY):
    return closedloop.run(scenario(SLOW_LINK | (values or {}), source=source)).metrics["targeting"]


@pytest.mark.parametrize("compensate", [True, False])
def test_a_percentile_keeps_that_share_of_the_cycles(compensate):
    values = {"policy.compensate_delay": compensate}
    every, surest = targeting(values), targeting(values | {"policy.uncertainty_percentile": 25})
    assert surest["pulses"] / every["pulses"] == pytest.approx(0.25, abs=0.08)
    assert surest["circular_sd_deg"] < 0.8 * every["circular_sd_deg"]


def test_a_limit_in_degrees_bounds_nine_tenths_of_the_errors():
    values = SLOW_LINK | {"policy.uncertainty_limit_deg": 45}
    errors = closedloop.run(scenario(values, source=BURSTY)).pulses.error_deg.dropna()
    assert 20 < len(errors) < 500
    assert (errors.abs() <= 45).mean() > 0.87


def test_a_window_holds_the_share_when_the_rhythm_fades(tmp_path):
    time = np.arange(15_000) / 250
    rhythm = np.where(time < 20, 3, 0.5) * np.cos(2 * np.pi * 20 * time)
    np.save(tmp_path / "x.npy", rhythm + np.random.default_rng(0).normal(size=len(time)))
    source = {"kind": "replay", "path": tmp_path / "x.npy", "sample_rate_hz": 250}
    values = {"policy.uncertainty_percentile": 25, "analysis.settle_s": 10}
    assert targeting(values, source)["pulses"] == 0
    assert targeting(values | {"policy.uncertainty_window_s": 5}, source)["pulses"] == pytest.approx(
        150, rel=0.3
    )


def test_a_scenario_finds_its_band_in_the_baseline_alone_and_records_it(tmp_path):
    time = np.arange(7500) / 250
    rhythm = np.where(time < 10, np.cos(2 * np.pi * 10 * time), 5 * np.cos(2 * np.pi * 25 * time))
    np.save(tmp_path / "x.npy", rhythm + np.random.default_rng(0).normal(size=len(time)))
    source = {"kind": "replay", "path": tmp_path / "x.npy", "sample_rate_hz": 250}
    wanted = Scenario.from_dict({"source": source, "estimator": {"band_hz": "auto"}})
    result = closedloop.run(wanted)
    assert 'band_hz = "auto"' in wanted.to_toml()
    assert result.scenario.estimator.band_hz == (8, 12)
    assert result.metrics["rhythm"]["band_hz"] == [8, 12]


def test_finding_the_band_leaves_the_noise_of_a_model_as_it_was():
    found = closedloop.run(
        scenario({"estimator.band_hz": "auto", "baseline_s": 3, "amplifier.noise_sd": 0.1})
    )
    assert closedloop.run(found.scenario).metrics == found.metrics


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"policy.uncertainty_limit_deg": 40}, '"resonant" gives no uncertainty'),
        ({"estimator.kind": "wiener", "baseline_s": 0}, "learns from a baseline"),
        ({"estimator.band_hz": "auto", "baseline_s": 0}, "baseline_s"),
        ({"estimator.band_hz": "auto", "baseline_s": 3, "source.snr_db": -60}, "no peak"),
        ({"policy.uncertainty_limit_deg": 40, "policy.uncertainty_percentile": 25}, "Remove one"),
        ({"policy.uncertainty_window_s": 10}, "needs policy.uncertainty_percentile"),
    ],
)
def test_what_cannot_work_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        closedloop.run(scenario(values))


@pytest.mark.usefixtures("blank_figures")
def test_the_surest_quarter_of_cortical_beta_is_hit_within_30_degrees_across_20_ms(cli, shared):
    path = shared / "recordings/cortex-beta/exampledata.npy"
    keys = ["link.latency_ms=20", "policy.uncertainty_percentile=25", "policy.uncertainty_window_s=10"]
    changes = [word for key in keys for word in ("--set", key)]
    metrics = json.loads(cli("replay", path, "--fs", 1000, "--band", 13, 21, *changes, "--json").out)
    cycles = np.ptp(metrics["rhythm"]["scored_s"]) * metrics["rhythm"]["frequency_hz"]
    assert 0.2 < metrics["targeting"]["pulses"] / cycles < 0.3
    assert metrics["targeting"]["mean_abs_error_deg"] <= 30
