"""The true phase and amplitude: from the source's own state, or else by the Hilbert transform."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from closedloop.analysis.circular import wrapped
from closedloop.core.kernels import vector_kernel
from closedloop.core.percentiles import percentile
from closedloop.core.spans import bridged, covered, spans
from closedloop.core.traces import Series
from closedloop.core.values import Floats

# The band-pass rings for a time ∝ 1/bandwidth: after two of those, about 1% of an edge is left.
_EDGE_BANDWIDTHS = 2
# A long signal is transformed in overlapping blocks, to bound the memory that it takes.
_BLOCK, _OVERLAP_EDGES = 1 << 20, 40


def hilbert_reference(
    samples: Floats, fs: float, band: tuple[float, float], order: int = 2, dtype: type = np.complex128
) -> NDArray[Any]:
    """The analytic signal after a Butterworth band-pass run forwards and backwards.

    It is NaN within 2/bandwidth seconds of either end and of any gap, where the filter cannot be trusted.
    """
    missing = ~np.isfinite(samples)
    if missing.all():
        return np.full(len(samples), np.nan, dtype)
    samples = bridged(samples)
    edge = min(len(samples) - 1, math.ceil(_EDGE_BANDWIDTHS * fs / (band[1] - band[0])))
    sections = signal.butter(order, band, "bandpass", fs=fs, output="sos")
    analytic: NDArray[Any] = np.empty(len(samples), dtype)
    overlap = _OVERLAP_EDGES * edge
    for start in range(0, len(samples), _BLOCK):
        first = max(0, start - overlap)
        filtered = signal.sosfiltfilt(sections, samples[first : start + _BLOCK + overlap], padlen=edge)
        block = signal.hilbert(filtered, fft.next_fast_len(len(filtered)))[: len(filtered)]
        analytic[start : start + _BLOCK] = block[start - first :][:_BLOCK]
    starts, stops = spans(missing)
    analytic[covered((starts - edge).clip(0), stops + edge, len(samples))] = np.nan
    analytic[:edge] = analytic[len(samples) - edge :] = np.nan
    return analytic


@dataclass(frozen=True)
class Truth:
    """The rhythm at each step of the source."""

    phase: Series
    amplitude: Series
    rate_hz: float
    origin: Literal["state", "hilbert"]
    jumps_at_pulses: bool

    @classmethod
    def of(
        cls,
        clean: Floats,
        state: NDArray[np.complexfloating[Any, Any]] | None,
        rate_hz: float,
        band: tuple[float, float],
        responds: bool,
    ) -> "Truth":
        rhythm = hilbert_reference(clean, rate_hz, band, dtype=np.complex64) if state is None else state
        return cls(
            np.arctan2(rhythm.imag, rhythm.real, out=np.empty(len(rhythm), np.float32)),
            np.abs(rhythm, out=np.empty(len(rhythm), np.float32)),
            rate_hz,
            "hilbert" if state is None else "state",
            jumps_at_pulses=responds and state is not None,
        )

    def frequency_hz(self, first_step: int) -> float:
        """The centre of the rhythm's spectrum, from its mean turn in one step. NaN if it has none."""
        phase, amplitude = self.phase[first_step:], self.amplitude[first_step:]
        turn = _mean_turn(amplitude, np.cos(phase), np.sin(phase))
        return float(np.angle(turn)) * self.rate_hz / (2 * math.pi) if turn else math.nan

    @cached_property
    def _usual_gain(self) -> float:
        """The median step of the phase: the rhythm's own, between pulses."""
        return percentile(wrapped(np.diff(self.phase)), 50)

    def phase_at(self, steps: NDArray[np.int64], fractions: Floats | float) -> Floats:
        """The phase a fraction of a step after each of `steps`, before any pulse within that step acts."""
        if self.jumps_at_pulses:
            gains: Any = self._usual_gain  # the next step may hold the jump
        else:
            before = np.minimum(steps, len(self.phase) - 2)
            gains = wrapped(self.phase[before + 1] - self.phase[before])
        return wrapped(self.phase[steps].astype(np.float64) + fractions * gains)


@vector_kernel
def _mean_turn(amplitude: Series, cosine: Series, sine: Series) -> complex:
    """Σ z[k] conj(z[k − 1]) over the known z, about their mean.

    A fast train can hold part of a population still, which is no part of the rhythm.
    """
    count = mean_x = mean_y = 0.0
    for k in range(len(amplitude)):
        x, y = amplitude[k] * cosine[k], amplitude[k] * sine[k]
        if abs(x) < math.inf:
            count, mean_x, mean_y = count + 1, mean_x + x, mean_y + y
    mean_x, mean_y = mean_x / count, mean_y / count
    along = across = 0.0
    for k in range(len(amplitude) - 1):
        x, y = amplitude[k] * cosine[k] - mean_x, amplitude[k] * sine[k] - mean_y
        next_x, next_y = amplitude[k + 1] * cosine[k + 1] - mean_x, amplitude[k + 1] * sine[k + 1] - mean_y
        if abs(x * next_x) < math.inf:
            along, across = along + (next_x * x + next_y * y), across + (next_y * x - next_x * y)
    return complex(along, across)
