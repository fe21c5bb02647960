"""Causal template subtraction: learn the artefact's shape from past pulses, and take it from the next.

A pulse rarely falls on a sample, so the template is a function of continuous time.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from closedloop.cleaning.base import Cleaner, RemedySettings
from closedloop.cleaning.recorded_train import RecordedTrain
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.kernels import TAU, Struct, kernel, struct
from closedloop.core.values import Complexes, Floats, Mark

_KNOTS = 64
_PRIOR_VARIANCE = 1e6  # of a knot, over the signal's: an artefact may be a thousand times the rhythm
_MOST_DOUBT = 10  # a sample on a part of the template still less known than this is blanked
_LEVEL_MEMORY_S = 0.2
_FASTEST_LEARNING = 0.5
_LAGS, _PREDICTOR_HZ = 32, 1000  # of the predictor, and the rate at which it takes them
_TRAIN_PULSES = 8  # more than a burst has
_LEAST_UNFORESEEN = 1e-4
_MOST_WINDOWS = 50_000


class TemplateSettings(RemedySettings):
    kind: Literal["template"] = "template"
    length_ms: float = Field(20.0, gt=0, le=1000)
    """How long after a marked pulse its template lasts."""
    memory_pulses: float = Field(200.0, ge=10, le=1e9)
    """About how many pulses the template remembers."""
    harmonics: int = Field(16, ge=1, le=256)
    """The number of harmonics in the template for `recorded_train_hz`, including those that alias."""

    def build(self, fs: float) -> Cleaner:
        return (
            PeriodicTemplate(self, fs, self.recorded_train_hz)
            if self.recorded_train_hz
            else PulseTemplate(self, fs)
        )

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        if not run.baseline_s and run.plv > 0.3:
            yield Caution(
                "template-without-baseline",
                "Without a baseline the template learns the rhythm too, which biases the phase. Give "
                "baseline_s.",
            )


class PulseTemplate(Cleaner):
    """The artefact is the sum, over recent marked pulses, of amplitude × template(time since the pulse).

    The template joins knots by straight lines. They are dense just after the pulse, where it changes
    fastest, and a Kalman filter learns them as slow random walks.

    Pulses aimed at one phase are always followed by the same stretch of rhythm, which a plain average would
    take for artefact. So the filter learns only from what the signal's own past could not foresee, by a
    predictor that is fitted to the baseline. A steady train ignores the rhythm, and needs no such care.
    """

    def __init__(self, settings: TemplateSettings, fs: float) -> None:
        self._length, self._stride = settings.length_ms * fs / 1000, max(1, round(fs / _PREDICTOR_HZ))
        self._knots, self._covariance = np.zeros(_KNOTS), _PRIOR_VARIANCE * np.eye(_KNOTS)
        self._state = struct(
            length=self._length,
            drift=_KNOTS / (self._length * settings.memory_pulses**2),
            largest=0.0,
            level=math.nan,
            level_gain=min(1, 1 / (_LEVEL_MEMORY_S * fs)),
            unforeseen=1.0,  # the share of the signal's variance
            stride=self._stride,
            cursor=0,
            age=math.inf,  # of the latest pulse, in samples
            interval=math.inf,
            regular=0,  # pulses in a row with one short interval
            quiet=0,  # samples since a pulse's template last applied
        )
        self._predictor, self._past = np.empty(0), np.zeros((1, _KNOTS + 1))
        self._index = 0
        self._recent: list[Mark] = []

    def calibrate(self, baseline: Floats) -> None:
        reach = _LAGS * self._stride
        if len(baseline) <= reach:
            return
        windows = sliding_window_view(baseline, reach + 1)[
            :: 1 + len(baseline) // _MOST_WINDOWS, :: -self._stride
        ]
        windows = windows[np.isfinite(windows).all(axis=1)]
        if len(windows) < 10 * _LAGS or not (size := windows.std()):
            return
        windows = (windows - windows.mean()) / size
        covariance = windows.T @ windows / len(windows) + _LEAST_UNFORESEEN * np.eye(_LAGS + 1)
        self._predictor = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
        self._state["unforeseen"] = unforeseen = covariance[0, 0] - covariance[0, 1:] @ self._predictor
        self._covariance /= unforeseen
        self._past = np.zeros((reach + 1, _KNOTS + 1))

    def process(self, samples: Floats, marks: Sequence[Mark]) -> Floats:
        self._recent = [mark for mark in self._recent if mark.position + self._length >= self._index] + list(
            marks
        )
        positions = np.array([mark.position - self._index for mark in self._recent], np.float64)
        amplitudes = np.array([mark.amplitude_ma for mark in self._recent], np.float64)
        self._index += len(samples)
        template, memory = (self._knots, self._covariance), (self._predictor, self._past)
        return _subtract_pulses(self._state, template, memory, (positions, amplitudes), samples)


class PeriodicTemplate(Cleaner):
    """The artefact is a Fourier series in the cycle of a recorded train, learnt by least mean squares."""

    def __init__(self, settings: TemplateSettings, fs: float, nominal_hz: float) -> None:
        self._settings, self._fs, self._nominal_hz = settings, fs, nominal_hz
        self._series = np.zeros(settings.harmonics, np.complex128)

    def calibrate(self, baseline: Floats) -> None:
        rate = RecordedTrain.find(baseline, self._fs, self._nominal_hz).cycles_per_sample
        self._state = struct(
            rate=rate, memory=self._settings.memory_pulses / rate, index=0, level=np.nanmean(baseline)
        )
        self.process(baseline, ())  # a first pass, so that the baseline too is cleaned by a learnt template
        self._state["index"] = 0

    def process(self, samples: Floats, marks: Sequence[Mark]) -> Floats:
        return _subtract_train(self._state, self._series, samples)


@kernel
def _subtract_pulses(
    states: Struct,
    template: tuple[Floats, Floats],
    memory: tuple[Floats, Floats],
    pulses: tuple[Floats, Floats],
    samples: Floats,
) -> Floats:
    """`past` is a ring with a row for each sample: the weights of the knots in it, and then the sample."""
    (knots, covariance), (predictor, past), (positions, amplitudes) = template, memory, pulses
    state, out, fresh = states[0], samples.copy(), np.empty(_KNOTS + 1)
    first = last = 0  # the pulses from `first` up to `last` reach this sample
    for k in range(len(samples)):
        state.age += 1
        while last < len(positions) and positions[last] < k:
            if positions[last] >= k - 1:
                state.largest = max(state.largest, abs(amplitudes[last]))
                _note_interval(states, k - positions[last])
                drift = state.drift / (state.unforeseen if state.regular >= _TRAIN_PULSES else 1)
                for n in range(_KNOTS):
                    covariance[n, n] += drift / state.largest**2
            last += 1
        while first < last and k - positions[first] >= state.length:
            first += 1
        state.cursor, state.quiet = (state.cursor + 1) % len(past), 0 if first < last else state.quiet + 1
        row = past[state.cursor]
        row[:_KNOTS], row[_KNOTS] = 0, out[k]
        for j in range(first, last):
            knot, share = divmod(math.sqrt((k - positions[j]) / state.length) * (_KNOTS - 1 - 1e-9), 1)
            row[int(knot)] += amplitudes[j] * (1 - share)
            row[int(knot) + 1] += amplitudes[j] * share
        if math.isnan(out[k]):
            continue
        if math.isnan(state.level):
            state.level = out[k]
        out[k] -= (row[:_KNOTS] * knots).sum() if first < last else 0
        doubt = 1 + state.unforeseen * _variance(covariance, row[:_KNOTS]) if first < last else 1.0
        if state.regular >= _TRAIN_PULSES and first < last:
            scale = math.sqrt(state.unforeseen)
            _learn(knots, covariance, scale * row[:_KNOTS], scale * (out[k] - state.level))
        elif state.quiet < len(past) and state.largest:
            fresh[:] = row
            for lag, weight in enumerate(predictor):
                earlier = past[(state.cursor - (lag + 1) * state.stride) % len(past)]
                for n in range(_KNOTS + 1):
                    fresh[n] -= weight * earlier[n]
            surprise = fresh[_KNOTS] - state.level * (1 - predictor.sum()) - (fresh[:_KNOTS] * knots).sum()
            if not math.isnan(surprise):
                _learn(knots, covariance, fresh[:_KNOTS], surprise)
        if doubt > _MOST_DOUBT:
            out[k] = state.level
        else:
            state.level += state.level_gain * (out[k] - state.level)
    return out


@kernel
def _note_interval(states: Struct, age: float) -> None:
    state = states[0]
    interval = state.age - age
    is_regular = interval < state.length and abs(interval - state.interval) < 0.1 * interval
    state.regular, state.interval, state.age = state.regular + 1 if is_regular else 0, interval, age


@kernel
def _learn(knots: Floats, covariance: Floats, weights: Floats, surprise: float) -> None:
    """One Kalman update. Variances are in units of what cannot be foreseen of the signal."""
    leverage = np.zeros(_KNOTS)
    for n in np.flatnonzero(weights):
        for m in range(_KNOTS):
            leverage[m] += weights[n] * covariance[n, m]
    doubt = 1 + (weights * leverage).sum()
    for n in range(_KNOTS):
        knots[n] += leverage[n] * surprise / doubt
        for m in range(_KNOTS):
            covariance[n, m] -= leverage[n] * leverage[m] * (1 / doubt)


@kernel
def _variance(covariance: Floats, weights: Floats) -> float:
    used, total = np.flatnonzero(weights), 0.0
    for n in used:
        for m in used:
            total += weights[n] * covariance[n, m] * weights[m]
    return total


@kernel
def _subtract_train(states: Struct, series: Complexes, samples: Floats) -> Floats:
    state, out = states[0], samples.copy()
    gain = min(1 / state.memory, _FASTEST_LEARNING / (2 * len(series) + 1))
    for k in range(len(samples)):
        turn = cmath.exp(1j * TAU * (state.index * state.rate % 1))
        state.index += 1
        if math.isnan(out[k]):
            continue
        harmonic = 1 + 0j
        for n in range(len(series)):
            harmonic *= turn
            out[k] -= (series[n] * harmonic).real
        step = gain * (out[k] - state.level)
        state.level += step
        harmonic = 1 + 0j
        for n in range(len(series)):
            harmonic *= turn
            series[n] += 2 * step * harmonic.conjugate()
    return out
