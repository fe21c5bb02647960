"""The virtual patient: the simulation's source, amplifier and stimulator, with the controller elsewhere.

In lockstep only the controller is replaced. Against the wall clock the link is replaced too.
"""

from abc import ABC, abstractmethod
from collections import Counter, OrderedDict
from dataclasses import replace
from typing import NamedTuple

from closedloop.core.timing import Stage
from closedloop.core.values import Command, Estimate, Packet, PhaseTrial
from closedloop.engine.assembly import programme
from closedloop.engine.controller import Answer
from closedloop.engine.simulation import Simulation
from closedloop.hardware.command_log import DROPPED, IN_BASELINE, SAFETY_STOP, STALE, UNASKED, CommandLog
from closedloop.hardware.handshake import hello_of, rig_of
from closedloop.hardware.messages import Reply
from closedloop.hardware.peer import POLL_NS, REPEAT_NS, Peer
from closedloop.hardware.session_log import STATUS_NS, SessionLog, Status, Watcher
from closedloop.scenario.plan import Plan

_NO_ESTIMATE = Estimate.blank(0)  # estimates stay with the controller


class Patient(Simulation, ABC):
    """It stands in as its own loop's controller, and passes packets on to the real one."""

    horizon_s, discarded = 0.0, 0
    is_lockstep: bool

    def __init__(self, plan: Plan, peer: Peer) -> None:
        super().__init__(plan, controller=self)
        self.peer, self._stale_ns = peer, peer.patience.stale_ns(plan)
        self.hello = hello_of(plan, self.is_lockstep, rig_of(plan, self._stale_ns))
        self.command_log = CommandLog(self.stimulator, self.events, plan.clock)
        self.session_log = SessionLog(Counter(commands_in_baseline=0, replies_unasked=0))
        self._packet_ns = plan.step_times.time_ns(self.packet_samples * plan.stride)
        self._is_halted = False
        self.stimulator.play(programme(plan))
        self.tape.run_until(1)  # a source may take long over its first step

    def serve(self, watch: Watcher) -> None:
        """Run to the end, or until the peer is closed. The plan then has the length that was run."""
        self._start_ns = status_ns = self.peer.start(self._packet_ns)
        end_ns = self.plan.end_ns
        try:
            while self.peer.is_open and self._advance(end_ns):
                if (now_ns := self.peer.clock()) >= status_ns:
                    watch(self._status())
                    status_ns = now_ns + STATUS_NS
            if not self.peer.is_open:
                self._wind_down()
            self.peer.stop(None)
        finally:
            self._fit_record()

    def receive(self, packet: Packet) -> Answer | None:
        return None

    @abstractmethod
    def _advance(self, end_ns: int) -> bool:
        """Let one thing happen, and say whether the run goes on."""

    def _admit(self, reply: Reply, end: int, objection: str | None = None) -> list[Command]:
        """The commands that may go to the stimulator, of a reply to the packet that ends before `end`."""
        commands = self.command_log.enter(reply.index, self.events.now_ns, reply.commands)
        if end <= self.hello.baseline_samples:
            self.session_log.faults["commands_in_baseline"] += len(commands)
            objection = IN_BASELINE
        if not objection:
            return commands
        self.command_log.withhold(commands, objection)
        self.commands.sent += len(commands)
        return []

    def _ignore(self, reply: Reply) -> None:
        self.session_log.faults["replies_unasked"] += 1
        self._admit(reply, self.plan.samples, UNASKED)

    def _wind_down(self) -> None:
        """Finish the packet under way without stimulation, so that every pulse lies within the record."""
        sampled = self.sampled
        if sampled < self.plan.samples:
            self.peer.cut_short = self.peer.cut_short or "the controller stopped"
        cause = self.peer.cut_short or "the controller stopped"
        while self.sampled == sampled < self.plan.samples:
            self.command_log.halt(cause)
            self.events.step()
        self.command_log.halt(cause)

    def phase_trials(self) -> list[PhaseTrial]:
        return []

    def _fit_record(self) -> None:
        if self.sampled < (plan := self.plan).samples:
            self.plan = replace(plan, duration_s=plan.step_times.time_ns(self.sampled * plan.stride) / 1e9)
            self.log.end_at(self.sampled)
        self.tape.end_at(self.plan.steps)

    def _status(self) -> Status:
        return Status(
            self.events.now_ns / 1e9,
            self.plan.duration_s,
            self.sampled <= self.hello.baseline_samples,
            self._is_halted,
            len(self.log.pulses),
            self.session_log.recent_delay_ms,
            self.session_log.faults.total() + self.peer.port.faults.total(),
        )


class LockstepPatient(Patient):
    """Simulated time stands still until each packet is answered."""

    is_lockstep = True

    def __init__(self, plan: Plan, peer: Peer) -> None:
        super().__init__(plan, peer)
        self.session_log.faults["packets_repeated"] = 0
        self._answered = -1

    def receive(self, packet: Packet) -> Answer | None:
        size = len(packet.samples)
        if (reply := self._ask(packet)) is None:
            self.packets.arrived -= size
            self.packets.lost += size
            return None
        self._answered = packet.index
        commands = self._admit(reply, packet.index + size)
        return Answer({packet.index + size - 1: commands} if commands else {}, packet.index, _NO_ESTIMATE)

    def command(self, commands: list[Command], packet_number: int, arrival_ns: int | None) -> None:
        super().command(commands, packet_number, arrival_ns)
        for command in commands if arrival_ns is None else ():
            self.command_log.settle(command, "lost", DROPPED)

    def _advance(self, end_ns: int) -> bool:
        if goes_on := self.events.peek() < end_ns:
            self.events.step()
        return goes_on

    def _ask(self, packet: Packet) -> Reply | None:
        peer, repeat_ns = self.peer, None
        while peer.is_open:
            if repeat_ns is None or (peer.clock() >= repeat_ns and not peer.port.is_lossless):
                self.session_log.faults["packets_repeated"] += repeat_ns is not None
                peer.send(packet)
                repeat_ns = peer.clock() + REPEAT_NS
            if isinstance(reply := peer.listen(POLL_NS), Reply):
                if reply.index == packet.index:
                    return reply
                if reply.index != self._answered:  # else a repeat was answered as well as the original
                    self._ignore(reply)
        return None


class _Sent(NamedTuple):
    size: int
    due_ns: int  # the time of its last sample
    sent_ns: int


class RealTimePatient(Patient):
    """No event runs before its time on the wall clock, and a reply takes effect at the time it was read.

    A patient that falls behind skips nothing, so its samples keep their times and only leave late.
    """

    is_lockstep = False

    def __init__(self, plan: Plan, peer: Peer) -> None:
        super().__init__(plan, peer)
        self.session_log.faults.update(
            packets_sent_late=0, deadlines_missed=0, replies_stale=0, safety_stops=0
        )
        self._unanswered: OrderedDict[int, _Sent] = OrderedDict()

    def _advance(self, end_ns: int) -> bool:
        due_ns = int(min(self.events.peek(), end_ns))
        message = self.peer.listen(due_ns - self._elapsed_ns())
        now_ns = self._elapsed_ns()
        if isinstance(message, Reply):
            self.events.call_at(now_ns, Stage.COMMAND_ARRIVAL, self._take, message)
        if now_ns < due_ns:
            return True
        if goes_on := self.events.peek() < end_ns:
            self.events.step()
        return goes_on

    def _elapsed_ns(self) -> int:
        return self.peer.clock() - self._start_ns

    def send(self, packet: Packet) -> None:
        sent = _Sent(len(packet.samples), self.events.now_ns, self._elapsed_ns())
        if self.peer.is_open:
            self.peer.send(packet)
        self._unanswered[packet.index] = sent
        self.packets.in_flight += sent.size
        self.session_log.faults["packets_sent_late"] += sent.sent_ns - sent.due_ns > self._packet_ns
        self.events.call_at(sent.due_ns + self._stale_ns + 1, Stage.SAMPLE, self._expect, packet.index)

    def _expect(self, index: int) -> None:
        if index in self._unanswered:
            self.command_log.halt(SAFETY_STOP)
            self.session_log.faults["safety_stops"] += not self._is_halted
            self._is_halted = True

    def _take(self, reply: Reply) -> None:
        if reply.index not in self._unanswered:
            self._ignore(reply)
            return
        sent = self._settle(reply.index)
        end, round_trip_ns = reply.index + sent.size, self.events.now_ns - sent.due_ns
        is_fresh = round_trip_ns <= self._stale_ns
        self._is_halted &= not is_fresh
        self.session_log.faults["replies_stale"] += not is_fresh
        if end > self.hello.baseline_samples:
            self._time(sent, round_trip_ns, reply.compute_ns)
        commands = self._admit(reply, end, None if is_fresh else STALE)
        self.commands.sent += len(commands)
        self.stimulator.receive(commands)

    def _settle(self, index: int) -> _Sent:
        """Count this packet as received. Replies come in order, so those still waiting before it are lost."""
        while True:
            oldest, sent = self._unanswered.popitem(last=False)
            if oldest == index:
                self.packets.arrive(sent.size)
                return sent
            self.packets.in_flight -= sent.size
            self.packets.lost += sent.size

    def _time(self, sent: _Sent, round_trip_ns: int, compute_ns: int) -> None:
        self.session_log.delays_ns.append(round_trip_ns)
        self.session_log.faults["deadlines_missed"] += round_trip_ns > self._packet_ns
        # One clock cannot time one direction, so the two are taken as equal once the packet has left.
        away_ns = max(0, sent.due_ns + round_trip_ns - sent.sent_ns)
        compute_ns = min(compute_ns, away_ns)
        back_ns = (away_ns - compute_ns) // 2
        self.packets.delays_ns.append(round_trip_ns - compute_ns - back_ns)
        self.log.compute_ns.append(compute_ns)
        self.commands.delays_ns.append(back_ns)
