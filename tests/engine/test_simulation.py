"""The rules of time, and the loop as a whole."""

import weakref
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import degrees_between, scenario

import closedloop
from closedloop.core.timing import EventQueue, Stage, Ticks
from closedloop.core.values import Command, Estimate
from closedloop.engine import tape
from closedloop.engine.assembly import build_simulation
from closedloop.engine.controller import Answer
from closedloop.engine.simulation import Simulation
from closedloop.scenario.plan import Plan

MS = 1_000_000
POPULATION = {"kind": "kuramoto", "oscillators": 200}
ROUGH = {
    "amplifier": {"noise_sd": 0.05, "high_pass_hz": 1, "sample_rate_hz": 500, "clock_drift_ppm": 80},
    "link": {"latency_ms": 8, "jitter_ms": 3, "loss": 0.05, "command_jitter_ms": 1, "command_loss": 0.05},
}


def run(values=None, /, **sections):
    return closedloop.run(scenario(values, **sections))


def test_events_at_one_instant_run_in_the_declared_order():
    events, order = EventQueue(), []
    for stage in reversed(Stage):
        events.call_at(2**60 + 1, stage, lambda name: order.append((events.now_ns, name)), stage.name)
    events.run()
    assert order == [(2**60 + 1, name) for name in ("SAMPLE", "PACKET_ARRIVAL", "COMMAND_ARRIVAL", "PULSE")]


@given(rate_hz=st.floats(1, 1e6), index=st.integers(0, 10**12))
def test_a_tick_is_within_a_nanosecond_of_its_exact_time_however_late(rate_hz, index):
    ticks = Ticks(rate_hz)
    time_ns = ticks.time_ns(index)
    assert 0 <= time_ns - index * 10**9 / Fraction(rate_hz) < 1
    assert (ticks.index_at(time_ns), ticks.count_before(time_ns)) == (index, index)
    assert time_ns >= 2**63 or ticks.times_ns(np.array([0, index])).tolist() == [0, time_ns]


def test_a_short_timeline_is_met_exactly():
    values = {
        "duration_s": 0.13,
        "baseline_s": 0,
        "amplifier": {"sample_rate_hz": 250},
        "link": {"packet_samples": 5, "latency_ms": 3, "command_latency_ms": 2},
        "controller.compute_ms": 1,
    }
    # Packets leave at 16, 36, … 116 ms and, with three samples only, at 128 ms. An answer takes 6 ms.
    script = {
        0: [Command()],  # arrives and fires at 22 ms
        5: [Command(at_ns=50 * MS + 1)],  # arrives at 42 ms and waits
        10: [Command(at_ns=61 * MS)],  # arrives at 62 ms: late
        15: [Command(wait_ns=MS // 2), Command(wait_ns=MS)],  # 82.5 ms; the second is refractory
        25: [Command(at_ns=130 * MS)],  # due as the run ends
    }
    seen = []

    def receive(packet):
        seen.append((loop.events.now_ns / MS, packet.index, len(packet.samples)))
        commands = {packet.index + 4: script[packet.index]} if packet.index in script else {}
        return Answer(commands, packet.index, Estimate.blank(0))

    loop = Simulation(Plan.of(scenario(values)), SimpleNamespace(receive=receive))
    loop.run(lambda done: None)
    assert seen == [(19, 0, 5), (39, 5, 5), (59, 10, 5), (79, 15, 5), (99, 20, 5), (119, 25, 5)]
    assert list(loop.log.pulses.times_ns) == [22 * MS, 50 * MS + 1, 82 * MS + MS // 2]
    assert (loop.packets.arrived, loop.packets.in_flight) == (30, 3)
    device = loop.stimulator
    assert (device.delivered, device.late, device.refused, device.waiting) == (3, 1, 1, 1)


@pytest.mark.parametrize("key", ["link.latency_ms", "link.command_latency_ms"])
@pytest.mark.parametrize("delay_ms", [0, 2.3, 10, 20])
def test_a_pure_delay_gives_an_error_of_360_f_delay(key, delay_ms):
    metrics = run({key: delay_ms, "link.packet_samples": 1, "policy.compensate_delay": False}).metrics
    assert metrics["targeting"]["mean_error_deg"] == pytest.approx(360 * 20 * delay_ms / 1000, abs=0.05)
    assert metrics["targeting"]["circular_sd_deg"] < 0.1


SLOW_RIG = {
    "duration_s": 20,
    "source.frequency_hz": 20.37,
    "amplifier": {"sample_rate_hz": 250, "high_pass_hz": 3, "clock_drift_ppm": 200},
    "link": {"packet_samples": 3, "latency_ms": 6, "command_latency_ms": 2},
    "controller.compute_ms": 1.5,
    "policy.target_phase_deg": 75,
}


def test_uncompensated_pulses_are_late_by_the_total_of_the_latency_budget():
    metrics = run(SLOW_RIG | {"policy.compensate_delay": False}).metrics
    assert metrics["latency"]["total_ms"] > 14
    assert metrics["targeting"]["mean_error_deg"] == pytest.approx(metrics["latency"]["total_deg"], abs=2)


@pytest.mark.parametrize(
    "link", [{}, {"link.packet_samples": 63}, {"link.jitter_ms": 2, "link.latency_ms": 40}]
)
def test_compensation_removes_every_known_delay_and_times_pulses_between_samples(link):
    result = run(SLOW_RIG | link)
    assert result.metrics["targeting"]["mean_abs_error_deg"] < 0.7  # a sample is 29°
    assert result.metrics["targeting"]["pulses"] == pytest.approx(19 * 20.37, rel=0.03)
    # The tone's phase follows from the time alone, which checks the analysis too.
    exact = 2 * np.pi * 20.37 * result.pulses.time_s
    assert np.abs(degrees_between(np.radians(result.pulses.true_phase_deg), exact)).max() < 0.01


def test_the_same_seed_gives_the_same_run_and_another_seed_another():
    first, again, other = (run(ROUGH, source=POPULATION, seed=seed) for seed in (5, 5, 6))
    assert first.metrics == again.metrics
    pd.testing.assert_frame_equal(first.pulses, again.pulses, check_exact=True)
    assert first.metrics["suppression"] != other.metrics["suppression"]


@pytest.mark.parametrize("block", [1, 7])
def test_a_run_does_not_depend_on_how_far_the_source_runs_at_once(monkeypatch, block):
    expected = run(ROUGH, source=POPULATION).metrics
    monkeypatch.setattr(tape, "_LONGEST_BLOCK", block)
    assert run(ROUGH, source=POPULATION).metrics == expected


def test_the_sham_is_the_same_loop_without_pulses():
    stimulated, silent = (
        run(ROUGH | {"policy.kind": kind}, source=POPULATION) for kind in ("continuous", "none")
    )
    np.testing.assert_array_equal(stimulated.traces.sham_signal, silent.traces.signal)
    assert silent.metrics["suppression"].items() >= {"band_power_db": 0, "amplitude_percent": 0}.items()
    assert stimulated.metrics["accounting"]["samples"] == silent.metrics["accounting"]["samples"]
    first = int(stimulated.pulses.time_s[0] * stimulated.traces.step_rate_hz)
    same = stimulated.traces.signal == stimulated.traces.sham_signal
    assert first >= 1000
    assert same[: first + 1].all()
    assert not same[first + 1]


def test_a_pulse_acts_through_its_charge_alone():
    narrow, wide = (
        run(source=POPULATION, stimulator={"amplitude_ma": 120 / width, "pulse_width_us": width})
        for width in (60, 120)
    )
    np.testing.assert_array_equal(narrow.traces.signal, wide.traces.signal)
    assert narrow.metrics["stimulation"]["energy_uj"] == pytest.approx(
        2 * wide.metrics["stimulation"]["energy_uj"]
    )


@given(
    link=st.fixed_dictionaries(
        {
            "packet_samples": st.integers(1, 70),
            "latency_ms": st.floats(0, 80),
            "jitter_ms": st.floats(0, 30),
            "loss": st.floats(0, 1),
            "command_latency_ms": st.floats(0, 80),
            "command_jitter_ms": st.floats(0, 30),
            "command_loss": st.floats(0, 1),
            "in_order": st.booleans(),
        }
    ),
    policy=st.sampled_from([{"margin_ms": 0}, {"compensate_delay": False}, {"kind": "continuous"}]),
)
def test_the_totals_add_up_under_jitter_and_loss(link, policy):
    metrics = run(
        {"stimulator.max_rate_hz": 130}, link=link, policy=policy, duration_s=2.0004, baseline_s=0
    ).metrics
    samples, commands = (dict(metrics["accounting"][name]) for name in ("samples", "commands"))
    assert samples.pop("total") == sum(samples.values()) == 2001
    assert commands.pop("total") == sum(commands.values())
    if "kind" not in policy:
        assert commands["delivered"] == metrics["stimulation"]["pulses"]


def test_lost_and_overtaken_packets_do_not_shift_the_controllers_time():
    metrics = run(
        link={"latency_ms": 20, "jitter_ms": 6, "loss": 0.1, "in_order": False}, duration_s=10
    ).metrics
    assert metrics["accounting"]["faults"]["samples_out_of_order"] > 0
    assert metrics["targeting"]["pulses"] > 60
    assert metrics["targeting"]["mean_abs_error_deg"] < 5


def test_a_source_that_does_not_respond_has_no_suppression():
    metrics = run().metrics
    assert set(metrics["suppression"].values()) == {None}
    assert metrics["rhythm"]["true_phase"] == "state"


def test_a_rhythm_outside_the_band_is_pointed_out():
    assert "30 Hz, outside estimator.band_hz" in run({"source.frequency_hz": 30}).metrics["warnings"][0]


def test_an_estimate_that_lags_has_the_sign_of_a_late_pulse():
    estimator = {"band_hz": [16, 24], "frequency_hz": 19, "adaptation_gain": 0, "detrend_cycles": 0}
    metrics = run({"link.packet_samples": 1, "policy.compensate_delay": False}, estimator=estimator).metrics
    lag_deg = np.degrees(np.arctan((20 / 19 - 19 / 20) / 0.3))
    assert metrics["estimation"]["mean_error_deg"] == pytest.approx(lag_deg, abs=0.2)
    assert metrics["targeting"]["mean_error_deg"] == pytest.approx(lag_deg, abs=2)


def test_the_amplifiers_shift_makes_uncompensated_pulses_late_but_is_not_held_against_the_estimator():
    values = {"amplifier.anti_alias_hz": 100, "link.packet_samples": 1, "policy.compensate_delay": False}
    metrics = run(values).metrics
    lag_deg = np.degrees(np.arctan2(np.sqrt(2) * 0.2, 1 - 0.2**2))
    assert metrics["targeting"]["mean_error_deg"] == pytest.approx(lag_deg, abs=0.1)
    assert metrics["estimation"]["mean_abs_error_deg"] < 0.1


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ({"stimulator.ramp_ms": 100}, "ramp_ms had no effect"),
        ({"policy.kind": "phase-locked-bursts", "stimulator.burst_pulses": 2}, "burst_pulses had no effect"),
        ({"policy.compensate_delay": False, "policy.margin_ms": 5}, "margin_ms had no effect"),
        ({"policy.compensate_delay": False, "link.packet_samples": 100}, "longer than a cycle"),
    ],
)
def test_a_key_that_does_not_do_what_it_seems_to_is_pointed_out(values, warning):
    assert warning in " ".join(run(values).metrics["warnings"])


@pytest.mark.parametrize("policy", ["phase-locked", "continuous", "matched-random"])
@pytest.mark.parametrize("in_batches", [True, False])
def test_a_finished_loop_is_freed_without_the_garbage_collector(policy, in_batches):
    values = {"duration_s": 3, "baseline_s": 2, "link.packet_samples": 1, "policy.kind": policy}
    plan = Plan.of(closedloop.Scenario.load("beta-phase-locked", values | {"analysis.settle_s": 0}))
    loop = build_simulation(plan, in_batches=in_batches)
    loop.run(lambda done: None)
    log = weakref.ref(loop.log)
    del loop
    assert log() is None
