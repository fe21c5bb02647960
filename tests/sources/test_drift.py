import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import degrees_between, played, scenario, tape_of

import closedloop
from closedloop import InputError
from closedloop.analysis.reference import hilbert_reference
from closedloop.core.values import Pulse
from closedloop.sources.drift import DriftSchedule

LONE = {"kind": "kuramoto", "oscillators": 1, "coupling_per_s": 0, "noise_per_s": 0}


@given(points=st.dictionaries(st.integers(0, 50), st.floats(1, 30), min_size=1), end_s=st.floats(-5, 60))
def test_a_schedules_integral_is_the_area_under_it(points, end_s):
    times_s, values = map(list, zip(*sorted(points.items()), strict=True))
    area = quad(np.interp, times_s[0], end_s, (times_s, values), points=times_s, limit=200)[0]
    assert DriftSchedule(times_s, values).integral(np.array([end_s]))[0] == pytest.approx(area, abs=1e-6)


@pytest.mark.parametrize("kind", ["kuramoto", "bonhoeffer-van-der-pol", "wilson-cowan"])
def test_the_frequency_follows_its_schedule(kind):
    drift = [
        {"time_s": 2, "frequency_hz": 20},
        {"time_s": 3, "severity": 1},
        {"time_s": 6, "frequency_hz": 16},
    ]
    quiet = {"noise": 0.005} if kind == "wilson-cowan" else {}
    signal = played({"kind": kind, "frequency_hz": 20, "drift": drift} | quiet, 9).signal
    fs = len(signal) // 9
    rhythm = hilbert_reference(signal, fs, (12, 26))
    turns = (rhythm[1:] * rhythm[:-1].conj())[fs // 2 : -fs // 2 + 1].reshape(8, fs).sum(axis=1)
    expected_hz = [20, 19.9, 19, 18, 17, 16.1, 16, 16]
    assert np.angle(turns) * fs / (2 * np.pi) == pytest.approx(expected_hz, abs=0.7 if quiet else 0.15)


@pytest.mark.parametrize("kind", ["kuramoto", "bonhoeffer-van-der-pol", "wilson-cowan", "stn-gpe-rate"])
def test_the_rhythm_fades_with_its_severity_and_not_before(kind):
    drift = [{"time_s": 3, "severity": 1}, {"time_s": 4, "severity": 0}]
    steady, fading = (
        played({"kind": kind, "drift": each}, 10).signal.reshape(10, -1) for each in ([], drift)
    )
    np.testing.assert_array_equal(fading[:3], steady[:3])
    assert fading[-1].std() < 0.2 * steady.std()


def test_a_pulse_meets_the_phase_that_the_drift_has_brought():
    source = LONE | {"drift": [{"time_s": 1, "frequency_hz": 13.3}], "sensitivity_rad_per_uc": 1}
    tape, sham = tape_of(source, 2), played(source, 2)
    tape.stimulate(Pulse(1_500_500_000, 1, 0.4))
    tape.run_until(2000)
    theta = np.angle(sham.rhythm[1500:1502].sum())
    shift_deg = degrees_between(np.angle(tape.rhythm[-1]), np.angle(sham.rhythm[-1]))
    assert shift_deg == pytest.approx(np.degrees(-0.4 * np.sin(theta)), abs=0.02)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"kind": "bursty-beta", "drift": []}, "source.drift: this source follows no schedule."),
        ({"kind": "stn-gpe-rate", "drift": [{"time_s": 1, "frequency_hz": 9}]}, "comes from its delays"),
        ({"drift": [{"time_s": 2, "severity": 1}, {"time_s": 1, "severity": 0}]}, "Give rising times."),
        ({"drift": [{"time_s": 1}]}, "source.drift: the waypoint at 1 s is empty."),
        ({"drift": [{"time_s": 1, "severity": 2}]}, "source.drift.severity: 2 is not valid."),
        (
            {"drift": [{"time_s": 1, "frequency_hz": 200}]},
            "source.step_ms: 1 ms is too long for a rhythm of 200",
        ),
        ({"kind": "bonhoeffer-van-der-pol", "step_ms": 1}, "Give 0.307 or less."),
        ({"kind": "stn-gpe-spiking", "step_ms": 1}, "source.step_ms: 1 ms is too long for spiking cells."),
        ({"kind": "stn-gpe-spiking", "stn_cells": 10_000, "step_ms": 0.001}, "source.stn_cells: 10,000 of"),
    ],
)
def test_a_bad_setting_is_refused_by_its_key(source, message):
    with pytest.raises(InputError, match=re.escape(message)):
        closedloop.run(scenario(source=source))
