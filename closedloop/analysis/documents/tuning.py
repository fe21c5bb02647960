"""What `tuning.json` holds. `studies/tuning/` writes it."""

from typing import TypedDict

from closedloop.analysis.patients import OnPatient
from closedloop.core.cautions import Warned
from closedloop.core.documents import Number, Versioned


class StoredMean(TypedDict):
    """The fields of a `Mean`."""

    seeds: int
    mean: Number
    low: Number
    high: Number
    note: str


class OnSearchSeeds(TypedDict):
    seeds: list[int]
    winner: dict[str, float]  # by metric


class OnFreshSeeds(TypedDict):
    """Each row is by metric."""

    seeds: list[int]
    winner: dict[str, StoredMean]
    start: dict[str, StoredMean]
    difference: dict[str, StoredMean]


class TuningDocument(Versioned, OnPatient, Warned):
    winner: dict[str, float]  # by dotted key
    ranges: dict[str, tuple[float, float]]
    budget: dict[str, float]  # one metric, and its limit
    trials: int
    search: OnSearchSeeds
    fresh: OnFreshSeeds
