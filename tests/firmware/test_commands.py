"""The C policies against Python's, and the limits against their definition."""

import numpy as np
import pytest
from firmware.workbench import SANITISED
from hypothesis import given
from hypothesis import strategies as st
from support import scenario

from closedloop.core.timing import Ticks
from closedloop.firmware.vectors import python_answers

BURSTY = {"source": {"kind": "bursty-beta", "snr_db": 5}, "duration_s": 24, "baseline_s": 20}
DUAL = {"kind": "dual-threshold", "smoothing_ms": 100, "ramp_up_s": 0.2, "least_level": 0.1}
PERCEPT = {"smoothing_ms": 100, "update_ms": 50, "hold_off_ms": 150, "ramp_up_s": 0.53, "ramp_down_s": 0.97}
PERCEPT |= {"upper_onset_ms": 100, "lower_onset_ms": 250, "startup_delay_ms": 2500, "least_level": 0.13}


def both_answers(exported, values):
    export = exported(scenario(BURSTY | {"link.latency_ms": 5} | values))
    samples = export.frozen.signal.copy()
    samples[len(samples) // 2 :][:150] = np.nan
    assert "PASS" in export.make("test")
    return export.replay(samples)[1], python_answers(export.frozen, samples), export.frozen.plan


@pytest.mark.parametrize(
    "values",
    [
        {"policy.target_phase_deg": -75, "amplifier.high_pass_hz": 5, "amplifier.sample_rate_hz": 1259.26},
        {"policy": {"kind": "phase-and-amplitude", "smoothing_ms": 80}, "link.packet_samples": 1},
        {"policy": {"kind": "phase-locked-bursts", "pulses": 3}, "link.packet_samples": 130},
        {"policy.uncertainty_percentile": 40, "estimator.kind": "wiener"},
        {"policy.compensate_delay": False, "link.packet_samples": 7},
    ],
    ids=["aimed", "strong", "bursts", "sure", "uncompensated"],
)
def test_pulses_are_commanded_when_python_commands_them(exported, values):
    theirs, ours, plan = both_answers(exported, values)
    ticks, is_timed = Ticks(plan.sample_rate_hz), plan.scenario.policy.compensate_delay
    wanted = np.array([each.at_ns if is_timed else ticks.time_ns(last) + each.wait_ns for last, each in ours])
    found = theirs.time_ns.to_numpy() + (0 if is_timed else ticks.times_ns(theirs["sample"].to_numpy()))
    assert set(theirs.action) == {"burst_at" if is_timed else "burst_now"}
    assert set(theirs.pulses) == {ours[0][1].pulses or 1}
    assert len(wanted) > 100
    assert len(found) == pytest.approx(len(wanted), abs=1)
    assert np.mean(np.abs(found[:, None] - wanted).min(axis=0) < 50_000) > 0.99  # a third of a degree


@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "continuous"},
        {"kind": "amplitude-triggered", "smoothing_ms": 100, "rate_hz": 180},
        DUAL,
        DUAL | {"onset_ms": 60, "hold_off_ms": 300, "update_ms": 30, "initial_level": 0.7},
        DUAL | {"ramp_up_s": 3e4, "ramp_down_s": 1e9, "update_ms": 1, "initial_level": 0.6},
        {"kind": "percept-single"},
        PERCEPT | {"kind": "percept-single", "step_ma": 0.01},
        PERCEPT | {"kind": "percept-dual", "step_ma": 0.08},  # which starts half-way between two steps
    ],
    ids=[
        "continuous",
        "triggered",
        "dual",
        "delayed",
        "glacial",
        "percept",
        "percept-single",
        "percept-dual",
    ],
)
@pytest.mark.slow
def test_a_train_has_pythons_level_at_every_sample(exported, policy):
    values = {"policy": policy, "link.packet_samples": 1 if policy.get("update_ms") == 1 else 10}
    theirs, ours, _ = both_answers(exported, values)
    lasts, levels = np.array([(last, each.level) for last, each in ours]).T
    samples = np.arange(10, 20_000)
    wanted = levels[np.searchsorted(lasts, samples, "right") - 1]
    found = theirs.level.to_numpy()[np.searchsorted(theirs["sample"], samples, "right") - 1]
    assert np.mean(np.abs(found - wanted) < 1e-5) > 0.995
    assert wanted.max() > 0.6
    assert not found[10_010:10_130].any(), "a gap must stop the train"
    assert theirs["sample"].diff().max() <= 100 < theirs.time_ns.min() / 1e6, "renewed within its lease"
    assert set(theirs.train_hz) == {policy.get("rate_hz", 130)}


@pytest.fixture(scope="module")
def greedy(exported):
    """Asks for 20 bursts of 8 pulses a second, each longer than a cycle, where 50 pulses are allowed."""
    values = {"policy": {"kind": "phase-locked-bursts", "pulses": 8}, "link.packet_samples": 25}
    values |= {"stimulator": {"max_rate_hz": 50, "refractory_ms": 7, "burst_rate_hz": 130}}
    return exported(scenario(values), f"CFLAGS={SANITISED}")


def pulse_times_ns(commands):
    bursts = zip(commands.time_ns, commands.pulses, strict=True)
    return np.array([at_ns + round(k * 1e9 / 130) for at_ns, count in bursts for k in range(count)])


def assert_within_limits(commands):
    times_ns = pulse_times_ns(commands)
    assert (np.diff(times_ns) >= 7_000_000).all()
    assert (times_ns[50:] - times_ns[:-50] >= 10**9).all()
    assert commands.level.between(0, 1).all()


def test_a_policy_that_asks_too_much_gets_nearly_all_that_the_limits_allow(greedy):
    commands = greedy.replay(np.cos(2 * np.pi * 20 * np.arange(10_000) / 1000))[1]
    assert_within_limits(commands)
    assert len(pulse_times_ns(commands)) > 400
    assert "interleaves" in greedy.firmware.metrics["warnings"][0]
    assert "PASS" in greedy.make("test")


STRETCHES = st.tuples(st.floats(width=32), st.floats(0, 500), st.integers(1, 1500))


@given(st.lists(STRETCHES, max_size=8))
def test_no_signal_takes_it_past_a_limit(greedy, stretches):
    tone = np.cos(2 * np.pi * 22 * np.arange(1500) / 1000)
    with np.errstate(all="ignore"):
        parts = [size * np.cos(2 * np.pi * hz * np.arange(count) / 1000) for size, hz, count in stretches]
    estimates, commands = greedy.replay(np.concatenate([tone, *parts, tone]))
    assert len(commands)
    assert_within_limits(commands)
    assert np.isfinite(estimates[estimates[:, 4] == 1, :3]).all()
