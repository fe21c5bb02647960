"""The closed loop in simulated time.

source ──► amplifier ──► link ──► controller ──► link ──► stimulator
  ▲                                                           │
  └──────────────────── delivered pulses ─────────────────────┘
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

from closedloop.core.logbook import Logbook
from closedloop.core.snapshot import Snapshot
from closedloop.core.spans import spans
from closedloop.core.timing import EventQueue, NominalLoop, PastEvent, Stage, nanoseconds
from closedloop.core.values import Command, Packet, Pulse
from closedloop.devices.amplifier import Amplifier
from closedloop.devices.link import CommandLink, Traffic
from closedloop.devices.stimulator import Stimulator
from closedloop.engine.controller import Controller, Responder
from closedloop.engine.lookahead import Lookahead, allows_batches
from closedloop.engine.loop import Loop
from closedloop.engine.tape import Tape
from closedloop.engine.timetable import Timetable
from closedloop.estimators.base import Estimator
from closedloop.policies.base import PolicySetup
from closedloop.policies.controls import ControlSettings, Playing
from closedloop.scenario.plan import Plan

Progress = Callable[[float], None]

_PROGRESS_REPORTS = 100


class Simulation(Loop):
    """Packets are taken in batches where `lookahead.py` shows that no result can change.

    A `controller` from outside gets each packet alone, at the time of its arrival.
    """

    commands: CommandLink[list[Command]]
    _not_state = "_timetable", "_lookahead", "_progress"

    def __init__(self, plan: Plan, controller: Responder | None = None) -> None:
        scenario = plan.scenario
        self.plan, self._events, self._timetable = plan, EventQueue(), Timetable(plan)
        self.amplifier, self.packets = plan.build_amplifier(), Traffic()
        own = None if controller else self._own_controller()
        self.controller = controller or own  # type: ignore[assignment]
        self.stimulator = Stimulator(scenario.stimulator, self._events, plan.clock, self._deliver)
        self.commands = CommandLink(scenario.link, self.stimulator.receive, self._events, plan.streams)
        self.log = Logbook(plan.samples)
        if isinstance(scenario.policy, ControlSettings):
            self.stimulator.play(iter(_programme(plan, scenario.policy)))
        self.tape = Tape(plan)

        self._packet_samples, self._samples, self._steps = scenario.link.packet_samples, plan.samples, 0
        self._progress: Progress = lambda done: None
        self._bookmark: Snapshot | None = None
        self._lookahead = None
        if own and allows_batches(plan):
            self._lookahead = Lookahead(plan, self._timetable, own, self.tape.responds)
        self._await(0)

    def run(self, progress: Progress) -> None:
        self._progress = progress
        self._events.run(until=self.plan.end_ns)
        self.tape.run_until(self.plan.steps)
        progress(1.0)
        del self._timetable, self._lookahead, self._bookmark  # the analysis can use their memory

    def _own_controller(self) -> Controller:
        return build_controller(self.plan, self.amplifier)

    def _await(self, first: int) -> None:
        due_ns = self._lookahead.due_ns(first) if self._lookahead else self._timetable.sent_ns(first)
        self._events.call_at(due_ns, Stage.SAMPLE, self._sample, first)

    def _sample(self, first: int) -> None:
        lookahead, packets = self._lookahead, self._timetable.packets
        stop = lookahead.stop(first, self._events.now_ns) if lookahead else first + 1
        try:
            self._take_batch(first, stop)
        except PastEvent:
            if not (lookahead and self._bookmark):
                raise
            self._bookmark.restore()
            lookahead.retreat()
            self._await(first)
            return
        if stop * _PROGRESS_REPORTS // packets > first * _PROGRESS_REPORTS // packets:
            self._progress(stop / packets)
        self._bookmark = None
        if stop < packets:
            self._bookmark = lookahead.venture(stop, self) if lookahead else None
            self._await(stop)

    def _take_batch(self, first: int, stop: int) -> None:
        size, first_step = self._packet_samples, self._steps
        last = min(stop * size, self._samples) - 1
        self._steps = last * self.plan.stride + 1
        self.tape.run_until(self._steps)
        samples = self.amplifier.process(self.tape.signal[first_step : self._steps])
        batch = Packet(
            first * size, samples, self.amplifier.take_marks(last), size if stop > first + 1 else None
        )
        self.log.packet(batch)
        self._send(batch)

    def _send(self, batch: Packet) -> None:
        timetable, traffic = self._timetable, self.packets
        traffic.sent += len(batch.samples)
        for first, stop, part in self._parts(batch):
            if timetable.lost[first]:
                traffic.lost += len(part.samples)
                continue
            traffic.in_flight += len(part.samples)
            traffic.delays_ns.frombytes(timetable.link_ns[first:stop].tobytes())
            if not self._lookahead:
                self._events.call_at(
                    timetable.arrival_ns(first), Stage.PACKET_ARRIVAL, self._answer, part, first, stop
                )
            elif first < timetable.first_too_late:
                self._answer(part, first, stop)

    def _parts(self, batch: Packet) -> Iterator[tuple[int, int, Packet]]:
        """The batch in runs of packets that share a fate: they arrive, are lost, or outlast the run."""
        timetable, size = self._timetable, self._packet_samples
        first, stop = batch.index // size, -(-(batch.index + len(batch.samples)) // size)
        if not batch.each or not (self.plan.scenario.link.loss or stop > timetable.first_too_late):
            yield first, stop, batch
            return
        starts, stops = spans(timetable.lost[first:stop])
        cuts = {first, stop, *(first + starts).tolist(), *(first + stops).tolist()}
        for start, end in pairwise(sorted(cuts | {min(max(timetable.first_too_late, first), stop)})):
            yield start, end, batch.part(start * size, end * size)

    def _answer(self, packets: Packet, first: int, stop: int) -> None:
        self.packets.in_flight -= len(packets.samples)
        self.packets.arrived += len(packets.samples)
        self.log.compute_ns.frombytes(self._timetable.compute_ns[first:stop].tobytes())
        if answer := self.controller.receive(packets):
            self.log.estimate(answer.index, answer.estimate)
            for last, commands in answer.by_packet.items():
                number = last // self._packet_samples
                if self._lookahead:
                    self._lookahead.note_command(number)
                self.commands.send(commands, len(commands), number, self._timetable.answered_ns(number))

    def _deliver(self, pulse: Pulse) -> None:
        self.log.pulse(pulse)
        self.tape.stimulate(pulse)
        self.amplifier.disturb(pulse, self.plan.step_times.position(pulse.time_ns))


def _programme(plan: Plan, control: ControlSettings) -> list[Pulse]:
    assert plan.donor is not None
    loop = Simulation(plan.donor)
    with loop.tape:
        loop.run(lambda done: None)
    start_ns = min([nanoseconds(s=plan.baseline_s), *loop.log.pulse_times_ns[:1]])
    burst_rate_hz, generator = plan.scenario.stimulator.burst_rate_hz, plan.streams.generator("control")
    playing = Playing(start_ns, plan.end_ns, burst_rate_hz, plan.recording is not None, generator)
    return control.programme(list(loop.log.pulses()), playing)


def build_controller(
    plan: Plan, amplifier: Amplifier, build_estimator: Callable[[float, float], Estimator] | None = None
) -> Controller:
    """The scenario's estimator and policy, told the loop's nominal timing and nothing else."""
    scenario, link = plan.scenario, plan.scenario.link
    loop = NominalLoop(
        sample_rate_hz=plan.sample_rate_hz,
        packet_samples=link.packet_samples,
        delay_ns=nominal_delay_ns(plan),
        jitter_ns=nanoseconds(ms=link.loop_jitter_ms),
        amplifier_response=amplifier.response,
    )
    policy = scenario.policy.build(
        PolicySetup(loop, scenario.estimator.band_hz, plan.streams.generator("policy"))
    )
    fs = plan.sample_rate_hz
    cleaner = scenario.cleaning.build(fs)
    estimator = (build_estimator or scenario.estimator.build)(
        fs, policy.horizon_s + cleaner.delay_samples / fs
    )
    return Controller(cleaner, estimator, policy, plan.baseline_samples)


def nominal_delay_ns(plan: Plan) -> int:
    link, compute_ms = plan.scenario.link, plan.scenario.controller.compute_ms
    return sum(nanoseconds(ms=ms) for ms in (link.latency_ms, compute_ms, link.mean_command_ms))


def run_sham(plan: Plan, progress: Progress) -> Tape:
    """The source with the same noise and no pulses. Nothing else in the loop can reach it."""
    with Tape(plan) as tape:
        for part in range(1, _PROGRESS_REPORTS + 1):
            tape.run_until(plan.steps * part // _PROGRESS_REPORTS)
            progress(part / _PROGRESS_REPORTS)
    return tape
