"""Responses that are no kick, on sessions made by code that the fit does not share."""

import cmath
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from noisy_oscillator import pink_noise
from scipy import signal
from support import tape_of

import closedloop
from closedloop.core.values import Pulse
from closedloop.experiments.sessions import read_session
from closedloop.fitting.charge import stimulator_for
from closedloop.fitting.held_out import Averages, HeldOut
from closedloop.fitting.lasting_effect import with_lasting_effect
from closedloop.fitting.response import fit_response
from closedloop.fitting.response_search import ResponseSearch
from closedloop.fitting.rhythm import Rhythm

pytestmark = [pytest.mark.usefixtures("rough_fits", "brief_checks"), pytest.mark.slow]

FS = 250
LAGS_S = np.arange(2 * FS) / FS
THREE_WAVES = sum(
    height * np.exp(-(((LAGS_S - at_s) / width_s) ** 2) / 2)
    for height, at_s, width_s in ((-3, 0.04, 0.012), (2, 0.085, 0.018), (-1, 0.14, 0.025))
)
ARTEFACT = 30 * np.exp(-LAGS_S / 0.009)


def session(times_s, duration_s, added=(0,), kick=0, growth=5, saturation=5):
    """A Stuart-Landau oscillator at 10 Hz in 1/f noise, and the table of its pulses."""
    generator, train = np.random.default_rng(1), np.zeros(duration_s * FS)
    train[np.round(times_s * FS).astype(int)] = 1
    pushes = generator.standard_normal((len(train), 2)).view(complex).ravel() / FS**0.5 + kick * train
    z, rhythm = 1, []
    for push in pushes.tolist():
        z = z * cmath.exp((growth + 20j * np.pi - saturation * abs(z) ** 2) / FS) + push
        rhythm.append(z.real)
    samples = rhythm + 0.5 * pink_noise(len(train), generator) + np.convolve(train, added)[: len(train)]
    return samples, pd.DataFrame({"time_s": np.flatnonzero(train) / FS, "charge_uc": 0.12})


def at_random(duration_s):
    times_s = np.cumsum(0.08 + np.random.default_rng(2).exponential(0.3, 4 * duration_s))
    return times_s[times_s < duration_s - 1]


def rhythm_of(samples, pulses, fs=FS, band=None):
    return Rhythm.of(read_session(samples, pulses, {"sample_rate_hz": fs}).checked(), band)


def response_of(*arguments):
    return fit_response(rhythm_of(*arguments), np.random.default_rng(1), lambda: None)


@pytest.fixture(scope="module")
def kicked():
    return response_of(*session(at_random(120), 120, kick=0.5))


def in_band(samples, fs=FS):
    return signal.sosfiltfilt(signal.butter(2, (8, 13), "bandpass", fs=fs, output="sos"), samples)


def patients_signal(fit, times_s, duration_s, fs=FS):
    """The part that the pulses add."""
    tapes = [tape_of(fit.scenario.source.model_dump(), duration_s) for _ in range(2)]
    for time_s in times_s:
        tapes[0].stimulate(Pulse(round(1e9 * time_s), 1, 0.12))
    for tape in tapes:
        tape.run_until(len(tape.signal))
    added = tapes[0].signal - tapes[1].signal
    return np.interp(np.arange(round(duration_s * fs)) / fs, np.arange(len(added)) / 1000, added)


def r_squared(real, predicted):
    return 1 - np.var(real - predicted) / np.var(real)


def test_overlapping_waves_of_stimuli_without_a_charge_are_fitted_checked_and_run(cli):
    samples, pulses = session(at_random(100), 100, THREE_WAVES)
    fit = closedloop.fit(samples, fs=FS, pulses=pulses[["time_s"]])
    pulse = fit.metrics["pulse"]
    assert r_squared(THREE_WAVES, patients_signal(fit, [0], 2)) > 0.95
    assert (pulse["held_out"]["passes"], pulse["charge_uc"], pulse["rhythm_suppression_db"]) == (
        True,
        None,
        0,
    )
    assert {"not-electrical", "rhythm-covered"} <= set(fit.metrics["warning_codes"])

    # The fit's quick loop stands in for its scenario.
    values = {"policy.target_phase_deg": 90, "duration_s": 200, "analysis.noise_null": False}
    ran = closedloop.run(fit.scenario, values=values).metrics["suppression"]["band_power_db"]
    assert fit._curves["closed_loop"]["electrode"][3] == pytest.approx(ran, abs=0.4)

    fit.save("patient")
    done = cli("run", "patient", "--set", "source.which_fit=3", "--set", "duration_s=35", "--out", "run")
    assert "plausible fit 3 of the patient's 10" in done.err


def test_regular_pulses_with_an_artefact_and_no_rest_give_their_waves_and_not_the_artefact():
    times_s = np.arange(0.1, 59.9, 0.2)
    samples, pulses = session(times_s, 60, THREE_WAVES + ARTEFACT, growth=-4, saturation=0)
    fit = closedloop.fit(samples, fs=FS, pulses=pulses)
    true = np.convolve(np.bincount(np.round(times_s * FS).astype(int)), THREE_WAVES)
    assert r_squared(*(each[1000:2000] for each in (true, patients_signal(fit, times_s[:50], 10)))) > 0.9
    assert (fit.metrics["pulse"]["timing"], fit.metrics["pulse"]["has_artefact_tail"]) == ("regular", True)
    assert "regular-pulses" in fit.metrics["warning_codes"]


RINGING = 0.5 * np.exp(-LAGS_S / 0.25) * np.cos(20 * np.pi * LAGS_S)


@pytest.mark.parametrize(
    ("keys", "effect"),
    [
        ({"added": RINGING}, "covered"),
        ({"kick": 0.5, "growth": -4, "saturation": 0}, "unknown"),
    ],
    ids=["covered", "linear"],
)
def test_a_wave_that_rings_is_told_from_a_kick_unless_the_oscillator_is_linear(keys, effect):
    response = response_of(*session(at_random(120), 120, **keys))
    assert response.movement.effect == effect
    assert 0.12 * abs(response.kicks[0]) == pytest.approx(keys.get("kick", 0), abs=0.1)


def test_a_kick_moves_the_rhythm(kicked):
    assert kicked.movement.effect == "moved"
    assert 0.12 * abs(kicked.kicks[0]) == pytest.approx(0.5, abs=0.1)


def test_a_kick_that_lasts_longer_than_the_sessions_is_weakened_and_one_that_fades_sooner_is_doubted(kicked):
    patient, unit = kicked.maximum.likelihood.patient(kicked.maximum.vector), kicked.kicks[0].conjugate()
    changes, sds = [], []
    for share in (0.8, 0, -0.8):
        given = replace(kicked, kicks=kicked.kicks + np.array([0, 0, share * unit]))
        found = with_lasting_effect(given, patient, np.random.default_rng(1))
        changes.append(((found.kicks[2] - given.kicks[2]) / unit).real)
        sds.append(abs(found.extras_doubt[1, -1] / unit))
    assert changes[0] < -0.15 < changes[1] <= changes[2] == 0
    assert sds[2] > 2 * sds[1]


@pytest.mark.parametrize("subject", ["00_O2", "12_O1"], ids=["seems moved", "very smooth"])
def test_sharp_waves_added_to_real_alpha_are_found_as_they_are_and_move_nothing(shared, subject):
    rest = np.load(shared / f"recordings/eeg-alpha/Subject{subject}.npy")[:45_000].astype(float)
    times_s = 0.0123 + np.cumsum(np.random.default_rng(1).uniform(0.1, 0.4, 400))
    samples, times_s = rest / rest.std(), times_s[times_s < 89.9]

    def waves(ms):
        parts = (-2, 25, 7), (1.3, 60, 13), (-0.7, 115, 20)
        return sum(height * np.exp(-(((ms - at) / sd) ** 2) / 2) for height, at, sd in parts)

    for time_s in times_s:
        after = np.arange(np.ceil(500 * time_s), min(len(rest), 500 * time_s + 200)).astype(int)
        ms = 2 * after - 1000 * time_s
        samples[after] += waves(ms) + 100 * np.exp(-ms / 0.7) - 10 * np.exp(-ms / 5)
    response = response_of(samples, {"time_s": times_s}, 500, (8, 13))
    assert r_squared(waves(np.arange(100) * 100 / response.observed.peak_hz), 0.12 * response.wave) > 0.9
    assert response.movement.effect != "moved"


def test_a_blink_beside_a_false_time_is_no_response(shared):
    samples = np.load(shared / "stimuli/muse1.npy")[: 120 * 256].astype(float)
    times_s = np.cumsum(np.random.default_rng(2).uniform(0.2, 0.8, 300))
    assert response_of(samples, {"time_s": times_s[times_s < 119]}, 256, (8, 13)).p_value > 0.05


def test_false_times_find_nothing_in_a_session_full_of_responses():
    samples, pulses = session(at_random(60), 60, THREE_WAVES)
    fit = closedloop.fit(samples, fs=FS, pulses=pulses.assign(time_s=60 - pulses.time_s))
    assert (fit.metrics["pulse"]["response"], fit.metrics["pulse"]["best_phase_deg"]) == ("not found", None)
    assert not fit.scenario.source.plausible_fits


def test_half_of_a_real_session_predicts_the_other_as_well_as_its_average_does(shared):
    samples, fs = np.load(shared / "stimuli/muse2.npy").astype(float), 256
    times_s, half_s = (
        pd.read_csv(shared / "stimuli/muse2.pulses.csv").time_s.to_numpy(),
        len(samples) / fs / 2,
    )
    fit = closedloop.fit(samples, fs=fs, band=(8, 13), pulses={"time_s": times_s}, stop_s=half_s)

    def average(series, is_held_out):
        chosen_s = times_s[((times_s > half_s) == is_held_out) & (times_s < 2 * half_s - 1)]
        return in_band(series, fs)[np.round(chosen_s * fs).astype(int)[:, None] + np.arange(154)].mean(axis=0)

    known = np.nan_to_num(samples - np.nanmean(samples))
    real, plain = average(known, True), average(known, False)
    patient = average(patients_signal(fit, times_s, 2 * half_s, fs), True)
    assert r_squared(real, patient) > r_squared(real, plain) - 0.1


def test_pulses_on_a_clock_are_not_taken_for_aimed_ones_even_where_the_rhythm_follows_them():
    clock_s, free = np.arange(0.1, 39.9, 0.1), session(np.arange(10), 40)[0]
    peaks_s = signal.find_peaks(in_band(free))[0] / FS
    sessions = session(clock_s, 40, kick=0.3), (free, {"time_s": peaks_s[peaks_s > 15]})
    assert [rhythm_of(*each).timing for each in sessions] == ["regular", "locked"]


def test_pulses_on_a_clock_fall_at_several_places_in_the_averaged_samples():
    samples, pulses = session(np.arange(0.1, 19.9, 0.2), 20)
    rhythm = rhythm_of(signal.resample_poly(samples, 4, 1), pulses, 4 * FS)
    places = ResponseSearch(rhythm, lambda: None).whole.at % 1
    assert len(set(places.round(2))) > 2


@pytest.mark.parametrize(("size", "passes"), [(1, True), (0.5, False), (-1, False)])
def test_a_patient_well_below_the_plain_average_fails_the_check(size, passes):
    real = THREE_WAVES + 0.05 * np.random.default_rng(1).standard_normal((2, len(LAGS_S)))
    averages = Averages(LAGS_S, real, size * np.array([THREE_WAVES] * 2))
    assert HeldOut(averages, averages).passes == passes


@pytest.mark.parametrize(("charge_uc", "given_uc"), [(0.002, 0.002), (0.1234, 0.1234), (1.5, 1.5), (5, 1.8)])
def test_the_scenario_has_the_sessions_charge_within_the_safety_limits(charge_uc, given_uc):
    stimulator = stimulator_for(charge_uc)
    assert stimulator.charge_uc(stimulator.amplitude_ma) == pytest.approx(given_uc, rel=1e-3)


def test_negative_charges_become_the_scenarios_own_polarity():
    samples, pulses = session(at_random(20), 20)
    checked = read_session(samples, pulses.assign(charge_uc=-0.2), {"sample_rate_hz": FS}).checked()
    assert set(checked.pulses.charges_uc) == {0.2}
    assert "negative" in checked.recording.notes[-1]
