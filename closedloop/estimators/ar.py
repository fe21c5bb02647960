"""The autoregressive forecast of Zrenner et al., NeuroImage 214, 116761 (2020), known as PHASTIMATE.

At every sample: band-pass the recent window forwards and backwards, drop the distorted edge, fit an
autoregressive model to the rest by Yule-Walker, forecast across the edge and beyond, and read the Hilbert
transform of that at the moment wanted. All lengths scale with the period of the middle of the band.

A slow high-pass comes first. It turns a ramp into an offset, which leaves with the window's mean. The cut
filter and the fading forecast both lose amplitude, so the gain is set by what they make of a tone.
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import signal

from closedloop.core.kernels import TAU, Struct, struct, vector_kernel
from closedloop.core.settings import SettingError
from closedloop.core.values import Complexes, Floats
from closedloop.estimators.analytic import NO_UNCERTAINTY, AnalyticEstimator
from closedloop.estimators.autoregression import autocovariance, yule_walker
from closedloop.estimators.base import EstimatorSettings
from closedloop.estimators.target import slow_high_pass
from closedloop.estimators.window import History, as_rows, weigh

_HILBERT_CYCLES = 1.0  # on either side of the moment wanted
_FLOOR = 1e-9  # white noise added to the model, as a share of the power
_TONES = 8  # phases of the tone that sets the gain
_MOST_GAIN = 10.0  # a forecast that has faded further than this makes up for is left small


class ArSettings(EstimatorSettings):
    kind: Literal["ar"] = "ar"
    window_cycles: float = Field(10.0, ge=3, le=50)
    """The stretch of signal that is filtered and modelled."""
    filter_cycles: float = Field(4.0, ge=0.5, le=10)
    """The length of the FIR band-pass."""
    edge_cycles: float = Field(0.7, ge=0, le=10)
    """The newest part of the filtered window, which is dropped."""
    model_cycles: float = Field(1.0, ge=0.1, le=4)
    """The order of the autoregressive model, in cycles."""

    @model_validator(mode="after")
    def _leaves_enough(self) -> Self:
        if self.window_cycles < (least := max(self.edge_cycles + self.model_cycles + 2, self.filter_cycles)):
            raise SettingError(
                "window_cycles", f"it is too short to filter and model. Give {least:g} or more."
            )
        return self

    def build(self, fs: float, horizon: float) -> "Ar":
        return Ar(self, fs, horizon)


class Ar(AnalyticEstimator):
    samples_per_cycle = 16

    def __init__(self, settings: ArSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        taps = signal.firwin(
            self.taps_for(settings.filter_cycles * self.period) | 1, self.edges, pass_zero=False, fs=TAU
        )
        both_ways = np.convolve(taps, taps)
        edge, reach = round(settings.edge_cycles * self.period), self.taps_for(_HILBERT_CYCLES * self.period)
        self._length = self.taps_for(settings.window_cycles * self.period + max(0, -self.lead)) + reach
        self._method = struct(
            kept=self._length - edge,
            order=self.taps_for(settings.model_cycles * self.period),
            end=self._length + math.floor(self.lead) + reach,
        )
        hilbert = _hilbert_weights(reach, self.lead % 1, self.centre)
        # What the filter makes of a constant that ends now: this lets the window's mean be taken out.
        of_constant = np.convolve(np.ones(self._length + len(taps)), both_ways)[2 * len(taps) - 1 :][
            : self._length
        ]
        self._filters = (both_ways[: len(taps)], of_constant.astype(np.float64), as_rows(hilbert))
        self._high_pass = slow_high_pass(self.edges)
        passed = self._high_pass.response(np.array([self.centre]))[0]
        self._gain = 1 / (passed * max(self._size_of_tone(both_ways), 1 / _MOST_GAIN))
        self.settle_s = self._length / self.rate
        self.reset()

    def _size_of_tone(self, both_ways: Floats) -> float:
        """The mean amplitude that the method reads from a unit tone in the middle of the band."""
        reach, out = len(both_ways) // 2, np.empty((_TONES, 1), np.complex128)
        for k in range(_TONES):
            tone = np.cos(self.centre * np.arange(self._length + reach + 1) + np.pi * k / _TONES)
            filtered = signal.convolve(tone[:-1], both_ways)[2 * reach :][: self._length]
            _forecast(self._method, self._filters, filtered, tone[-self._length :], out[k])
        return float(np.abs(out).mean())

    def restart(self) -> None:
        super().restart()
        self._high_pass.reset()
        self._history, self._filtered = History(self._length - 1), np.empty(0)

    def forecast(self, samples: Floats, doubtful: int) -> tuple[Complexes, Floats]:
        samples, out = self._high_pass.process(samples), np.empty(len(samples), np.complex128)
        if not len(self._filtered):
            self._filtered = samples[0] * self._filters[1]
        _forecast(self._method, self._filters, self._filtered, self._history.extend(samples), out)
        return self._gain * out, NO_UNCERTAINTY


def _hilbert_weights(reach: int, fraction: float, centre: float) -> Complexes:
    """A tapered Hilbert transform that reads z `fraction` of a sample after the middle of its window."""
    lags = fraction - np.arange(-reach, reach + 1)
    weights = np.exp(0.5j * np.pi * lags) * np.sinc(lags / 2) * np.cos(np.pi * lags / (2 * reach + 2)) ** 2
    return np.asarray(2 * weights / (weights * np.exp(-1j * centre * lags)).sum())


@vector_kernel
def _forecast(
    methods: Struct, filters: tuple[Floats, Floats, Floats], filtered: Floats, past: Floats, out: Complexes
) -> None:
    method, length = methods[0], len(filtered)
    band_pass, of_constant, hilbert = filters
    series = np.empty(max(method.kept, method.end))
    for k in range(len(out)):
        window = past[k : k + length]
        _filter_newest(band_pass, window, filtered)
        level = window.mean()
        for n in range(method.kept):
            series[n] = filtered[n] - level * of_constant[n]

        covariance = autocovariance(series[: method.kept], method.order)
        covariance[0] *= 1 + _FLOOR
        a = yule_walker(covariance)[::-1].copy()
        for n in range(method.kept, method.end):
            sources, total = series[n - len(a) : n], 0.0
            for j in range(len(a)):
                total += a[j] * sources[j]
            series[n] = total
        out[k] = weigh(hilbert, series, method.end)


@vector_kernel
def _filter_newest(band_pass: Floats, window: Floats, filtered: Floats) -> None:
    """Move the filtered window on by a sample. Only what the newest sample reaches has to change."""
    for n in range(len(filtered) - 1):
        filtered[n] = filtered[n + 1]
    reached, recent, total = filtered[-len(band_pass) :], window[-len(band_pass) :], 0.0
    for j in range(len(band_pass)):
        reached[j] += band_pass[j] * window[-1]
        total += band_pass[j] * recent[j]
    filtered[-1] = total
