"""What the loop asks of a source."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.randomness import Streams
from closedloop.core.settings import SettingError, Settings
from closedloop.core.traces import Spikes
from closedloop.core.values import Complexes, Floats, Integers, Pulse, Recording
from closedloop.sources.fitted.patient import PatientSettings

# The clean signal at each step, and the rhythm A·exp(iφ) where the source's own state gives it.
Block = tuple[Floats, Complexes | None]


class Source(ABC):
    """A signal on an even grid of steps. Its output must not depend on how the steps are grouped."""

    responds = True  # whether pulses change the signal
    _can_roll_back = True  # false where another package holds the state

    @abstractmethod
    def advance(self, steps: int) -> Block:
        """Return the next `steps` values."""

    @abstractmethod
    def stimulate(self, pulse: Pulse, offset_s: float) -> None:
        """Apply a pulse that falls `offset_s` after the last value returned, and before the next."""

    def spikes(self) -> Spikes:
        """The spikes so far, by population, for the report's raster."""
        return {}

    def close(self) -> None:
        """Release what the source holds. It is called once, also when the run fails or is interrupted."""
        return


class QueueingSource(Source):
    """A source that can be told of pulses ahead of time, and so need not stop at each one."""

    steps_taken = 0

    @abstractmethod
    def queue(self, charge_uc: float, steps: Integers, offsets_s: Floats) -> None:
        """Note pulses in order of time. Each falls its offset after its step, and before the next step."""

    def stimulate(self, pulse: Pulse, offset_s: float) -> None:
        self.queue(pulse.charge_uc, np.array([self.steps_taken - 1]), np.array([offset_s], float))


@dataclass(frozen=True)
class SourceSetup:
    """What a run fixes for its source."""

    rate_hz: float  # steps per second of true time
    steps: int
    streams: Streams
    recording: Recording | None = None


class SourceSettings(Settings):
    kind: str

    @model_validator(mode="before")
    @classmethod
    def _drifts_if_asked(cls, values: Any) -> Any:
        is_unknown = "drift" not in cls.model_fields and cls.model_config["extra"] == "forbid"
        if is_unknown and isinstance(values, Mapping) and "drift" in values:
            raise SettingError(
                "drift", 'this source follows no schedule. Choose a population model, such as "kuramoto".'
            )
        return values

    @property
    def fitted_patient(self) -> PatientSettings | None:
        """The patient that gives this source its responses, if one does."""
        return None

    def cautions(self) -> list[Caution]:
        doubts = self.fitted_patient.coded_doubts if self.fitted_patient else []
        return [doubt._replace(text=f"From the patient's fit: {doubt.text}") for doubt in doubts]

    def least_rate_hz(self, recording: Recording | None) -> float:
        """The lowest rate at which the source may be stepped."""
        raise NotImplementedError

    def build(self, setup: SourceSetup) -> Source:
        raise NotImplementedError


class ModelSettings(SourceSettings):
    """A source that is computed, so that its step is free to choose."""

    step_ms: float = Field(1.0, ge=0.001, le=100)
    """The longest allowed time step. The step that is used is the longest that divides the amplifier's
    sampling period."""

    def least_rate_hz(self, recording: Recording | None) -> float:
        return 1000 / self.step_ms

    def require_step(self, longest_s: float, reason: str) -> None:
        if self.step_ms > 1000 * longest_s * (1 + 1e-9):
            digit = 10 ** (math.floor(math.log10(1000 * longest_s)) - 2)
            advice = math.floor(1000 * longest_s / digit + 1e-9) * digit  # rounded down, so that it passes
            raise SettingError(
                "step_ms", f"{self.step_ms:g} ms is too long for {reason}. Give {advice:.3g} or less."
            )


def require_work(key: str, count: int, setup: SourceSetup, warm_up_s: float, limit: float) -> None:
    """Refuse a run that would take hours. `count` is the value of `key`: the size of the population."""
    work = count * (setup.steps + warm_up_s * setup.rate_hz)
    if work > limit:
        raise SettingError(
            f"source.{key}",
            f"{count:,} of them need {work:.2g} steps in all, and the limit is {limit:.0e}. "
            "Use fewer, or a shorter duration_s.",
        )


class _Chunk:
    """Each is made once and leads to the next, so a playback that is put back to one goes on alike."""

    def __init__(self, chunks: Iterator[Block]) -> None:
        self._chunks, self.block = chunks, next(chunks)

    @cached_property
    def next(self) -> "_Chunk":
        return _Chunk(self._chunks)


class Playback(Source):
    """A source that ignores pulses, and so can be made ahead in chunks of a fixed size."""

    responds = False
    _not_state = "_chunk", "_signal", "_rhythm"

    def __init__(self, chunks: Iterator[Block]) -> None:
        self._chunk = _Chunk(chunks)
        self._signal, self._rhythm = self._chunk.block

    def advance(self, steps: int) -> Block:
        while len(self._signal) < steps:
            self._chunk = self._chunk.next
            signal, rhythm = self._chunk.block
            self._signal = np.concatenate([self._signal, signal])
            if rhythm is not None and self._rhythm is not None:
                self._rhythm = np.concatenate([self._rhythm, rhythm])
        signal, self._signal = self._signal[:steps], self._signal[steps:]
        if self._rhythm is None:
            return signal, None
        rhythm, self._rhythm = self._rhythm[:steps], self._rhythm[steps:]
        return signal, rhythm

    def stimulate(self, pulse: Pulse, offset_s: float) -> None:
        return


def step_numbers(setup: SourceSetup, chunk: int = 1 << 15) -> Iterator[Floats]:
    """The run's steps, a chunk at a time."""
    for start in range(0, setup.steps, chunk):
        yield np.arange(start, min(start + chunk, setup.steps), dtype=np.float64)
