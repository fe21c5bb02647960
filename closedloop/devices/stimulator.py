"""The stimulator, which turns commands into pulses and enforces its limits whatever it is asked."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from closedloop.core.timing import NEVER_NS, NS_PER_S, DeviceClock, EventQueue, Stage
from closedloop.core.values import Command, Pulse
from closedloop.devices.stimulator_settings import MAX_BURST_PULSES, StimulatorSettings

_SLOWEST_TRAIN_HZ = 0.01
_ROUNDING_NS = 2  # what two conversions to whole nanoseconds can take from an interval

Outcome = Literal["delivered", "late", "refused", "lost", "pending"]
Witness = Callable[[Command, Outcome, str], None]  # is told what becomes of each command, and why

WAITING = "waiting for its time"
OVERDUE = "it arrived after its time"
MALFORMED = "malformed: "
LIMIT = "limit: "


@dataclass(slots=True)
class _Train:
    rate_hz: float
    goal: float
    level: float
    expires_ns: int
    anchor_ns: int  # pulse `count` is due `count` periods after this
    count: int = 0


class Stimulator:
    """Each command ends up delivered, late or refused, and is `waiting` until then.

    A command is refused if it is malformed, passes a limit, or would start a burst too soon after other
    pulses. A later pulse of a burst or train that would come too soon is `withheld`.
    """

    _not_state = ("_clock",)

    def __init__(
        self,
        settings: StimulatorSettings,
        events: EventQueue,
        clock: DeviceClock,
        output: Callable[[Pulse], None],
    ) -> None:
        self._settings, self._events, self._clock, self._output = settings, events, clock, output
        self._limit_ma, self._fastest_train_hz = settings.limit_ma, settings.fastest_train_hz
        self._spacing_ns = clock.to_true(settings.spacing_ns) - _ROUNDING_NS
        self._second_ns = clock.to_true(NS_PER_S) - _ROUNDING_NS
        self._recent_ns: deque[int] = deque(maxlen=settings.max_rate_hz)
        self._train: _Train | None = None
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
        self._train = None
        self.refused, self.waiting = self.refused + self.waiting, 0

    def play(self, pulses: Iterator[Pulse]) -> None:
        """Deliver a programme of pulses at their own times, with no commands but within the same limits."""
        if pulse := next(pulses, None):
            self._events.call_at(pulse.time_ns, Stage.PULSE, self._play, pulse, pulses)

    def _play(self, pulse: Pulse, later: Iterator[Pulse]) -> None:
        if 0 < abs(pulse.amplitude_ma) <= self._limit_ma:
            self._emit(pulse.amplitude_ma, pulse.train_hz, pulse.target_deg)
        self.play(later)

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
        if not self._is_ready():
            return False
        self._fire(command.level, target_deg=command.target_deg)
        for count in range(1, int(command.pulses or self._settings.burst_pulses)):
            due_ns = self._events.now_ns + self._periods_ns(count, self._settings.burst_rate_hz)
            self._schedule(due_ns, self._fire, command.level)
        return True

    def _set_train(self, command: Command, rate_hz: float) -> None:
        now_ns, running = self._events.now_ns, self._train
        expires_ns = now_ns + self._clock.to_true(int(command.lease_ns))
        if running and running.rate_hz == rate_hz:
            running.goal, running.expires_ns = command.level, expires_ns
            return
        train = self._train = _Train(rate_hz, command.level, 0.0, expires_ns, now_ns)
        if running:
            train.level = running.level
        if self._recent_ns:  # the beat follows the last pulse, so that restarting a train cannot hurry it
            train.anchor_ns = max(now_ns, self._recent_ns[-1] + self._periods_ns(1, rate_hz))
        self._events.call_at(train.anchor_ns, Stage.PULSE, self._beat, train)

    def _beat(self, train: _Train) -> None:
        if train is not self._train:
            return
        ramp_ms, remaining = self._settings.ramp_ms, train.goal - train.level
        slew = 1000 / (train.rate_hz * ramp_ms) if ramp_ms else abs(remaining)
        if abs(remaining) <= slew * (1 + 1e-9):
            train.level = train.goal
        else:
            train.level += slew if remaining > 0 else -slew
        if train.level == train.goal == 0 or self._events.now_ns >= train.expires_ns:
            self._train = None
            return
        self._fire(train.level, train.rate_hz)
        train.count += 1
        due_ns = train.anchor_ns + self._periods_ns(train.count, train.rate_hz)
        self._events.call_at(due_ns, Stage.PULSE, self._beat, train)

    def _periods_ns(self, count: int, rate_hz: float) -> int:
        return self._clock.to_true(round(count * NS_PER_S / rate_hz))

    def _is_ready(self) -> bool:
        now_ns, recent = self._events.now_ns, self._recent_ns
        if recent and now_ns - recent[-1] < self._spacing_ns:
            return False
        return len(recent) != recent.maxlen or now_ns - recent[0] >= self._second_ns

    def _fire(self, level: float, train_hz: float | None = None, target_deg: float | None = None) -> None:
        self._emit(level * self._settings.amplitude_ma, train_hz, target_deg)

    def _emit(self, amplitude_ma: float, train_hz: float | None, target_deg: float | None) -> None:
        """The only way out for a pulse."""
        if not self._is_ready():
            self.withheld += 1
        elif amplitude_ma:
            now_ns, charge_uc = self._events.now_ns, self._settings.charge_uc(amplitude_ma)
            self._recent_ns.append(now_ns)
            self._output(Pulse(now_ns, amplitude_ma, charge_uc, train_hz, target_deg))
