"""The endpoint-corrected Hilbert transform of Schreglmann et al., Nat Commun 12, 363 (2021).

Take the DFT of the last N samples, double its positive frequencies and drop the negative ones, multiply
by the response H of a causal Butterworth band-pass, and read the last sample of the inverse DFT. That one
sample is a complex FIR filter, g = IDFT(mask · H). Its bias at the rhythm's frequency ω₀ is removed by

    conj(G₊) / (|G₊|² + |G₋|²),        G± = ½ Σ g[m] exp(∓iω₀m)

A real rhythm has a width, so with a baseline the angle of that gain is taken over its whole spectrum.

g passes no offset, but turns a ramp into one. A slow high-pass comes first, and is undone at ω₀.
"""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy import fft, signal

from closedloop.core.kernels import TAU
from closedloop.core.values import Complexes, Floats
from closedloop.estimators.analytic import NO_UNCERTAINTY, AnalyticEstimator
from closedloop.estimators.base import EstimatorSettings
from closedloop.estimators.baseline import cleaned, mean_frequency, spectrum
from closedloop.estimators.target import Target, slow_high_pass
from closedloop.estimators.window import History, as_rows, slide

_WINDOWS = (1.5, 2.0, 2.5, 3.0, 4.0, 6.0)  # cycles
_ORDERS = (1, 2)
_UNCALIBRATED_WINDOW = 2.5


class EchtSettings(EstimatorSettings):
    kind: Literal["echt"] = "echt"
    window_cycles: float | None = Field(None, ge=1, le=100)
    """The length of the DFT, in cycles of the middle of the band. Default: the best for the baseline from
    1.5 to 6, or 2.5 without one."""
    filter_order: int | None = Field(None, ge=1, le=4)
    """The order of the Butterworth band-pass. Default: the better of 1 and 2 for the baseline, or 1 without
    one."""
    correct_bias: bool = True
    """Remove the error in gain and phase for the baseline's rhythm, or without a baseline for a tone in the
    middle of the band."""
    high_pass: bool = True
    """First remove drift, with a high-pass filter at a twentieth of the band's lower edge. The published
    method has none."""

    def build(self, fs: float, horizon: float) -> "Echt":
        return Echt(self, fs, horizon)


class Echt(AnalyticEstimator):
    def __init__(self, settings: EchtSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        self._settings = settings
        self._high_pass = slow_high_pass(self.edges) if settings.high_pass else None
        window, order = settings.window_cycles or _UNCALIBRATED_WINDOW, settings.filter_order or _ORDERS[0]
        self._adopt(self._design(window, order, self.centre))
        self.reset()

    def learn(self, baseline: Floats) -> None:
        """Keep the design whose output would correlate best with the true z, given the spectrum."""
        target, settings = Target(self.edges, sheds_ramp=True), self._settings
        samples = cleaned(baseline, target, self.period)
        frequency = mean_frequency(samples, self.edges)
        grid = 2 * round(max(4 * target.time_constant, 2 * (settings.window_cycles or 8) * self.period))
        omega, power = (each[1:-1] for each in spectrum(samples, grid, grid))
        power /= np.abs(target.high_pass().response(omega)) ** 2
        wanted = target.response(omega, self.lead)
        passed = self._passed(omega)

        def correlation(taps: Complexes) -> complex:
            response = fft.fft(taps, grid)
            positive, negative = passed * response[1 : grid // 2], passed.conj() * response[: grid // 2 : -1]
            size = (power * (np.abs(positive) ** 2 + np.abs(negative) ** 2)).sum()
            return complex((power * positive * wanted.conj()).sum() / np.sqrt(size))

        windows = [settings.window_cycles] if settings.window_cycles else _WINDOWS
        orders = [settings.filter_order] if settings.filter_order else _ORDERS
        designs = [self._design(window, order, frequency) for window in windows for order in orders]
        if settings.correct_bias:
            designs = [taps * np.exp(-1j * np.angle(correlation(taps))) for taps in designs]
        self._adopt(max(designs, key=lambda taps: correlation(taps).real))

    def _design(self, window_cycles: float, order: int, frequency: float) -> Complexes:
        band_pass = signal.butter(order, self.edges, "bandpass", fs=TAU, output="zpk")
        omega = TAU * fft.fftfreq(self.taps_for(window_cycles * self.period))
        taps = fft.ifft(2 * (omega > 0) * signal.freqz_zpk(*band_pass, worN=omega)[1])
        gain = np.exp(1j * frequency * self.lead) / self._passed(np.array([frequency]))[0]
        if self._settings.correct_bias:
            turns = np.exp(1j * frequency * np.arange(len(taps)))
            wanted, mirrored = (taps / turns).sum() / 2, (taps * turns).sum() / 2
            gain *= np.conj(wanted) / (abs(wanted) ** 2 + abs(mirrored) ** 2)
        return np.asarray(gain * taps)

    def _passed(self, omega: Floats) -> Complexes:
        return self._high_pass.response(omega) if self._high_pass else np.ones(len(omega), np.complex128)

    def _adopt(self, taps: Complexes) -> None:
        self._rows, self.settle_s = as_rows(taps[::-1]), len(taps) / self.rate

    def restart(self) -> None:
        super().restart()
        self._history = History(self._rows.shape[1])
        if self._high_pass:
            self._high_pass.reset()

    def forecast(self, samples: Floats, doubtful: int) -> tuple[Complexes, Floats]:
        if self._high_pass:
            samples = self._high_pass.process(samples)
        return slide(self._rows, self._history.extend(samples), len(samples)), NO_UNCERTAINTY
