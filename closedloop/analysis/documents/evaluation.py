"""What `evaluation.json` holds, for one patient or for a cohort. `studies/evaluation/` writes it.

An evaluation that an earlier release stored lacks most of the keys that are `NotRequired`.
"""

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


class BurstScores(TypedDict):
    """The time in bursts, and its fall against the sham, in which a long burst counts twice."""

    fall_percent: Average
    time_percent: float
    long_time_percent: float
    sham_time_percent: float
    sham_long_time_percent: float


class BothObjectives(Point):
    bursts: NotRequired[BurstScores | None]  # None for a steady rhythm


class SameCurrent(BothObjectives):
    """Continuous stimulation at an adaptive train's full current."""

    power_uw: float


class ControlScores(BothObjectives):
    lead_db: Average
    error_deg: Number


class PolicyRow(Ranked, BothObjectives):
    settings: ScenarioKeys
    relative_settings: dict[str, float]
    is_at_most_current: bool
    amplitude_percent: Average
    power_uw: Average
    time_on_percent: float
    duty_cycle_percent: NotRequired[Number]  # None unless the policy follows the amplitude
    at_same_current: NotRequired[SameCurrent | None]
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
    feedback_gain_db: NotRequired[Average | None]  # for a train, its lead over the matched-random control


class ShareKept(TypedDict):
    """The delay up to which this share of the effect is kept. None is beyond the longest delay tried.

    For a train, the share is of its feedback's gain.
    """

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


class PhaseAccuracy(TypedDict):
    error_deg: float
    noise_error_deg: Number


class BurstDetection(TypedDict):
    median_duration_ms: float
    onset_delay_ms: Number
    covered_percent: float
    random_covered_percent: float


class SensingFindings(TypedDict):
    """What the device makes of the unstimulated rhythm. Each is None if it could not be measured."""

    phase: PhaseAccuracy | None
    bursts: BurstDetection | None


class FitUncertainty(TypedDict):
    """How often the recommended policy leads, when each fresh seed runs another plausible fit."""

    fits: int
    among: list[str]  # the policies
    leads_percent: float


class PatientFindings(Judged, OnPatient, Warned):
    fit_uncertainty: NotRequired[FitUncertainty | None]
    sensing: NotRequired[SensingFindings]
    has_timeline: NotRequired[bool]  # whether the recording is a Percept report that `chronic` can use
    rhythm: EvaluatedRhythm
    rig: EvaluatedRig
    method: EvaluationMethod
    ranking: list[PolicyRow]
    latency: list[LatencyCurve]
    decibels: list[LoopStage]
    phase_locking_fails_at: str | None  # the name of a step
    sensitivity: ResponseSensitivity | None
    power_curves: list[PowerPoint] | None  # None if a budget was given


class SharedScores(Point):
    loss_db: Average
    power_uw: list[float]


class SharedSetting(SharedScores):
    """One setting for all patients. In `left_out`, each patient gets the one that is chosen on the others."""

    relative_settings: dict[str, float]
    amplitude_ma: float
    left_out: NotRequired[SharedScores]


class CohortRow(Ranked):
    burst_fall_percent: NotRequired[Average]
    shared: SharedSetting


class CohortFindings(Judged):
    ranking: list[CohortRow]


class Requested(TypedDict):
    request: str  # a digest of all that was asked for
    device: str | None
    max_power_uw: float | None
    objective: NotRequired[str]
    max_time_on_percent: NotRequired[float]


class PatientDocument(Versioned, Requested, PatientFindings):
    kind: Literal["patient"]
    name: str
    opening: NotRequired[list[str]]  # what the recording determines, which is shown before the answer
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
