"""When each packet reaches the controller and has been answered. None of that depends on the signal."""

import numpy as np

from closedloop.core.timing import Stage, nanoseconds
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
        lasts = np.minimum(np.arange(1, self.packets + 1) * self._size, self._samples) - 1
        sent_ns = self._times.times_ns(lasts * self._stride)
        delays_ns, self.lost = Direction(link, Stage.PACKET_ARRIVAL, plan.streams).fates(self.packets)

        arriving = np.flatnonzero(~self.lost)
        arrivals_ns = (sent_ns + delays_ns)[arriving]
        del lasts, delays_ns  # with a packet for each sample, these arrays set a run's peak memory
        if link.in_order:
            arrivals_ns = np.maximum.accumulate(arrivals_ns)
        else:
            order = np.argsort(arrivals_ns, kind="stable")
            arriving, arrivals_ns = arriving[order], arrivals_ns[order]
        # done[k] = max(arrival[k], done[k − 1]) + compute, solved for all k at once
        each_ns = nanoseconds(ms=plan.scenario.controller.compute_ms)
        earlier_ns = each_ns * np.arange(len(arriving))
        done_ns = np.maximum.accumulate(arrivals_ns - earlier_ns) + earlier_ns + each_ns

        self.link_ns, self.compute_ns = np.zeros((2, self.packets), np.int64)
        self.link_ns[arriving], self.compute_ns[arriving] = (
            arrivals_ns - sent_ns[arriving],
            done_ns - arrivals_ns,
        )
        self.first_too_late = int(arriving[arrivals_ns >= plan.end_ns].min(initial=self.packets))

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
