"""The loop of `simulation.py`, several times faster. It takes packets in batches, and changes no result.

**Batches.** An answer acts no sooner than it reaches the stimulator. So sampling can wait until the first
answer that could hold a command is due there, and then take all the packets that have left meanwhile. A
policy lengthens that wait by promising to be quiet. Where pulses cannot reach the controller at all, a batch
runs on into the future.

**Rollback.** A loop that answers each sample at once has no time to spare. Where commands are rare, it takes
a snapshot and speculates that none will come for a while. If the batch then holds a command that should
already have arrived, the loop rolls back to the snapshot and waits for just that packet. A command that only
renews a train's lease changes no pulse so far, so it is booked late and needs no rollback.

**What a shipped part must do**, which the tests check for every kind:

1. Give the same output however its input is cut into blocks.
2. Keep all of its state in attributes, where a `Snapshot` finds it, and none in a closure, a generator or a
   global. A value that a snapshot cannot save is an error. `_not_state` may name attributes that need no
   saving: large constants, and output that a second pass writes again. A source whose state lies in another
   package, such as Brian2, says so in `_can_roll_back`.

**A user's class need do neither.** It gets each packet once, alone and in order, and is never rolled back.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

from closedloop.core.spans import spans
from closedloop.core.timing import Stage
from closedloop.core.values import Command, Packet
from closedloop.engine.controller import Controller
from closedloop.engine.lookahead import Lookahead, pulses_reach_samples
from closedloop.engine.simulation import Simulation
from closedloop.engine.snapshot import Snapshot
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings

_MOST_SAVED_BYTES = 300_000  # a source with more state costs more to run twice than is spared


def allows_batches(plan: Plan) -> bool:
    """Packets that overtake are not in a row. A user's policy can still be asked packet by packet."""
    scenario = plan.scenario
    overtakes = not scenario.link.in_order and scenario.link.jitter_ms > 0
    return not (overtakes or _is_users(scenario.source) or _is_users(scenario.estimator))


def _is_users(settings: object) -> bool:
    return isinstance(settings, PluginSettings)


class _Overdue(Exception):
    """The answer to this packet should have reached the stimulator already."""

    def __init__(self, packet_number: int) -> None:
        super().__init__(f"The answer to packet {packet_number} became known after it was due.")
        self.packet_number = packet_number


class BatchedSimulation(Simulation):
    controller: Controller
    _not_state = "plan", "timetable", "_lookahead", "_progress"

    def __init__(self, plan: Plan, controller: Controller) -> None:
        self._may_roll_back: bool | None = False if _is_users(plan.scenario.policy) else None
        self._marks_pulses = pulses_reach_samples(plan)
        super().__init__(plan, controller)

    def await_packet(self, number: int) -> None:
        if number == 0:
            self._lookahead = Lookahead(self.plan, self.timetable, self.controller, self.tape.responds)
        unsure = self._lookahead.first_unsure(number)
        hoped = self._lookahead.speculate(number, unsure) if number else None  # at 0 the run has yet to start
        if not (hoped and self._can_roll_back()):
            self._await(number, unsure, self._take_batch)
        elif self.commands.in_flight or self.stimulator.waiting:  # a later snapshot spares obeying them twice
            self._await(number, unsure, partial(self._speculate, hoped))
        else:
            self._speculate(hoped, number)

    def _speculate(self, hoped: int, first: int) -> None:
        self._await(first, hoped, partial(self._take_batch, snapshot=Snapshot(self)))

    def _can_roll_back(self) -> bool:
        if self._may_roll_back is None:
            self._may_roll_back = self.tape.can_roll_back and Snapshot(self).array_bytes <= _MOST_SAVED_BYTES
        return self._may_roll_back

    def _await(self, first: int, last: int, take: Callable[[int], None]) -> None:
        """Turn to the packets from `first` on, just before an answer to `last` could arrive."""
        self.events.call_at(self._lookahead.due_ns(first, last), Stage.SAMPLE, take, first)

    def _take_batch(self, first: int, snapshot: Snapshot | None = None) -> None:
        stop = self._lookahead.stop(first, self.events.now_ns)
        batch = self.measure(first, stop)
        batch.each = self.packet_samples if stop > first + 1 else None
        try:
            self.send(batch)
        except _Overdue as overdue:
            if snapshot is None:
                raise
            snapshot.roll_back()
            self._await(first, overdue.packet_number, self._take_batch)
            return
        if stop < self.timetable.packets:
            self.await_packet(stop)

    def send(self, packet: Packet) -> None:
        """The timetable says when each answer will be ready, so it can be worked out at once."""
        for part in self._parts(packet):
            if self._depart(part) and part.index // self.packet_samples < self.timetable.first_too_late:
                self.answer(part)

    def command(self, commands: list[Command], packet_number: int, arrival_ns: int | None) -> None:
        if arrival_ns is None:
            return
        only_renews = len(commands) == 1 and self.stimulator.would_only_renew(commands[0], arrival_ns)
        if not only_renews:
            self._lookahead.note_command(packet_number)
        if arrival_ns >= self.events.now_ns:
            super().command(commands, packet_number, arrival_ns)
        elif only_renews:
            self.commands.arrive(1)
            self.stimulator.renew(commands[0], arrival_ns)
        else:
            raise _Overdue(packet_number)

    def _parts(self, batch: Packet) -> Iterator[Packet]:
        """The batch in runs of packets that share a fate: they arrive, are lost, or outlast the run."""
        timetable, size, numbers = self.timetable, self.packet_samples, self._numbers(batch)
        first, stop = numbers.start, numbers.stop
        if not batch.each or not (self.plan.scenario.link.loss or stop > timetable.first_too_late):
            yield batch
            return
        starts, stops = spans(timetable.lost[numbers])
        cuts = {first, stop, *(first + starts).tolist(), *(first + stops).tolist()}
        for start, end in pairwise(sorted(cuts | {min(max(timetable.first_too_late, first), stop)})):
            yield batch.part(start * size, end * size)
