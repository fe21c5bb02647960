"""What a patient and a controller say to each other, and what they ask of a transport."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np

from closedloop.core.cautions import Caution
from closedloop.core.errors import missing_extra
from closedloop.core.values import Command, Floats, Packet

VERSION = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Malformed(Command):
    """Stands for a command that could not be read or written. Every stimulator refuses it."""

    level: float = math.nan
    fault: str


class Rig(NamedTuple):
    """What a controller's designer would read from the data sheets. docs/protocol.md explains each."""

    latency_ms: float
    compute_ms: float
    command_latency_ms: float
    jitter_ms: float
    stale_ms: float
    band_low_hz: float
    band_high_hz: float
    phase_shift_deg: float
    amplitude_ma: float
    limit_ma: float
    pulse_width_us: float
    spacing_ms: float
    max_rate_hz: float
    burst_pulses: float
    burst_rate_hz: float


@dataclass(frozen=True)
class Hello:
    """A patient's description of the run that it offers."""

    sample_rate_hz: float
    packet_samples: int
    baseline_samples: int
    samples: int
    lockstep: bool
    rig: Rig | None = None  # over serial, a message of its own that is sent on request


@dataclass(frozen=True)
class Foreign:
    """All that is known of another program's stream. It marks no pulses and expects no reply."""

    sample_rate_hz: float
    channel: str
    unit: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Ready:
    """The controller can answer at full speed from now on."""


@dataclass(slots=True)
class Reply:
    """The commands, often none, for the packet that starts at sample `index`."""

    index: int
    commands: list[Command]
    compute_ns: int = 0


@dataclass(frozen=True)
class End:
    """The sender stops. `is_complete` says that the run reached its planned end."""

    is_complete: bool


Message = Hello | Rig | Foreign | Ready | Packet | Reply | End


class DisconnectedError(Exception):
    """The transport knows that the other side is gone."""


class Port(ABC):
    """One end of a transport. It drops what it cannot read, and counts that in `faults`."""

    transport: str
    is_lossless = False
    stamp_age_ns = 0  # of the last packet received, where its source stamps it

    def __init__(self, address: str, *faults: str) -> None:
        self.address = address
        self.faults = Counter(dict.fromkeys(faults, 0))
        self.gaps: list[range] = []  # the numbers of lost samples, for which its packets hold NaN

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @abstractmethod
    def send(self, message: Message) -> None: ...

    @abstractmethod
    def receive(self, timeout_s: float) -> Message | None:
        """The next message. None if there is none yet, which may be known before the timeout."""

    @abstractmethod
    def close(self) -> None: ...

    def unread(self) -> Floats:
        """Samples that came after the last packet received, and made no whole one."""
        return np.empty(0)

    def cautions(self) -> list[Caution]:
        """Warnings about the source, known once the port is closed."""
        return []


def import_extra(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise missing_extra("This transport", package, "hardware") from None
