"""A run's title and summary say what was run, and compare like with like."""

import numpy as np
import pandas as pd
import pytest

import closedloop
from closedloop import Scenario
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.report.run_title import title
from closedloop.report.summary import chance_level_deg, summary

TUNED = "Tuned: {}, which gave 1.0 dB for 5 µW"


@pytest.mark.parametrize("name", closedloop.scenarios())
def test_a_shipped_title_gives_way_only_when_its_policy_is_replaced(name):
    scenario = Scenario.load(name)
    assert title(scenario.with_values({"seed": 2})) == scenario.description
    assert title(scenario.with_values({"policy": {"kind": "probe"}})).startswith('The policy "probe" on ')


def test_a_title_says_that_the_target_phase_was_changed():
    assert title(Scenario.load("beta-phase-locked", {"policy.target_phase_deg": 0})).endswith("aimed at 0°)")


def test_a_fits_title_keeps_its_patient_and_a_users_title_is_left_alone():
    def titled(description, kind="continuous"):
        return title(Scenario().with_values({"description": description, "policy.kind": kind}))

    patient = "a virtual patient fitted to a rhythm of 18 Hz"
    assert titled(f"Phase-locked pulses on {patient}") == f'The policy "continuous" on {patient}'
    assert titled("Subject 4, left") == "Subject 4, left"
    tuned = TUNED.format(closedloop.policies.KINDS["continuous"].evaluated.noun)
    assert titled(tuned) == tuned
    assert titled(tuned, "phase-locked") == 'The policy "phase-locked" on the source "kuramoto"'


def test_the_demo_is_in_microvolts_beats_its_chance_level_and_has_no_warning():
    result = closedloop.run("patient-stn", values={"duration_s": 70, "analysis.noise_null": False})
    assert 1 < result.traces.sham_signal.std() < 100
    assert result.metrics["warnings"] == []
    lines = {line.label: line for line in summary(result.metrics)}
    assert lines["Phase error"].detail.endswith("chance level 90°")
    assert (
        f"{-result.metrics['suppression']['envelope_percent']:.0f}% in the band" in lines["Amplitude"].detail
    )


@pytest.mark.parametrize(
    ("true_phase", "shown"), [("hilbert", "targeting.noise_abs_error_deg"), ("state", None)]
)
def test_a_sweep_shows_the_error_on_noise_only_beside_one_of_the_same_reference(true_phase, shown):
    runs = pd.DataFrame([{"rhythm.true_phase": true_phase, "targeting.noise_abs_error_deg": 45.0}])
    assert Outcome(None, runs).chance_level("targeting.mean_abs_error_deg") == shown


def test_pulses_timed_by_another_signal_score_the_chance_level_of_a_models_own_phase():
    values = {"duration_s": 70, "analysis.noise_null": False, "policy.kind": "yoked"}
    errors_deg = closedloop.run("patient-stn", values=values).pulses.error_deg
    assert np.abs(errors_deg).mean() == pytest.approx(chance_level_deg(45, "state"), abs=8)
    assert chance_level_deg(45, "hilbert") == 45
