"""An analysed run, and the layout of its metrics."""

from dataclasses import dataclass, field
from typing import TypedDict

import pandas as pd

from closedloop.analysis.bursts import BurstMetrics
from closedloop.analysis.detection import DetectionMetrics
from closedloop.analysis.documents.session import RecordedMetrics
from closedloop.analysis.latency import LatencyMetrics
from closedloop.analysis.patients import OnPatient
from closedloop.analysis.phase_search import SearchMetrics
from closedloop.analysis.response_curves import ResponseMetrics
from closedloop.analysis.stimulation import StimulationMetrics
from closedloop.analysis.suppression import SuppressionMetrics
from closedloop.analysis.targeting import EstimationMetrics, TargetingMetrics
from closedloop.core.documents import Number, Versioned
from closedloop.core.traces import Traces
from closedloop.scenario.model import Scenario


class RhythmMetrics(TypedDict):
    true_phase: str
    band_hz: tuple[float, float]
    scored_s: tuple[float, float]
    known_percent: float
    frequency_hz: Number
    stimulated_frequency_hz: Number
    median_amplitude: Number
    spread: Number


class ReplayedRecording(TypedDict):
    channel: str
    unit: str
    notes: list[str]


class Measurements(Versioned, OnPatient):
    """An older result may lack a later metric, so a report asks for such a metric with `get`."""

    targeting: TargetingMetrics
    suppression: SuppressionMetrics
    stimulation: StimulationMetrics
    estimation: EstimationMetrics
    rhythm: RhythmMetrics
    bursts: BurstMetrics
    detection: DetectionMetrics
    response: ResponseMetrics | None
    search: SearchMetrics | None
    latency: LatencyMetrics
    accounting: dict[str, dict[str, int]]
    recording: ReplayedRecording | None


class RunMetrics(Measurements, RecordedMetrics):
    """What `metrics.json` holds."""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    scenario: Scenario
    metrics: RunMetrics
    pulses: pd.DataFrame
    traces: Traces
    # By metric, its value with each block of time left out. A stored result does not keep them.
    replicates: dict[str, list[float]] = field(default_factory=dict, kw_only=True)


def signal_unit(metrics: RunMetrics) -> str:
    """That of the recording or of the fitted patient. It is empty if neither states one."""
    origin = metrics["recording"] or metrics.get("patient")
    return origin.get("unit", "") if origin else ""


def session_role(metrics: RunMetrics) -> str | None:
    """None for a simulation."""
    return metrics["hardware"]["role"] if "hardware" in metrics else None
