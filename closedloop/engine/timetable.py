"""When each packet reaches the controller and has been answered. None of that depends on the signal."""

import numpy as np

from closedloop.core.kernels import kernel
from closedloop.core.timing import Stage, nanoseconds
from closedloop.core.values import Flags, Integers
from closedloop.devices.link import Direction
from closedloop.scenario.plan import Plan


class Timetable:
    """By packet number: `link_ns` on the way, then `compute_ns` in the controller's queue and in its hands.

    Both are 0 for a packet that is `lost`.
    """

    def __init__(self, plan: Plan) -> None:
        link, self._times = plan.scenario.link, plan.step_times
        self._size, self._samples, self._stride = link.packet_samples, plan.samples, plan.stride
        self.packets = -(-self._samples // self._size)
        last_steps = np.arange(self._size - 1, self.packets * self._size, self._size) * self._stride
        last_steps[-1] = (self._samples - 1) * self._stride
        sent_ns = self._times.times_ns(last_steps)
        del last_steps  # with a packet for each sample, these arrays set a run's peak memory
        self.link_ns, self.lost = Direction(link, Stage.PACKET_ARRIVAL, plan.streams).fates(self.packets)
        order = None if link.in_order else np.argsort(sent_ns + self.link_ns, kind="stable")
        each_ns = nanoseconds(ms=plan.scenario.controller.compute_ms)
        self.compute_ns, self.first_too_late = _queue(
            sent_ns, self.link_ns, self.lost, order, each_ns, plan.end_ns
        )

    def release(self) -> None:
        """Free the arrays of a finished run, so that the analysis can use their memory."""
        del self.link_ns, self.compute_ns, self.lost

    def sent_ns(self, number: int) -> int:
        """The time of the packet's last sample."""
        return self._times.time_ns((min((number + 1) * self._size, self._samples) - 1) * self._stride)

    def sent_by(self, time_ns: int) -> int:
        """How many packets have left by then."""
        taken = self._times.index_at(time_ns) // self._stride + 1
        return self.packets if taken >= self._samples else taken // self._size

    def arrival_ns(self, number: int) -> int:
        return self.sent_ns(number) + self.link_ns.item(number)

    def answered_ns(self, number: int) -> int:
        return self.arrival_ns(number) + self.compute_ns.item(number)


@kernel
def _queue(
    sent_ns: Integers, link_ns: Integers, lost: Flags, order: Integers | None, each_ns: int, end_ns: int
) -> tuple[Integers, int]:
    """Pass the packets through the controller, in the `order` of their arrival if they may overtake.

    A packet's wait behind a slower one is added to `link_ns`. Return `compute_ns`, and the first packet that
    arrives after the end.
    """
    compute_ns, first_too_late = np.zeros(len(lost), np.int64), len(lost)
    arrival_ns = done_ns = 0
    for place in range(len(lost)):
        number = place if order is None else order[place]
        if lost[number]:
            link_ns[number] = 0
            continue
        arrival_ns = max(arrival_ns, sent_ns[number] + link_ns[number])
        done_ns = max(done_ns, arrival_ns) + each_ns
        link_ns[number], compute_ns[number] = arrival_ns - sent_ns[number], done_ns - arrival_ns
        if arrival_ns >= end_ns:
            first_too_late = min(first_too_late, number)
    return compute_ns, first_too_late
