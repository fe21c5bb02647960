"""beta-phase-locked against the wall clock, over LSL on loopback and serial on a pseudo-terminal.

`python -m benchmarks hardware` takes about four minutes. `python -m benchmarks.bench_hardware` makes the
ten-minute run.
"""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import closedloop
from benchmarks.harness import Row
from closedloop.core.values import Packet
from closedloop.hardware import frames, lsl
from closedloop.hardware.handshake import hello_of
from closedloop.hardware.lsl_patient import PatientPort, to_rows
from closedloop.hardware.messages import End, Hello
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.serial_line import PseudoTerminal, SerialPort
from closedloop.scenario.plan import Plan

SCENARIO, SHORT = "beta-phase-locked", {"duration_s": 32, "baseline_s": 2}
FIRMWARE = Path(__file__).parents[1] / "examples" / "firmware"
PATIENCE_S = 120

# The least that a Python program can do with each library: read a packet, and write something back.
LSL_ECHO = """
import sys
from closedloop.hardware import lsl
pylsl, name = lsl.load(), sys.argv[1]
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, 1, 60)[0], recover=False, as_numpy=True)
inlet.open_stream(60)
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name + "-commands", "Markers", 1, 0, "string", name))
while len(inlet.pull_chunk(60, 10)[1]):
    outlet.push_sample(["echo"])
"""
SERIAL_ECHO = """
import sys, serial
port = serial.Serial(sys.argv[1], 921600, timeout=60)
port.write(bytes.fromhex(sys.argv[2]))
while data := port.read(int(sys.argv[3])):
    port.write(data)
"""


@contextmanager
def process(*command: object) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def command(role: str, values: dict, *options: object):
    changes = [f"--set={key}={value}" for key, value in values.items()]
    arguments = (role, SCENARIO, *changes, "--json", "--wait", PATIENCE_S, *options)
    return process(sys.executable, "-m", "closedloop", *arguments)


def metrics_of(child: subprocess.Popen) -> dict:
    return json.loads(child.stdout.read())


def unique_name() -> str:
    return f"bench-{uuid.uuid4().hex[:8]}"


def connected(port, hello: Hello):
    Peer(port, "controller", Patience(PATIENCE_S)).await_ready(hello)
    return port


def over_lsl(stack: ExitStack, plan: Plan, out: Path, is_echo: bool):
    name = unique_name()
    port = stack.enter_context(PatientPort(lsl.load(), name, plan))
    if is_echo:
        child = stack.enter_context(process(sys.executable, "-c", LSL_ECHO, name))
    else:
        child = stack.enter_context(command("control", SHORT, "--lsl", name, "--timeout", 60, "--out", out))
    connected(port, hello_of(plan, lockstep=False))

    def prepare(packet):
        rows = to_rows(packet, port._channels)

        def exchange():
            port._signal.push_chunk(rows)
            assert port._inlet.pull_sample(PATIENCE_S)[1]

        return exchange

    return port, child, prepare


def over_serial(stack: ExitStack, plan: Plan, out: Path, is_echo: bool):
    link, hello = out.with_suffix(".echo" if is_echo else ".tty"), hello_of(plan, lockstep=False)
    terminal, length = PseudoTerminal(link), frames.packet_bytes(hello.packet_samples)
    port = stack.enter_context(SerialPort(terminal, str(link)))
    if is_echo:
        child = stack.enter_context(process(sys.executable, "-c", SERIAL_ECHO, link, "c0", length))
        assert terminal.read(PATIENCE_S)
    else:
        child = stack.enter_context(
            command("control", SHORT, "--serial", link, "--timeout", 60, "--out", out)
        )
        connected(port, hello)
        while terminal.read(0.5):  # the answers to repeated greetings
            pass

    def prepare(packet):
        frame = frames.encode(packet, port._sequence + packet.index // hello.packet_samples)
        frame = frame[: length - 1] + frame[-1:] if is_echo else frame

        def exchange():
            os.write(terminal._near, frame)
            assert select.select([terminal._near], [], [], PATIENCE_S)[0]
            os.read(terminal._near, 4096)

        return exchange

    return port, child, prepare


def latency(name: str, connect, folder: Path) -> Iterator[Row]:
    """The echo and `closedloop control` get the same packets in turn, each at the pace of the stream.

    Packets are encoded beforehand and answers are not decoded, so the sender adds nothing to either time.
    """
    scenario = closedloop.Scenario.load(SCENARIO, SHORT)
    plan, signal = Plan.of(scenario), closedloop.run(scenario).traces.measured
    size, times_ms = scenario.link.packet_samples, ([], [])
    with ExitStack() as stack:
        *_, to_echo = connect(stack, plan, folder / name, is_echo=True)
        port, control, to_ours = connect(stack, plan, folder / name, is_echo=False)
        due_s = time.perf_counter()
        for index in range(0, len(signal), size):
            for prepare, times in zip((to_echo, to_ours), times_ms, strict=True):
                exchange = prepare(Packet(index, signal[index : index + size]))
                due_s += size / plan.sample_rate_hz / 2
                time.sleep(max(0, due_s - time.perf_counter()))
                start_s = time.perf_counter()
                exchange()
                times.append(1000 * (time.perf_counter() - start_s))
        port.send(End(True))
        inside = metrics_of(control)["hardware"]["answer_ms"]
    echo, ours = (np.percentile(times[-inside["packets"] :], [50, 99]) for times in times_ms)
    for label, (median, p99) in {
        "round trip to a bare echo": echo,
        "round trip to control": ours,
        "packet in to command out, in control": (inside["median"], inside["p99"]),
    }.items():
        yield Row(f"{name}: {label}, median", median, "ms")
        yield Row(f"{name}: {label}, 99%", p99, "ms")
    yield Row(f"{name}: added to the echo's median", ours[0] / echo[0] - 1, "× that median", at_most=2)


def pair(folder: Path, values: dict) -> tuple[dict, dict]:
    name = unique_name()
    with (
        command("patient", values, "--lsl", name, "--out", folder / "patient") as patient,
        command("control", values, "--lsl", name, "--out", folder / "control") as control,
    ):
        return metrics_of(patient), metrics_of(control)


def firmware(folder: Path) -> dict:
    program, link = folder / "controller", folder / "firmware.tty"
    subprocess.run(["cc", "-std=c99", "-O2", "-o", program, *FIRMWARE.glob("*.c"), "-lm"], check=True)
    with command("patient", {}, "--pty", link, "--out", folder / "firmware") as patient:
        while not link.exists() and patient.poll() is None:
            time.sleep(0.1)
        with process(program, link):
            return metrics_of(patient)


def closed_loop(name: str, patient: dict) -> Iterator[Row]:
    yield Row(f"{name}: suppression", patient["suppression"]["band_power_db"], "dB", at_least=6)
    yield Row(f"{name}: round trip, median", patient["hardware"]["round_trip_ms"]["median"], "ms")
    yield Row(f"{name}: round trip, 99%", patient["hardware"]["round_trip_ms"]["p99"], "ms")
    yield Row(f"{name}: commands late", patient["accounting"]["commands"]["late"], "")


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from latency("LSL", over_lsl, Path(folder))
        yield from latency("serial", over_serial, Path(folder))
        yield from closed_loop("patient and control, LSL", pair(Path(folder), {})[0])
        yield from closed_loop("patient and C controller, serial", firmware(Path(folder)))
    yield Row("load average", os.getloadavg()[0], f"on {os.cpu_count()} cores")


def endure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        patient, control = pair(Path(folder), {"duration_s": 600})
    yield from closed_loop("ten minutes, LSL", patient)
    trip = patient["hardware"]["round_trip_ms"]
    yield Row(
        "samples received by control", control["accounting"]["samples"]["received"], "", at_least=600_000
    )
    yield Row("samples lost", patient["accounting"]["samples"]["lost"], "", at_most=0)
    yield Row("longest round trip", trip["max"], "ms")
    yield Row("round trip at the end (a packet lasts 10 ms)", trip["final"], "ms", at_most=10)
    yield Row("deadlines missed", patient["accounting"]["faults"]["deadlines_missed"], "")
    yield Row("clock drift seen by control", control["hardware"]["clock_drift_ppm"], "ppm")
    yield Row("load average over five minutes", os.getloadavg()[1], f"on {os.cpu_count()} cores")


if __name__ == "__main__":
    rows = list(endure())
    print(*rows, sep="\n")
    sys.exit(not all(row.is_met for row in rows))
