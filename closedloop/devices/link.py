"""The link, which carries packets to the controller and commands back."""

import math
from array import array
from typing import Annotated

import numpy as np
from pydantic import Field

from closedloop.core.randomness import Streams
from closedloop.core.settings import Settings
from closedloop.core.timing import Stage, nanoseconds
from closedloop.core.values import Flags, Integers

_DRAWS = 4096


class LinkSettings(Settings):
    packet_samples: int = Field(10, ge=1, le=1_000_000)
    """Samples in a packet, which leaves as its last sample is taken."""
    latency_ms: float = Field(0.0, ge=0, le=60_000)
    """The delay from amplifier to controller."""
    jitter_ms: float = Field(0.0, ge=0, le=60_000)
    """The jitter: the standard deviation of a normally distributed time that is added to that delay. The sum
    is never below 0."""
    loss: float = Field(0.0, ge=0, le=1)
    """The chance that a packet is lost."""
    command_latency_ms: float = Field(0.0, ge=0, le=60_000)
    """The delay from controller to stimulator."""
    command_jitter_ms: float = Field(0.0, ge=0, le=60_000)
    """The jitter of that delay."""
    command_loss: float = Field(0.0, ge=0, le=1)
    """The chance that the commands which answer a packet are lost."""
    in_order: bool = True
    """Whether a message waits behind a slower one sent before it, as over USB or TCP."""
    round_trip_ms: list[Annotated[float, Field(ge=0, le=60_000)]] | None = Field(None, min_length=1)
    """Measured delays from a packet's last sample until its answer arrived, all equally likely. One is drawn
    for each answer, and adds to `command_latency_ms`. `closedloop patient` measures them."""

    @property
    def mean_command_ms(self) -> float:
        return self.command_latency_ms + float(np.mean(self.round_trip_ms or 0))

    @property
    def loop_jitter_ms(self) -> float:
        """The standard deviation of the delay there and back."""
        return math.hypot(self.jitter_ms, self.command_jitter_ms, np.std(self.round_trip_ms or 0))


class Traffic:
    """What went one way, in units of the payload: samples or commands."""

    def __init__(self) -> None:
        self.sent = self.arrived = self.lost = self.in_flight = 0
        self.delays_ns = array("q")

    def arrive(self, size: int) -> None:
        self.in_flight -= size
        self.arrived += size


class Direction:
    """The delays and losses of one way, which is named by the stage at which its messages arrive.

    They are drawn by the number of the packet to which a message belongs, so they are the same whatever else
    was sent.
    """

    def __init__(self, settings: LinkSettings, stage: Stage, streams: Streams) -> None:
        self._measured_ms, self._name, self._streams = None, stage.name, streams
        if stage is Stage.PACKET_ARRIVAL:
            latency_ms, jitter_ms, self._loss = settings.latency_ms, settings.jitter_ms, settings.loss
        else:
            latency_ms, jitter_ms = settings.command_latency_ms, settings.command_jitter_ms
            self._loss, self._measured_ms = settings.command_loss, settings.round_trip_ms
        self._latency_ns, self._jitter_ns = nanoseconds(ms=latency_ms), nanoseconds(ms=jitter_ms)

    def fates(self, count: int) -> tuple[Integers, Flags]:
        """The delay of each of the first messages, and whether it is lost."""
        delays_ns, losses = zip(*map(self.draw, range(-(-count // _DRAWS))), strict=True)
        return np.concatenate(delays_ns)[:count], np.concatenate(losses)[:count]

    def draw(self, part: int) -> tuple[Integers, Flags]:
        delays_ns, losses = np.full(_DRAWS, float(self._latency_ns)), np.zeros(_DRAWS, np.bool_)
        if self._jitter_ns:
            jitter = self._streams.generator(f"{self._name} jitter", part)
            delays_ns = jitter.normal(self._latency_ns, self._jitter_ns, _DRAWS).clip(0).round()
        if self._measured_ms:
            measured = self._streams.generator("round trip", part).choice(self._measured_ms, _DRAWS)
            delays_ns += (measured * 1e6).round()
        if self._loss:
            losses = self._streams.generator(f"{self._name} loss", part).random(_DRAWS) < self._loss
        return delays_ns.astype(np.int64), losses


class CommandLink(Traffic):
    """The way from the controller to the stimulator, on which only some packets have an answer."""

    _not_state = "_direction", "_delays_ns", "_losses"

    def __init__(self, settings: LinkSettings, streams: Streams) -> None:
        super().__init__()
        self._direction = Direction(settings, Stage.COMMAND_ARRIVAL, streams)
        self._in_order = settings.in_order
        self._part, self._last_arrival_ns = -1, 0

    def depart(self, commands: int, packet_number: int, at_ns: int) -> int | None:
        """Send the answer to a packet at `at_ns`. Return when it will arrive, or None if it is lost."""
        part, slot = divmod(packet_number, _DRAWS)
        if part != self._part:
            self._part, (self._delays_ns, self._losses) = part, self._direction.draw(part)
        self.sent += commands
        if self._losses[slot]:
            self.lost += commands
            return None
        arrival_ns = at_ns + self._delays_ns.item(slot)
        if self._in_order:
            arrival_ns = self._last_arrival_ns = max(arrival_ns, self._last_arrival_ns)
        self.in_flight += commands
        self.delays_ns.append(arrival_ns - at_ns)
        return arrival_ns
