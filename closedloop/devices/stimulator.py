"""The stimulator, which turns commands into pulses and enforces its limits whatever it is asked."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from closedloop.core.pulse_log import PulseLog
from closedloop.core.timing import NEVER_NS, NS_PER_S, DeviceClock, EventQueue, Stage
from closedloop.core.values import Command, Pulse
from closedloop.devices.stimulator_settings import MAX_BURST_PULSES, StimulatorSettings

_SLOWEST_TRAIN_HZ = 0.01
_LONG_AGO_NS = -NEVER_NS
_ROUNDING_NS = 2  # what two conversions to whole nanoseconds can take from an interval

Outcome = Literal["delivered", "late", "refused", "lost", "pending"]
Witness = Callable[[Command, Outcome, str], None]  # is told what becomes of each command, and why
Output = Callable[[Pulse, Sequence[int]], None]  # takes a pulse, and the later times at which it is repeated

WAITING = "waiting for its time"
OVERDUE = "it arrived after its time"
MALFORMED = "malformed: "
LIMIT = "limit: "


@dataclass(slots=True)
class _Train:
    rate_hz: float
    goal: float
    level: float
    anchor_ns: int  # pulse `count` is due `count` periods after this
    count: int = 0


class _Lease(NamedTuple):
    """The latest command to the train, which holds from when it was obeyed until it expires."""

    command: Command | None
    from_ns: int
    expires_ns: int


class Stimulator:
    """Each command ends up delivered, late or refused, and is `waiting` until then.

    A command is refused if it is malformed, passes a limit, or would start a burst too soon after other
    pulses. A later pulse of a burst or train that would come too soon is `withheld`.
    """

    def __init__(
        self,
        settings: StimulatorSettings,
        events: EventQueue,
        clock: DeviceClock,
        output: Output,
    ) -> None:
        self._settings, self._events, self._clock, self._output = settings, events, clock, output
        self._limit_ma, self._fastest_train_hz = settings.limit_ma, settings.fastest_train_hz
        self._spacing_ns = clock.to_true(settings.spacing_ns) - _ROUNDING_NS
        self._second_ns = clock.to_true(NS_PER_S) - _ROUNDING_NS
        self._most_a_second = settings.max_rate_hz
        self._fired_ns = array("q", [_LONG_AGO_NS]) * self._most_a_second
        self._ready_ns = _LONG_AGO_NS  # no pulse may come sooner
        self._train: _Train | None = None
        self._lease = _Lease(None, 0, 0)
        self._halts = 0
        self.witness: Witness | None = None
        self.delivered = self.late = self.refused = self.waiting = self.withheld = 0

    def receive(self, commands: Iterable[Command]) -> None:
        now_ns = self._events.now_ns
        for command in commands:
            if objection := self._objection(command):
                self.refused += 1
                self._tell(command, "refused", objection)
                continue
            if command.at_ns is None:
                due_ns = now_ns + self._clock.to_true(int(command.wait_ns))
            else:
                due_ns = self._clock.to_true(int(command.at_ns))
            if due_ns >= now_ns:
                self.waiting += 1
                self._tell(command, "pending", WAITING)
                self._schedule(due_ns, self._fall_due, command)
                continue
            self.late += 1
            self._tell(command, "late", OVERDUE)
            if self._settings.late_commands == "deliver":
                self._schedule(now_ns, self._obey, command)

    def halt(self) -> None:
        """Stop the train and any burst at once, and refuse the commands that wait. Later ones are obeyed."""
        self._halts += 1
        self._train, self._lease = None, _Lease(None, 0, 0)
        self.refused, self.waiting = self.refused + self.waiting, 0

    def release(self) -> None:
        """Let go of a finished loop. Its arrays are then freed at once, and not by the garbage collector."""
        del self._output

    def would_only_renew(self, command: Command, arrival_ns: int) -> bool:
        """Whether a command that arrives at this time changes nothing but the end of a running lease."""
        lease, is_for_now = self._lease, command.at_ns is None and not command.wait_ns
        is_running = lease.from_ns <= arrival_ns and self._events.now_ns < lease.expires_ns
        return is_running and is_for_now and (command is lease.command or command == lease.command)

    def renew(self, command: Command, arrival_ns: int) -> None:
        """Obey such a command after its time. No pulse so far depends on it."""
        self._take_lease(command, arrival_ns)
        self.delivered += 1

    def play(self, pulses: PulseLog) -> None:
        """Deliver a programme of pulses at their own times, with no commands but within the same limits."""
        if pulses:
            self._events.call_at(pulses.times_ns[0], Stage.PULSE, self._play, pulses, pulses.alike_until(), 0)

    def _play(self, pulses: PulseLog, alike_until: list[int], number: int) -> None:
        """Fire the pulse of this instant, and those that follow it before anything else can happen."""
        stop = bisect_left(pulses.times_ns, self._events.idle_until_ns, number + 1)
        while number < stop:
            pulse, end = pulses[number], min(alike_until[number], stop)
            if 0 < abs(pulse.amplitude_ma) <= self._limit_ma:
                self._emit(pulses.times_ns[number:end], pulse.amplitude_ma, pulse.train_hz, pulse.target_deg)
            number = end
        if stop < len(pulses):
            self._events.call_at(pulses.times_ns[stop], Stage.PULSE, self._play, pulses, alike_until, stop)

    def _schedule(self, due_ns: int, action: Callable[[Any], object], argument: object) -> None:
        self._events.call_at(due_ns, Stage.PULSE, self._unless_halted, self._halts, action, argument)

    def _unless_halted(self, halts: int, action: Callable[[Any], object], argument: object) -> None:
        if halts == self._halts:
            action(argument)

    def _objection(self, command: Command) -> str | None:
        # Each test is written so that NaN fails it.
        if not math.isfinite(command.level):
            return MALFORMED + "level is not finite"
        if not (command.at_ns is None or abs(command.at_ns) < NEVER_NS):
            return MALFORMED + "at_ns is out of range"
        if not 0 <= command.wait_ns < NEVER_NS:
            return MALFORMED + "wait_ns is out of range"
        if not 0 < command.lease_ns < NEVER_NS:
            return MALFORMED + "lease_ns is out of range"
        if not (command.pulses is None or 1 <= command.pulses <= MAX_BURST_PULSES):
            return MALFORMED + "pulses is out of range"
        if not (command.train_hz is None or command.train_hz >= _SLOWEST_TRAIN_HZ):
            return MALFORMED + "train_hz is out of range"
        if abs(command.level) * self._settings.amplitude_ma > self._limit_ma:
            return LIMIT + "too much current"
        if command.train_hz is not None and command.train_hz > self._fastest_train_hz:
            return LIMIT + "too fast a train"
        return None

    def _fall_due(self, command: Command) -> None:
        self.waiting -= 1
        if self._obey(command):
            self.delivered += 1
            self._tell(command, "delivered", "")
        else:
            self.refused += 1
            self._tell(command, "refused", LIMIT + "too soon after other pulses")

    def _tell(self, command: Command, outcome: Outcome, reason: str) -> None:
        if self.witness:
            self.witness(command, outcome, reason)

    def _obey(self, command: Command) -> bool:
        if command.train_hz is not None:
            self._set_train(command, command.train_hz)
            return True
        if self._events.now_ns < self._ready_ns:
            return False
        self._fire(command.level, command.target_deg)
        if later := range(1, int(command.pulses or self._settings.burst_pulses)):
            for due_ns in self._clock.beats_ns(self._events.now_ns, later, self._settings.burst_rate_hz):
                self._schedule(due_ns, self._fire, command.level)
        return True

    def _set_train(self, command: Command, rate_hz: float) -> None:
        now_ns, running = self._events.now_ns, self._train
        self._take_lease(command, now_ns)
        if running and running.rate_hz == rate_hz:
            running.goal = command.level
            return
        # The beat follows the last pulse, so that restarting a train cannot hurry it.
        anchor_ns = max(now_ns, *self._clock.beats_ns(self._fired_ns[-1], range(1, 2), rate_hz))
        train = self._train = _Train(rate_hz, command.level, running.level if running else 0.0, anchor_ns)
        self._events.call_at(anchor_ns, Stage.PULSE, self._beat, train)

    def _take_lease(self, command: Command, from_ns: int) -> None:
        self._lease = _Lease(command, from_ns, from_ns + self._clock.to_true(int(command.lease_ns)))

    def _beat(self, train: _Train) -> None:
        """Fire the train's pulse of this instant. A steady train fires on until something else can happen."""
        if train is not self._train:
            return
        ramp_ms, remaining = self._settings.ramp_ms, train.goal - train.level
        slew = 1000 / (train.rate_hz * ramp_ms) if ramp_ms else abs(remaining)
        if abs(remaining) <= slew * (1 + 1e-9):
            train.level = train.goal
        else:
            train.level += slew if remaining > 0 else -slew
        now_ns, expires_ns = self._events.now_ns, self._lease.expires_ns
        if train.level == train.goal == 0 or now_ns >= expires_ns:
            self._train = None
            return
        until_ns = min(self._events.idle_until_ns, expires_ns) if train.level == train.goal else now_ns
        most = int((until_ns - now_ns) * train.rate_hz / NS_PER_S)
        counts = range(train.count + 1, train.count + most + 2)
        later_ns = self._clock.beats_ns(train.anchor_ns, counts, train.rate_hz)
        repeats = bisect_left(later_ns, until_ns, hi=most)
        train.count += 1 + repeats
        amplitude_ma = train.level * self._settings.amplitude_ma
        self._emit([now_ns, *later_ns[:repeats]], amplitude_ma, train.rate_hz, None)
        self._events.call_at(later_ns[repeats], Stage.PULSE, self._beat, train)

    def _fire(self, level: float, target_deg: float | None = None) -> None:
        self._emit([self._events.now_ns], level * self._settings.amplitude_ma, None, target_deg)

    def _emit(
        self, times_ns: Sequence[int], amplitude_ma: float, train_hz: float | None, target_deg: float | None
    ) -> None:
        """The only way out for a pulse."""
        fired, ready_ns, most, before = (
            self._fired_ns,
            self._ready_ns,
            self._most_a_second,
            len(self._fired_ns),
        )
        for time_ns in times_ns:
            if time_ns < ready_ns:
                self.withheld += 1
            elif amplitude_ma:
                fired.append(time_ns)
                ready_ns = time_ns + self._spacing_ns
                if fired[-most] + self._second_ns > ready_ns:
                    ready_ns = fired[-most] + self._second_ns
        self._ready_ns = ready_ns
        if allowed_ns := fired[before:].tolist():
            charge_uc = self._settings.charge_uc(amplitude_ma)
            self._output(Pulse(allowed_ns[0], amplitude_ma, charge_uc, train_hz, target_deg), allowed_ns[1:])
