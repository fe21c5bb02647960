"""The pulses of recent runs, so that an open-loop control need not run its donor again.

They only save time: a control whose donor is not kept here makes the same pulses for itself.
"""

from closedloop.core.pulse_log import PulseLog

_MOST_PULSES = 2_000_000  # which take 80 MB

Key = tuple[str, int]  # the digest of a scenario, and a seed


class Donors:
    def __init__(self) -> None:
        self._kept: dict[Key, PulseLog] = {}  # the oldest first
        self._count = 0

    def keep(self, key: Key, pulses: PulseLog) -> None:
        self._count += len(pulses) - len(self._kept.pop(key, ()))
        self._kept[key] = pulses
        while self._count > _MOST_PULSES:
            self._count -= len(self._kept.pop(next(iter(self._kept))))

    def get(self, key: Key) -> PulseLog | None:
        return self._kept.get(key)
