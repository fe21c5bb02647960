"""A patient's background: Gaussian noise with a tabulated spectrum."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

from closedloop.core.kernels import normal_deviates
from closedloop.core.values import Floats
from closedloop.sources.base import Block
from closedloop.sources.fitted.patient import PatientSettings

_CYCLES = 48  # the filter's length, which resolves a twelfth of the rhythm's frequency
_MOST_TAPS = 1 << 19


def density(patient: PatientSettings, frequencies_hz: Floats) -> Floats:
    """One-sided, in `amplitude`²/Hz: straight lines between the table's points on logarithmic axes."""
    if not patient.background_hz:
        return np.zeros(len(frequencies_hz))
    within_hz = np.maximum(frequencies_hz, patient.background_hz[0])
    decibels = np.interp(np.log(within_hz), np.log(patient.background_hz), patient.background_db)
    return np.where(frequencies_hz <= patient.background_hz[-1], 10 ** (decibels / 10), 0)


def chunks(patient: PatientSettings, rate_hz: float, generator: np.random.Generator) -> Iterator[Block]:
    """Endless background, in units of `amplitude`."""
    length = min(2 * round(_CYCLES / 2 * rate_hz / patient.frequency_hz), _MOST_TAPS)
    gain = np.sqrt(density(patient, fft.rfftfreq(length, 1 / rate_hz)) * rate_hz / 2)
    taps = fft.fftshift(fft.irfft(gain)) * signal.windows.tukey(length, sym=False)
    size = fft.next_fast_len(5 * length, real=True)  # what wraps around falls on the part that is dropped
    response, white = fft.rfft(taps, size), normal_deviates(generator, length)
    while True:
        white = np.concatenate([white[1 - length :], normal_deviates(generator, 4 * length)])
        yield fft.irfft(fft.rfft(white, size) * response, size)[length - 1 : len(white)], None
