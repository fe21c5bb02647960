"""Random signals from which sources are made: a slow wander and a 1/f background."""

import math

import numpy as np
from scipy import signal

from closedloop.core.values import Floats

_KNOTS_PER_TIME_CONSTANT = 8


class Wander:
    """A smooth Gaussian process of unit variance, with autocorrelation exp(−(lag/`time_s`)²).

    It is drawn on its own grid, so it is the same at any sample rate and for any duration.
    """

    _not_state = "_times", "_values"

    def __init__(self, time_s: float, duration_s: float, generator: np.random.Generator) -> None:
        spacing_s = time_s / _KNOTS_PER_TIME_CONSTANT
        self._times = np.arange(math.ceil(duration_s / spacing_s) + 2) * spacing_s
        width = _KNOTS_PER_TIME_CONSTANT / 2
        window = signal.windows.gaussian(round(8 * width) + 1, width)
        white = generator.standard_normal(len(self._times) + len(window) - 1)
        self._values = np.convolve(white, window / np.linalg.norm(window), "valid")

    def at(self, times_s: Floats) -> Floats:
        return np.asarray(np.interp(times_s, self._times, self._values))


class Background:
    """Noise whose power falls as 1/f^`exponent`, with `power` in the octave around `frequency_hz`.

    White noise passes a ladder of poles and zeros, three of each a decade, from a hundredth of the
    frequency up. The spectrum is flat below that.
    """

    def __init__(
        self, power: float, frequency_hz: float, exponent: float, fs: float, generator: np.random.Generator
    ) -> None:
        ratio = 10 ** (1 / 3)
        corners = frequency_hz / 100 * ratio ** np.arange(math.log(100 * fs / frequency_hz, ratio))
        poles, zeros = np.exp(-2 * np.pi * np.outer([1, ratio ** (exponent / 2)], corners) / fs)
        self._sections = signal.zpk2sos(zeros, poles, 1)
        octave = np.linspace(frequency_hz / 2**0.5, frequency_hz * 2**0.5, 65)
        density = np.abs(signal.sosfreqz(self._sections, octave, fs=fs)[1]) ** 2 * 2 / fs
        self._scale = math.sqrt(power / np.trapezoid(density, octave))
        self._memory = np.zeros((len(self._sections), 2))
        self._generator = generator

    def draw(self, count: int) -> Floats:
        white = self._scale * self._generator.standard_normal(count)
        noise, self._memory = signal.sosfilt(self._sections, white, zi=self._memory)
        return np.asarray(noise)
