"""How many packets can be taken in one batch without changing any result.

An answer acts no sooner than it reaches the stimulator, so sampling can wait until the first answer that
could hold a command is due there. By then every earlier pulse has been delivered, and all packets that have
left meanwhile are taken together. Where pulses cannot reach the controller at all, the batch runs on into the
future.

A loop that answers each sample at once has no such time to spare. Where commands are rare, it ventures to
wait longer, from a bookmark. If the batch then holds a command that was due earlier, the loop goes back to
the bookmark and waits for just that packet.
"""

import math

import numpy as np

from closedloop.core.snapshot import Snapshot, Unsaveable
from closedloop.core.timing import Ticks, nanoseconds
from closedloop.engine.controller import Controller
from closedloop.engine.timetable import Timetable
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings

_MOST_STEPS = 1 << 15  # in a batch, to bound the memory
_LEAST_SPARED = 12  # batches, for a bookmark and a second pass to pay
_REACH = 1.2  # of a venture, in mean intervals between commands
_LONGEST_VENTURE_S = 0.25
_MOST_SAVED_BYTES = 300_000  # a source with more state costs more to run twice than is spared


def allows_batches(plan: Plan) -> bool:
    """A user's source or estimator is called for each packet, and packets that overtake are not in a row."""
    scenario = plan.scenario
    parts: list[object] = [scenario.source, scenario.estimator]
    overtakes = not scenario.link.in_order and scenario.link.jitter_ms > 0
    return not (overtakes or any(isinstance(part, PluginSettings) for part in parts))


def _is_worth_saving(loop: object) -> bool:
    try:
        return Snapshot(loop).array_bytes <= _MOST_SAVED_BYTES
    except Unsaveable:  # a user's policy, which must not be asked twice, or a network in Brian2
        return False


class Lookahead:
    def __init__(self, plan: Plan, timetable: Timetable, controller: Controller, responds: bool) -> None:
        scenario, link = plan.scenario, plan.scenario.link
        self._timetable, self._controller, self._last_ns = timetable, controller, plan.end_ns - 1
        self._size, self._device_time = link.packet_samples, Ticks(plan.sample_rate_hz)
        self._most = max(1, _MOST_STEPS // (self._size * plan.stride))
        self._first_answered = plan.baseline_samples // self._size
        self._command_ns = 0 if link.command_jitter_ms else nanoseconds(ms=link.command_latency_ms)
        self._has_gaps = bool(link.loss or (plan.recording and np.isnan(plan.recording.samples).any()))
        self._is_open_loop = not (
            responds
            or scenario.amplifier.blanking_ms
            or scenario.artefact.is_present
            or scenario.cleaning.follows_pulses
        )
        packet_s = self._size / plan.sample_rate_hz
        spare_s = (link.latency_ms + scenario.controller.compute_ms) / 1000 + self._command_ns / 1e9
        self._least_interval = math.inf if self._is_open_loop else _LEAST_SPARED * (1 + spare_s // packet_s)
        self._interval = self._longest_interval = min(_LONGEST_VENTURE_S / packet_s, self._most)  # in packets
        self._latest_command, self._hoped = self._first_answered, 0
        self._may_venture: bool | None = None

    def due_ns(self, first: int) -> int:
        """The latest time at which the packets from `first` on may be taken."""
        number = first if self._is_open_loop else max(self._first_unsure(first), self._hoped)
        number = min(number, first + self._most, self._timetable.packets - 1)
        return min(self._timetable.answered_ns(number) + self._command_ns, self._last_ns)

    def note_command(self, number: int) -> None:
        """Note that this packet has been answered with a command."""
        if number > self._latest_command:
            interval = min(number - self._latest_command, self._longest_interval)
            self._interval += (interval - self._interval) / 4
        self._latest_command = number

    def venture(self, first: int, loop: object) -> Snapshot | None:
        """If it is likely to pay, hope for no command in the next packets, and bookmark the loop."""
        self._hoped = 0
        if self._interval < self._least_interval or self._first_unsure(first) > first:  # a promise is free
            return None
        likely = self._latest_command + round(_REACH * self._interval)
        hoped = likely if likely > first else first + round(self._interval)
        hoped = min(hoped, self._packet_at(self._controller.answers_by_ns))
        if hoped - first < self._least_interval / 2:
            return None
        self._may_venture = _is_worth_saving(loop) if self._may_venture is None else self._may_venture
        if not self._may_venture:
            return None
        self._hoped = hoped
        return Snapshot(loop)

    def retreat(self) -> None:
        self._hoped = self._latest_command

    def stop(self, first: int, now_ns: int) -> int:
        """The first packet that is left for the next batch."""
        sent = self._timetable.sent_by(now_ns)
        return max(sent, min(first + self._most, self._timetable.packets)) if self._is_open_loop else sent

    def _first_unsure(self, first: int) -> int:
        """The first packet that could get a command."""
        promised = 0 if self._has_gaps else self._packet_at(self._controller.quiet_until_ns)
        return max(first, self._first_answered, promised)

    def _packet_at(self, device_ns: int) -> int:
        """The first that ends at this time or later."""
        return self._device_time.count_before(device_ns) // self._size
