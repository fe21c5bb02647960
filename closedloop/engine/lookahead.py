"""How long `batching.py` may safely wait for a batch, and how long it pays to speculate."""

import math

import numpy as np

from closedloop.core.timing import Ticks, nanoseconds
from closedloop.engine.controller import Controller
from closedloop.engine.timetable import Timetable
from closedloop.scenario.plan import Plan

_MOST_STEPS = 1 << 15  # in a batch, to bound the memory
_LEAST_SPARED = 8  # batches, for a snapshot and a second pass to pay
_SNAPSHOT_STEPS = 200  # a snapshot and a batch cost about as much as so many steps
_REACH = 1.5  # of a speculation, in mean waits for a command
_LONGEST_SPECULATION_S = 0.8  # a train's lease outlasts this


def pulses_reach_samples(plan: Plan) -> bool:
    """Whether a pulse changes what the controller sees, other than through the source."""
    scenario = plan.scenario
    return bool(
        scenario.amplifier.blanking_ms or scenario.artefact.is_present or scenario.cleaning.follows_pulses
    )


class Lookahead:
    """All that it counts are packets."""

    def __init__(self, plan: Plan, timetable: Timetable, controller: Controller, responds: bool) -> None:
        scenario, link = plan.scenario, plan.scenario.link
        self._timetable, self._controller, self._last_ns = timetable, controller, plan.end_ns - 1
        self._size, self._device_time = link.packet_samples, Ticks(plan.sample_rate_hz)
        self._most = max(1, _MOST_STEPS // (self._size * plan.stride))
        self._first_answered = plan.baseline_samples // self._size
        self._command_ns = 0 if link.command_jitter_ms else nanoseconds(ms=link.command_latency_ms)
        self._has_gaps = bool(link.loss or (plan.recording and np.isnan(plan.recording.samples).any()))
        self._is_open_loop = not (responds or pulses_reach_samples(plan))
        packet_s = self._size / plan.sample_rate_hz
        spare_s = (link.latency_ms + scenario.controller.compute_ms) / 1000 + self._command_ns / 1e9
        self._least_wait = math.inf if self._is_open_loop else _LEAST_SPARED * (1 + spare_s // packet_s)
        self._longest_wait = min(_LONGEST_SPECULATION_S / packet_s, self._most)
        self._snapshot_cost = _SNAPSHOT_STEPS / (self._size * plan.stride)
        # A wait lasts from the first packet that could get a command to the next that does.
        self._mean_wait = 0.0
        self._waiting_from: int | None = None

    def first_unsure(self, first: int) -> int:
        """Of the packets from `first` on, the first whose answer could change the signal."""
        if self._is_open_loop:
            return first
        promised = 0
        if not self._has_gaps:
            promised = self._device_time.count_before(self._controller.quiet_until_ns) // self._size
        return max(first, self._first_answered, promised)

    def speculate(self, first: int, unsure: int) -> int | None:
        """The packet before which a command is unlikely, if speculating so far is likely to pay."""
        if first <= self._first_answered:
            return None
        if self._waiting_from is None:
            self._waiting_from = unsure
        expected = max(self._mean_wait, unsure - self._waiting_from)
        # Too short a speculation wastes snapshots, and too long a one wastes steps. The root balances them.
        wait = min(_REACH * expected, math.sqrt(self._snapshot_cost * expected))
        hoped = min(unsure + round(wait), first + round(self._longest_wait))
        return hoped if hoped - unsure >= self._least_wait else None

    def note_command(self, number: int) -> None:
        if self._waiting_from is not None:
            wait = min(max(number - self._waiting_from, 0), self._longest_wait)
            self._mean_wait += (wait - self._mean_wait) / 4
        self._waiting_from = None

    def due_ns(self, first: int, last: int) -> int:
        """When an answer to `last` could arrive, or sooner if the batch from `first` would be too long."""
        number = min(last, first + self._most, self._timetable.packets - 1)
        return min(self._timetable.answered_ns(number) + self._command_ns, self._last_ns)

    def stop(self, first: int, now_ns: int) -> int:
        """The first packet that is left for the next batch."""
        sent = self._timetable.sent_by(now_ns)
        return max(sent, min(first + self._most, self._timetable.packets)) if self._is_open_loop else sent
