"""What a controller can learn before the run, and that a side which knows less is not disturbed."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hardware.rigs import MS, tone_port
from support import scenario

from closedloop.hardware import frames
from closedloop.hardware.control import Control
from closedloop.hardware.handshake import departures, hello_of, rig_of
from closedloop.hardware.lsl_control import ControlPort
from closedloop.hardware.lsl_patient import PatientPort
from closedloop.hardware.messages import End, Ready, Reply, Rig
from closedloop.hardware.patient import LockstepPatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.serial_line import SerialPort
from closedloop.scenario.plan import Plan

VALUES = {
    "link.latency_ms": 4,
    "link.command_latency_ms": 2,
    "link.jitter_ms": 0.3,
    "link.command_jitter_ms": 0.4,
    "controller.compute_ms": 1,
    "amplifier.high_pass_hz": 8,
    "stimulator.amplitude_ma": 1.2,
    "stimulator.max_amplitude_ma": 3,
}


class Answering:
    """A wire on which each read gives the next message."""

    def __init__(self, *messages):
        self.written, self._frames = [], [frames.encode(each, n) for n, each in enumerate(messages)]

    def read(self, timeout_s):
        return self._frames.pop(0)

    def write(self, data):
        self.written.append(data[1:-1].replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")[:-4])
        return True


def greeted(*answers):
    wire = Answering(*answers)
    peer = Peer(SerialPort(wire, ""), "controller", Patience(), lambda: 0)
    peer.await_ready(LockstepPatient(Plan.of(scenario(VALUES)), peer).hello)
    return wire.written


def test_a_controller_that_does_not_ask_gets_the_first_versions_greeting_and_nothing_else():
    assert greeted(Ready()) == [struct.pack("<BBHQdHQQB", 1, 1, 0, 0, 1000, 10, 1000, 4000, 1)]


def test_a_controller_that_asks_gets_the_rig_as_the_manual_lays_it_out():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \|", page.split("### The rig")[1].split("##")[0], re.MULTILINE)
    names = re.findall(r"`(\w+)`", "".join(rows))
    _, frame = greeted(hello_of(Plan.of(scenario()), True), Ready())
    assert frame[:2] == bytes([1, 6])
    assert dict(zip(names, np.frombuffer(frame[12:], "<f8"), strict=True)) == {
        "latency_ms": 4,
        "compute_ms": 1,
        "command_latency_ms": 2,
        "jitter_ms": 0.5,
        "stale_ms": 57,
        "band_low_hz": 16,
        "band_high_hz": 24,
        "phase_shift_deg": pytest.approx(np.degrees(np.arctan(8 / 20)), abs=0.1),
        "amplitude_ma": 1.2,
        "limit_ma": 3,
        "pulse_width_us": 60,
        "spacing_ms": 2,
        "max_rate_hz": 250,
        "burst_pulses": 1,
        "burst_rate_hz": 130,
    }


@pytest.mark.parametrize("is_told", [True, False])
def test_control_runs_with_or_without_the_rig_and_says_where_its_scenario_differs(is_told):
    plan, port = Plan.of(scenario()), tone_port(seconds=2)
    if is_told:
        port.at(0, rig_of(Plan.of(scenario(VALUES)), 0))
    port.at(2000 * MS, End(True))
    loop = Control(plan, port.peer("source"), hello := hello_of(plan, True))
    loop.serve(lambda status: None)
    sent = [message for _, message in port.sent]
    assert sent[:2] == [hello, Ready()]
    assert sum(len(each.commands) for each in sent if isinstance(each, Reply)) == 20
    warnings = " ".join(each.text for each in departures(plan, loop.amplifier, loop.source))
    for text in ("link.latency_ms = 4", "amplitude_ma = 1.2, but this controller assumed 2", "by +21.8°"):
        assert (text in warnings) == is_told


@pytest.mark.parametrize("rig", [Rig(*np.linspace(-1e-7, 9, len(Rig._fields)).tolist()), None])
def test_the_streams_description_carries_the_rig_where_a_patient_gives_one(rig, pylsl, name):
    plan = Plan.of(scenario())
    hello = replace(hello_of(plan, False), rig=rig)
    with PatientPort(pylsl, name, plan) as patient, ControlPort(pylsl, name, None, 10) as control:
        patient.send(hello)
        assert Peer(control, "source", Patience(300, 300)).await_hello() == hello
