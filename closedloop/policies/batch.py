"""Several packets in a row, which the engine hands to a policy at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from closedloop.core.values import Estimate, Integers


@dataclass(slots=True)
class Batch:
    """Packets are counted from 0 within the batch."""

    estimate: Estimate  # of all their samples
    lasts: Integers  # the place in `estimate` of each packet's last sample
    times_ns: Integers  # the device time of that sample

    @classmethod
    def of_one(cls, estimate: Estimate, time_ns: int) -> Self:
        return cls(estimate, np.array([len(estimate) - 1]), np.array([time_ns]))

    def __len__(self) -> int:
        return len(self.lasts)

    @property
    def is_whole(self) -> bool:
        """Whether every estimate is valid."""
        return int(np.count_nonzero(self.estimate.valid)) == len(self.estimate)  # `all` takes longer

    def packet_at(self, time_ns: int) -> int:
        """The first packet that ends at this time or later, or the number of packets if none does."""
        return int(self.times_ns.searchsorted(time_ns))

    def part(self, first: int, stop: int) -> Estimate:
        """The estimates of these packets."""
        return self.estimate[self.lasts.item(first - 1) + 1 if first else 0 : self.lasts.item(stop - 1) + 1]

    def packets(self, first: int, stop: int) -> "Batch":
        """These packets, as a batch of their own."""
        before = self.lasts.item(first - 1) + 1 if first else 0
        return Batch(self.part(first, stop), self.lasts[first:stop] - before, self.times_ns[first:stop])
