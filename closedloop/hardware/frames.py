"""Messages as frames on a byte stream: a header, a payload and a CRC-32, delimited by SLIP (RFC 1055).

The delimiter occurs nowhere within a frame, so damage costs only the frames that it touches.
docs/protocol.md gives the layout.
"""

import math
import struct
import zlib
from collections import Counter
from dataclasses import astuple
from enum import IntEnum

import numpy as np

from closedloop.core.values import Command, Mark, Packet
from closedloop.hardware.messages import VERSION, End, Hello, Malformed, Message, Ready, Reply, Rig

FAULTS = ("frames_corrupt", "frames_missing", "frames_of_another_version", "messages_malformed")
MAX_PACKET_SAMPLES = 2**16 - 1

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_LONGEST_FRAME = 2**22  # bytes; bounds what a line without delimiters can pile up
_SEQUENCES = 2**16

_HEADER = struct.Struct("<BBHQ")  # version, kind, sequence, sample index
_CHECKSUM = struct.Struct("<I")
_HELLO = struct.Struct("<dHQQ?")  # the fields of Hello, without the rig
_RIG = struct.Struct(f"<{len(Rig._fields)}d")
_COUNTS = struct.Struct("<HH")  # samples, marks
_MARK = struct.Struct("<dd")  # the fields of Mark
_REPLY = struct.Struct("<IH")  # compute_ns, commands
_COMMAND = struct.Struct("<HHqqqddd")  # flags, pulses, at_ns, wait_ns, lease_ns, level, train_hz, target_deg
_FLAG = struct.Struct("<?")

_TIMED, _COUNTED, _TRAIN, _AIMED = 1, 2, 4, 8  # which of a command's optional fields are given


class _Kind(IntEnum):
    HELLO = 1
    READY = 2
    PACKET = 3
    REPLY = 4
    END = 5
    RIG = 6


def packet_bytes(samples: int) -> int:
    """The length on the line of a packet without marks or escapes."""
    return 2 * len(_END) + _HEADER.size + _COUNTS.size + 8 * samples + _CHECKSUM.size


def encode(message: Message, sequence: int) -> bytes:
    kind, index, payload = _pack(message)
    body = _HEADER.pack(VERSION, kind, sequence % _SEQUENCES, index) + payload
    body += _CHECKSUM.pack(zlib.crc32(body))
    return _END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Parser:
    """Finds the messages in a byte stream, however it is cut up, and counts what it must drop."""

    def __init__(self, faults: Counter[str]) -> None:
        self._faults, self._rest = faults, b""
        self._expected: int | None = None

    def feed(self, data: bytes) -> list[Message]:
        *frames, rest = (self._rest + data).split(_END)
        self._rest = rest[:_LONGEST_FRAME]
        return [message for frame in frames if frame and (message := self._read(frame))]

    def _read(self, frame: bytes) -> Message | None:
        frame = frame.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
        body, checksum = frame[: -_CHECKSUM.size], frame[-_CHECKSUM.size :]
        if len(body) < _HEADER.size or _CHECKSUM.pack(zlib.crc32(body)) != checksum:
            self._faults["frames_corrupt"] += 1
            return None
        version, kind, sequence, index = _HEADER.unpack_from(body)
        if version != VERSION:
            self._faults["frames_of_another_version"] += 1
            return None
        if sequence != self._expected and self._expected is not None and kind > _Kind.READY:
            skipped = (sequence - self._expected) % _SEQUENCES
            self._faults["frames_missing"] += skipped if skipped < _SEQUENCES // 2 else 0  # else a repeat
        self._expected = (sequence + 1) % _SEQUENCES
        try:
            return _unpack(kind, index, body[_HEADER.size :])
        except (struct.error, ValueError):
            self._faults["messages_malformed"] += 1
            return None


def _pack(message: Message) -> tuple[_Kind, int, bytes]:
    match message:
        case Reply():
            head = _REPLY.pack(min(message.compute_ns, 2**32 - 1), len(message.commands))
            return _Kind.REPLY, message.index, head + b"".join(map(_pack_command, message.commands))
        case Packet():
            head = _COUNTS.pack(len(message.samples), len(message.marks))
            marks = b"".join(_MARK.pack(mark.position, mark.amplitude_ma) for mark in message.marks)
            return _Kind.PACKET, message.index, head + message.samples.astype("<f8").tobytes() + marks
        case Hello():
            return _Kind.HELLO, 0, _HELLO.pack(*astuple(message)[:-1])
        case Rig():
            return _Kind.RIG, 0, _RIG.pack(*message)
        case End():
            return _Kind.END, 0, _FLAG.pack(message.is_complete)
    return _Kind.READY, 0, b""


def _unpack(kind: int, index: int, payload: bytes) -> Message:
    if kind == _Kind.PACKET:
        count, marks = _COUNTS.unpack_from(payload)
        rest = payload[_COUNTS.size + 8 * count :]
        if not count or len(rest) != marks * _MARK.size:
            raise ValueError
        samples = np.frombuffer(payload, "<f8", count, _COUNTS.size).astype(np.float64)
        return Packet(
            index, samples, tuple([Mark(*each) for each in _MARK.iter_unpack(rest)]) if rest else ()
        )
    if kind == _Kind.REPLY:
        compute_ns, count = _REPLY.unpack_from(payload)
        commands = [_unpack_command(*each) for each in _COMMAND.iter_unpack(payload[_REPLY.size :])]
        if len(commands) != count:
            raise ValueError
        return Reply(index, commands, compute_ns)
    if kind == _Kind.HELLO:
        return Hello(*_HELLO.unpack(payload))
    if kind == _Kind.RIG:
        return Rig(*_RIG.unpack_from(payload))  # a later release may add fields
    if kind == _Kind.END:
        return End(*_FLAG.unpack(payload))
    if kind != _Kind.READY or payload:
        raise ValueError
    return Ready()


def _pack_command(command: Command) -> bytes:
    flags = (
        _TIMED * (command.at_ns is not None)
        + _COUNTED * (command.pulses is not None)
        + _TRAIN * (command.train_hz is not None)
        + _AIMED * (command.target_deg is not None)
    )
    try:
        whole = map(int, (command.pulses or 0, command.at_ns or 0, command.wait_ns, command.lease_ns))
        return _COMMAND.pack(flags, *whole, command.level, command.train_hz or 0, command.target_deg or 0)
    except (struct.error, ValueError, OverflowError):
        return _pack_command(Command(level=math.nan))


def _unpack_command(
    flags: int, pulses: int, at_ns: int, wait_ns: int, lease_ns: int, *reals: float
) -> Command:
    level, train_hz, target_deg = reals
    if flags >= 2 * _AIMED:
        return Malformed(fault="an unknown flag")
    if not all(map(math.isfinite, reals)):
        return Malformed(fault="a number that is not finite")
    return Command(
        at_ns=at_ns if flags & _TIMED else None,
        wait_ns=wait_ns,
        level=level,
        pulses=pulses if flags & _COUNTED else None,
        train_hz=train_hz if flags & _TRAIN else None,
        lease_ns=lease_ns,
        target_deg=target_deg if flags & _AIMED else None,
    )
