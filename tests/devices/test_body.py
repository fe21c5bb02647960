"""A heartbeat, movement and the transient of a step of current, on the amplifier's input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import run_with_shared_sham, scenario

from closedloop import Scenario
from closedloop.core.values import Pulse
from closedloop.scenario.plan import Plan


def amplifier(duration_s, seed=1, **artefact):
    return Plan.of(scenario(duration_s=duration_s, seed=seed, artefact=artefact)).build_amplifier()


def test_beats_have_their_height_and_their_rate():
    samples = amplifier(120, ecg_amplitude=40, heart_rate_bpm=90).process(np.zeros(120_000))
    beats, found = signal.find_peaks(samples, height=20)
    assert len(beats) == pytest.approx(180, abs=3)
    np.testing.assert_allclose(found["peak_heights"], 40, rtol=0.02)


def test_jolts_have_their_size_their_rate_and_their_length():
    """Campbell's theorem gives the power of events at random times. A bell's square has the area σ√π."""
    keys = {"movement_amplitude": 30, "movements_per_min": 60, "movement_ms": 800}
    samples = amplifier(600, **keys).process(np.zeros(600_000))
    assert np.mean(samples**2) == pytest.approx(30**2 * 0.2 * np.sqrt(np.pi), rel=0.15)


@given(st.lists(st.integers(0, 3000), max_size=5))
def test_the_body_depends_on_the_seed_and_not_on_blocks_or_duration(cuts):
    keys = {"ecg_amplitude": 1, "movement_amplitude": 1, "movements_per_min": 60}
    whole, device = amplifier(4, **keys).process(np.zeros(3000)), amplifier(40, **keys)
    blocks = [device.process(each) for each in np.split(np.zeros(3000), sorted(cuts))]
    np.testing.assert_array_equal(np.concatenate(blocks), whole)
    assert not np.allclose(amplifier(4, seed=2, **keys).process(np.zeros(3000)), whole)


def test_only_a_step_of_current_leaves_a_transient():
    device, steps = amplifier(4, transient_per_ma=100, transient_ms=200), np.arange(4000)
    for current_ma, first, stop in ((2, 0, 1000), (1.5, 1000, 2000), (1.5, 3000, 4000)):
        device.disturb(Pulse(0, current_ma, 0.06 * current_ma), *range(first, stop, 8))
    expected = sum(
        100 * step_ma * (steps > at) * np.exp(-np.abs(steps - at) / 200)
        for step_ma, at in ((2, 0), (-0.5, 1000), (1.5, 3000))
    )
    np.testing.assert_allclose(device.process(np.zeros(4000)), expected, atol=1e-3)


@pytest.mark.slow
def test_a_longer_onset_cuts_the_false_triggers_of_movement():
    def starts(onset_ms, movement):
        policy = {"kind": "percept-dual", "detector": "band-power", "initial_level": 0, "hold_off_ms": 0}
        policy |= {"lower_threshold": 3000, "upper_threshold": 3030, "ramp_up_s": 1, "ramp_down_s": 1}
        values = {"duration_s": 150, "policy": policy | {"upper_onset_ms": onset_ms, "lower_onset_ms": 0}}
        values |= {"artefact.movement_amplitude": movement, "analysis.noise_null": False}
        times_s = run_with_shared_sham(Scenario.load("patient-percept", values)).pulses.time_s
        return np.count_nonzero(np.diff(times_s, prepend=-1) > 0.5)

    assert starts(1200, movement=0) == 0
    assert starts(1200, movement=100) >= 5 > 1 >= starts(3600, movement=100)
