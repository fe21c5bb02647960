"""What a session writes down beside the logbook: its timing and its faults."""

from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from closedloop.analysis.documents.session import MeasuredTimes

STATUS_NS = 250_000_000

_FINAL_PACKETS = 100


class Status(NamedTuple):
    """The state of a running session, for a line on the terminal."""

    time_s: float
    duration_s: float
    is_baseline: bool
    is_halted: bool
    pulses: int
    delay_ms: float | None
    faults: int


Watcher = Callable[[Status], None]


@dataclass
class SessionLog:
    faults: Counter[str]
    # For each packet after the baseline: the round trip at a patient, the time to answer at a controller.
    delays_ns: "array[int]" = field(default_factory=lambda: array("q"))

    @property
    def recent_delay_ms(self) -> float | None:
        recent = sorted(self.delays_ns[-25:])
        return recent[len(recent) // 2] / 1e6 if recent else None


def spread_ms(delays_ns: Sequence[int]) -> MeasuredTimes | None:
    if not delays_ns:
        return None
    median, p99, longest = np.percentile(delays_ns, [50, 99, 100]) / 1e6
    final = np.median(delays_ns[-_FINAL_PACKETS:]) / 1e6  # shows a backlog that has built up
    return {"packets": len(delays_ns), "median": median, "p99": p99, "max": longest, "final": float(final)}
