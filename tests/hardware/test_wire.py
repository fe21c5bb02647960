"""Messages as frames, as markers and as rows of an LSL stream."""

import json
import math
import re
import struct
from collections import Counter
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.values import Command, Mark, Packet
from closedloop.hardware import frames, markers
from closedloop.hardware.lsl_patient import from_rows, to_rows
from closedloop.hardware.messages import End, Hello, Malformed, Ready, Reply, Rig

reals, times = st.floats(-1e18, 1e18), st.integers(-(2**62), 2**62)
commands = st.builds(
    Command,
    at_ns=st.none() | times,
    wait_ns=times,
    level=reals,
    pulses=st.none() | st.integers(0, 1000),
    train_hz=st.none() | reals,
    lease_ns=times,
    target_deg=st.none() | reals,
)
replies = st.builds(Reply, st.integers(0, 2**62), st.lists(commands, max_size=3), st.integers(0, 10**9))
packets = st.builds(
    Packet,
    st.integers(0, 2**62),
    st.lists(st.floats(), min_size=1, max_size=12).map(np.array),
    st.lists(st.builds(Mark, reals, reals), max_size=3).map(tuple),
)
greetings = [Ready(), Hello(499.83, 7, 100, 10**10, True), Rig(*np.linspace(-1, 9, len(Rig._fields)))]
messages = replies | packets | st.sampled_from([End(False), *greetings])


def exactly(message):
    return (
        (message.index, message.samples.tobytes(), message.marks) if isinstance(message, Packet) else message
    )


def crc32(data):
    """Bit by bit, from the definition."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def framed(body):
    escapes = {0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}
    whole = body + struct.pack("<I", crc32(body))
    return b"\xc0" + b"".join(escapes.get(byte, bytes([byte])) for byte in whole) + b"\xc0"


def test_a_frame_is_the_documented_bytes_with_the_standard_checksum():
    assert crc32(b"123456789") == 0xCBF43926
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    documented = bytes.fromhex("".join(re.findall(r"^((?:[0-9a-f]{2} )+) ", page, re.MULTILINE)))
    by_hand = framed(struct.pack("<BBHQHHdd", 1, 3, 7, 20, 2, 0, 1.0, -2.0))
    assert frames.encode(Packet(20, np.array([1.0, -2.0])), 7) == documented == by_hand


@given(st.lists(messages, max_size=5), st.integers(1, 200), st.integers(65530, 65535))
def test_frames_carry_every_message_exactly_however_the_bytes_are_cut_up(sent, size, first):
    data = b"".join(frames.encode(message, first + n) for n, message in enumerate(sent))
    parser = frames.Parser(faults := Counter())
    received = [message for at in range(0, len(data), size) for message in parser.feed(data[at : at + size])]
    assert list(map(exactly, received)) == list(map(exactly, sent))
    assert not faults


@given(st.lists(replies | packets, min_size=3, max_size=3), st.data())
def test_damage_costs_only_the_frame_that_it_touches_and_is_counted(sent, data):
    before, frame, after = (frames.encode(message, n) for n, message in enumerate(sent))
    start = data.draw(st.integers(2, len(frame) - 3))
    stop = data.draw(st.integers(start + 1, len(frame)))
    noise = data.draw(st.binary(max_size=40).filter(lambda noise: noise[:1] != frame[start : start + 1]))
    parser = frames.Parser(faults := Counter())
    received = parser.feed(before + frame[:start] + noise + frame[stop:] + after)
    assert list(map(exactly, received)) == [exactly(sent[0]), exactly(sent[2])]
    assert faults["frames_corrupt"] >= faults["frames_missing"] == 1


@given(st.integers(0, 7), st.binary(max_size=70))
def test_a_sound_frame_with_any_payload_is_read_or_counted(kind, payload):
    received = frames.Parser(faults := Counter()).feed(framed(struct.pack("<BBHQ", 1, kind, 0, 0) + payload))
    assert len(received) + faults["messages_malformed"] == 1


def test_a_frame_of_another_version_is_not_interpreted():
    assert frames.Parser(faults := Counter()).feed(framed(struct.pack("<BBHQ", 2, 2, 0, 0))) == []
    assert faults == {"frames_of_another_version": 1}


@given(replies | st.builds(End, st.booleans()))
def test_markers_carry_every_reply_exactly(message):
    assert markers.decode(markers.encode(message).encode()) == message


@pytest.mark.parametrize(
    "command", [Command(at_ns=math.nan), Command(level=math.inf), Command(wait_ns=2**70)]
)
def test_a_command_that_cannot_be_written_arrives_as_one_to_refuse(command):
    reply = Reply(0, [command, Command()])
    (framed_reply,) = frames.Parser(Counter()).feed(frames.encode(reply, 0))
    for spoilt, sound in (framed_reply.commands, markers.decode(markers.encode(reply)).commands):
        assert (type(spoilt), sound) == (Malformed, Command())


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        ({"levl": 1}, "the unknown field 'levl'"),
        ({"level": "1"}, "level is not a finite number"),
        ({"level": None}, "level is not a finite number"),
        ({"level": 10**400}, "level is not a finite number"),
        ({"at_ns": 1.5}, "at_ns is not a whole number"),
        ({"pulses": True}, "pulses is not a whole number"),
        (3, "not a JSON object"),
    ],
)
def test_a_marker_with_a_wrong_field_is_never_taken_for_a_default_pulse(command, fault):
    (read,) = markers.decode(json.dumps({"index": 0, "commands": [command]})).commands
    assert (read.fault, math.isnan(read.level)) == (fault, True)


@pytest.mark.parametrize(
    "text", [b"", b"\xff", b"go", b"[]", b'{"index": 1.5, "commands": []}', b"[" * 10**5], ids=len
)
def test_other_text_is_no_message(text):
    assert markers.decode(text) is None


def test_rows_hold_each_pulse_at_the_first_sample_after_it():
    marks = (Mark(9.0, 1.5), Mark(9.5, -2.0), Mark(11.25, 0.5))
    rows = to_rows(Packet(10, np.array([0.1, 0.2, 0.3]), marks), channels=6)
    assert rows.tolist() == [[0.1, 10, 9.0, 1.5, 9.5, -2], [0.2, 11, 0, 0, 0, 0], [0.3, 12, 11.25, 0.5, 0, 0]]
    assert astuple(from_rows(rows))[2] == tuple(map(astuple, marks))
