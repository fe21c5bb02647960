"""The loop over days, against closed forms and against the engine."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.days import levodopa
from closedloop.days.comparison import compare_settings, fixed
from closedloop.days.scenario import ChronicScenario
from closedloop.days.scores import Scoring, Tried
from closedloop.days.simulation import Days

IMPLANT = {"lower_limit_ma": 1.0, "upper_limit_ma": 3.0, "lower_threshold": 400, "upper_threshold": 600}
IMPLANT |= {"upper_onset_ms": 0, "lower_onset_ms": 0, "blanking_ms": 0}
STRAIGHT = {"current_ma": [4.0], "change_db": [-12.0]}  # 3 dB for each mA


def days_of(powers, values=None, current_ma=2.0, days=1):
    """Days whose Timeline, recorded at one current, has these powers. Nothing else fluctuates."""
    timeline = [{"day": day + 1, "power": list(powers), "current_ma": [current_ma]} for day in range(days)]
    document = {"implant": IMPLANT, "dose_response": STRAIGHT, "variation": {"sd_db": 0}}
    return Days.of(
        ChronicScenario.changed(
            document | {"patient": {"kind": "timeline", "timeline": timeline}}, values or {}
        )
    )


def simulated(*given, **keys):
    days = days_of(*given, **keys)
    return days.simulate(days.scenario.implant)


@pytest.mark.parametrize(("power", "threshold"), [(900, 600), (300, 400), (500, 500)])
def test_feedback_settles_where_the_curve_brings_the_power_to_a_threshold(power, threshold):
    last = simulated([power] * 3)[-1]
    assert last["power"] == pytest.approx(threshold, rel=0.02)
    assert last["ma"] == pytest.approx(2 + 10 * math.log10(power / threshold) / 3, abs=0.03)
    assert last["at_lower"] == last["at_upper"] == last["reversals_per_h"] == 0


def test_the_timeline_is_corrected_for_the_current_under_which_it_was_recorded():
    values = {"implant.mode": "off", "implant.amplitude_ma": 3.0}
    assert simulated([500], values, current_ma=1.0)["power"] == pytest.approx(500 * 10**-0.6)
    wider = values | {"implant.amplitude_ma": 1.0, "implant.pulse_width_us": 120.0}
    assert simulated([500], wider, current_ma=2.0)["power"] == pytest.approx(500)


def test_ramps_stays_and_reversals_follow_the_clock():
    points = simulated([1e6, 1e6, 1, 1, 1e6], {"implant.amplitude_ma": 1.0})
    # A ramp is within 5% of its limit after 95% of its time: 142.5 s up, and 285 s down.
    assert 600 * points["at_upper"][0] == pytest.approx(600 - 142.5, abs=3)
    assert 600 * points["at_lower"][2] == pytest.approx(600 - 285, abs=3)
    assert points["upper_stay_s"].max() == pytest.approx(1200 - 142.5 + 15, abs=3)
    assert points["reversals_per_h"].tolist() == [0, 0, 6, 0, 6]
    assert points["ma"][0] == pytest.approx(3 - 2 * 75 / 600, abs=0.01)


def test_an_inverse_mode_ramps_the_other_way():
    assert simulated([1e6] * 2, {"implant.mode": "single-inverse"})["ma"][-1] == pytest.approx(1)


def test_a_linear_rule_is_straight_in_the_amplitude():
    values = {"implant.mode": "linear", "implant.lower_threshold": 100, "implant.upper_threshold": 900}
    points = simulated([25, 25, 225, 225, 4e4, 4e4], values | {"dose_response.change_db": [0.0]})
    assert points["ma"][1::2] == pytest.approx([1, 1.5, 3])


def test_time_above_the_target_is_that_of_the_variation():
    values = {"implant.mode": "off", "implant.averaging_ms": 200, "variation.sd_db": 3.0}
    share = simulated([500] * 144, values | {"analysis.target_power": 1000})["above_target"].mean()
    sd = 0.3 * math.log(10)  # of a lognormal power with a mean of 500
    assert share == pytest.approx(math.erfc((math.log(2) + sd**2 / 2) / sd / 2**0.5) / 2, abs=0.01)


@given(
    mode=st.sampled_from(["dual", "single", "linear"]),
    step_ma=st.sampled_from([0, 0.1, 0.7]),
    ramp_s=st.sampled_from([0.25, 40.0]),
    powers=st.lists(st.floats(1, 1e4), min_size=1, max_size=3),
)
def test_the_current_never_leaves_its_limits(mode, step_ma, ramp_s, powers):
    values = {
        "implant.mode": mode,
        "implant.step_ma": step_ma,
        "implant.ramp_up_s": ramp_s,
        "implant.amplitude_ma": 9.0,
    }
    points = simulated(powers, values | {"variation.sd_db": 4.0})
    assert (points["ma"] >= 1 - 1e-9).all()
    assert (points["square_ma"] <= 9 + 1e-9).all()
    assert (points["at_lower"] + points["at_upper"] <= 1).all()


@pytest.mark.usefixtures("rough_search")
@pytest.mark.parametrize("power", [500, 800])
def test_with_nothing_fluctuating_adaptation_gains_nothing(power):
    days = days_of([power] * 144, {"analysis.target_power": 700}, days=2)
    for name, scores in compare_settings(days, lambda done: None).settings.items():
        if scores:
            assert scores["band_power_gain_db"] == pytest.approx(0, abs=0.01), name
            assert scores["above_target_gain_points"] < 0.01, name


def test_adaptation_gains_where_the_power_swings_and_nothing_where_current_does_nothing():
    def gain(change_db):
        values = {"analysis.target_power": 700, "dose_response.change_db": [change_db]}
        days = days_of([250] * 36 + [1000] * 36, values)
        tried = Tried(fixed(days.scenario.implant), days)
        assert tried.control["square_ma"].mean() == pytest.approx(tried.points["square_ma"].mean())
        return tried.scores(tried.periods["all"])["above_target_gain_points"]

    assert gain(-12.0) == pytest.approx(50, abs=1)
    assert gain(0.0) == 0


def test_the_interval_over_days_is_students():
    shares = np.array([0.1, 0.3, 0.2, 0.6, 0.4])
    timeline = [
        {"day": day, "power": [900] * round(10 * share) + [100] * round(10 - 10 * share), "current_ma": [2.0]}
        for day, share in enumerate(shares)
    ]
    values = {"patient.timeline": timeline, "implant.mode": "off", "analysis.target_power": 500}
    days = days_of([1], values)
    scores, _ = Scoring(days).of(fixed(days.scenario.implant))
    half = 2.776 * 100 * shares.std(ddof=1) / 5**0.5
    assert scores["above_target_interval_percent"] == pytest.approx((32 - half, 32 + half), abs=0.01)


def test_a_dose_of_levodopa_peaks_as_its_published_constants_say():
    blood, acting = levodopa.levels_mg_per_l(np.append(100.0, np.zeros(5759)), 1 / 60)
    assert (blood.argmax(), blood.max()) == pytest.approx((81, 0.98), rel=0.015)
    assert blood.sum() / 60 == pytest.approx(100 / 24.8, rel=0.01)  # the dose over the clearance
    assert acting.argmax() - blood.argmax() == pytest.approx(15, abs=3)


@pytest.mark.parametrize("tracking", [1, 0.6, 0])
def test_tracking_is_the_correlation_of_beta_with_the_need_by_day(tracking):
    course = Days.of(
        ChronicScenario.load("patient-day", {"patient.tracking": tracking, "patient.days": 200})
    ).course
    awake = course[course.within((7, 23))]
    assert np.corrcoef(np.log(awake.recorded), awake.least_ma)[0, 1] == pytest.approx(tracking, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steep response, steps of 0.1 mA", "no response", "single threshold"])
def test_over_an_hour_the_days_agree_with_the_engine(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    check = importlib.import_module("validate_chronic")
    patient = check.Patient(**vars(check.PATIENTS[name]) | {"hours": 1 / 3})
    implant = patient.settings(timeline := patient.timeline())
    truth = check.truth_of(patient.true_currents_ma(implant, 25 if implant.is_single else 150))
    found = check.predicted(patient.record(timeline, patient.titration(1)))
    for key, true in truth.items():
        _, (low, high) = found[key]
        assert low <= true <= high, key
    assert found["mean_ma"][0] == pytest.approx(truth["mean_ma"], abs=0.15)
