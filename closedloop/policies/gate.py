"""The test "is the rhythm strong now?", shared by the policies that depend on amplitude."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, model_validator

from closedloop.core.c_values import Constant
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.values import Estimate, Flags
from closedloop.policies.base import PolicySettings
from closedloop.policies.batch import Batch
from closedloop.policies.description import LearntLimit
from closedloop.policies.level import SmoothedAmplitude, refuse_both, steady_cautions


class GateSettings(PolicySettings):
    needs_amplitude: ClassVar[bool] = True

    threshold_percentile: float | None = Field(None, ge=0, le=100)
    """The threshold, as a percentile of the smoothed amplitude during the baseline. Default: 50."""
    threshold: float | None = Field(None, ge=0)
    """The threshold in the signal's unit, in place of a percentile."""
    smoothing_ms: float = Field(400.0, ge=0, le=60_000)
    """The length of the moving average of the amplitude."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        refuse_both(self, "threshold", "threshold_percentile")
        return self

    @property
    def needs_baseline(self) -> bool:
        return self.threshold is None

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        yield from steady_cautions(run, self.threshold)


class Gate:
    """Open while the smoothed amplitude is above the threshold."""

    def __init__(self, settings: GateSettings, sample_rate_hz: float) -> None:
        self._settings = settings
        self._amplitude = SmoothedAmplitude(settings.smoothing_ms, sample_rate_hz)
        self._threshold = math.inf if settings.threshold is None else settings.threshold

    def calibrate(self, baseline: Estimate) -> None:
        self._amplitude.calibrate(baseline)
        self._threshold = self._amplitude.threshold(
            self._settings.threshold, self._settings.threshold_percentile, 50
        )

    def learnt_limits(self) -> list[LearntLimit]:
        return [LearntLimit("threshold", "threshold_percentile", self._threshold)]

    def c_constants(self) -> list[Constant]:
        threshold = Constant("THRESHOLD", self._threshold, "frozen; in the signal's unit")
        return [self._amplitude.c_constant(), threshold]

    def follow(self, estimate: Estimate) -> Flags:
        """Take in some estimates, and say whether the gate is open after each."""
        return self._amplitude.follow(estimate) > self._threshold

    def open_after(self, batch: Batch) -> Flags:
        """The same for each packet."""
        return self.follow(batch.estimate)[batch.lasts]
