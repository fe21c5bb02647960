"""What `evaluation.json` holds, for one patient or for a cohort. `studies/evaluation/` writes it."""

from typing import Any, Literal, NotRequired, TypedDict

from closedloop.analysis.patients import OnPatient
from closedloop.core.cautions import Warned
from closedloop.core.documents import Number, Versioned

ScenarioKeys = dict[str, Any]  # by dotted key


class Average(TypedDict):
    """A mean with its 95% interval, and the values of the seeds or patients that it comes from."""

    mean: float
    low: Number
    high: Number
    values: list[float]


class Point(TypedDict):
    """What every row and every point of a curve has."""

    band_power_db: Average


class Ranked(Point):
    policy: str
    family: str
    response: str  # where the family's response comes from


class ControlScores(Point):
    lead_db: Average
    error_deg: Number


class PolicyRow(Ranked):
    settings: ScenarioKeys
    relative_settings: dict[str, float]
    is_at_most_current: bool
    amplitude_percent: Average
    power_uw: Average
    time_on_percent: float
    error_deg: Number
    controls: dict[str, ControlScores]
    needs_feedback: bool
    behind_first_db: Average


class PowerPoint(Point):
    policy: str
    allowed_uw: float
    power_uw: float
    settings: ScenarioKeys


class LatencyPoint(Point):
    delay_ms: float
    power_uw: float


class ShareKept(TypedDict):
    """The delay up to which this share of the effect is kept. None is beyond the longest delay tried."""

    share: float
    delay_ms: Number
    low_ms: float
    high_ms: Number


class LatencyCurve(TypedDict):
    policy: str
    settings: ScenarioKeys
    points: list[LatencyPoint]
    keeps: list[ShareKept]


class LoopStage(Point):
    """Phase-locking with one more part of the loop added."""

    step: str
    is_bound: bool
    loss_db: Average | None
    error_deg: Number
    horizon_ms: float
    power_uw: float


class ScaledCase(TypedDict):
    scales: dict[str, float]  # of the assumed responses, by family
    leader: str
    overturns: bool


class ScaledPoint(Point):
    policy: str
    scale: float


class ResponseSensitivity(TypedDict):
    leader: str
    survives: bool
    cases: list[ScaledCase]
    policies: list[ScaledPoint]


class Judged(TypedDict):
    """A cohort of which only one patient could be evaluated has no verdict, and lacks the optional keys."""

    verdict: str | None
    recommended: str | None
    rivals: NotRequired[list[str]]
    rests_on_assumption: NotRequired[bool]
    power_uw: NotRequired[float]
    responses: NotRequired[dict[str, str]]  # by family


class EvaluatedRhythm(TypedDict):
    frequency_hz: float
    band_hz: tuple[float, float]
    median_amplitude: float


class EvaluatedRig(TypedDict):
    sample_rate_hz: float
    packet_ms: float
    delay_ms: float
    estimator: str


class EvaluationMethod(TypedDict):
    trials: int
    search_seeds: list[int]
    fresh_seeds: list[int]
    duration_s: float | None
    baseline_s: float | None


class PatientFindings(Judged, OnPatient, Warned):
    rhythm: EvaluatedRhythm
    rig: EvaluatedRig
    method: EvaluationMethod
    ranking: list[PolicyRow]
    latency: list[LatencyCurve]
    decibels: list[LoopStage]
    phase_locking_fails_at: str | None  # the name of a step
    sensitivity: ResponseSensitivity | None
    power_curves: list[PowerPoint] | None  # None if a budget was given


class SharedSetting(Point):
    """One setting for all patients."""

    relative_settings: dict[str, float]
    amplitude_ma: float
    loss_db: Average
    power_uw: list[float]


class CohortRow(Ranked):
    shared: SharedSetting


class CohortFindings(Judged):
    ranking: list[CohortRow]


class Requested(TypedDict):
    request: str  # a digest of all that was asked for
    device: str | None
    max_power_uw: float | None


class PatientDocument(Versioned, Requested, PatientFindings):
    kind: Literal["patient"]
    name: str
    answer: list[str]


class ListedPatient(PatientDocument):
    folder: str


class LeftOut(TypedDict):
    name: str
    error: str


class CohortDocument(Versioned, Requested, CohortFindings, Warned):
    kind: Literal["cohort"]
    answer: list[str]
    patients: list[ListedPatient]
    left_out: list[LeftOut]


EvaluationDocument = PatientDocument | CohortDocument
