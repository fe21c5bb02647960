"""The other side of a session, from its first message to its last."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from closedloop.core.errors import InputError
from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.engine.assembly import nominal_delay_ns
from closedloop.hardware.messages import DisconnectedError, End, Foreign, Hello, Message, Port, Ready
from closedloop.scenario.plan import Plan

POLL_NS = 100_000_000  # the longest wait, so that Ctrl-C and silence are noticed
REPEAT_NS = 250_000_000

_STALE_MARGIN_MS = 50
_PARTING_SHARE = 0.1  # of the timeout


@dataclass(frozen=True)
class Patience:
    wait_s: float = 60.0  # for the peer to appear
    timeout_s: float = 10.0  # of silence, after which the run ends
    stale_ms: float | None = None  # the age of samples at which stimulation stops

    def stale_ns(self, plan: Plan) -> int:
        if self.stale_ms is None:
            return nominal_delay_ns(plan) + nanoseconds(ms=_STALE_MARGIN_MS)
        return nanoseconds(ms=self.stale_ms)


class Peer:
    """Whatever ends a session closes this, and `cut_short` then says why unless the run was complete."""

    def __init__(
        self, port: Port, name: str, patience: Patience, clock: Callable[[], int] = time.perf_counter_ns
    ) -> None:
        self.port, self.patience, self.clock, self._name = port, patience, clock, name
        self.is_open, self._has_left = True, False
        self.cut_short: str | None = None
        self._silence_ns, self._heard_ns = nanoseconds(s=patience.timeout_s), 0

    def await_ready(self, hello: Hello) -> None:
        self._await((Ready,), hello, "Start `closedloop control` or your own controller")

    def await_hello(self) -> Hello | Foreign:
        hello = self._await((Hello, Foreign), None, "Start the source and check the name")
        assert isinstance(hello, Hello | Foreign)
        return hello

    def start(self, packet_ns: int) -> int:
        """Count silence from now, which is returned. The time between two packets is not silence."""
        self._silence_ns, self._heard_ns = nanoseconds(s=self.patience.timeout_s) + packet_ns, self.clock()
        return self._heard_ns

    def send(self, message: Message) -> None:
        try:
            self.port.send(message)
        except DisconnectedError:
            self._leave(f"the {self._name} disconnected")

    def listen(self, timeout_ns: int) -> Message | None:
        try:
            message = self.port.receive(max(0, min(timeout_ns, POLL_NS)) / NS_PER_S)
        except DisconnectedError:
            self._leave(f"the {self._name} disconnected")
            return None
        if message is None:
            if self.clock() - self._heard_ns > self._silence_ns:
                self._leave(f"the {self._name} was silent for {self.patience.timeout_s:g} s")
            return None
        self._heard_ns = self.clock()
        if isinstance(message, End):
            self._leave(None if message.is_complete else f"the {self._name} stopped")
        return message

    def stop(self, reason: str | None) -> None:
        """End the session from this side. A signal handler may call this."""
        if self.is_open:
            self.is_open, self.cut_short = False, reason

    def part(self, expects_answer: bool) -> None:
        """Say that the run is over, and give the peer a moment to say the same."""
        for _ in range(1 + nanoseconds(s=_PARTING_SHARE * self.patience.timeout_s) // REPEAT_NS):
            self.send(End(self.cut_short is None))
            deadline_ns = self.clock() + REPEAT_NS
            while expects_answer and not self._has_left and self.clock() < deadline_ns:
                self.listen(POLL_NS)
            if self._has_left or not expects_answer:
                return

    def _leave(self, reason: str | None) -> None:
        self._has_left = True
        self.stop(reason)

    def _await(self, kinds: tuple[type, ...], greeting: Hello | None, remedy: str) -> Message:
        port, repeat_ns = self.port, self.clock()
        deadline_ns = repeat_ns + nanoseconds(s=self.patience.wait_s)
        with suppress(DisconnectedError):
            while (now_ns := self.clock()) < deadline_ns:
                if greeting and now_ns >= repeat_ns:
                    port.send(greeting)
                    repeat_ns = now_ns + REPEAT_NS
                if (message := port.receive(POLL_NS / NS_PER_S)) and isinstance(message, kinds):
                    return message
                if isinstance(message, Hello) and greeting and greeting.rig:
                    port.send(greeting.rig)  # only on request, as a controller need not know this message
            if port.faults["frames_of_another_version"]:
                remedy = "Its frames are of another version of the protocol. Upgrade the older side"
            elif port.faults["frames_corrupt"]:
                remedy = "What arrived was not frames. Check --baud and what the port is connected to"
            elif port.transport == "lsl":
                remedy += " (on another computer it needs --lab-network)"
            raise InputError(
                f"No {self._name} appeared on {port.transport} {port.address!r} within "
                f"{self.patience.wait_s:g} s. {remedy}, or raise --wait."
            )
        raise InputError(f"The {self._name} disconnected before the run began. Start it again.")
