"""A port on a clock of its own, on which a test plays the other side, and checks that tests share."""

import heapq
import itertools
import sys
import time

import numpy as np
from support import scenario

from closedloop.core.values import Packet
from closedloop.hardware.control import Control
from closedloop.hardware.messages import DisconnectedError, Foreign, Port, Reply
from closedloop.hardware.patient import RealTimePatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.scenario.plan import Plan

MS = 1_000_000
CLOSEDLOOP = (sys.executable, "-m", "closedloop")
UNHURRIED = ("--wait", 300, "--timeout", 300)
POSIX_ONLY = {"condition": sys.platform == "win32", "reason": "needs a pseudo-terminal"}


class ScriptedPort(Port):
    """Time passes only while its user waits. An event is a message, or a function to call at that time."""

    transport = "serial"

    def __init__(self, on_send=None):
        super().__init__("script")
        self.now_ns, self.sent, self._on_send = 0, [], on_send
        self._events, self._order = [], itertools.count()

    def at(self, time_ns, event):
        heapq.heappush(self._events, (time_ns, next(self._order), event))

    def peer(self, name, **patience):
        return Peer(self, name, Patience(**patience), lambda: self.now_ns)

    def send(self, message):
        self.sent.append((self.now_ns, message))
        if self._on_send and isinstance(message, Packet):
            self._on_send(self, message)

    def receive(self, timeout_s):
        until_ns = self.now_ns + round(timeout_s * 1e9)
        if not self._events or self._events[0][0] > until_ns:
            self.now_ns = until_ns
            return None
        time_ns, _, event = heapq.heappop(self._events)
        self.now_ns = max(self.now_ns, time_ns)
        return event() if callable(event) else event

    def freeze(self, start_ns, stop_ns):
        """Hold up the port's user, as a busy computer would."""
        self.at(start_ns, lambda: setattr(self, "now_ns", stop_ns))

    def close(self):
        pass


def hang_up():
    raise DisconnectedError


def scripted(script, until_ms=np.inf):
    """A port on which each packet gets the commands listed under its index, 1 ms later."""

    def answer(port, packet):
        if port.now_ns < until_ms * MS:
            port.at(port.now_ns + MS, Reply(packet.index, script.get(packet.index, [])))

    return ScriptedPort(answer)


def served_patient(plan, port, **patience):
    loop = RealTimePatient(plan, port.peer("controller", **patience))
    loop.serve(lambda status: None)
    return loop


def tone_port(seconds=4, arrival_ns=lambda due_ns: due_ns):
    """Packets of a 20 Hz cosine at 1 kHz. One is lost where `arrival_ns` gives None."""
    port = ScriptedPort()
    for index in range(0, 1000 * seconds, 10):
        if (time_ns := arrival_ns((index + 9) * MS)) is not None:
            port.at(time_ns, Packet(index, np.cos(2 * np.pi * np.arange(index, index + 10) / 50)))
    return port


def served_control(port, values=None, trigger=None, **patience):
    plan = Plan.of(scenario(values))
    loop = Control(plan, port.peer("source", **patience), Foreign(1000.0, "C3", "µV"), trigger)
    loop.serve(lambda status: None)
    return loop


def assert_totals_add_up(metrics):
    for name in ("samples", "commands"):
        counts = dict(metrics["accounting"][name])
        assert counts.pop("total") == sum(counts.values()), name


def sets(values):
    return [f"--set={key}={value}" for key, value in values.items()]


def await_path(path, child):
    while not path.exists():
        assert child.poll() is None, child.stderr.read()
        time.sleep(0.02)
