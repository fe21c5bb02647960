"""The C estimators against their Python twins, and against a tone's own phase."""

import numpy as np
import pytest
from firmware.workbench import RECORDINGS, replay_of
from support import degrees_between, scenario

from closedloop import Scenario
from closedloop.firmware.estimator_part import KINDS
from closedloop.scenario.plan import Plan

BURSTY = {"kind": "bursty-beta", "snr_db": 5}
SURE = {"policy.uncertainty_percentile": 50}


def bursty(kind, values=None):
    base = {
        "source": BURSTY,
        "estimator.kind": kind,
        "duration_s": 14,
        "baseline_s": 10,
        "link.latency_ms": 15,
    }
    return scenario(base | (values or {}))


def assert_agrees(export, samples, within_deg=0.1):
    degrees, theirs, ours = export.differences(samples)
    assert len(degrees) > len(samples) / 2
    assert degrees.mean() < within_deg
    assert np.abs(theirs[:, 2] - ours.frequency[ours.valid]).mean() < 0.01
    if np.isnan(ours.amplitude).all():
        assert np.isnan(theirs[:, 1]).all()
    else:
        assert np.abs(theirs[:, 1] / ours.amplitude[ours.valid] - 1).mean() < 0.005
    return theirs, ours


@pytest.fixture(scope="module", params=KINDS)
def default(request, exported):
    return exported(bursty(request.param, SURE if request.param in ("kalman", "wiener") else {}))


def test_it_follows_python_through_gaps_in_any_unit_and_on_an_offset(default):
    samples = default.frozen.signal.copy()
    samples[:7] = samples[3000:3003] = samples[5000:5400] = samples[5410:5420] = np.nan
    samples[7000] = np.inf
    theirs, ours = assert_agrees(default, samples)
    if not np.isnan(ours.uncertainty).all():
        assert np.degrees(np.abs(theirs[:, 3] - ours.uncertainty[ours.valid])).mean() < 0.05
    assert_agrees(default, (samples * 1e-6 + 1e-3).astype(np.float32), within_deg=0.2)


def test_it_finds_the_phase_of_a_tone_at_its_horizon(default):
    estimator, times_s = default.frozen.estimator, np.arange(8000) / 1000
    theirs, _ = default.replay(3 * np.cos(2 * np.pi * 20 * times_s))
    error = degrees_between(theirs[:, 0], 2 * np.pi * 20 * (times_s + estimator.horizon))[4000:]
    assert abs(error.mean()) < 15 < 360 * 20 * estimator.horizon  # taps fitted to a rhythm that wanders


@pytest.mark.parametrize("fault", [0.0, 1e3, 3e38, 1e-42])
def test_it_recovers_from_a_flat_or_absurd_stretch(default, fault):
    clean = np.tile(default.frozen.signal, 5)
    spoilt = clean.copy()
    spoilt[2000:6000] = fault * (-1.0) ** (np.arange(4000) // 25)
    before, after = (default.replay(each)[0][-3000:] for each in (clean, spoilt))
    assert after[:, 4].all()
    assert np.abs(degrees_between(after[:, 0], before[:, 0])).mean() < 5


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("resonant", {"estimator.prefilter": "fir", "estimator.adaptation_gain": 0}),
        ("resonant", {"estimator.detrend_cycles": 0, "estimator.correct_prefilter": False}),
        ("resonant", {"device": "implant", "estimator.band_hz": [13, 30]}),
        ("nonresonant", {"device": "research-usb", "estimator.prefilter_order": 3, "baseline_s": 3}),
        ("locking", {"estimator.low_pass_cycles": 0.3, "estimator.signal_amplitude": 1.0}),
        ("wiener", {"device": "research-usb", "baseline_s": 3}),
        ("wiener", {"estimator.correct_drift": False, "amplifier.sample_rate_hz": 133.33}),
    ],
)
@pytest.mark.slow
def test_other_settings_and_rates_agree_too(exported, kind, values):
    export = exported(bursty(kind, values))
    assert_agrees(export, export.frozen.signal)


@pytest.mark.parametrize(("name", "kind"), list(zip(RECORDINGS, reversed(KINDS), strict=True)))
@pytest.mark.slow
def test_it_follows_python_on_a_real_recording(exported, shared, name, kind):
    recorded = Scenario.from_dict(replay_of(name, shared)).with_values({"estimator.kind": kind})
    assert_agrees(exported(recorded), Plan.of(recorded).recording.samples)


@pytest.mark.parametrize("kind", ["resonant", "wiener"])
@pytest.mark.slow
def test_the_last_minute_of_a_day_of_tremor_is_as_accurate_as_the_first(exported, kind):
    values = {"amplifier.sample_rate_hz": 25, "link.packet_samples": 1, "estimator.band_hz": [3, 7]}
    values |= {
        "source": {"kind": "harmonic-tremor"},
        "duration_s": 70,
        "baseline_s": 60,
        "estimator.kind": kind,
    }
    export = exported(scenario(values), "CFLAGS=-O2")
    minute = export.frozen.signal
    day = np.tile(minute, 24 * 60) + np.linspace(0, 100 * minute.std(), 24 * 60 * len(minute))
    degrees, _, _ = export.differences(day)
    assert max(degrees[: len(minute)].mean(), degrees[-len(minute) :].mean()) < 0.1
