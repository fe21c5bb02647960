"""The exported programs on a pseudo-terminal: in the loop, and given frames that no patient would send."""

import re
import struct
import subprocess
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from firmware.workbench import SANITISED, closed_by, lockstep
from hardware.rigs import assert_totals_add_up
from hypothesis import given
from hypothesis import strategies as st
from support import TONE, scenario

import closedloop
from closedloop import Scenario
from closedloop.core.values import Mark, Packet
from closedloop.firmware.exporting import Firmware
from closedloop.hardware import folder as disk
from closedloop.hardware import frames
from closedloop.hardware.messages import End, Hello, Ready, Reply

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
EXAMPLE = HERE.parents[1] / "examples/firmware"
SHORT = {"duration_s": 10, "baseline_s": 2}
ARM = ("arm-none-eabi-gcc", "qemu-system-arm")
ROUGH = {"link.jitter_ms": 3, "link.in_order": False, "link.loss": 0.03, "amplifier.clock_drift_ppm": 80}


def decibels(result):
    return result.metrics["suppression"]["band_power_db"]


@pytest.mark.parametrize(
    ("name", "values", "within_db"),
    [
        ("beta-bursting", {}, 1),  # which is chaotic, so that rounding leads to another run
        ("patient-stn", {"duration_s": 50} | ROUGH, 0.1),
        (
            "patient-stn",
            {"duration_s": 50, "policy": {"kind": "dual-threshold"}, "stimulator.ramp_ms": 50},
            0.1,
        ),
    ],
)
def test_on_the_host_it_suppresses_as_the_simulation_does(exported, tmp_path, name, values, within_db):
    export = exported(Scenario.load(name, values | {"analysis.noise_null": False}), "CFLAGS=-O1 -Werror")
    export.make("controller")
    frozen, link = Scenario.load(export.folder), tmp_path / "tty"
    result, simulated = closed_by(frozen, link, export.folder / "controller", link), closedloop.run(frozen)
    assert decibels(simulated) > 1
    assert decibels(result) == pytest.approx(decibels(simulated), abs=within_db)
    assert len(result.pulses) == pytest.approx(len(simulated.pulses), rel=0.03)
    assert result.metrics["accounting"]["commands"]["refused"] == 0
    assert_totals_add_up(result.metrics)


@pytest.mark.parametrize("kind", ["resonant", "wiener"])
def test_a_cortex_m4_in_qemu_passes_its_self_test_and_closes_the_loop(exported, needs, tmp_path, kind):
    needs(*ARM)
    export = exported(
        Scenario.load("beta-phase-locked", {"estimator.kind": kind, "duration_s": 6, "baseline_s": 2})
    )
    said, memory = export.make("qemu-test", "size"), export.firmware.metrics["memory"]
    state, cost = (int(re.search(rf"{label}: (\d+)", said)[1]) for label in ("state", "Mean cost of a step"))
    assert memory["state_bytes"] - 300 < state <= memory["state_bytes"]
    assert 0 < int(said.splitlines()[-1].split()[0]) - memory["table_bytes"] < 16_000
    assert cost > 2 * memory["table_bytes"] / 16 * (kind == "wiener") + 300  # two products for each tap
    symbols = subprocess.check_output(["arm-none-eabi-nm", export.folder / "controller.elf"], text=True)
    assert not re.findall(r"\w*(?:malloc|sbrk|__aeabi_d)\w*", symbols), "no heap, and no double precision"

    frozen, link = Scenario.load(export.folder), tmp_path / "tty"
    result = closed_by(frozen, link, "make", "-C", export.folder, "qemu", f"PORT={link}")
    assert decibels(result) == pytest.approx(decibels(closedloop.run(frozen)), abs=1)
    assert decibels(result) > 6


@pytest.fixture(scope="module", params=["phase-locked-bursts", "amplitude-triggered"])
def sketch(request, exported, needs):
    """Runs the sketch on some bytes, under Clang's sanitisers, and returns the messages that it sends."""
    needs("clang", "clang++")
    values = {"policy.kind": request.param, "estimator.kind": "wiener", "duration_s": 6, "baseline_s": 3}
    folder = exported(scenario(values | {"source": {"kind": "bursty-beta"}})).folder
    sources = [HERE / "arduino.cpp", *folder.glob("src/*.c")]
    flags = [*SANITISED.split(), "-Wall", "-Wextra", "-Isrc", "-Iexamples/serial"]
    subprocess.run(["clang", *flags, "-c", *sources], cwd=folder, check=True)
    subprocess.run(["clang++", *flags, "-o", "sketch", *folder.glob("*.o")], cwd=folder, check=True)

    def run(data):
        done = subprocess.run([folder / "sketch"], input=data, capture_output=True, timeout=60)
        assert done.returncode == 0, done.stderr.decode()
        messages = frames.Parser(faults := Counter()).feed(done.stdout)
        assert not faults.total()
        return messages

    return run


def framed(*messages):
    return [frames.encode(message, k) for k, message in enumerate(messages)]


def tone(first, count, marks=()):
    samples = 5 * np.cos(2 * np.pi * np.arange(10 * count) / 50)
    return [Packet(first + 10 * k, samples[10 * k :][:10], marks) for k in range(count)]


HELLO = Hello(1000.0, 10, 1000, 2**64 - 1, True)


def test_the_sketch_answers_every_packet_and_commands_nothing_in_the_baseline(sketch):
    packets = tone(0, 200, marks=(Mark(0.5, 1.0),) * 300)
    ready, *replies, end = sketch(b"".join(framed(HELLO, *packets, End(True))))
    assert (ready, end) == (Ready(), End(True))
    assert [reply.index for reply in replies] == [packet.index for packet in packets]
    assert not any(reply.commands for reply in replies[:100])
    assert sum(len(reply.commands) for reply in replies) >= 10


def test_a_repeated_packet_gets_its_reply_again_and_an_older_one_gets_nothing(sketch):
    packets = tone(0, 150)
    _, *replies = sketch(b"".join(framed(HELLO, *(each for p in packets for each in (p, p, packets[0])))))
    assert replies[0::3] == replies[1::3]
    assert any(reply.commands for reply in replies[0::3])
    assert not any(reply.commands for reply in replies[2::3])


def test_times_are_exact_after_a_year(sketch):
    def commands(first):
        replies = sketch(b"".join(framed(HELLO, *tone(first, 200))))[1:]
        found = [(reply.index - first, each) for reply in replies for each in reply.commands]
        return [(index, each.level, each.at_ns and each.at_ns - first * 10**6) for index, each in found]

    assert commands(365 * 86_400_000) == commands(100_000) != []


def with_checksum(body):
    body += struct.pack("<I", zlib.crc32(body))
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


ODD_PACKETS = st.builds(
    Packet,
    st.integers(0, 3000) | st.integers(0, 2**64 - 1),
    st.lists(st.floats(), min_size=1, max_size=12).map(np.array),
)
NOISE = (
    st.binary(max_size=300)
    | ODD_PACKETS.map(lambda packet: frames.encode(packet, 0))
    | st.tuples(st.integers(2, 6), st.binary(max_size=150)).map(
        lambda x: with_checksum(bytes([1, x[0]]) + x[1])
    )
)


@given(st.lists(st.tuples(st.integers(1, 250), NOISE, st.integers(0, 200)), max_size=20))
def test_no_bytes_harm_it_or_take_it_past_a_limit(sketch, damage):
    line = framed(HELLO, *tone(0, 250))
    for place, noise, kept in damage:
        line[place] = line[place][:kept] + noise
    replies = [each for each in sketch(b"".join(line)) if isinstance(each, Reply)]
    commands = [each for reply in {r.index: r for r in replies}.values() for each in reply.commands]
    assert all(0 <= each.level <= 1 and each.train_hz in (None, 130) for each in commands)
    bursts = sorted((each.at_ns, each.pulses) for each in commands if each.train_hz is None)
    times_ns = np.array([at_ns + k * 10**9 // 130 for at_ns, count in bursts for k in range(count)])
    assert (np.diff(times_ns) >= 2_000_000).all()


@pytest.mark.parametrize("hello", [Hello(500.0, 10, 0, 99, True), Hello(1000.0, 20, 0, 99, True)])
def test_a_patient_on_another_rig_is_turned_away(sketch, hello):
    assert sketch(b"".join(framed(hello, *tone(0, 3)))) == [End(False)]


@pytest.fixture(scope="module")
def example(needs, tmp_path_factory):
    needs("cc")
    program, strict = tmp_path_factory.mktemp("example") / "controller", ("-pedantic", "-Wall", "-Werror")
    subprocess.run(["cc", "-std=c99", "-O2", *strict, "-o", program, *EXAMPLE.glob("*.c"), "-lm"], check=True)
    return program


def test_the_examples_constants_are_those_of_an_export_today():
    number = r"(-?\d+\.?\d*(?:e[-+]\d+)?)f?"
    kept, fresh = (
        re.split(number, re.sub(r"[\s\\]+", " ", text))
        for text in (
            (EXAMPLE / "cl_config.h").read_text(),
            Firmware.of(Scenario.load("beta-phase-locked")).config_header(),
        )
    )
    assert kept[::2] == fresh[::2], "Copy src/cl_config.h from `closedloop export beta-phase-locked`."
    assert np.array(kept[1::2], float) == pytest.approx(np.array(fresh[1::2], float), rel=1e-5, abs=1e-9)


def test_the_example_suppresses_beta(example, tmp_path):
    result = closed_by(Scenario.load("beta-phase-locked", SHORT), link := tmp_path / "tty", example, link)
    assert decibels(result) > 6
    assert result.metrics["accounting"]["commands"]["late"] == 0


def test_the_example_takes_a_target_and_a_lead_and_hits_an_off_centre_tone_despite_loss(example, tmp_path):
    values = SHORT | {"source": TONE | {"frequency_hz": 21.7}, "link.loss": 0.03, "link.latency_ms": 15}
    link = tmp_path / "tty"
    targeting = closed_by(Scenario.load("beta-phase-locked", values), link, example, link, 75, 17).metrics[
        "targeting"
    ]
    assert targeting["pulses"] > 140
    assert targeting["mean_phase_deg"] == pytest.approx(75, abs=3)
    assert targeting["plv"] > 0.99


@pytest.mark.parametrize("arguments", [[], ["-h"], ["tty", "nan"], ["tty", "400"], ["tty", "0", "-1"]])
def test_wrong_arguments_get_the_usage(example, arguments):
    done = subprocess.run([example, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr[:6]) == (2, "Usage:")


def test_killing_the_controller_ends_the_run_there(example, tmp_path):
    beta, link = Scenario.load("beta-phase-locked", SHORT), tmp_path / "tty"
    with lockstep(beta, link, example, link) as (loop, child):
        plan, ask = loop.plan, loop.receive

        def receive(packet):
            if packet.index == 5000:
                child.kill()
                child.wait()
            return ask(packet)

        loop.receive = receive
        loop.serve(lambda status: None)
    metrics = disk.score(loop, plan).metrics
    assert metrics["hardware"]["cut_short"] == "the controller disconnected"
    assert metrics["accounting"]["samples"] == {"total": 5020, "received": 5000, "lost": 10, "in_flight": 10}
    assert_totals_add_up(metrics)
