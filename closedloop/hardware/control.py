"""The simulation's controller on a live stream.

A local stimulator follows the commands in the stream's own time. It makes the triggers, and its pulses
are the ones scored when the source marks none.
"""

import math
from array import array
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from closedloop.core.logbook import Logbook
from closedloop.core.timing import DeviceClock, EventQueue, Stage, Ticks, nanoseconds
from closedloop.core.values import Command, Mark, Packet, Pulse
from closedloop.devices.link import Traffic
from closedloop.devices.stimulator import Stimulator
from closedloop.engine.assembly import build_controller, nominal_delay_ns
from closedloop.engine.loop import Loop
from closedloop.hardware.command_log import SAFETY_STOP, STALE, CommandLog
from closedloop.hardware.messages import Foreign, Hello, Ready, Reply, Rig
from closedloop.hardware.peer import POLL_NS, Peer
from closedloop.hardware.sample_clock import SampleClock
from closedloop.hardware.session_log import STATUS_NS, SessionLog, Status, Watcher
from closedloop.scenario.plan import Plan

Trigger = Callable[[], bool]  # sends one, and says whether it went out

_TRIGGER_TOLERANCE_NS = 2_000_000


class Control(Loop):
    def __init__(
        self, plan: Plan, peer: Peer, source: Hello | Foreign, trigger: Trigger | None = None
    ) -> None:
        scenario = plan.scenario
        self.plan, self.peer, self.source, self._trigger = plan, peer, source, trigger
        self._is_foreign = isinstance(source, Foreign)
        self.is_lockstep = isinstance(source, Hello) and source.lockstep
        self._samples = source.samples if isinstance(source, Hello) else plan.samples
        self._baseline_samples = plan.baseline_samples
        self._events, self.ticks, self.sample_clock = EventQueue(), Ticks(plan.sample_rate_hz), SampleClock()

        self.amplifier = plan.build_amplifier()
        self.controller = build_controller(plan, self.amplifier)
        self.stimulator = Stimulator(scenario.stimulator, self._events, DeviceClock(), self._deliver)
        self.command_log = CommandLog(self.stimulator, self._events, DeviceClock())
        self.packets, self.commands, self.log = Traffic(), Traffic(), Logbook(self._samples)
        self.session_log = SessionLog(Counter(packets_malformed=0))
        if not self.is_lockstep:
            self.session_log.faults.update(deadlines_missed=0, packets_stale=0, safety_stops=0)
        if trigger:
            self.session_log.faults["triggers_skipped"] = 0
        self.pulses: list[Pulse] = []  # of the local stimulator
        self.marks: list[Mark] = []  # of the source
        self.backlogs_ns, self.stamp_ages_ns = array("q"), array("q")
        self.next_index = 0

        # The delays that cannot be seen from here. A patient measures its own, and marks its pulses.
        unseen_ns = nominal_delay_ns(plan) - nanoseconds(ms=scenario.controller.compute_ms)
        self._lead_ns = unseen_ns if self._is_foreign else 0
        self._packet_ns = self.ticks.time_ns(scenario.link.packet_samples)
        self._stale_ns = peer.patience.stale_ns(plan)
        self._stall_ns = 0  # when the stream counts as stalled, on the timeline
        self._unmarked: deque[Mark] = deque()
        self._reply, self._is_halted = Reply(-1, []), False
        self._train_hz: float | None = None

    def serve(self, watch: Watcher) -> None:
        """Answer packets until the run is complete or the peer is closed."""
        peer = self.peer
        self._greet()
        status_ns = peer.start(self._packet_ns)
        try:
            while peer.is_open:
                message = peer.listen(self._wait_ns())
                now_ns = peer.clock()
                if isinstance(message, Packet):
                    self._take(message, now_ns)
                elif isinstance(message, Hello):
                    self._greet()
                elif isinstance(message, Rig) and isinstance(self.source, Hello):
                    self.source = replace(self.source, rig=message)
                if peer.is_open and self.next_index and not self.is_lockstep:
                    self._keep_time()
                if now_ns >= status_ns:
                    watch(self._status())
                    status_ns = now_ns + STATUS_NS
        finally:
            self._stop_train()
            if len(rest := peer.port.unread()[: self._samples - self.next_index]):
                self._record(Packet(self.next_index, rest), self.next_index + len(rest))

    def _greet(self) -> None:
        if self.next_index:
            self.peer.stop("the source started another run")
            return
        if isinstance(self.source, Hello) and not self.source.rig:
            self.peer.send(self.source)  # which asks for the rig
        self.peer.send(Ready())

    def _take(self, packet: Packet, arrived_ns: int) -> None:
        if self._is_foreign:
            packet.samples = packet.samples[: self._samples - packet.index]
            packet.marks = self._own_marks(packet.index + len(packet.samples) - 1)
        end = packet.index + len(packet.samples)
        if end > self._samples or (packet.marks and not _are_sound(packet.marks, end)):
            self.session_log.faults["packets_malformed"] += 1
        elif packet.index == self._reply.index and self.is_lockstep:
            self.peer.send(self._reply)  # the reply was lost, so the patient asks again
        elif packet.index < self.next_index:
            self.controller.receive(packet)  # which counts and discards it
            self._reply = Reply(packet.index, [])
            self.peer.send(self._reply)
        else:
            self._answer(packet, end, arrived_ns)
            if self._is_foreign and end == self._samples:
                self.peer.stop(None)

    def _answer(self, packet: Packet, end: int, arrived_ns: int) -> None:
        last_ns = self.ticks.time_ns(end - 1)
        try:
            answer = self.controller.receive(packet)
            commands = answer.commands if answer else []
            compute_ns = self.peer.clock() - arrived_ns
            backlog_ns = 0 if self.is_lockstep else self.sample_clock.observe(last_ns, arrived_ns)
            age_ns = max(backlog_ns + self._lead_ns, self.peer.port.stamp_age_ns) + compute_ns
            is_fresh = self.is_lockstep or age_ns <= self._stale_ns
            self._reply = Reply(packet.index, commands if is_fresh else [], compute_ns)
            self.peer.send(self._reply)
            answered_ns = self.peer.clock() - arrived_ns
        finally:
            self._record(packet, end)

        # The reply has left, so nothing from here on delays it.
        if answer:
            self.log.estimate(answer.index, answer.estimate)
        acts_ns = last_ns if self.is_lockstep else last_ns + backlog_ns + answered_ns + self._lead_ns
        commands = self.command_log.enter(packet.index, acts_ns, commands)
        if is_fresh:
            self._is_halted, self._stall_ns = False, last_ns + self._packet_ns + self._stale_ns
            self._follow(commands, acts_ns)
        else:
            self.session_log.faults["packets_stale"] += 1
            self.commands.sent += len(commands)
            self.command_log.withhold(commands, STALE)
            self._halt(acts_ns)
        if self.is_lockstep:
            self._run_until(acts_ns)
        elif answer:
            self._time(backlog_ns, answered_ns)

    def _record(self, packet: Packet, end: int) -> None:
        self.log.packet(packet)
        self.marks += packet.marks
        self.packets.lost += packet.index - self.next_index
        self.packets.arrived += len(packet.samples)
        self.next_index = end

    def _time(self, backlog_ns: int, answered_ns: int) -> None:
        self.backlogs_ns.append(backlog_ns)
        self.log.compute_ns.append(answered_ns)
        self.session_log.delays_ns.append(answered_ns)
        self.session_log.faults["deadlines_missed"] += backlog_ns + answered_ns > self._packet_ns
        if age_ns := self.peer.port.stamp_age_ns:
            self.stamp_ages_ns.append(age_ns)

    def _follow(self, commands: list[Command], time_ns: int) -> None:
        for command in commands:
            if command.train_hz is not None:
                self._train_hz = command.train_hz if command.level else None
        if commands:
            self.commands.sent += len(commands)
            self._run_until(time_ns - 1)
            time_ns = max(time_ns, self._events.now_ns)
            self._events.call_at(time_ns, Stage.COMMAND_ARRIVAL, self.stimulator.receive, commands)
            self._events.step()

    def _now_ns(self) -> int:
        """The device time at which something sent now would act."""
        return self.sample_clock.device_ns(self.peer.clock()) + self._lead_ns

    def _wait_ns(self) -> int:
        if self.is_lockstep or self._is_halted or not self.next_index:
            return POLL_NS
        due_ns = min(self._events.peek(), self._stall_ns) if self._trigger else self._stall_ns
        return int(due_ns) - self._now_ns()

    def _keep_time(self) -> None:
        if (now_ns := self._now_ns()) < self._stall_ns:
            self._run_until(now_ns)
        else:
            self._halt(now_ns)

    def _run_until(self, time_ns: int) -> None:
        while self._events.peek() <= time_ns:
            self._events.step()

    def _halt(self, now_ns: int) -> None:
        if not self._is_halted:
            self._is_halted = True
            self.session_log.faults["safety_stops"] += 1
            self._stop_train()
            self._run_until(min(now_ns, self._stall_ns))
            self.command_log.halt(SAFETY_STOP)

    def _stop_train(self) -> None:
        """Tell a reader of the commands not to wait for the lease to run out. A patient needs no telling."""
        if self._train_hz and self._is_foreign:
            stop = Command(level=0.0, train_hz=self._train_hz, lease_ns=1)
            self.peer.send(Reply(self._reply.index, [stop]))
            (stop,) = self.command_log.enter(self._reply.index, self._now_ns(), [stop])
            self.command_log.settle(stop, "delivered", "")
            self.commands.sent += 1
            self.stimulator.delivered += 1
        self._train_hz = None

    def _deliver(self, pulse: Pulse, repeats_ns: Sequence[int]) -> None:
        assert not repeats_ns  # these events are stepped one by one
        if self._trigger:
            now_ns = self._now_ns()
            spacing_ns = self.plan.scenario.stimulator.spacing_ns
            is_too_soon = self.pulses and now_ns - self.pulses[-1].time_ns < spacing_ns
            if now_ns - pulse.time_ns > _TRIGGER_TOLERANCE_NS or is_too_soon or not self._send(self._trigger):
                self.session_log.faults["triggers_skipped"] += 1
                return
            pulse = replace(pulse, time_ns=now_ns)
        self.pulses.append(pulse)
        if self._is_foreign:
            self._unmarked.append(Mark(self.ticks.position(pulse.time_ns), pulse.amplitude_ma))

    def _send(self, trigger: Trigger) -> bool:
        try:
            return self.peer.is_open and trigger()
        except OSError:
            self.peer.stop("the trigger's port was lost")
            return False

    def _own_marks(self, last_index: int) -> tuple[Mark, ...]:
        if not self._trigger:  # which keeps the timeline up to date
            self._run_until(min(self.ticks.time_ns(last_index), self._stall_ns))
        marks = []
        while self._unmarked and self._unmarked[0].position < last_index:
            marks.append(self._unmarked.popleft())
        return tuple(marks)

    def _status(self) -> Status:
        return Status(
            self.next_index / self.ticks.rate_hz,
            self._samples / self.ticks.rate_hz,
            self.next_index <= self._baseline_samples,
            self._is_halted,
            len(self.marks),
            self.session_log.recent_delay_ms,
            self.session_log.faults.total() + self.peer.port.faults.total(),
        )


def _are_sound(marks: tuple[Mark, ...], end: int) -> bool:
    return all(0 <= mark.position < end and math.isfinite(mark.amplitude_ma) for mark in marks)
