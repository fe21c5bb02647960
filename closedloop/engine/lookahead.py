"""How many packets can be taken in one batch without changing any result.

An answer acts no sooner than it reaches the stimulator, so sampling can wait until the first answer that
could hold a command is due there. By then every earlier pulse has been delivered, and all packets that have
left meanwhile are taken together. Where pulses cannot reach the controller at all, the batch runs on into the
future.
"""

import numpy as np

from closedloop.core.timing import Ticks, nanoseconds
from closedloop.engine.controller import Controller
from closedloop.engine.timetable import Timetable
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings

_MOST_STEPS = 1 << 15  # in a batch, to bound the memory


def allows_batches(plan: Plan) -> bool:
    """A user's source or estimator is called for each packet, and packets that overtake are not in a row."""
    scenario = plan.scenario
    parts: list[object] = [scenario.source, scenario.estimator]
    overtakes = not scenario.link.in_order and scenario.link.jitter_ms > 0
    return not (overtakes or any(isinstance(part, PluginSettings) for part in parts))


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

    def due_ns(self, first: int) -> int:
        """The latest time at which the packets from `first` on may be taken."""
        timetable, number = self._timetable, first
        if not self._is_open_loop:
            quiet_ns = 0 if self._has_gaps else self._controller.quiet_until_ns
            number = max(first, self._first_answered, self._device_time.count_before(quiet_ns) // self._size)
            number = min(number, first + self._most, timetable.packets - 1)
        return min(timetable.answered_ns(number) + self._command_ns, self._last_ns)

    def stop(self, first: int, now_ns: int) -> int:
        """The first packet that is left for the next batch."""
        sent = self._timetable.sent_by(now_ns)
        return max(sent, min(first + self._most, self._timetable.packets)) if self._is_open_loop else sent
