"""Real transports between real processes. What is asserted does not depend on how fast they run."""

import json
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hardware.rigs import CLOSEDLOOP, POSIX_ONLY, UNHURRIED, assert_totals_add_up, await_path, sets

import closedloop
from closedloop import Result, Scenario
from closedloop.core.values import Command, Packet
from closedloop.hardware import folder as disk
from closedloop.hardware import lsl, patient, peer
from closedloop.hardware.control import Control
from closedloop.hardware.messages import Ready, Reply
from closedloop.hardware.patient import LockstepPatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.serial_line import SerialDevice, SerialPort
from closedloop.scenario.plan import Plan

ROOT = Path(__file__).parents[2]
BETA = "beta-phase-locked"
# Artefacts make the pulses depend on the marks, and the last packet is short.
ROUGH = {
    "duration_s": 4.005,
    "baseline_s": 1,
    "seed": 7,
    "amplifier.sample_rate_hz": 250,
    "amplifier.clock_drift_ppm": 80,
    "artefact.spike_per_ma": 3,
    "cleaning.kind": "template",
    "stimulator.burst_pulses": 3,
    "stimulator.burst_rate_hz": 400,
    "link.packet_samples": 4,
    "link.jitter_ms": 8,
    "link.in_order": "false",
    "link.loss": 0.02,
    "link.command_loss": 0.02,
    "policy.margin_ms": 0,  # so that some commands are late
}
PATIENT = Patience(wait_s=300, timeout_s=300)


def lockstep_patient(plan, port):
    loop = LockstepPatient(plan, Peer(port, "controller", PATIENT))
    loop.peer.await_ready(loop.hello)
    return loop


@pytest.mark.parametrize("transport", ["lsl", pytest.param("serial", marks=pytest.mark.skipif(**POSIX_ONLY))])
@pytest.mark.slow
def test_two_processes_in_lockstep_deliver_the_pulses_of_a_simulation(transport, cli, start, name, tmp_path):
    link, common = tmp_path / "tty", (BETA, *sets(ROUGH), *UNHURRIED, "--json")
    near, far = (("--lsl", name),) * 2 if transport == "lsl" else (("--serial", link), ("--pty", link))
    child = start(*CLOSEDLOOP, "patient", *common, *far, "--lockstep", "--out", "patient")
    simulated = closedloop.run(Scenario.load(BETA, ROUGH | {"link.in_order": False}))
    control = cli("control", *common, *near, "--out", "control")
    metrics = json.loads(child.communicate()[0])
    assert (control.status, child.returncode) == (0, 0)

    assert len(simulated.pulses) > 50
    pd.testing.assert_frame_equal(Result.load("patient").pulses, simulated.pulses, check_exact=True)
    assert metrics["targeting"] == simulated.metrics["targeting"] | {"noise_abs_error_deg": None}
    for key in ("suppression", "latency"):
        assert metrics[key] == simulated.metrics[key]
    assert_totals_add_up(metrics)
    assert_totals_add_up(json.loads(control.out))
    outcomes = pd.read_csv("patient/commands.csv").outcome.value_counts().to_dict()
    counts = simulated.metrics["accounting"]["commands"]
    assert outcomes == {name: count for name, count in counts.items() if count and name != "total"}
    assert {"delivered", "late", "lost"} <= outcomes.keys()
    seen = Result.load("control")
    assert not [warning for warning in seen.metrics["warnings"] if "this controller" in warning]
    estimates = seen.traces.estimated_phase
    np.testing.assert_array_equal(estimates, simulated.traces.estimated_phase[: len(estimates)])
    marked = pd.merge_asof(seen.pulses, simulated.pulses, on="time_s", tolerance=4e-4, direction="nearest")
    assert len(marked) > 0.7 * len(simulated.pulses)
    assert marked.amplitude_ma_y.notna().all()


class NoisyWire:
    """One end of a pair of sockets, which flips a bit in every twentieth write or so."""

    def __init__(self, end, seed):
        self._end, self._generator = end, np.random.default_rng(seed)

    def read(self, timeout_s):
        self._end.settimeout(timeout_s or 1e-3)
        try:
            return self._end.recv(4096)
        except TimeoutError:
            return b""

    def write(self, data):
        data = bytearray(data)
        if self._generator.random() < 0.05:
            data[self._generator.integers(len(data))] ^= 1 << self._generator.integers(8)
        self._end.settimeout(None)
        self._end.sendall(data)
        return True

    def close(self):
        self._end.close()


def test_corrupt_frames_change_no_pulse_in_lockstep(monkeypatch):
    for module in (patient, peer):
        monkeypatch.setattr(module, "POLL_NS", 5_000_000)
    monkeypatch.setattr(patient, "REPEAT_NS", 5_000_000)
    plan = Plan.of(Scenario.load(BETA, {"duration_s": 4, "baseline_s": 1}))
    near, far = (SerialPort(NoisyWire(end, seed), "") for seed, end in enumerate(socket.socketpair()))
    source = Peer(far, "source", PATIENT)
    with ThreadPoolExecutor() as pool, near, far:
        control = pool.submit(lambda: Control(plan, source, source.await_hello()).serve(lambda status: None))
        loop = lockstep_patient(plan, near)
        loop.serve(lambda status: None)
        source.stop(None)
        control.result()
    result = disk.score(loop, plan)
    pd.testing.assert_frame_equal(result.pulses, closedloop.run(plan.scenario).pulses, check_exact=True)
    assert min(near.faults["frames_corrupt"], far.faults["frames_corrupt"]) > 5
    assert any("Corrupt frames" in warning for warning in result.metrics["warnings"])


@pytest.mark.skipif(**POSIX_ONLY)
@pytest.mark.slow
def test_ctrl_c_saves_what_was_recorded_and_tells_the_peer(start, tmp_path):
    link = tmp_path / "tty"
    child = start(*CLOSEDLOOP, "patient", BETA, "--set=baseline_s=1", "--pty", link, "--lockstep", *UNHURRIED)
    await_path(link, child)
    with SerialPort(SerialDevice(str(link), 9600), "") as port:
        source = Peer(port, "source", PATIENT)
        source.await_hello()
        source.send(Ready())
        source.start(0)
        while source.is_open:
            if isinstance(packet := source.listen(10**9), Packet) and packet.index < 2000:
                source.send(Reply(packet.index, [Command()] * (packet.index == 1500)))
            elif isinstance(packet, Packet):
                child.send_signal(signal.SIGINT)
        source.part(expects_answer=False)
        child.communicate()
    assert (child.returncode, source.cut_short) == (130, "the source stopped")
    result = Result.load(tmp_path / "results" / f"{BETA}-patient")
    assert result.metrics["hardware"]["cut_short"] == "it was interrupted"
    assert result.pulses.time_s.tolist() == [1.515]
    assert np.isfinite(result.traces.measured).sum() == 2020
    assert not link.is_symlink()


@pytest.fixture
def unhurried_lsl(monkeypatch):
    """Marker streams wait for their reader at both ends, and the patient does not wait for an End."""
    create = lsl.LslPort._marker_outlet

    def marker_outlet(port, suffix):
        outlet = create(port, suffix)
        assert outlet.wait_for_consumers(300)
        return outlet

    monkeypatch.setattr(lsl.LslPort, "_marker_outlet", marker_outlet)
    monkeypatch.setattr(lsl, "_LINGER_S", 300)
    monkeypatch.setattr(peer, "_PARTING_SHARE", 0)


def resolved(pylsl, name):
    (info,) = pylsl.resolve_byprop("name", name, timeout=300)
    return pylsl.StreamInlet(info, recover=False)


@pytest.mark.usefixtures("unhurried_lsl")
@pytest.mark.usefixtures("blank_figures")
def test_the_manuals_plain_pylsl_controller_drives_the_patient_and_an_inlet_reads_it(cli, start, name, pylsl):
    script = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    rows, stamps_s, described = [], [], []

    def read():
        events = resolved(pylsl, f"{name}-events")
        events.open_stream()
        inlet = resolved(pylsl, name)
        described.append(inlet.info())
        inlet.open_stream()
        start(sys.executable, "-c", script.replace('NAME = "closedloop"', f"NAME = {name!r}"))
        while len(rows) < 2000:
            row, stamp_s = inlet.pull_sample()
            rows.append(row)
            stamps_s.append(stamp_s)
        described.append(events.pull_sample()[0])

    (reader := threading.Thread(target=read, daemon=True)).start()
    values = {"duration_s": 3, "baseline_s": 1}
    done = cli("patient", BETA, *sets(values), "--lsl", name, "--lockstep", *UNHURRIED, "--out", "out")
    reader.join()
    result, (info, end) = Result.load("out"), described
    assert (done.status, end) == (0, ['{"end": "complete"}'])
    assert (info.nominal_srate(), info.type(), info.get_channel_labels()[:2]) == (
        1000,
        "EEG",
        ["signal", "index"],
    )
    signal, index, position, _ = np.array(rows).T
    np.testing.assert_array_equal([signal, index], [result.traces.measured[:2000], np.arange(2000)])
    np.testing.assert_allclose(np.diff(stamps_s), 0.001, atol=1e-7)
    assert np.count_nonzero(position) > 10
    np.testing.assert_allclose(
        position[position > 0], 1000 * result.pulses.time_s[result.pulses.time_s < 1.999]
    )


PLAYER = """
import sys, time
from mne_lsl.player import PlayerLSL
PlayerLSL(sys.argv[1], chunk_size=5, name=sys.argv[2], source_id=sys.argv[2]).start()
time.sleep(300)
"""


@pytest.mark.usefixtures("unhurried_lsl")
@pytest.mark.slow
def test_control_runs_on_mne_lsls_player_and_an_inlet_reads_its_commands(cli, start, name, pylsl, tmp_path):
    times_s = np.arange(5000) / 500
    common, tone = np.sin(2 * np.pi * 17 * times_s), np.cos(2 * np.pi * 20 * times_s)
    raw = mne.io.RawArray(
        2e-5 * np.array([common, common + tone]), mne.create_info(["C3", "C4"], 500, "eeg"), verbose=False
    )
    raw.save(tmp_path / "tone_raw.fif", fmt="double", verbose=False)
    start(sys.executable, "-c", PLAYER, "tone_raw.fif", name)
    heard = []

    def read():
        inlet = resolved(pylsl, f"{name}-commands")
        while commands := json.loads(inlet.pull_sample()[0][0]).get("commands"):
            heard.extend(commands)

    (reader := threading.Thread(target=read, daemon=True)).start()
    # With no limit on their age, the commands do not depend on this computer's load.
    values = {"duration_s": 3, "baseline_s": 1, "amplifier": "{sample_rate_hz = 500}"}
    options = ("--channel", "C4-C3", "--stale-ms", 3e5, *UNHURRIED, "--out", "out")
    done = cli("control", BETA, *sets(values), "--lsl", name, *options)
    reader.join()
    result, sent = Result.load("out"), pd.read_csv("out/commands.csv")
    assert done.status == 0
    assert result.metrics["recording"]["channel"] == "C4-C3"
    assert result.metrics["recording"]["unit"] == closedloop.recordings.read("out/recording.npz").unit == "µV"
    measured = result.traces.measured / 20
    np.testing.assert_allclose(measured, np.roll(tone, measured[:25].argmax())[:1500], atol=1e-6)
    assert len(sent) >= 39
    np.testing.assert_allclose(np.interp(sent.at_ns[:-1] / 2e6, np.arange(1500), measured), -1, atol=0.02)
    assert [command["at_ns"] for command in heard] == sent.at_ns.tolist()
    np.testing.assert_allclose(np.diff([command["at_lsl_s"] for command in heard]), 0.05, atol=2e-3)
