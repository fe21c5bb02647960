"""Whole sessions: check, compile, meet the peer, run and save."""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from closedloop.analysis.documents.session import RecordedMetrics
from closedloop.core import storage
from closedloop.core.errors import InputError
from closedloop.core.settings import SettingError
from closedloop.hardware import folder as disk
from closedloop.hardware import lsl
from closedloop.hardware.control import Control
from closedloop.hardware.handshake import hello_of
from closedloop.hardware.lsl_control import ControlPort
from closedloop.hardware.lsl_patient import PatientPort
from closedloop.hardware.messages import Foreign, Hello, Port
from closedloop.hardware.patient import LockstepPatient, Patient, RealTimePatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.scoring import close_record
from closedloop.hardware.serial_line import PseudoTerminal, SerialDevice, SerialPort, check_capacity
from closedloop.hardware.session_log import Status
from closedloop.hardware.warm_up import warm_up_controller, warm_up_patient
from closedloop.policies.controls import ControlSettings
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import MAX_STEPS, Plan

INTERRUPTED = "it was interrupted"


@dataclass(frozen=True)
class Lsl:
    name: str
    lab_network: bool = False
    channel: str | None = None


@dataclass(frozen=True)
class Serial:
    path: str
    baud: int


@dataclass(frozen=True)
class Pty:
    link: Path


@dataclass(frozen=True)
class Ttl:
    path: str
    baud: int
    byte: int


@dataclass(frozen=True)
class HardwareSession:
    scenario: Scenario
    folder: Path
    patience: Patience
    watch: Callable[[Status | str], None]  # is told each stage in words, and the status while the loop runs

    def patient(self, line: Lsl | Serial | Pty, lockstep: bool) -> tuple[Path, RecordedMetrics]:
        """Serve one controller, and return the result's folder and its metrics."""
        _refuse_yoked(self.scenario)
        plan = Plan.of(self.scenario)
        with ExitStack() as stack:
            port = stack.enter_context(self._patient_port(line, plan, lockstep))
            self.watch("Compiling")
            warm_up_patient(plan)
            peer = Peer(port, "controller", self.patience)
            loop = LockstepPatient(plan, peer) if lockstep else RealTimePatient(plan, peer)
            stack.enter_context(loop.tape)
            stack.enter_context(_without_long_collections())
            self.watch(f"Waiting for a controller on {port.transport} {port.address}")
            peer.await_ready(loop.hello)
            return self._run(loop, stack)

    def control(self, line: Lsl | Serial, ttl: Ttl | None) -> tuple[Path, RecordedMetrics]:
        """Control one stream, and return the result's folder and its metrics."""
        _refuse_yoked(self.scenario)
        if self.scenario.estimator.finds_band:
            raise SettingError(
                "estimator.band_hz",
                'a live controller is built before its baseline, so it cannot find the band "auto". Record '
                "the stream, see its peak with `closedloop inspect`, and give the band in Hz.",
            )
        with ExitStack() as stack:
            trigger = None
            if ttl:
                box = stack.enter_context(closing(SerialDevice(ttl.path, ttl.baud)))
                trigger = partial(box.write, bytes([ttl.byte]))
            port = stack.enter_context(self._control_port(line))
            peer = Peer(port, "source", self.patience)
            self.watch(f"Waiting for a source on {port.transport} {port.address}")
            source = peer.await_hello()
            if ttl and isinstance(source, Hello) and source.lockstep:
                raise InputError("--trigger needs the wall clock. Start the patient without --lockstep.")
            plan = plan_for(self.scenario, source)
            self.watch("Compiling")
            warm_up_controller(plan)
            loop = Control(plan, peer, source, trigger)
            stack.enter_context(_without_long_collections())
            return self._run(loop, stack)

    def _patient_port(self, line: Lsl | Serial | Pty, plan: Plan, lockstep: bool) -> Port:
        if isinstance(line, Lsl):
            return PatientPort(lsl.load(line.lab_network), line.name, plan)
        check_capacity(hello_of(plan, lockstep), line.baud if isinstance(line, Serial) else None)
        if isinstance(line, Pty):
            return SerialPort(PseudoTerminal(line.link), str(line.link))
        return self._serial_port(line)

    def _control_port(self, line: Lsl | Serial) -> Port:
        if isinstance(line, Serial):
            return self._serial_port(line)
        size = self.scenario.link.packet_samples
        return ControlPort(lsl.load(line.lab_network), line.name, line.channel, size)

    def _serial_port(self, line: Serial) -> Port:
        self.watch(f"Waiting for the port {line.path}")
        return SerialPort(SerialDevice(line.path, line.baud, self.patience.wait_s), line.path)

    def _run(self, loop: Patient | Control, connection: ExitStack) -> tuple[Path, RecordedMetrics]:
        planned, peer, failure = loop.plan, loop.peer, None
        with _stopped_by_signals(peer):
            try:
                loop.serve(self.watch)
            except Exception as error:  # such as a flat baseline, or a fault in a user's own class
                failure = error
                peer.stop(str(error) or type(error).__name__)
            peer.part(expects_answer=isinstance(loop, Patient) or isinstance(loop.source, Hello))
            connection.close()
            if isinstance(loop, Control):
                close_record(loop)
            self.watch("Scoring")
            folder = _still_free(self.folder)
            metrics = disk.save(loop, planned, folder)
        if isinstance(failure, InputError):
            raise InputError(f"{failure} What was recorded is in {folder}.")
        if failure:
            failure.add_note(f"What was recorded is in {folder}.")
            raise failure
        return folder, metrics


def plan_for(scenario: Scenario, source: Hello | Foreign) -> Plan:
    """The controller's plan. A scenario that leaves the sample rate open takes the stream's."""
    if scenario.amplifier.sample_rate_hz is None:
        scenario = scenario.with_values({"amplifier.sample_rate_hz": source.sample_rate_hz})
    _require("amplifier.sample_rate_hz", scenario.amplifier.sample_rate_hz or 0, source.sample_rate_hz)
    if isinstance(source, Foreign):
        return Plan.of(scenario)
    _require("link.packet_samples", scenario.link.packet_samples, source.packet_samples)
    if source.samples > MAX_STEPS:
        raise InputError(f"The source offers {source.samples:,} samples. Shorten its run to {MAX_STEPS:,}.")
    plan = Plan.of(scenario)
    if (ours := hello_of(plan, source.lockstep).baseline_samples) != source.baseline_samples:
        _require("baseline_s", ours / plan.sample_rate_hz, source.baseline_samples / plan.sample_rate_hz)
    return plan


def _still_free(folder: Path) -> Path:
    """`folder`, or the next name if it was taken while the session ran."""
    try:
        storage.check_free(folder)
    except InputError:
        return storage.unused(folder)
    return folder


def _require(key: str, ours: float, theirs: float) -> None:
    if not abs(ours - theirs) <= 1e-9 * ours:
        raise SettingError(
            key, f"the scenario has {ours:.10g} and the source {theirs:.10g}. Give --set {key}={theirs:.10g}."
        )


def _refuse_yoked(scenario: Scenario) -> None:
    if isinstance(scenario.policy, ControlSettings):
        raise SettingError(
            "policy.kind",
            "a yoked control plays back another run's pulses, so it has no controller to connect. Use "
            '`closedloop run`, or the policy "random-intermittent".',
        )


@contextmanager
def _without_long_collections() -> Iterator[None]:
    """Hide what exists so far from the garbage collector, which takes many packets' time to look at it."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def _stopped_by_signals(peer: Peer) -> Iterator[None]:
    """Have Ctrl-C and termination end the run between two events, where all its counts agree.

    Once it has ended they do nothing, so that a second Ctrl-C cannot cost the recording.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, lambda *_: peer.stop(INTERRUPTED)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
