"""What `fit.json` holds. `fitting/assessment.py` and `experiments/fits.py` write it."""

from typing import Any, NotRequired, TypedDict

from numpy.typing import NDArray

from closedloop.analysis.documents.chronic import DoseCurve
from closedloop.core.cautions import Warned
from closedloop.core.documents import Number, Versioned

# By figure, its `x` and the series that are drawn against it. They are lists once they are stored.
FitCurves = dict[str, dict[str, NDArray[Any] | list[Any]]]


class FittedRecording(TypedDict):
    channel: str
    unit: str
    duration_s: float
    notes: list[str]
    cycles: float


class RhythmFound(TypedDict):
    peak_hz: float
    frequency_hz: NotRequired[float]  # the oscillator's
    height_db: Number
    band_hz: tuple[float, float]


class FitMeasure(TypedDict):
    """One measure of the goodness of fit."""

    recording: Number
    patient: Number
    distance: Number
    between_halves: Number
    close_within: float
    verdict: str


class HeldOutScores(TypedDict):
    """R² on the other half of the pulses: in the band, and over all that a wave can hold."""

    patient_r2: float
    plain_r2: float
    wide_patient_r2: float
    wide_plain_r2: float
    passes: bool


class PulseFindings(TypedDict):
    """Only a fit to a session with pulses has the optional keys, and those from `effect` on need a response.
    An older fit lacks those from `scenario_charge_uc` on."""

    response: str
    size_per_uc: float
    best_phase_deg: Number
    delay_ms: float
    is_found: NotRequired[bool]
    p_value: NotRequired[float]
    pulses: NotRequired[int]
    charge_uc: NotRequired[Number]
    timing: NotRequired[str]
    size_interval_per_uc: NotRequired[list[float]]
    best_phase_interval_deg: NotRequired[list[float] | None]
    blanked_ms: NotRequired[float]
    has_artefact_tail: NotRequired[bool]
    scenario_charge_uc: NotRequired[float]
    wave_height: NotRequired[float]
    held_out: NotRequired[HeldOutScores]
    effect: NotRequired[str]
    effect_p_value: NotRequired[Number]
    suppression_db: NotRequired[float]
    suppression_interval_db: NotRequired[list[float]]
    rhythm_suppression_db: NotRequired[float]
    rhythm_suppression_interval_db: NotRequired[list[float]]
    frequency_interval_hz: NotRequired[list[float]]
    delay_interval_ms: NotRequired[list[float]]
    no_best_phase: NotRequired[str | None]


class TrainFindings(TypedDict):
    response: str
    band_fall_db: float


class TitrationFindings(TypedDict):
    """The change is that at the highest current tried. A time constant is None where it is assumed."""

    origin: str
    band_hz: tuple[float, float]
    tried_ma: tuple[float, float]
    change_db: float
    change_interval_db: tuple[float, float]
    onset_s: Number
    onset_interval_s: tuple[float, float] | None
    washout_s: Number
    washout_interval_s: tuple[float, float] | None
    curve: DoseCurve


class OfTitration(TypedDict, total=False):
    dose_response: TitrationFindings


class FitFindings(TypedDict):
    recording: FittedRecording
    rhythm: RhythmFound
    likeness: dict[str, FitMeasure]
    pulse: PulseFindings
    train: TrainFindings


class FitMetrics(Versioned, FitFindings, OfTitration, Warned):
    name: str
    seed: int


class FitDocument(FitMetrics):
    curves: FitCurves
