"""The statistics that a patient is made to share with its recording. The forecast error is not among them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from closedloop.analysis.reference import hilbert_reference
from closedloop.core.spans import bridged
from closedloop.core.values import Complexes, Flags, Floats
from closedloop.fitting.sampling import SAMPLES_A_CYCLE, Grid

SEGMENT = 12 * SAMPLES_A_CYCLE
BURST_PERCENTILE = 75

_WINDOW = signal.windows.hann(SEGMENT, sym=False)
_THIN = 2  # the envelope is slow enough for every second sample to do
_ENVELOPE_LAGS, _PHASE_LAGS = (1, 2, 4, 8, 16, 32), (2, 4, 8, 16)  # in cycles


def frequencies_hz(grid: Grid) -> Floats:
    return np.asarray(fft.rfftfreq(SEGMENT, 1 / grid.rate_hz))


def density(samples: Floats, grid: Grid) -> Floats:
    """Welch's spectrum from segments of 12 cycles, less those with a gap. Rows are separate signals."""
    segments = sliding_window_view(samples, SEGMENT, axis=-1)[..., :: SEGMENT // 2, :].reshape(-1, SEGMENT)
    means = segments.mean(axis=1, keepdims=True)
    spectra = fft.rfft(((segments - means) * _WINDOW)[np.isfinite(means[:, 0])])
    return np.asarray(
        (spectra.real**2 + spectra.imag**2).mean(axis=0) * 2 / (grid.rate_hz * _WINDOW @ _WINDOW)
    )


def whole_segments(samples: Floats) -> int:
    if len(samples) < SEGMENT:
        return 0
    return int(sliding_window_view(np.isfinite(samples), SEGMENT)[:: SEGMENT // 2].all(axis=1).sum())


class BandPass:
    """The Hilbert reference of signals of one length, as a product of spectra: quick enough for a search."""

    def __init__(self, grid: Grid, missing: Flags) -> None:
        low, high = grid.band_hz
        self.size = _THIN * fft.next_fast_len(-(-len(missing) // _THIN), real=True)
        sections = signal.butter(2, grid.band_hz, "bandpass", fs=grid.rate_hz, output="sos")
        self.frequencies_hz = fft.rfftfreq(self.size, 1 / grid.rate_hz)[: self.size // _THIN]
        self._gain = (
            np.abs(signal.sosfreqz(sections, self.frequencies_hz, fs=grid.rate_hz)[1]) ** 2 * 2 / _THIN
        )
        edge = math.ceil(2 * grid.rate_hz / (high - low))
        padded = np.pad(missing, (0, self.size - len(missing)), constant_values=True)
        self.known = ~ndimage.maximum_filter1d(padded, 2 * edge + 1, mode="constant", cval=True)[::_THIN]
        self.turn = 2 * math.pi * grid.peak_hz * _THIN / grid.rate_hz

    def __call__(self, samples: Floats) -> Complexes:
        return self.of_spectrum(fft.rfft(samples, self.size)[..., : len(self._gain)])

    def of_spectrum(self, spectrum: Complexes) -> Complexes:
        """Zero where the reference is unknown."""
        return np.asarray(fft.ifft(spectrum * self._gain) * self.known)


@dataclass(frozen=True)
class Envelope:
    """Means over the rows of a band's analytic signal."""

    amplitude: float  # RMS
    spread: float  # SD over the mean
    burst_samples: float
    quantiles: Floats  # in SDs from the mean
    memory: Floats  # the autocorrelation at several lags
    coherence: Complexes  # that of the analytic signal, without the turn of the peak
    lean: float  # the radians a cycle by which the rhythm is faster for each SD of amplitude

    @classmethod
    def of_samples(cls, samples: Floats, grid: Grid) -> "Envelope":
        band = BandPass(grid, np.isnan(samples))
        return cls.of(band(bridged(samples)[None]), band)

    @classmethod
    def of(cls, rhythm: Complexes, band: BandPass) -> "Envelope":
        known, per_cycle = band.known, SAMPLES_A_CYCLE // _THIN
        size = np.abs(rhythm)
        values = size[:, known]
        mean, sd = values.mean(axis=1, keepdims=True), values.std(axis=1, keepdims=True)
        *quantiles, threshold = np.percentile(values[:, ::3], [5, 25, 95, BURST_PERCENTILE], axis=1)[
            ..., None
        ]
        above, scores = size > threshold, (size - mean) / sd * known
        onsets = np.count_nonzero(above[:, 1:] & ~above[:, :-1] & known[:-1], axis=1)

        def lagged(series: Complexes | Floats, cycles: int) -> complex:
            lag = min(cycles * per_cycle, len(known) // 4)
            pairs = max(1, int(np.count_nonzero(known[lag:] & known[:-lag]))) * len(series)
            return complex(sum(np.vdot(row[:-lag], row[lag:]) for row in series)) / pairs

        power = float(np.mean(values**2))
        turns = rhythm[:, 1:] * rhythm[:, :-1].conj()
        weighted = np.vdot(scores[:, 1:], turns) / turns.sum()
        return cls(
            math.sqrt(power),
            float((sd / mean).mean()),
            float(np.mean(_THIN * above.sum(axis=1) / np.maximum(onsets, 1))),
            ((np.array(quantiles) - mean) / sd).mean(axis=(1, 2)),
            np.array([lagged(scores, n).real for n in _ENVELOPE_LAGS]),
            np.array(
                [lagged(rhythm, n) * np.exp(-1j * band.turn * n * per_cycle) / power for n in _PHASE_LAGS]
            ),
            float(weighted.imag) * per_cycle,
        )

    @property
    def memory_cycles(self) -> float:
        """Roughly when the autocorrelation falls to 1/e."""
        falling = np.minimum.accumulate(self.memory)
        return float(np.interp(-math.exp(-1), -falling, _ENVELOPE_LAGS))

    def misfits(self, target: "Envelope") -> Floats:
        """Each difference over the one that is tolerated."""
        coherence = (self.coherence - target.coherence) / 0.08
        return np.array(
            [
                math.log(self.amplitude / target.amplitude) / 0.02,
                math.log(self.spread / target.spread) / 0.02,
                math.log(self.burst_samples / target.burst_samples) / 0.05,
                (self.lean - target.lean) / 0.05,
                *(self.quantiles - target.quantiles) / 0.15,
                *(self.memory - target.memory) / 0.06,
                *coherence.real,
                *coherence.imag,
            ]
        )


def locked_harmonics(samples: Floats, grid: Grid) -> Complexes:
    """The second and third harmonics that keep step with the band's rhythm, as shares of it."""
    rhythm = hilbert_reference(samples, grid.rate_hz, grid.band_hz)
    known = np.isfinite(rhythm)
    rhythm, rest = rhythm[known], samples[known] - rhythm[known].real
    unit = np.exp(1j * np.angle(rhythm))
    return np.asarray([2 * np.vdot(rhythm * unit**n, rest) for n in (1, 2)] / np.vdot(rhythm, rhythm))


def usable_cycles(samples: Floats, grid: Grid) -> float:
    """How much of the signal lies far enough from gaps for both the spectrum and the envelope."""
    segments = whole_segments(samples)
    known = _THIN * np.count_nonzero(BandPass(grid, np.isnan(samples)).known) if segments else 0
    return float(min(known, (segments + 1) * SEGMENT / 2)) / SAMPLES_A_CYCLE
