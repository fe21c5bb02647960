"""A response fitted blind to a session predicts the loop on the model that gave the session."""

import numpy as np
import pytest
from support import degrees_between, run_with_shared_sham

import closedloop
from closedloop import Scenario

pytestmark = [pytest.mark.usefixtures("brief_checks"), pytest.mark.slow]

PROBE = {"policy": {"kind": "probe"}, "duration_s": 60}
NO_SURROGATE = {"analysis.noise_null": False}
ARTEFACT = {"artefact.spike_per_ma": 30, "artefact.tail_per_uc": 100, "artefact.tail_ms": 8}
RATE = {"source": {"kind": "stn-gpe-rate"}, "stimulator.amplitude_ma": 3}


def oscillator(**keys):
    return Scenario.from_dict(
        {
            "baseline_s": 10,
            "duration_s": 50,
            "source": {"kind": "noisy_oscillator:Oscillator", **keys},
            "link": {"packet_samples": 10},
            "estimator": {"kind": "wiener", "band_hz": [15, 25]},
        }
    )


def fit_blind(scenario, values):
    """From the bare samples and the table of pulses."""
    session = closedloop.run(scenario.with_values(values | NO_SURROGATE))
    return closedloop.fit(session.traces.measured, fs=session.traces.sample_rate_hz, pulses=session.pulses)


def decibels(scenario, phase_deg):
    values = NO_SURROGATE | {"policy.target_phase_deg": float(phase_deg), "seed": 5}
    return run_with_shared_sham(scenario.with_values(values)).metrics["suppression"]["band_power_db"]


def best_phase_deg(scenario):
    phases_deg = np.arange(0, 360, 90)
    curve = [decibels(scenario, each) for each in phases_deg]
    return np.angle(curve @ np.exp(1j * np.radians(phases_deg)), deg=True) % 360


def apart_deg(a, b):
    return abs(degrees_between(np.radians(a), np.radians(b)))


@pytest.mark.parametrize(
    ("model", "session_s"),
    [
        (Scenario.load("tremor-phase-locked", {"duration_s": 75}), 300),
        (Scenario.load("beta-bursting", {"duration_s": 80}), 300),
        (Scenario.load("beta-phase-locked", {"duration_s": 30}), 60),
        (Scenario.load("beta-phase-locked", RATE | {"duration_s": 20}), 50),
        (oscillator(a=5, c=5, b=4, sigma=1, direction_deg=140), 100),
    ],
    ids=["tremor", "bursting", "steady", "rates", "limit cycle in 1/f"],
)
def test_a_probed_models_best_phase_and_suppression_are_predicted(model, session_s):
    fit = fit_blind(model, PROBE | {"duration_s": session_s})
    patient = model.with_values({"source": fit.scenario.source.model_dump()})
    true_deg, predicted_deg = best_phase_deg(model), best_phase_deg(patient)
    assert apart_deg(predicted_deg, true_deg) <= 20
    true_db = decibels(model, true_deg)
    assert decibels(patient, predicted_deg) == pytest.approx(true_db, abs=1.5, rel=0.25)
    assert ("large-suppression" in fit.metrics["warning_codes"]) == (true_db > 10)


@pytest.mark.parametrize(
    ("direction_deg", "delay_ms", "values"),
    [
        (250, 0, ARTEFACT),
        (30, 0, ARTEFACT | {"artefact.tail_per_uc": 1000, "amplifier.full_scale": 10, "duration_s": 120}),
        (0, 30, {"duration_s": 80}),
        (70, 0, {"policy": {"kind": "phase-locked", "target_phase_deg": 200}}),
    ],
    ids=["artefact", "saturating artefact", "delay", "phase-locked"],
)
@pytest.mark.usefixtures("rough_fits")
def test_the_size_direction_and_delay_of_a_known_kick_are_found(direction_deg, delay_ms, values):
    model = oscillator(kick=3, direction_deg=direction_deg, delay_ms=delay_ms)
    fit = fit_blind(model, PROBE | values)
    pulse = fit.metrics["pulse"]
    assert pulse["size_per_uc"] * fit.scenario.source.amplitude == pytest.approx(3, rel=0.25)
    assert apart_deg(pulse["best_phase_deg"], direction_deg + 180 - 7.2 * delay_ms) <= 20
    assert pulse["delay_ms"] == pytest.approx(delay_ms, abs=7)
    assert (pulse["response"], pulse["timing"]) == ("fitted", "locked" if "policy" in values else "random")


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (oscillator(kick=0), ARTEFACT),
        (oscillator(kick=0), {"artefact.tail_per_uc": 4, "artefact.tail_ms": 15}),
        (Scenario.load("beta-phase-locked", RATE), {"source.sensitivity_hz_per_uc": 0}),
        (Scenario.load("beta-bursting"), {"source.sensitivity_rad_per_uc": 0, "policy": {}}),
    ],
    ids=["tall artefact", "slight artefact", "rates", "phase-locked"],
)
@pytest.mark.usefixtures("rough_fits")
def test_no_response_is_found_where_there_is_none(model, values):
    fit = fit_blind(model, PROBE | values)
    assert (fit.metrics["pulse"]["is_found"], fit.scenario.source.pulse.size_per_uc) == (False, 0)
    assert any("found no response" in each for each in fit.metrics["warnings"])


@pytest.mark.usefixtures("rough_fits")
def test_a_results_amplifier_is_not_taken_for_part_of_the_patient():
    values = PROBE | {"amplifier.high_pass_hz": 20}  # a lead of 45°
    session = closedloop.run(oscillator(kick=4, direction_deg=90).with_values(values | NO_SURROGATE))
    assert apart_deg(closedloop.fit(session).metrics["pulse"]["best_phase_deg"], 270) < 15
