"""The closed loop in simulated time, a packet at a time.

source ──► amplifier ──► link ──► controller ──► link ──► stimulator
  ▲                                                           │
  └──────────────────── delivered pulses ─────────────────────┘

`batching.py` gives the same results faster, and `assembly.py` chooses between the two.
"""

from collections.abc import Sequence

from closedloop.core.logbook import Logbook
from closedloop.core.progress import REPORTS, Progress
from closedloop.core.timing import EventQueue, Stage
from closedloop.core.values import Command, Packet, Pulse
from closedloop.devices.link import CommandLink, Traffic
from closedloop.devices.stimulator import Stimulator
from closedloop.engine.controller import Responder
from closedloop.engine.loop import Loop
from closedloop.engine.tape import Tape
from closedloop.engine.timetable import Timetable
from closedloop.scenario.plan import Plan


class Simulation(Loop):
    """The public methods are the arrows of the diagram, in order. A subclass may replace any of them."""

    commands: CommandLink
    _marks_pulses = True

    def __init__(self, plan: Plan, controller: Responder) -> None:
        scenario = plan.scenario
        self.plan, self.events, self.timetable = plan, EventQueue(), Timetable(plan)
        self.amplifier, self.packets = plan.build_amplifier(), Traffic()
        self.controller, self.commands = controller, CommandLink(scenario.link, plan.streams)
        self.stimulator = Stimulator(scenario.stimulator, self.events, plan.clock, self.deliver)
        self.log, self.tape = Logbook(plan.samples), Tape(plan)
        self.packet_samples, self.sampled = scenario.link.packet_samples, 0
        self._steps = 0
        self._progress: Progress = lambda done: None
        self.await_packet(0)

    def run(self, progress: Progress) -> None:
        self._progress = progress
        self.events.run_until(self.plan.end_ns)
        self.tape.run_until(self.plan.steps)
        progress(1.0)
        for part in (self.timetable, self.events, self.stimulator):
            part.release()

    def await_packet(self, number: int) -> None:
        self.events.call_at(self.timetable.sent_ns(number), Stage.SAMPLE, self._take_packet, number)

    def _take_packet(self, number: int) -> None:
        self.send(self.measure(number, number + 1))
        if number + 1 < self.timetable.packets:
            self.await_packet(number + 1)

    def measure(self, first: int, stop: int) -> Packet:
        """Run the source and the amplifier through the packets with these numbers."""
        first_step, packets = self._steps, self.timetable.packets
        self.sampled = min(stop * self.packet_samples, len(self.log.measured))
        self._steps = (self.sampled - 1) * self.plan.stride + 1
        self.tape.run_until(self._steps)
        samples = self.amplifier.process(self.tape.signal[first_step : self._steps])
        packet = Packet(first * self.packet_samples, samples, self.amplifier.take_marks(self.sampled - 1))
        self.log.packet(packet)
        if stop * REPORTS // packets > first * REPORTS // packets:
            self._progress(stop / packets)
        return packet

    def send(self, packet: Packet) -> None:
        number = packet.index // self.packet_samples
        if self._depart(packet):
            self.events.call_at(self.timetable.arrival_ns(number), Stage.PACKET_ARRIVAL, self.answer, packet)

    def answer(self, packet: Packet) -> None:
        self.packets.arrive(len(packet.samples))
        if answer := self.controller.receive(packet):
            for last, commands in answer.by_packet.items():
                number = last // self.packet_samples
                arrival_ns = self.commands.depart(len(commands), number, self.timetable.answered_ns(number))
                self.command(commands, number, arrival_ns)
            self.log.estimate(answer.index, answer.estimate)
        self.log.compute_ns.frombytes(self.timetable.compute_ns[self._numbers(packet)].tobytes())

    def command(self, commands: list[Command], packet_number: int, arrival_ns: int | None) -> None:
        """Carry an answer to the stimulator. `arrival_ns` is None if the link loses it."""
        if arrival_ns is not None:
            self.events.call_at(arrival_ns, Stage.COMMAND_ARRIVAL, self._hand_over, commands)

    def _hand_over(self, commands: list[Command]) -> None:
        self.commands.arrive(len(commands))
        self.stimulator.receive(commands)

    def deliver(self, pulse: Pulse, repeats_ns: Sequence[int]) -> None:
        self.log.pulses.add(pulse, repeats_ns)
        self.tape.stimulate(pulse, repeats_ns)
        if self._marks_pulses:
            self.amplifier.disturb(pulse, *map(self.plan.step_times.position, [pulse.time_ns, *repeats_ns]))

    def _depart(self, packet: Packet) -> bool:
        """Count a packet onto the link, and say whether it will arrive."""
        numbers, size = self._numbers(packet), len(packet.samples)
        self.packets.sent += size
        if self.timetable.lost[numbers.start]:
            self.packets.lost += size
            return False
        self.packets.in_flight += size
        self.packets.delays_ns.frombytes(self.timetable.link_ns[numbers].tobytes())
        return True

    def _numbers(self, packet: Packet) -> slice:
        size = self.packet_samples
        return slice(packet.index // size, -(-(packet.index + len(packet.samples)) // size))
