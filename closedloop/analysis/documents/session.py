"""What a hardware session adds to `metrics.json`. `hardware/session_metrics.py` writes it."""

from typing import Literal, NotRequired, TypedDict

from closedloop.core.cautions import Warned
from closedloop.core.documents import Number


class MeasuredTimes(TypedDict):
    """In milliseconds, over that many packets."""

    packets: int
    median: float
    p99: float
    max: float
    final: float


class HardwareMetrics(TypedDict):
    role: Literal["patient", "control"]
    transport: str
    address: str
    lockstep: bool
    cut_short: str | None  # why, if it was
    recorded_s: float
    # Of a virtual patient
    round_trip_ms: NotRequired[MeasuredTimes | None]
    # Of a controller
    answer_ms: NotRequired[MeasuredTimes | None]
    backlog_ms: NotRequired[MeasuredTimes | None]
    timestamp_age_ms: NotRequired[MeasuredTimes | None]
    clock_drift_ppm: NotRequired[Number]


class RecordedMetrics(Warned):
    """What needs no analysis. A session that could not be analysed has only these."""

    format: int
    accounting: dict[str, dict[str, int]]  # the counts of `samples`, `commands` and `faults`
    hardware: NotRequired[HardwareMetrics]
