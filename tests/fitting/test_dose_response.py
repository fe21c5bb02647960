"""The dose-response curve, fitted to signals whose response is known."""

import numpy as np
import pytest
from titrations import FS, beta, staircase, titrated

from closedloop.core.device_power import window_powers
from closedloop.core.values import StatedCurrent
from closedloop.fitting.dose_response import determines_curve, fit_dose_response
from closedloop.fitting.titration import Titration


def titration(samples, currents_ma):
    changes = np.flatnonzero(np.diff(currents_ma, prepend=np.nan) != 0)
    return Titration.of(samples, FS, 19.5, StatedCurrent(changes / FS, currents_ma[changes]))


def fitted(*titrations):
    return fit_dose_response(titrations, np.random.default_rng(1))


def fall_db(fit, low_ma=1.0, high_ma=3.0):
    """With its 95% interval."""
    falls = [
        np.diff(np.interp([low_ma, high_ma], fit.currents_ma, each))[0]
        for each in (fit.falls_db, *fit.draws_db[:400])
    ]
    return falls[0], *np.percentile(falls[1:], [2.5, 97.5])


@pytest.mark.parametrize("per_ma", [2, 0, -1])
def test_a_fall_no_change_and_a_rise_are_each_found(per_ma):
    currents_ma = staircase(40)
    fit = fitted(titration(titrated(currents_ma, per_ma), currents_ma))
    fall, low, high = fall_db(fit)
    assert fall == pytest.approx(2 * per_ma, abs=0.8)
    assert low < 2 * per_ma < high < low + 3
    assert fit.onset is fit.washout is None


def test_the_transient_of_a_step_and_a_jolt_change_nothing():
    currents_ma = staircase(30)
    clean = titrated(currents_ma, 2)
    disturbed = clean.copy()
    for step in np.flatnonzero(np.diff(currents_ma)):
        disturbed[step : step + 2 * FS] *= 8
    assert fall_db(fitted(titration(disturbed, currents_ma))) == fall_db(
        expected := fitted(titration(clean, currents_ma))
    )
    disturbed[50_000:50_100] *= 300
    assert fall_db(fitted(titration(disturbed, currents_ma)))[0] == pytest.approx(
        fall_db(expected)[0], abs=0.3
    )


def test_a_slow_onset_is_found_where_the_steps_are_large():
    currents_ma = staircase(50, [0, 3] * 5)
    fit = fitted(titration(titrated(currents_ma, 4, lag_s=8), currents_ma))
    for pace in (fit.onset, fit.washout):
        assert pace.interval_s[0] < 8 < pace.interval_s[1] < 25


def test_two_titrations_may_have_different_levels():
    low_ma, high_ma = staircase(40, [0, 1, 2]), staircase(40, [2, 3, 4])
    fit = fitted(titration(titrated(low_ma, 2), low_ma), titration(5 * titrated(high_ma, 2, seed=3), high_ma))
    assert fall_db(fit)[0] == pytest.approx(4, abs=1)


@pytest.mark.slow
def test_a_slow_wander_is_not_taken_for_a_sure_response():
    currents_ma, excluded = staircase(20), 0
    for seed in range(10):
        walk = np.cumsum(np.random.default_rng(50 + seed).normal(0, 0.45, 160))  # dB, a step each second
        samples = beta(len(currents_ma), seed) * 10 ** (np.repeat(walk, FS) / 20)
        _, low, high = fall_db(fitted(titration(samples, currents_ma)))
        excluded += not low < 0 < high
    assert excluded <= 2


def test_a_single_current_or_one_that_adapts_determines_no_curve():
    count = 300 * FS
    assert not determines_curve(titration(beta(count), np.full(count, 2.0)))
    slow = np.interp(
        np.arange(count), np.arange(0, count, 10 * FS), np.random.default_rng(2).normal(0, 3, 30)
    )
    samples = beta(count) * 10 ** (slow / 20)
    powers = window_powers(samples, 19.5, FS)[:294].reshape(-1, 6).mean(axis=1)
    adapting_ma = np.repeat(np.append(1.0, np.where(powers > np.median(powers), 3.0, 1.0)), 6 * FS)
    assert not determines_curve(titration(samples, adapting_ma))
    at_random_ma = np.repeat(np.random.default_rng(3).choice([1.0, 3.0], 50), 6 * FS)
    assert determines_curve(titration(samples * 10 ** (-at_random_ma / 10), at_random_ma))
