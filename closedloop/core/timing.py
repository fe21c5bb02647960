"""Time in integer nanoseconds: the event queue, the device's clock and what a controller knows of both."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from closedloop.core.values import Complexes, Floats, Integers

NS_PER_S = 1_000_000_000
NEVER_NS = 2**62

_FEW = 12  # numbers, up to which Python is faster than NumPy


def nanoseconds(*, s: float = 0, ms: float = 0) -> int:
    return round(s * 1e9 + ms * 1e6)


class Stage(IntEnum):
    """The order of events due at the same instant. Within a stage, the first scheduled runs first."""

    SAMPLE = 1
    PACKET_ARRIVAL = 2
    COMMAND_ARRIVAL = 3
    PULSE = 4


class _Call(simpy.Event):
    """Like `simpy.Timeout`, which has no priority of its own, it has succeeded from the start."""

    _ok = True
    _not_state = "_action", "_arguments"

    def __init__(self, action: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._action, self._arguments = action, arguments

    def _run(self) -> None:
        self._action(*self._arguments)

    callbacks = (_run,)  # type: ignore[assignment]


class EventQueue(simpy.Environment):
    """A SimPy environment whose events are plain calls, ordered by time and then by stage."""

    if TYPE_CHECKING:
        now_ns: int
    else:
        now_ns = simpy.Environment.now  # SimPy keeps the integers that it is given

    _is_running = False

    def run_until(self, end_ns: int) -> None:
        """Run the events before `end_ns`. Meanwhile, only an event can schedule another."""
        self._is_running = True
        self.run(until=end_ns)
        self._is_running = False

    def release(self) -> None:
        """Drop the events after a run's end, which would keep the run's parts in memory."""
        self._queue.clear()

    @property
    def idle_until_ns(self) -> int:
        """No other event comes before this. A queue that is stepped from outside can promise nothing."""
        return int(self.peek()) if self._is_running else self.now_ns

    def call_at(self, time_ns: int, stage: Stage, action: Callable[..., Any], *arguments: Any) -> None:
        if (delay_ns := time_ns - self.now_ns) < 0:
            raise RuntimeError(f"An event of {time_ns} ns became known only at {self.now_ns} ns.")
        self.schedule(_Call(action, arguments), stage, delay_ns)  # type: ignore[arg-type]


class Ticks:
    """Evenly spaced instants. Each time is computed exactly from its index, so none accumulates error."""

    def __init__(self, rate_hz: Fraction | float) -> None:
        period_ns = NS_PER_S / Fraction(rate_hz)
        self._numerator, self._denominator = period_ns.as_integer_ratio()
        self.rate_hz = float(rate_hz)

    def time_ns(self, index: int) -> int:
        return -(-index * self._numerator // self._denominator)

    def times_ns(self, indices: Integers) -> Integers:
        if self._denominator == 1:
            return indices * self._numerator
        if (int(indices.max(initial=0)) + 1) * max(self._numerator, self._denominator) < 2**63:
            return -(-indices * self._numerator // self._denominator)
        return np.fromiter(map(self.time_ns, map(int, indices)), np.int64, len(indices))

    def index_at(self, time_ns: int) -> int:
        """The last tick at or before `time_ns`."""
        return time_ns * self._denominator // self._numerator

    def split(self, times_ns: list[int]) -> tuple[Integers, Floats]:
        """`index_at` for each time, and the seconds from that tick to the time."""
        numerator, denominator = self._numerator, self._denominator
        if len(times_ns) > _FEW and denominator == 1:
            indices, rests_ns = np.divmod(np.array(times_ns, np.int64), numerator)
            return indices, rests_ns / 1e9
        return (
            np.array([time_ns * denominator // numerator for time_ns in times_ns]),
            np.array([time_ns * denominator % numerator // denominator / 1e9 for time_ns in times_ns]),
        )

    def indices_at(self, times_ns: Integers) -> Integers:
        if self._denominator == 1:
            return times_ns // self._numerator
        return np.fromiter(map(self.index_at, times_ns.tolist()), np.int64, len(times_ns))

    def position(self, time_ns: int) -> float:
        """`index_at`, plus the fraction of the way to the next tick."""
        index, rest = divmod(time_ns * self._denominator, self._numerator)
        return index + min(rest / self._numerator, 1 - 1e-7)  # a sum must not round up to the next index

    def count_before(self, time_ns: int) -> int:
        return self.index_at(time_ns - 1) + 1


class DeviceClock:
    """The clock that the amplifier and the stimulator share. It runs `drift_ppm` faster than true time."""

    def __init__(self, drift_ppm: float = 0) -> None:
        self._speed = 1 + Fraction(drift_ppm) / 1_000_000
        self._slowness = (1 / self._speed).as_integer_ratio()

    def ticks(self, nominal_hz: Fraction | float) -> Ticks:
        """The true instants of something that the device does at a nominal rate."""
        return Ticks(Fraction(nominal_hz) * self._speed)

    def to_true(self, device_ns: int) -> int:
        numerator, denominator = self._slowness
        return -(-device_ns * numerator // denominator)

    def beats_ns(self, start_ns: int, counts: range, rate_hz: float) -> list[int]:
        """The true times that are so many of the device's periods after `start_ns`."""
        if len(counts) > _FEW and self._slowness == (1, 1):
            periods_ns = np.arange(counts.start, counts.stop) * NS_PER_S / rate_hz
            return (start_ns + np.rint(periods_ns).astype(np.int64)).tolist()  # type: ignore[no-any-return]
        return [start_ns + self.to_true(round(count * NS_PER_S / rate_hz)) for count in counts]


@dataclass(frozen=True)
class NominalLoop:
    """What a controller's designer could read from data sheets: never the true delay of a packet."""

    sample_rate_hz: float
    packet_samples: int
    delay_ns: int  # from a packet's last sample until its answer reaches the stimulator
    jitter_ns: int  # the standard deviation of that delay
    amplifier_response: Callable[[Floats], Complexes]  # by frequency in Hz

    @property
    def packet_ns(self) -> int:
        return nanoseconds(s=self.packet_samples / self.sample_rate_hz)
