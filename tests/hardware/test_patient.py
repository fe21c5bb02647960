"""The patient against a wall clock that the test controls."""

import json

import numpy as np
import pandas as pd
import pytest
from hardware.rigs import MS, ScriptedPort, assert_totals_add_up, hang_up, scripted, served_patient
from support import scenario

import closedloop
from closedloop import InputError, Result, Scenario, recordings
from closedloop.core.values import Command, Packet
from closedloop.engine.assembly import build_controller
from closedloop.hardware import folder as disk
from closedloop.hardware.messages import End, Malformed, Reply
from closedloop.hardware.session_metrics import measured_scenario
from closedloop.scenario.plan import Plan

POPULATION = {"kind": "kuramoto", "oscillators": 100}
ENDLESS_TRAIN = Command(train_hz=100, lease_ns=10**12)


def answering(plan, arrival_ns):
    """A port on which the scenario's controller answers. A reply is lost where `arrival_ns` gives None."""
    controller = build_controller(plan, plan.build_amplifier())

    def answer(port, packet):
        answer = controller.receive(packet)
        if (time_ns := arrival_ns(port.now_ns)) is not None:
            port.at(time_ns, Reply(packet.index, answer.commands if answer else [], MS // 2))

    return ScriptedPort(answer)


def scored(plan, port, **patience):
    result = disk.score(served_patient(plan, port, **patience), plan)
    assert_totals_add_up(result.metrics)
    return result


def times_ms(result):
    return (1000 * result.pulses.time_s).round(6).tolist()


def test_a_real_delay_acts_and_is_measured_as_the_same_simulated_delay():
    values = {"policy.compensate_delay": False, "source": POPULATION}
    plan = Plan.of(scenario(values))
    result = scored(plan, answering(plan, lambda now_ns: now_ns + 3 * MS))
    simulated = closedloop.run(scenario(values | {"link.latency_ms": 3}))
    pd.testing.assert_frame_equal(result.pulses, simulated.pulses, check_exact=True)
    assert result.metrics["hardware"]["round_trip_ms"]["median"] == 3
    assert result.metrics["latency"]["total_ms"] == simulated.metrics["latency"]["total_ms"]
    assert result.metrics["latency"]["compute_ms"] == 0.5
    assert result.metrics["hardware"]["cut_short"] is None


def test_packets_leave_on_the_amplifiers_own_clock():
    port = scripted({})
    served_patient(Plan.of(scenario({"amplifier.clock_drift_ppm": 1000})), port)
    left_ns, indices = zip(*((ns, packet.index) for ns, packet in port.sent[:400]), strict=True)
    np.testing.assert_allclose(left_ns, (np.array(indices) + 9) * MS / 1.001, atol=1, rtol=0)


def test_silence_stops_a_train_a_burst_and_a_waiting_command_whatever_their_lease(tmp_path):
    script = {1500: [ENDLESS_TRAIN, Command(at_ns=2500 * MS)], 1990: [Command(wait_ns=5 * MS, pulses=900)]}
    plan = Plan.of(scenario(source=POPULATION))
    disk.save(served_patient(plan, scripted(script, until_ms=2000), timeout_s=1), plan, tmp_path / "out")
    result = Result.load(tmp_path / "out")
    assert_totals_add_up(result.metrics)
    assert 2049 < times_ms(result)[-1] <= 2009 + 50  # the first packet without a reply, and the limit
    assert result.metrics["accounting"]["commands"]["refused"] == 1
    assert result.metrics["hardware"]["cut_short"] == "the controller was silent for 1 s"
    assert "Cut short after 3.02 s" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    whole_sham = closedloop.run(plan.scenario).traces.sham_signal
    np.testing.assert_array_equal(result.traces.sham_signal, whole_sham[:3020])


@pytest.mark.parametrize("event", [hang_up, End(False), End(True)])
def test_no_pulse_follows_the_controllers_exit(event):
    port = scripted({1500: [ENDLESS_TRAIN]})
    port.at(2003 * MS, event)
    result = scored(Plan.of(scenario()), port)
    assert times_ms(result) == list(range(1510, 2001, 10))
    assert result.metrics["hardware"]["cut_short"]
    assert len(result.traces.measured) == 2010


@pytest.mark.parametrize("side", ["controller", "patient"])
def test_a_backlog_releases_no_old_command_and_the_loop_recovers(side):
    plan = Plan.of(scenario({"policy.compensate_delay": False, "stimulator.refractory_ms": 0}))
    held = range(2000 * MS, 2600 * MS) if side == "controller" else ()
    port = answering(
        plan, lambda now_ns: 2600 * MS + (now_ns - 2000 * MS) // 200 if now_ns in held else now_ns
    )
    if side == "patient":
        port.freeze(2000 * MS, 2600 * MS)
    result = scored(plan, port)
    pulses_ms, counts = np.array(times_ms(result)), result.metrics["accounting"]
    assert ((pulses_ms > 2000) & (pulses_ms < 2625)).sum() == 1  # from the last 50 ms
    assert (pulses_ms > 2625).sum() == 28
    assert counts["commands"]["late"] == 11
    assert counts["samples"]["lost"] == 0
    assert counts["faults"]["safety_stops"] == 1
    assert counts["faults"]["deadlines_missed"] == 59
    assert counts["faults"]["packets_sent_late"] == (59 if side == "patient" else 0)


def test_malformed_excessive_early_and_unasked_commands_are_refused_and_counted():
    port = scripted(
        {990: [Command()], 1000: [Malformed(fault="?"), Command(level=50), Command(pulses=0), Command()]}
    )
    port.at(1500 * MS, Reply(1000, [Command()]))
    port.at(1600 * MS, Reply(3000, [Command()]))
    result = scored(Plan.of(scenario()), port)
    commands, faults = (result.metrics["accounting"][key] for key in ("commands", "faults"))
    assert times_ms(result) == [1010]
    assert (commands["total"], commands["refused"], commands["late"]) == (7, 4, 2)
    assert (faults["commands_in_baseline"], faults["replies_unasked"]) == (1, 2)


def test_measured_timing_fed_back_gives_the_rigs_error_and_is_known_to_the_controller():
    values = {
        "duration_s": 20,
        "device": "embedded",
        "link.packet_samples": 10,
        "policy.compensate_delay": False,
    }
    plan, generator = Plan.of(scenario(values)), np.random.default_rng(0)
    loop = served_patient(
        plan, answering(plan, lambda now_ns: now_ns + int(generator.choice([2, 2, 8])) * MS)
    )
    measured, live = measured_scenario(loop), disk.score(loop, plan).metrics
    offline = closedloop.run(measured).metrics
    assert offline["latency"]["total_ms"] == pytest.approx(live["latency"]["total_ms"], abs=0.4)
    for key in ("mean_error_deg", "circular_sd_deg"):
        assert offline["targeting"][key] == pytest.approx(live["targeting"][key], abs=4)
    compensated = closedloop.run(measured.with_values({"policy.compensate_delay": True})).metrics
    assert compensated["estimation"]["horizon_ms"] == pytest.approx(4 + 2 * 8**0.5 + 5, abs=0.3)
    assert compensated["accounting"]["commands"]["late"] == 0
    assert compensated["targeting"]["mean_abs_error_deg"] < 1
    assert measured.with_values({"device": "implant"}).link.round_trip_ms is None


def test_a_run_cut_within_its_baseline_opens(tmp_path):
    plan, port = Plan.of(scenario(source=POPULATION)), scripted({})
    port.at(500 * MS, hang_up)
    disk.save(served_patient(plan, port), plan, tmp_path / "out")
    result = Result.load(tmp_path / "out")
    assert "before the scored time" in result.metrics["warnings"][1]
    assert result.scenario == plan.scenario


def test_a_run_too_short_to_analyse_keeps_its_samples(tmp_path):
    plan, port = Plan.of(scenario({"baseline_s": 0})), scripted({0: [Command()]})
    port.at(31 * MS, hang_up)
    disk.save(served_patient(plan, port), plan, out := tmp_path / "out")
    sent = np.concatenate([packet.samples for _, packet in port.sent if isinstance(packet, Packet)])
    np.testing.assert_array_equal(np.load(out / "recording.npz")["signal"][:30], sent)
    assert recordings.read(out / "recording.npz").sample_rate_hz == 1000
    assert pd.read_csv(out / "pulses.csv").time_s.tolist() == [0.01]
    assert Scenario.load(out / "measured.toml").link.round_trip_ms == [1] * 200
    assert_totals_add_up(metrics := json.loads((out / "metrics.json").read_text()))
    assert "did not finish" in metrics["warnings"][-1]
    with pytest.raises(InputError, match="could not be analysed"):
        Result.load(out)
