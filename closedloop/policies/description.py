"""The values with which a policy describes itself to `evaluate` and `export`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

PULSES, TRAINS = "pulses", "trains"  # the families, to each of which a patient has a response of its own

Setting = Mapping[str, float]  # a level of each axis. It is relative, so it means the same for any patient.
Keys = Mapping[str, float]  # of a scenario, without their section


class Axis(NamedTuple):
    levels: tuple[float, ...]
    start: float


@dataclass(frozen=True, kw_only=True)
class SearchScales:
    """What turns a relative setting into the keys for one patient and stimulator."""

    frequency_hz: float
    median_amplitude: float  # of the unstimulated band
    burst_rate_hz: float
    fastest_train_hz: float
    most_duty: float  # the largest duty cycle of an adaptive policy, from 0 to 1

    # What the patient's own scenario does, from which a search starts
    own_train_hz: float | None
    own_phase_deg: float
    own_pulses: int

    def amplitude(self, multiple: float) -> float:
        """A multiple of the median amplitude, in the signal's unit."""
        return float(f"{multiple * self.median_amplitude:.3g}")


class Dimension(ABC):
    """One aspect of a policy that an evaluation tunes, such as its threshold."""

    @abstractmethod
    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        """By name, in the order in which they are searched."""

    @abstractmethod
    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        """The keys of `[policy]` that a setting stands for."""

    def rate_factor(self, setting: Setting, scales: SearchScales) -> float:
        """The product over a policy's dimensions is a first guess at its pulses a second."""
        return 1.0

    @abstractmethod
    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        """A clause on one patient's keys, or nothing. `unit` is the signal's, with a space before it."""

    @abstractmethod
    def shared_words(self, setting: Setting) -> str:
        """A clause on a setting that a cohort shares, or nothing."""


@dataclass(frozen=True, kw_only=True)
class Evaluated:
    """How `evaluate` tunes a policy and speaks of it. The current is tuned for every policy."""

    family: str
    dimensions: tuple[Dimension, ...]
    label: str  # in a table or a legend
    noun: str  # in a sentence
    has_feedback: bool = True  # without it, there is no open-loop control and no cost of latency
    shows_stages: bool = False  # whether the suppression lost at each stage of the loop is measured on it


class LearntLimit(NamedTuple):
    """A limit that the baseline can set. `export` writes `value` to `key`, and drops the percentile."""

    key: str
    percentile_key: str
    value: float
