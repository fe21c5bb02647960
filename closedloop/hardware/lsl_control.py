"""The controller's end of the LSL transport, on a virtual patient's stream or on any other program's."""

import json
from array import array
from contextlib import suppress
from typing import Any

import numpy as np

from closedloop.core.cautions import Caution
from closedloop.core.errors import InputError
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Floats, Packet
from closedloop.hardware import markers
from closedloop.hardware.lsl import CONNECT_S, LslPort
from closedloop.hardware.lsl_patient import INDEX, from_rows
from closedloop.hardware.messages import (
    VERSION,
    DisconnectedError,
    End,
    Foreign,
    Hello,
    Message,
    Ready,
    Reply,
    Rig,
)
from closedloop.hardware.numbering import Numbering
from closedloop.recordings.formats.xdf import DESCRIBED, described_channel
from closedloop.recordings.quality import common_unit
from closedloop.recordings.selection import choose_channel
from closedloop.recordings.stream import Channel, Stream

_MOST_PULLED = 1024
_OTHER_EPOCH_S = 3600  # stamps this far from LSL's clock are on a clock of their own
_CORRECTION_EVERY = 100  # packets

_Weights = list[tuple[int, float]]  # the signal is the sum of these columns, each times its factor


class ControlPort(LslPort):
    """Its first message is Hello or Foreign, by the description of the stream that it finds."""

    def __init__(self, pylsl: Any, name: str, channel: str | None, packet_samples: int) -> None:
        super().__init__(pylsl, name)
        self._channel, self._packet_samples = channel, packet_samples
        self._reader: _PatientReader | _ForeignReader | None = None
        self._foreign: _ForeignReader | None = None  # the reader again, if it is of that kind
        self._events: Any = None
        self._cautions: list[Caution] = []

    def send(self, message: Message) -> None:
        if self._foreign and isinstance(message, Reply):
            if message.commands:
                self._markers.push_sample([self._foreign.describe(message)])
        elif isinstance(message, Reply | End):
            self._markers.push_sample([markers.encode(message)])
        elif isinstance(message, Ready):
            self._subscribe()

    def receive(self, timeout_s: float) -> Message | None:
        try:
            if self._reader is None:
                return self._meet()
            if packet := self._reader.read(timeout_s):
                self.stamp_age_ns = self._reader.stamp_age_ns
                return packet
        except self._gone as error:
            raise DisconnectedError from error
        return self._pull_marker(self._events, 0.0) if self._events else None

    def close(self) -> None:
        self._cautions = self._foreign.cautions() if self._foreign else []
        self._reader = self._foreign = self._events = None
        super().close()

    def unread(self) -> Floats:
        return self._foreign.rest() if self._foreign else super().unread()

    def cautions(self) -> list[Caution]:
        return self._cautions

    def _meet(self) -> Hello | Foreign | None:
        if not (found := self._find(self.address)):
            return None
        self._inlet = self._connect(found)
        info = self._inlet.info(CONNECT_S)
        if info.channel_format() == self._lsl.cf_string or info.nominal_srate() <= 0:
            raise InputError(
                f"The LSL stream {self.address!r} holds markers or has no regular rate. Give --lsl the name "
                "of a stream of evenly spaced samples."
            )
        if not (ours := info.desc().child("closedloop")).empty():
            hello = self._read_hello(ours, info.nominal_srate())
            self._reader = _PatientReader(self._inlet, hello)
            return hello
        channels = _channels(info)
        try:
            stream = Stream(channels=channels, length=0, load=lambda *span: np.empty(0))
            columns = choose_channel(stream, self._channel).indices
            if len(columns) > 2:
                raise InputError("a dominant axis needs the whole recording. Give --channel one axis.")
            unit, factors, notes = common_unit([channels[column] for column in columns])
        except InputError as error:
            raise InputError(f"The LSL stream {self.address!r}: {error}") from None
        weights = list(zip(columns, (factors[0], -factors[-1]), strict=False))
        numbering = Numbering(info.nominal_srate(), self.faults)
        self.gaps = numbering.gaps
        self._reader = self._foreign = _ForeignReader(
            self._lsl, self._inlet, info.nominal_srate(), weights, numbering, self._packet_samples
        )
        name = "-".join(channels[column].name for column in columns)
        return Foreign(info.nominal_srate(), name, unit, notes)

    def _read_hello(self, ours: Any, sample_rate_hz: float) -> Hello:
        if self._channel not in (None, "signal", "0"):
            raise InputError("--channel: a virtual patient has one signal. Leave the option out.")
        keys = ("version", "packet_samples", "baseline_samples", "samples")
        with suppress(ValueError):
            version, packet_samples, baseline_samples, samples = (int(ours.child_value(key)) for key in keys)
            if version == VERSION:
                lockstep = ours.child_value("lockstep") == "true"
                return Hello(sample_rate_hz, packet_samples, baseline_samples, samples, lockstep, _rig(ours))
        raise InputError(
            f"The LSL stream {self.address!r} does not follow version {VERSION} of the protocol. Use the "
            "same release of closedloop on both sides."
        )

    def _subscribe(self) -> None:
        try:
            if self._foreign:
                self._markers = self._marker_outlet("commands")
                with suppress(self._lsl.util.TimeoutError):
                    self._inlet.time_correction(CONNECT_S)  # only the first estimate takes time
            elif info := self._find(f"{self.address}-events"):
                self._events = self._connect(info)
                self._events.open_stream(CONNECT_S)
            self._inlet.open_stream(CONNECT_S)
        except self._gone as error:
            raise DisconnectedError from error
        finally:
            # A patient starts when this appears, so for a patient it comes last.
            self._markers = self._markers or self._marker_outlet("commands")


class _PatientReader:
    """Puts a patient's packets together again, whatever chunks they come in."""

    stamp_age_ns = 0

    def __init__(self, inlet: Any, hello: Hello) -> None:
        self._inlet, self._size, self._samples = inlet, hello.packet_samples, hello.samples
        self._begun: Floats | None = None

    def read(self, timeout_s: float) -> Packet | None:
        begun = self._begun
        rows, _ = self._inlet.pull_chunk(timeout_s, self._size if begun is None else self._lacking(begun))
        if not len(rows):
            return None
        if begun is not None:
            rows = np.concatenate([begun, rows])
        self._begun = rows if len(rows) < self._size and self._lacking(rows) > 0 else None
        return from_rows(rows) if self._begun is None else None

    def _lacking(self, rows: Floats) -> int:
        return min(self._size, self._samples - int(rows[0, INDEX])) - len(rows)


class _ForeignReader:
    """Cuts one channel, or the difference of two, into the scenario's packets."""

    def __init__(
        self, pylsl: Any, inlet: Any, fs: float, weights: _Weights, numbering: Numbering, packet_samples: int
    ) -> None:
        self._lsl, self._inlet, self._fs, self._weights = pylsl, inlet, fs, weights
        self._numbering, self._size = numbering, packet_samples
        self.waiting, self._index = np.empty(0), 0
        self._correction_s = 0.0
        self._pulled = array("q")
        self.stamp_age_ns = 0

    def read(self, timeout_s: float) -> Packet | None:
        if len(self.waiting) < self._size:
            self._pull(timeout_s)
            if len(self.waiting) < self._size:
                return None
        packet = Packet(self._index, self.waiting[: self._size])
        self.waiting, self._index = self.waiting[self._size :], self._index + self._size
        if packet.index // self._size % _CORRECTION_EVERY == 0:
            with suppress(self._lsl.util.TimeoutError):
                self._correction_s = self._inlet.time_correction(0.0)
        age_s = self._lsl.local_clock() - self._lsl_time_s((self._index - 1) / self._fs)
        self.stamp_age_ns = nanoseconds(s=age_s) if abs(age_s) < _OTHER_EPOCH_S else 0
        return packet

    def rest(self) -> Floats:
        self.waiting = np.concatenate([self.waiting, self._numbering.rest()])
        return self.waiting

    def describe(self, reply: Reply) -> str:
        """The reply as a marker, with each time also on LSL's clock, as a reader knows no other."""
        commands = list(map(markers.as_fields, reply.commands))
        for command in commands:
            if command and "at_ns" in command:
                command["at_lsl_s"] = self._lsl_time_s(command["at_ns"] / 1e9)
        return json.dumps({"index": reply.index, "commands": commands, "compute_ns": reply.compute_ns})

    def cautions(self) -> list[Caution]:
        # A burst is pulled in pieces, so only its stamps tell its size.
        chunk = self._numbering.burst_samples or int(np.median(self._pulled or 1))
        if self._size % chunk == 0:
            return []
        return [
            Caution(
                "stream-chunks",
                f"The stream came in chunks of about {chunk} samples, so packets of {self._size} waited for "
                f"their last one. Give link.packet_samples = {chunk}.",
            )
        ]

    def _pull(self, timeout_s: float) -> None:
        lacking = 1 if self._numbering.is_holding else self._size - len(self.waiting)
        rows, stamps_s = self._inlet.pull_chunk(timeout_s, max(lacking, _MOST_PULLED), min_samples=lacking)
        if len(rows):
            terms = [factor * rows[:, column].astype(np.float64) for column, factor in self._weights]
            certain = self._numbering.fill_gaps(sum(terms[1:], terms[0]), stamps_s)
            self.waiting = np.concatenate([self.waiting, certain])
            self._pulled.append(len(rows))

    def _lsl_time_s(self, device_s: float) -> float:
        newest = self._index + len(self.waiting) - 1
        return self._numbering.stamp_s(device_s * self._fs - newest) + self._correction_s


def _rig(ours: Any) -> Rig | None:
    """None from a patient that does not describe it."""
    try:
        return Rig(*(float(ours.child_value(key)) for key in Rig._fields))
    except ValueError:
        return None


def _channels(info: Any) -> tuple[Channel, ...]:
    """The channels by their labels, or by their numbers where the description has none."""
    node, channels = info.desc().child("channels").child("channel"), []
    for index in range(info.channel_count()):
        texts = ("" if node.empty() else node.child_value(tag) for tag in DESCRIBED)
        channels.append(described_channel(index, *texts))
        node = node if node.empty() else node.next_sibling()
    return tuple(channels)
