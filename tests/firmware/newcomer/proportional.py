"""A train whose level is proportional to the rhythm's amplitude. It is the tests' example of a new policy."""

import math
from typing import Literal

from pydantic import Field

from closedloop.core.c_values import Constant
from closedloop.policies.description import TRAINS, Axis, Dimension, Evaluated, LearntLimit
from closedloop.policies.dimensions import Smoothing, TrainRate
from closedloop.policies.level import SmoothedAmplitude
from closedloop.policies.trains import TrainPolicy, TrainSettings


class FullScale(Dimension):
    def axes(self, scales):
        return {"full_scale": Axis((1.0, 2.0, 4.0), start=2.0)}

    def keys(self, setting, scales):
        return {"full_scale": scales.amplitude(setting["full_scale"])}

    def words(self, keys, setting, unit):
        return f"reached at an amplitude of {keys['full_scale']:g}{unit}"

    def shared_words(self, setting):
        return f"reached at {setting['full_scale']:g} × each patient's median amplitude"


class ProportionalSettings(TrainSettings):
    kind: Literal["proportional"] = "proportional"
    needs_amplitude = True
    c_files = "cl_proportional", "cl_train"
    evaluated = Evaluated(
        family=TRAINS,
        dimensions=(TrainRate(), FullScale(), Smoothing()),
        label="proportional",
        noun="proportional stimulation",
    )

    full_scale: float | None = Field(None, gt=0)
    """The amplitude at which the level reaches 1, in the signal's unit."""
    full_scale_percentile: float | None = Field(None, gt=0, le=100)
    """The same, as a percentile of the smoothed amplitude during the baseline. Default: 90."""
    smoothing_ms: float = Field(100.0, ge=0, le=60_000)
    """The length of the moving average of the amplitude."""

    @property
    def needs_baseline(self):
        return self.full_scale is None

    def build(self, setup):
        return Proportional(self, setup)


class Proportional(TrainPolicy):
    def __init__(self, settings, setup):
        super().__init__(settings, setup)
        self._settings, self._full_scale = settings, settings.full_scale or math.inf
        self._amplitude = SmoothedAmplitude(settings.smoothing_ms, setup.loop.sample_rate_hz)

    def calibrate(self, baseline):
        settings = self._settings
        self._amplitude.calibrate(baseline)
        self._full_scale = self._amplitude.threshold(settings.full_scale, settings.full_scale_percentile, 90)

    def level(self, estimate, time_ns):
        share = self._amplitude.update(estimate) / self._full_scale
        return min(share, 1.0) if share > 0 else 0.0

    def _learnt_limits(self):
        return [LearntLimit("full_scale", "full_scale_percentile", self._full_scale)]

    def _c_constants(self):
        full_scale = Constant("FULL_SCALE", self._full_scale, "frozen; in the signal's unit")
        return [*super()._c_constants(), self._amplitude.c_constant(), full_scale]
