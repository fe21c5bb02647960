"""Means over seeds and the readings of curves, against SciPy and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from support import degrees_between

from closedloop.analysis.sweeps.findings import at_power, half_point, peak_phase
from closedloop.analysis.sweeps.intervals import mean_of, with_time

samples = st.lists(st.floats(-100, 100), min_size=2, max_size=12).map(np.array)


@given(samples)
def test_the_interval_is_students(values):
    assume(np.ptp(values) > 1e-6)
    found = mean_of(values)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval(), abs=1e-9
    )


@pytest.mark.parametrize("is_angle", [False, True])
@pytest.mark.parametrize(("values", "reason"), [([3.0], "one seed"), ([0.1] * 7, "same for every seed")])
def test_an_interval_that_would_mislead_is_replaced_by_the_reason(values, reason, is_angle):
    found = mean_of(np.array(values), is_angle)
    assert found.mean == pytest.approx(values[0])
    assert found.low is found.high is None
    assert reason in found.note


def test_seeds_without_a_value_are_left_out_and_counted():
    found = mean_of(np.array([1, np.nan, 3]))
    assert (found.seeds, found.mean, found.note) == (2, 2, "only 2 of 3 seeds gave a value")
    assert mean_of(np.array([np.nan])).mean is None


def test_a_recordings_interval_adds_the_variance_over_time_to_that_over_seeds():
    over_seeds, blocks = np.array([1.0, 2, 4, 5]), np.random.default_rng(0).normal(0, 4, 10)
    found = with_time(mean_of(over_seeds), (blocks.sum() - blocks) / 9)
    widths = [np.ptp(stats.ttest_1samp(each, 0).confidence_interval()) for each in (over_seeds, blocks)]
    assert (found.mean, found.high - found.low) == pytest.approx((3, math.hypot(*widths)))


@given(samples, st.floats(-720, 720))
def test_close_angles_get_students_interval_wherever_they_lie_on_the_circle(offsets, centre):
    assume(np.ptp(offsets) > 1)
    angles = (centre + offsets / 200) % 360
    found, linear = mean_of(angles, is_angle=True), mean_of(offsets / 200)
    assert degrees_between(np.radians(found.mean), stats.circmean(np.radians(angles))) == pytest.approx(
        0, abs=1e-6
    )
    assert found.high - found.low == pytest.approx(linear.high - linear.low, rel=0.01)


@pytest.mark.parametrize("angles", [[0, 90, 180, 270], [10, 10, 190], [0, 100]])
def test_scattered_angles_get_no_interval(angles):
    found = mean_of(np.array(angles, float), is_angle=True)
    assert found.low is None
    assert "scattered" in found.note


def test_the_circular_interval_holds_the_true_direction_19_times_in_20():
    draws = np.degrees(np.random.default_rng(1).vonmises(math.pi, 6, (2000, 8)))
    found = [mean_of(row, is_angle=True) for row in draws]
    hits = [180 - abs(each.mean) <= each.high - each.mean for each in found]
    assert np.mean(hits) == pytest.approx(0.95, abs=0.015)


def test_the_half_point_is_the_first_fall_and_not_a_later_one():
    delays = np.arange(0, 100, 0.5)
    assert half_point(delays, np.cos(2 * np.pi * delays / 50)) == pytest.approx(50 / 6, abs=0.01)
    assert half_point(delays, 200 - delays) == math.inf
    assert math.isnan(half_point(delays, -1 - delays))


@given(st.floats(-179, 179))
def test_the_peak_of_a_cosine_is_found_from_uneven_phases(peak_deg):
    phases = np.array([0, 30, 100, 200, 300.0])
    assert peak_phase(phases, 2 + np.cos(np.radians(phases - peak_deg))) == pytest.approx(peak_deg, abs=1e-6)


def test_a_curve_is_read_between_its_points_and_never_beyond_its_ends():
    currents = np.array([0.0, 1, 5])
    assert at_power(currents**2, 3 * currents, 4)[0] == pytest.approx(6)
    assert math.isnan(at_power(currents**2, 3 * currents, 0.5)[0])
    assert math.isnan(at_power(currents**2, 3 * currents, 26)[0])


@given(st.floats(0.05, 1), st.floats(1, 9))
def test_the_doubt_covers_the_error_of_interpolating_a_power_law(exponent, power):
    powers = np.array([1.0, 9])
    value, doubt = at_power(powers, powers**exponent, power)
    assert abs(value - power**exponent) <= doubt + 1e-12


def test_a_curve_that_doubles_back_is_read_along_its_best_pass():
    powers, values = np.array([1.0, 4, 2, 9]), np.array([5.0, 15, 80, 80])
    assert at_power(powers, values, 5) == at_power(powers, values, 3) == (80, 0)
