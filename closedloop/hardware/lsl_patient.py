"""The patient's end of the LSL transport: a stream of samples out, and a stream of markers in."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Mark, Packet
from closedloop.hardware import markers
from closedloop.hardware.lsl import CONNECT_S, LslPort
from closedloop.hardware.messages import VERSION, End, Hello, Message, Ready
from closedloop.scenario.plan import Plan

# The channels. From PULSES on they come in pairs: a pulse's position and its amplitude, or two zeros.
SIGNAL, INDEX, PULSES = 0, 1, 2


def to_rows(packet: Packet, channels: int) -> Floats:
    """A row for each sample, which also holds the pulses since the sample before."""
    count = len(packet.samples)
    rows = np.zeros((count, channels))
    rows[:, SIGNAL], rows[:, INDEX] = packet.samples, np.arange(packet.index, packet.index + count)
    for mark in packet.marks:
        row = rows[min(math.floor(mark.position) + 1 - packet.index, count - 1)]
        free = PULSES + 2 * np.count_nonzero(row[PULSES + 1 :: 2])
        row[free : free + 2] = mark.position, mark.amplitude_ma
    return rows


def from_rows(rows: Floats) -> Packet:
    pulses, marks = rows[:, PULSES:], []
    if np.count_nonzero(pulses):
        marks = [Mark(*pair) for pair in pulses.reshape(-1, 2).tolist() if pair[1]]
    return Packet(int(rows[0, INDEX]), rows[:, SIGNAL].copy(), tuple(marks))


class PatientPort(LslPort):
    """Hello is the description of the signal's stream, and Ready is the appearance of the controller's."""

    def __init__(self, pylsl: Any, name: str, plan: Plan) -> None:
        super().__init__(pylsl, name)
        self._unit = (plan.recording and plan.recording.unit) or "a.u."
        self._true_rate_hz = plan.step_times.rate_hz / plan.stride
        most_pulses = 1 + int(1.001e9 / plan.sample_rate_hz / plan.scenario.stimulator.spacing_ns)
        self._channels = PULSES + 2 * most_pulses
        self._signal: Any = None
        self._origin_s = 0.0

    def send(self, message: Message) -> None:
        if isinstance(message, Packet):
            last_s = self._origin_s + (message.index + len(message.samples) - 1) / self._true_rate_hz
            self._signal.push_chunk(to_rows(message, self._channels), last_s)
        elif isinstance(message, End):
            self._markers.push_sample([markers.encode(message)])
        elif isinstance(message, Hello) and not self._signal:
            self._markers = self._marker_outlet("events")
            self._signal = self._lsl.StreamOutlet(self._describe(message))

    def receive(self, timeout_s: float) -> Message | None:
        if self._inlet:
            return self._pull_marker(self._inlet, timeout_s)
        name = f"{self.address}-commands"
        if not self._signal.wait_for_consumers(timeout_s) or not (info := self._find(name)):
            return None
        if info.channel_format() != self._lsl.cf_string:
            raise InputError(f"The LSL stream {name!r} holds numbers. Send commands as a string of JSON.")
        inlet = self._connect(info)
        try:
            inlet.open_stream(CONNECT_S)
        except self._gone:
            return None
        self._inlet, self._origin_s = inlet, self._lsl.local_clock()
        return Ready()

    def close(self) -> None:
        super().close()
        self._signal = None

    def _describe(self, hello: Hello) -> Any:
        name = self.address
        info = self._lsl.StreamInfo(name, "EEG", self._channels, hello.sample_rate_hz, "double64", name)
        channels = [("signal", "EEG", self._unit), ("index", "Misc", "samples")]
        for n in range(1, (self._channels - PULSES) // 2 + 1):
            channels += [(f"pulse{n}_position", "Misc", "samples"), (f"pulse{n}_amplitude", "Misc", "mA")]
        labels, types, units = map(list, zip(*channels, strict=True))
        info.set_channel_labels(labels)
        info.set_channel_types(types)
        info.set_channel_units(units)
        info.desc().append_child("acquisition").append_child_value("manufacturer", "closedloop")
        ours = info.desc().append_child("closedloop")
        values: dict[str, Any] = {"version": VERSION, **asdict(hello)}
        if rig := values.pop("rig"):
            values |= rig._asdict()
        for key, value in values.items():
            ours.append_child_value(key, str(value).lower())
        return info
