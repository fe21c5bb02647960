"""Taking packets in batches changes no result, and a user's classes cannot tell."""

import json
import math
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenario

import closedloop
from closedloop import estimators, policies, sources
from closedloop.core.timing import EventQueue, Stage
from closedloop.devices.link import Traffic
from closedloop.devices.stimulator import Stimulator
from closedloop.engine import batching
from closedloop.engine.assembly import build_simulation
from closedloop.engine.lookahead import Lookahead
from closedloop.engine.snapshot import Snapshot
from closedloop.engine.timetable import Timetable
from closedloop.policies import Command, Policy
from closedloop.scenario.plan import Plan

ROUGH_LINK = {"link.jitter_ms": 3, "link.loss": 0.05, "link.command_jitter_ms": 1, "link.command_loss": 0.05}
SOURCES = [{"kind": "kuramoto", "oscillators": 50}, {"kind": "bursty-beta"}]
POLICIES = [
    *({"kind": kind} for kind in policies.KINDS),
    {"kind": "phase-locked", "compensate_delay": False},
    {"kind": "percept-single", "detector": "band-power", "smoothing_ms": 100, "step_ma": 0.1},
    {"kind": "phase-and-amplitude", "smoothing_ms": 100},
]
SEARCH = {"kind": "phase-locked-bursts", "search_phases": 4, "block_s": 0.3, "rest_s": 0.1}
MOVING_WINDOW = {"uncertainty_percentile": 60, "uncertainty_window_s": 1}
FAULTS = [
    ROUGH_LINK,
    {"link.jitter_ms": 4},
    {"link.round_trip_ms": [1, 3, 9]},
    {"amplifier.clock_drift_ppm": 80, "amplifier.sample_rate_hz": 500},
    {"artefact.spike_per_ma": 3, "artefact.tail_per_uc": 1},
    {"artefact.transient_per_ma": 1},
    {"artefact.ecg_amplitude": 2, "artefact.movement_amplitude": 1, "artefact.movements_per_min": 60},
    {"amplifier.blanking_ms": 2},
    {"cleaning.kind": "interpolate"},
    {"cleaning.kind": "template"},
    {"controller.compute_ms": 0.9},
    {"duration_s": 3.0035, "baseline_s": 2.003},
]


def bearable(values, policy):
    """Band power needs windows with no gap in them, so its link loses less."""
    return values | {"link.loss": 0.001} if "detector" in policy and "link.loss" in values else values


def assert_same_in_batches(plan):
    batched, single = build_simulation(plan), build_simulation(plan, in_batches=False)
    for loop in (batched, single):
        loop.run(lambda done: None)
    ours, theirs = batched.record(), single.record()
    assert (ours.accounting, ours.delays_ns) == (theirs.accounting, theirs.delays_ns)
    assert list(ours.log.pulses) == list(theirs.log.pulses)
    for name in ("measured", "phase", "amplitude", "valid"):
        np.testing.assert_allclose(getattr(ours.log, name), getattr(theirs.log, name), atol=1e-5)
    return len(ours.log.pulses)


@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: "-".join(map(str, policy.values())))
@settings(max_examples=6)
@given(
    source=st.sampled_from(SOURCES),
    estimator=st.sampled_from([kind for kind, each in estimators.KINDS.items() if each.gives_amplitude]),
    size=st.sampled_from([1, 3, 10]),
    delays_ms=st.tuples(st.sampled_from([0, 0.3, 30]), st.sampled_from([0, 4])),
    faults=st.lists(st.sampled_from(FAULTS), max_size=4),
)
def test_batches_give_what_single_packets_give(policy, source, estimator, size, delays_ms, faults):
    values = {"duration_s": 3, "baseline_s": 2, "estimator.kind": estimator, "link.packet_samples": size}
    values |= dict(zip(("link.latency_ms", "link.command_latency_ms"), delays_ms, strict=True))
    values |= {key: value for fault in faults for key, value in fault.items()}
    if "smoothing_ms" in policies.KINDS[policy["kind"]].model_fields:
        policy = {"smoothing_ms": 20} | policy
    assert_same_in_batches(Plan.of(scenario(bearable(values, policy), source=source, policy=policy)))


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source["kind"])
@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "self-tuning", "compensate_delay": False},
        {"kind": "self-tuning", "uncertainty_percentile": 60},
        {"kind": "self-tuning", **MOVING_WINDOW},
        SEARCH,
        SEARCH | MOVING_WINDOW,
    ],
    ids=lambda policy: "-".join(map(str, policy.values())),
)
def test_a_target_that_moves_within_a_batch_gives_what_single_packets_give(policy, source):
    values = {"duration_s": 7, "baseline_s": 3, "estimator.kind": "wiener", "link.packet_samples": 1}
    assert assert_same_in_batches(Plan.of(scenario(values, source=source, policy=policy))) > 10


@pytest.fixture
def rollbacks(monkeypatch):
    """A list that gains an entry whenever a loop rolls back."""
    found, roll_back = [], Snapshot.roll_back
    monkeypatch.setattr(Snapshot, "roll_back", lambda self: found.append(roll_back(self)))
    return found


@pytest.mark.parametrize("policy", ["phase-locked", "amplitude-triggered"])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("beta-bursting", {"estimator": {"kind": kind}}) for kind in estimators.KINDS if kind != "locking"),
        ("beta-bursting", {"source": {"kind": "stn-gpe-rate"}, "estimator.band_hz": [15, 25]}),
        ("beta-bursting", {"source": {"kind": "bonhoeffer-van-der-pol"}, "link.loss": 0.01}),
        ("beta-bursting", {"source": SOURCES[1], "amplifier.blanking_ms": 1, "cleaning.kind": "interpolate"}),
        ("artefact-cured", {}),
        ("beta-drifting", {}),
        ("patient-cortex", {"source.pulse.delay_ms": 30, "stimulator.burst_pulses": 2}),
        ("patient-cortex", {"source.pulse.wave_per_uc": [0, 2, -3, 1], "source.pulse.wave_step_ms": 20}),
        ("duchet-patient-1", {}),
    ],
    ids=str,
)
def test_rolling_back_leaves_no_trace(name, values, policy, rollbacks):
    common = {"device": "embedded", "duration_s": 9, "baseline_s": 6, "analysis.settle_s": 0}
    section = {"kind": policy} | ({} if policy == "phase-locked" else {"smoothing_ms": 20})
    assert assert_same_in_batches(
        Plan.of(closedloop.Scenario.load(name, common | values | {"policy": section}))
    )
    assert rollbacks


@pytest.fixture
def reckless(monkeypatch):
    """Speculate at every chance, however little it pays."""
    monkeypatch.setattr(Lookahead, "speculate", lambda self, first, unsure: unsure + 400)


@pytest.mark.parametrize("link", [{}, ROUGH_LINK], ids=["clean", "rough"])
@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: "-".join(map(str, policy.values())))
def test_every_kind_of_policy_can_be_rolled_back(policy, link, reckless, rollbacks, monkeypatch):
    monkeypatch.setattr(Stimulator, "would_only_renew", lambda *given: False)  # a steady train rolls back too
    values = {"duration_s": 7, "baseline_s": 4, "link.packet_samples": 1, "stimulator.amplitude_ma": 0.5}
    plan = Plan.of(scenario(values | bearable(link, policy), source=SOURCES[0], policy=policy))
    assert bool(assert_same_in_batches(plan)) == (policy["kind"] != "none")
    assert rollbacks or policy["kind"] == "none"


@pytest.mark.parametrize(
    "kind", [kind for kind in sources.KINDS if "replay" not in kind and "spiking" not in kind]
)
def test_every_kind_of_source_can_be_rolled_back(kind, reckless, rollbacks, monkeypatch):
    """Recordings have tests of their own, and a network in Brian2 is never rolled back."""
    monkeypatch.setattr(batching, "_MOST_SAVED_BYTES", math.inf)
    values = {"duration_s": 1.6, "baseline_s": 1, "link.packet_samples": 1, "amplifier.blanking_ms": 1}
    plan = Plan.of(scenario(values, source={"kind": kind}, policy={"kind": "probe", "mean_rate_hz": 20}))
    assert assert_same_in_batches(plan)
    assert rollbacks


@settings(max_examples=25)
@given(
    kind=st.sampled_from(["continuous", "amplitude-triggered", "random-intermittent"]),
    rate_hz=st.sampled_from([125, 130]),  # at 125 Hz, pulses and commands fall due at the same instants
    ramp_ms=st.sampled_from([0, 250]),
    jitter_ms=st.sampled_from([0, 150]),
    loss=st.sampled_from([0, 0.5, 0.9]),  # at 0.9, leases run out
    in_order=st.booleans(),
)
def test_a_renewal_that_is_booked_late_changes_nothing(kind, rate_hz, ramp_ms, jitter_ms, loss, in_order):
    link = {"packet_samples": 1, "command_jitter_ms": jitter_ms, "command_loss": loss, "in_order": in_order}
    values = {"duration_s": 7, "baseline_s": 2, "stimulator.ramp_ms": ramp_ms, "stimulator.amplitude_ma": 0.1}
    policy = {"kind": kind, "rate_hz": rate_hz}
    assert_same_in_batches(Plan.of(scenario(values, source={"kind": "fitted"}, policy=policy, link=link)))


def test_a_snapshot_restores_dictionaries_and_refuses_what_it_cannot_restore():
    part = Traffic()
    part.counts = {"seen": [1]}
    snapshot = Snapshot(part)
    part.counts["seen"].append(2)
    part.counts["new"] = part.later = 3
    snapshot.roll_back()
    assert part.counts == {"seen": [1]}
    assert not hasattr(part, "later")
    for foreign in (iter([1]), FrozenListener(None)):
        part.counts = foreign
        with pytest.raises(TypeError, match="cannot save"):
            Snapshot(part)


def test_a_responding_recording_rolls_back_too(tmp_path, rollbacks):
    patient = closedloop.Scenario.load("patient-cortex", {"duration_s": 9, "baseline_s": 6})
    np.save(tmp_path / "lfp.npy", closedloop.run(patient).traces.sham_signal)
    result = closedloop.replay(tmp_path / "lfp.npy", fs=1000, band=(11, 23), respond=True, patient=patient)
    assert assert_same_in_batches(Plan.of(result.scenario)) > 50
    assert rollbacks


class Listener(Policy):
    calls: ClassVar[list] = []

    def __init__(self, setup):
        pass

    def decide(self, estimate, time_ns):
        self.calls.append((len(estimate), time_ns))
        return [Command()] if time_ns % 100_000_000 == 0 else []


@dataclass(frozen=True)
class FrozenListener(Listener):
    """It looks like a constant, and is none."""

    setup: object
    answered: list = field(default_factory=list)

    def decide(self, estimate, time_ns):
        self.answered.append(time_ns)
        return super().decide(estimate, time_ns)


@pytest.mark.parametrize("name", ["Listener", "FrozenListener"])
@pytest.mark.parametrize("source", SOURCES, ids=["responding", "not"])
def test_a_policy_of_ones_own_is_asked_once_for_each_packet(source, name, reckless, monkeypatch):
    monkeypatch.setitem(sys.modules, "listening", sys.modules[__name__])
    Listener.calls.clear()
    closedloop.run(scenario({"link.packet_samples": 1, "policy.kind": f"listening:{name}"}, source=source))
    assert Listener.calls == [(1, k * 1_000_000) for k in range(1000, 4000)]


@pytest.mark.parametrize("window_s", [None, 1])
def test_a_gate_on_confidence_is_the_same_in_batches(window_s):
    policy = {"uncertainty_percentile": 50, "uncertainty_window_s": window_s}
    values = {"duration_s": 6, "baseline_s": 3, "estimator.kind": "wiener", "link.packet_samples": 1}
    assert assert_same_in_batches(Plan.of(scenario(values, source=SOURCES[0], policy=policy))) > 10


@pytest.mark.parametrize("kind", ["phase-locked", "continuous", "dual-threshold"])
@pytest.mark.parametrize("blanking_ms", [0, 1])
def test_a_recording_with_gaps_is_the_same_in_batches(kind, blanking_ms, tmp_path):
    samples = closedloop.run(scenario({"duration_s": 8}, source=SOURCES[1])).traces.signal
    samples[4100:4130] = samples[6000:6003] = np.nan
    np.save(tmp_path / "gaps.npy", samples)
    source = {"kind": "replay", "path": str(tmp_path / "gaps.npy"), "sample_rate_hz": 1000}
    values = {
        "duration_s": 8,
        "baseline_s": 3,
        "link.packet_samples": 1,
        "amplifier.blanking_ms": blanking_ms,
    }
    assert assert_same_in_batches(Plan.of(scenario(values, source=source, policy={"kind": kind}))) > 10


@pytest.mark.parametrize("case", json.loads(Path(__file__).with_name("first_release.json").read_bytes()))
def test_pulses_and_accounting_are_those_of_the_first_release(case):
    """That release took each packet alone. The source is synthetic, so no feedback magnifies rounding."""
    result = closedloop.run(closedloop.Scenario.from_dict(case["scenario"]))
    assert result.metrics["accounting"] == case["accounting"]
    assert result.pulses.time_s[::4].tolist() == pytest.approx(case["every_fourth_pulse_s"], abs=1e-6)


@pytest.mark.parametrize(
    ("values", "most"),
    [
        ({"source": SOURCES[1]}, 1),
        ({"link.latency_ms": 6}, 400),
        ({}, 400),
        ({"policy.kind": "continuous"}, 40),
    ],
    ids=["no feedback", "a slow link", "no delay", "a steady train"],
)
def test_4000_packets_take_few_batches(values, most, monkeypatch):
    loop = build_simulation(Plan.of(scenario({"link.packet_samples": 1, **values}, source=SOURCES[0])))
    sizes, receive = [], loop.controller.receive
    monkeypatch.setattr(
        loop.controller, "receive", lambda each: sizes.append(len(each.samples)) or receive(each)
    )
    loop.run(lambda done: None)
    assert sum(sizes) >= loop.packets.arrived > 3990
    assert len(sizes) <= most


@given(jitter_ms=st.floats(0, 30), compute_ms=st.floats(0, 10), in_order=st.booleans())
def test_the_controller_answers_packets_one_after_another(jitter_ms, compute_ms, in_order):
    link = {"latency_ms": 20, "jitter_ms": jitter_ms, "loss": 0.1, "in_order": in_order}
    timetable = Timetable(Plan.of(scenario({"controller.compute_ms": compute_ms}, link=link)))
    free_ns = 0
    for number in sorted(np.flatnonzero(~timetable.lost).tolist(), key=timetable.arrival_ns):
        free_ns = max(free_ns, timetable.arrival_ns(number)) + round(compute_ms * 1e6)
        assert timetable.answered_ns(number) == free_ns


def test_an_event_in_the_past_is_an_error():
    events = EventQueue()
    events.run(until=10)
    with pytest.raises(RuntimeError, match="became known only at 10 ns"):
        events.call_at(9, Stage.PULSE, print)
