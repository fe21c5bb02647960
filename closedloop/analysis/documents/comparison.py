"""What `comparison.json` holds. `experiments/estimator_ranking.py` writes it."""

from typing import TypedDict

from closedloop.analysis.scores import EstimatorScores, ScoresOnNoise
from closedloop.core.cautions import Warned
from closedloop.core.documents import Versioned


class ScoresAtLatency(EstimatorScores, ScoresOnNoise):
    latency_ms: float


class EstimatorRow(ScoresAtLatency):
    """Its own scores are those at the latency of the ranking."""

    kind: str
    options: dict[str, float]
    cost_ns: float  # a sample
    by_latency: list[ScoresAtLatency]


class ReferenceRow(TypedDict):
    """Another zero-phase reference, and the estimator that would win under it."""

    name: str
    disagreement_deg: float
    best: str
    best_error_deg: float


class ComparisonDocument(Versioned, Warned):
    name: str
    sample_rate_hz: float
    duration_s: float
    scored_s: float
    band_hz: tuple[float, float]
    band_is_found: bool
    true_phase: str
    latency_ms: float
    device_latency_ms: float | None
    estimators: list[EstimatorRow]  # the best first
    references: list[ReferenceRow]
    resolution_deg: float
    notes: list[str]
