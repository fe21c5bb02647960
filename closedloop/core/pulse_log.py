"""The pulses that a loop delivered, in order of time."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from closedloop.core.values import Pulse


class PulseLog:
    """A column for each field of `Pulse`. NaN stands for None."""

    def __init__(self) -> None:
        self.times_ns = array("q")
        self.amplitudes_ma, self.charges_uc = array("d"), array("d")
        self.trains_hz, self.targets_deg = array("d"), array("d")

    def add(self, pulse: Pulse, repeats_ns: Sequence[int] = ()) -> None:
        """Note a pulse, and the later times at which it was repeated."""
        self.times_ns.append(pulse.time_ns)
        self.amplitudes_ma.append(pulse.amplitude_ma)
        self.charges_uc.append(pulse.charge_uc)
        self.trains_hz.append(math.nan if pulse.train_hz is None else pulse.train_hz)
        self.targets_deg.append(math.nan if pulse.target_deg is None else pulse.target_deg)
        if repeats_ns:
            self.times_ns.fromlist(list(repeats_ns))
            for column in (self.amplitudes_ma, self.charges_uc, self.trains_hz, self.targets_deg):
                column.extend(column[-1:] * len(repeats_ns))

    @property
    def has_targets(self) -> bool:
        return bool(np.isfinite(self.targets_deg).any())

    def __len__(self) -> int:
        return len(self.times_ns)

    def __iter__(self) -> Iterator[Pulse]:
        trains_hz, targets_deg = (
            [None if math.isnan(each) else each for each in column]
            for column in (self.trains_hz, self.targets_deg)
        )
        return map(Pulse, self.times_ns, self.amplitudes_ma, self.charges_uc, trains_hz, targets_deg)
