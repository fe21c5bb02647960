"""Fourier transforms of long signals, and what readies a signal for one."""

import numpy as np
from scipy import fft

from closedloop.core.kernels import TAU, kernel, unit_at
from closedloop.core.values import Complexes, Floats

_STRANDS = 8, 6, 4, 5, 3, 2, 1  # SciPy transforms them in pairs


def detrended(samples: Floats) -> Floats:
    """Each row less its straight line of least squares. SciPy's `detrend` takes several times as long."""
    ramp = np.arange(samples.shape[-1]) - (samples.shape[-1] - 1) / 2
    centred: Floats = samples - samples.mean(axis=-1, keepdims=True)
    centred -= ramp * (np.vecdot(centred, ramp) / (ramp @ ramp))[..., np.newaxis]
    return centred


def lowest_bins(samples: Floats, length: int, count: int) -> Complexes:
    """`rfft(samples, length)[:count]`, two to four times as fast. `length` is at least that of the samples.

    The samples are dealt into a few strands, whose transforms fit the processor's cache. The last stage,
    which joins those, is worked out for the wanted bins alone.
    """
    strands = next(each for each in _STRANDS if length % each == 0)
    padded = np.zeros(length)
    padded[: len(samples)] = samples
    return _joined(fft.rfft(padded.reshape(-1, strands), axis=0), length, min(count, length // 2 + 1))


@kernel
def _joined(spectra: Complexes, length: int, count: int) -> Complexes:
    """X[k] = Σ exp(−2πi k s / length) Fₛ[k]. Each Fₛ repeats, and its upper half mirrors the lower."""
    out, strands = np.empty(count, np.complex128), spectra.shape[1]
    period = length // strands
    for k in range(count):
        turn, total, row = unit_at(-TAU * k / length), 0j, k % period
        for s in range(strands - 1, -1, -1):
            total = total * turn + (
                spectra[row, s] if row < len(spectra) else np.conj(spectra[period - row, s])
            )
        out[k] = total
    return out
