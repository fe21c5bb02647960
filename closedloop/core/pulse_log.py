"""The pulses that a loop delivered, in order of time."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from closedloop.core.values import Integers, Pulse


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
            for column in self._but_time:
                column.extend(column[-1:] * len(repeats_ns))

    @property
    def has_targets(self) -> bool:
        return bool(np.isfinite(self.targets_deg).any())

    def __len__(self) -> int:
        return len(self.times_ns)

    def __iter__(self) -> Iterator[Pulse]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: int) -> Pulse:
        train_hz, target_deg = self.trains_hz[number], self.targets_deg[number]
        return Pulse(
            self.times_ns[number],
            self.amplitudes_ma[number],
            self.charges_uc[number],
            None if math.isnan(train_hz) else train_hz,
            None if math.isnan(target_deg) else target_deg,
        )

    def moved(self, numbers: Integers, times_ns: Integers) -> "PulseLog":
        """A log of the pulses with these numbers, at these times."""
        log = PulseLog()
        log.times_ns.frombytes(times_ns.astype(np.int64).tobytes())
        for column, own in zip(log._but_time, self._but_time, strict=True):
            column.frombytes(np.array(own)[numbers].tobytes())
        return log

    def alike_until(self) -> list[int]:
        """For each pulse, the number of the next one that differs from it in more than its time."""
        bits = np.array(self._but_time).view(np.int64)  # so that NaN equals NaN
        stops = np.append(np.flatnonzero(np.diff(bits).any(axis=0)) + 1, len(self))
        return list(np.repeat(stops, np.diff(stops, prepend=0)).tolist())

    @property
    def _but_time(self) -> tuple["array[float]", ...]:
        return self.amplitudes_ma, self.charges_uc, self.trains_hz, self.targets_deg
