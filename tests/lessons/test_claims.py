"""What the lessons tell a student is what the simulator gives."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import closedloop
from closedloop import recordings
from closedloop.lessons.notebooks import (
    artefacts,
    days,
    delay,
    energy,
    oscillators,
    patient,
    phase,
    synchrony,
)
from closedloop.report.lesson_figures import suppression_percent


@pytest.fixture(scope="module")
def samples():
    return phase.record()


def test_the_hilbert_transform_is_at_its_worst_with_no_future(samples):
    errors = phase.errors_deg(samples, 8)
    assert max(errors.values()) == errors[0] == pytest.approx(70, abs=6)
    known = samples[phase.NOWS[:, None] + np.arange(1 - phase.WINDOW, 1)]
    shares = np.abs(phase.analytic(known, 8)[:, -1] / phase.analytic(samples, 8)[phase.NOWS])
    assert np.median(shares) < 0.3


@pytest.mark.parametrize(("width_hz", "future_ms"), [(4, 200), (8, 100), (16, 60)])
def test_a_narrower_band_needs_more_future(samples, width_hz, future_ms):
    errors = phase.errors_deg(samples, width_hz)
    assert min(ms for ms, error in errors.items() if error < 5) == pytest.approx(future_ms, rel=0.17)


errors_rad = cache(oscillators.errors_rad)


def measured(kind, frequency_hz, coupling=0.4, damping=0.3, noise_sd=0, adapts=False):
    error = errors_rad(coupling, damping, noise_sd, adapts)[kind][frequency_hz]
    return "slips" if oscillators.slips(error) else oscillators.offset_and_scatter_deg(error)


@pytest.mark.parametrize("kind", ["locking", "resonant"])
def test_an_oscillator_follows_a_faster_signal_at_a_fixed_lag(kind):
    assert measured(kind, 22)[0] == pytest.approx(-30, abs=4)


def test_more_coupling_widens_the_lock_and_doubles_the_ripple():
    assert measured("locking", 23.5) != "slips"
    assert measured("locking", 24) == "slips"
    assert measured("locking", 27, coupling=0.8) != "slips"
    assert [measured("locking", 20, coupling)[1] for coupling in (0.4, 0.8)] == pytest.approx([4, 8], abs=0.5)


@pytest.mark.parametrize(("damping", "scatter", "lag"), [(0.1, 5, 60), (1, 15, 10)])
def test_damping_trades_scatter_for_lag_and_adapting_removes_the_lag(damping, scatter, lag):
    noisy = {"damping": damping, "noise_sd": 1}
    assert measured("resonant", 20, **noisy)[1] == pytest.approx(scatter, abs=0.5)
    assert measured("resonant", 22, **noisy)[0] == pytest.approx(-lag, abs=3)
    assert measured("resonant", 22, **noisy, adapts=True)[0] == pytest.approx(0, abs=2)


@pytest.mark.parametrize(
    ("controls", "low", "high"),
    [
        ((180,), 90, 100),
        ((0,), -18, -16),
        ((270,), -6, 6),
        ((180, 14, 1.2), 15, 26),
        ((180, 14, 2), 80, 100),
    ],
)
def test_phase_coupling_and_current_suppress_as_lesson_3_says(controls, low, high):
    assert low < suppression_percent(synchrony.experiment(*controls)) < high


@pytest.mark.parametrize(("coupling", "low", "high"), [(6, 0, 0.1), (8, 0.1, 0.4), (11, 0.72, 0.78)])
def test_synchrony_has_a_threshold(coupling, low, high):
    assert low < synchrony.experiment(180, coupling, 0).metrics["rhythm"]["median_amplitude"] < high


@pytest.mark.parametrize(
    ("controls", "low", "high"),
    [
        ((0,), 94, 96),
        ((13,), -3, 3),
        ((25,), -17, -15),
        ((50,), 85, 90),
        ((100,), 65, 80),
        ((25, 0, True), 85, 90),
        ((100, 0, True), 65, 75),
        ((50, 15, False), 0, 25),
        ((50, 15, True), 65, 76),
    ],
)
def test_latency_jitter_and_prediction_suppress_as_lesson_4_says(controls, low, high):
    assert low < suppression_percent(delay.experiment(*controls)) < high


@cache
def benefit_and_power(policy, current_ma):
    result = energy.experiment(policy, current_ma)
    return suppression_percent(result), result.metrics["stimulation"]["power_uw"]


def test_phase_locking_does_better_than_a_train_on_a_fortieth_of_the_power():
    train, train_uw = benefit_and_power("continuous", 2.5)
    locked, locked_uw = benefit_and_power("phase-locked", 1)
    assert 86 < train < 90
    assert locked > 90
    assert (train_uw, locked_uw) == pytest.approx((49, 1.2), rel=0.04)


def test_triggering_saves_energy_only_if_the_train_is_strong_enough():
    benefit, power_uw = benefit_and_power("amplitude-triggered", 2.5)
    assert benefit == pytest.approx(55, abs=4)
    assert power_uw < benefit_and_power("continuous", 2.5)[1] * 2 / 3
    assert benefit_and_power("amplitude-triggered", 1.5)[1] > 0.97 * benefit_and_power("continuous", 1.5)[1]


def test_too_strong_a_pulse_does_worse_unless_it_waits_for_the_rhythm():
    assert benefit_and_power("phase-locked", 4)[0] == pytest.approx(75, abs=3)
    benefit, power_uw = benefit_and_power("phase-and-amplitude", 4)
    assert benefit == pytest.approx(85, abs=3)
    assert power_uw < 2


@pytest.mark.parametrize(
    ("controls", "percent"),
    [
        ((False,), 30),
        ((True,), 100),
        ((True, 125), 30),
        ((True, 130, 1000), 30),
        ((True, 130, 250, "template"), 30),
        ((True, 130, 250, "hold"), 100),
        ((True, 130, 250, "interpolate"), 100),
    ],
)
@pytest.mark.slow
def test_the_train_is_on_for_as_long_as_lesson_6_says(controls, percent):
    assert artefacts.experiment(*controls).metrics["stimulation"]["time_on_percent"] == pytest.approx(
        percent, abs=5
    )


def test_holding_fails_because_the_artefact_outlasts_it():
    longer = artefacts.experiment(True, cleaning="hold").scenario.with_values({"cleaning.blank_ms": 6})
    assert closedloop.run(longer).metrics["stimulation"]["time_on_percent"] < 50


def test_an_implant_s_packets_spoil_phase_locking_and_not_amplitude_triggering():
    near, far = (artefacts.on_device(device, "phase-locked") for device in ("embedded", "implant"))
    assert suppression_percent(near) > 90
    assert 40 < suppression_percent(far) < 60
    assert (
        far.metrics["latency"]["packet_ms"]
        == 124
        == pytest.approx(far.metrics["latency"]["total_ms"] * 2 / 3, abs=2)
    )
    near, far = (artefacts.on_device(device, "amplitude-triggered") for device in ("embedded", "implant"))
    assert suppression_percent(far) == pytest.approx(suppression_percent(near), abs=7)


@cache
def at_rest(rhythm):
    return patient.at_rest(patient.shipped()[rhythm]).traces


@cache
def on(rhythm, **controls):
    """The scores that lesson 7 quotes. The null is a separate run, which none of them needs."""
    scenario = patient.shipped()[rhythm].with_values({"analysis.noise_null": False})
    metrics = patient.experiment(scenario, **controls).metrics
    return metrics["suppression"] | metrics["targeting"] | metrics["stimulation"] | metrics.get("patient", {})


def test_the_forecast_s_error_is_that_of_a_phase_which_diffuses():
    steps = np.random.default_rng(1).normal(2 * np.pi * 17 / 1000, 0.03, 200_000)
    errors = patient.forecast_errors_deg(np.angle(np.exp(1j * steps.cumsum())), 1000)
    for ahead_ms in (10, 100):
        assert errors[ahead_ms] == pytest.approx(np.degrees(0.03 * np.sqrt(2 * ahead_ms / np.pi)), rel=0.05)


@pytest.mark.parametrize(
    ("rhythm", "error_deg"), [(patient.MODEL, 1), ("cortical beta", 70), ("finger tremor", 5)]
)
def test_a_forecast_of_100_ms_is_as_far_off_as_lesson_7_says(rhythm, error_deg):
    assert round(patient.forecast_errors_deg(at_rest(rhythm).true_phase, 1000)[100]) == error_deg


def test_the_recording_itself_forgets_its_phase_as_fast_as_its_patient(shared):
    real = recordings.read(shared / "recordings/cortex-beta/exampledata.npy", sample_rate_hz=1000).samples
    band_pass = signal.butter(2, (10.8, 23), "bandpass", fs=1000, output="sos")
    recorded, fitted = (
        patient.forecast_errors_deg(np.angle(signal.hilbert(signal.sosfiltfilt(band_pass, each))), 1000)
        for each in (real, at_rest("cortical beta").signal)
    )
    assert recorded[100] > 60
    assert fitted == pytest.approx(recorded, abs=8)


def test_the_trough_does_little_for_a_patient_and_more_current_does_not_help():
    trough, strong = on("cortical beta"), on("cortical beta", current_ma=5)
    assert on(patient.MODEL)["amplitude_percent"] > 90
    assert 2 < trough["amplitude_percent"] < 3
    assert trough["within_30_deg"] < 0.5
    assert round(on("cortical beta", phase_deg=0)["amplitude_percent"]) == -7
    assert round(strong["amplitude_percent"]) == 3
    assert [round(each["band_power_db"], 1) for each in (trough, strong)] == [0.4, 0.9]
    assert round(on("subthalamic beta")["amplitude_percent"]) == 13
    assert trough["pulse_response"] == on("subthalamic beta")["pulse_response"] == "assumed"


def test_prediction_carries_the_model_and_a_tremor_across_100_ms_but_not_real_beta():
    late = on("cortical beta", extra_ms=100)
    assert on(patient.MODEL, extra_ms=100)["amplitude_percent"] > 80
    assert late["within_30_deg"] == pytest.approx(0.2, abs=0.02)
    assert late["amplitude_interval_percent"][0] < 0 < late["amplitude_interval_percent"][1]
    assert [round(on("finger tremor", extra_ms=ms)["amplitude_percent"]) for ms in (0, 100, 400)] == [
        13,
        13,
        12,
    ]


def test_a_train_wins_on_a_patient_by_as_much_as_was_assumed():
    train = on("cortical beta", policy="continuous")
    assert [round(train["amplitude_percent"]), round(train["power_uw"])] == [63, 31]
    assert round(on("cortical beta")["power_uw"]) == 4
    assert (train["train_response"], train["band_power_db"]) == ("assumed", pytest.approx(5.4, abs=0.3))


def over_days(middle, tracking, period):
    tried = days.experiment(middle, tracking)
    return tried.scores(tried.periods[period])


def test_adaptation_helps_by_day_only_if_beta_tracks_the_need():
    tracked, untracked = over_days(700, 1, "day"), over_days(700, 0, "day")
    assert tracked["in_window_percent"] == pytest.approx(80, abs=4)
    assert tracked["in_window_percent"] - tracked["in_window_gain_points"] == pytest.approx(65, abs=4)
    assert untracked["in_window_percent"] == pytest.approx(40, abs=4)
    assert untracked["in_window_gain_points"] < -10


def test_thresholds_beyond_the_power_pin_the_loop():
    assert over_days(400, 1, "all")["at_upper_percent"] > 90
    assert over_days(1400, 1, "all")["at_lower_percent"] > 90


def test_sleep_passes_for_medication():
    night = over_days(700, 1, "night")
    assert night["too_little_percent"] == pytest.approx(40, abs=5)
    assert night["in_window_gain_points"] < -10
