"""Blanking: the samples that a pulse spoils are replaced from their neighbours."""

import cmath
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from closedloop.cleaning.base import Cleaner, RemedySettings
from closedloop.cleaning.recorded_train import RecordedTrain
from closedloop.core.kernels import TAU, Struct, kernel, struct
from closedloop.core.values import Flags, Floats, Mark

_DRIFT_MEMORY_S = 1.0


class BlankingSettings(RemedySettings):
    blank_ms: float = Field(2.0, gt=0, le=1000)
    """The time blanked after each pulse, or around each artefact of the stimulation in a recording."""


class HoldSettings(BlankingSettings):
    """Repeats the last good sample."""

    kind: Literal["hold"] = "hold"

    def build(self, fs: float) -> Cleaner:
        return Blanker(self, fs, lookahead=0)


class InterpolateSettings(BlankingSettings):
    """Joins the good samples on either side. The estimator forecasts across the `blank_ms` that takes."""

    kind: Literal["interpolate"] = "interpolate"

    def build(self, fs: float) -> Cleaner:
        return Blanker(self, fs, lookahead=math.ceil(self.blank_ms * fs / 1000))


class Blanker(Cleaner):
    def __init__(self, settings: BlankingSettings, fs: float, lookahead: int) -> None:
        self._settings, self._fs, self.delay_samples = settings, fs, lookahead
        self._length = settings.blank_ms * fs / 1000
        self._waiting, self._waiting_blanked = np.full(lookahead, np.nan), np.zeros(lookahead, np.bool_)
        self._last_good = struct(value=math.nan, age=0)
        self._index, self._blanked_until = 0, 0
        self._train: Struct | None = None

    def calibrate(self, baseline: Floats) -> None:
        if self._settings.recorded_train_hz:
            found = RecordedTrain.find(baseline, self._fs, self._settings.recorded_train_hz)
            self._train = struct(
                rate=found.cycles_per_sample,
                peak=found.peak_cycle + cmath.phase(found.line) / TAU,
                half_width=self._length / 2 * found.cycles_per_sample,
                line=found.line,
                mean=np.nanmean(baseline),
                gain=1 / (_DRIFT_MEMORY_S * self._fs),
            )

    def process(self, samples: Floats, marks: Sequence[Mark]) -> Floats:
        blanked = np.zeros(len(samples), np.bool_)
        if self._train is not None:
            _follow_train(self._train, self._index, samples, blanked)
        else:
            blanked[: max(0, self._blanked_until - self._index)] = True
            for mark in marks:
                self._blanked_until = math.floor(mark.position + self._length) + 1
                first = math.floor(mark.position) + 1
                blanked[max(0, first - self._index) : max(0, self._blanked_until - self._index)] = True
        self._index += len(samples)

        queue, flags = (
            np.concatenate([self._waiting, samples]),
            np.concatenate([self._waiting_blanked, blanked]),
        )
        self._waiting, self._waiting_blanked = queue[len(samples) :], flags[len(samples) :]
        return _fill(self._last_good, queue, flags, self.delay_samples)


@kernel
def _follow_train(trains: Struct, index: int, samples: Floats, blanked: Flags) -> None:
    """Flag the samples near each artefact, whose timing follows the angle of the train's spectral line."""
    train = trains[0]
    for k, x in enumerate(samples):
        cycle = (index + k) * train.rate % 1
        if not math.isnan(x):
            train.mean += train.gain * (x - train.mean)
            train.line += train.gain * ((x - train.mean) * cmath.exp(-1j * TAU * cycle) - train.line)
        distance = (cycle + cmath.phase(train.line) / TAU - train.peak + 0.5) % 1 - 0.5
        blanked[k] = abs(distance) < train.half_width


@kernel
def _fill(last_good: Struct, queue: Floats, blanked: Flags, lookahead: int) -> Floats:
    """All but the last `lookahead` samples. A blank whose end is not in sight is held; a gap stays a gap."""
    last = last_good[0]
    out = queue[: len(queue) - lookahead].copy()
    for k in range(len(out)):
        last.age += 1
        if not blanked[k] or math.isnan(out[k]):
            last.value, last.age = out[k], 0
            continue
        out[k] = last.value
        for ahead in range(1, lookahead + 1):
            if not blanked[k + ahead] and not math.isnan(queue[k + ahead]):
                out[k] += (queue[k + ahead] - last.value) * last.age / (last.age + ahead)
                break
    return out
