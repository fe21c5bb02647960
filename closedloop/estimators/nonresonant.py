"""The non-resonant oscillators of Rosenblum et al., Sci Rep 11, 18037 (2021).

    ẍ + α ẋ + ω² x = s(t)        ω ≈ 5ν

Far below its own frequency an oscillator follows the signal, so x and ẋ/ν give the rhythm's two
quadratures. A lightly damped one shifts the phase least and gives the phase; a strongly damped one has
the flattest gain and gives the amplitude. Neither rejects noise, so a band-pass comes first.
The kernel's state is p = ω² x and q = ω ẋ for each.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from closedloop.core.kernels import Struct, angle_of, kernel, struct
from closedloop.core.values import Estimate, Floats
from closedloop.estimators.linear import read, readout, step, step_weights, to_polar
from closedloop.estimators.oscillator import MeasuringOscillator, OscillatorSettings, adapt, is_due
from closedloop.estimators.prefilter import Design


class NonresonantSettings(OscillatorSettings):
    kind: Literal["nonresonant"] = "nonresonant"
    prefilter: Design = "butterworth"
    prefilter_order: int = Field(2, ge=1, le=4)
    frequency_ratio: float = Field(5.0, ge=2, le=50)
    """ω/ν: the oscillators' frequency over the rhythm's. ω stops at the Nyquist frequency."""
    phase_damping: float = Field(0.2, ge=0.01, le=50)
    """The damping α/ν of the oscillator that gives the phase."""
    amplitude_damping: float = Field(6.0, ge=0.01, le=50)
    """The damping α/ν of the oscillator that gives the amplitude."""

    def build(self, fs: float, horizon: float) -> "Nonresonant":
        return Nonresonant(self, fs, horizon)


class Nonresonant(MeasuringOscillator):
    def __init__(self, settings: NonresonantSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        # Above the Nyquist frequency an oscillator could resonate with the rhythm's alias.
        omega = min(settings.frequency_ratio * self._start, math.pi)
        light, heavy = (
            step_weights(np.array([[0, omega], [-omega, -damping * self._start]]), np.array([0, omega]))
            for damping in (settings.phase_damping, settings.amplitude_damping)
        )
        self._weights = np.stack([light, heavy])
        self._table = self.tabulate(
            phase_readout=readout(light, self._rows, (0, 1)),
            amplitude_readout=readout(heavy, self._rows, (0, 1)),
        )
        self.settle_s = self.settle_after(settings.phase_damping * self._start / 2)
        self.reset()

    def restart(self) -> None:
        super().restart()
        self._state = struct(light_p=0.0, light_q=0.0, heavy_p=0.0, heavy_q=0.0, older=0.0, old=0.0)

    def track(self, samples: Floats, out: Estimate) -> None:
        arrays = (out.phase, out.amplitude, out.frequency)
        _follow(
            self._weights, self._table, self._tuner, self._state, self._prefilter.process(samples), arrays
        )


@kernel
def _follow(
    weights: Floats,
    table: Struct,
    tuners: Struct,
    states: Struct,
    samples: Floats,
    out: tuple[Floats, Floats, Floats],
) -> None:
    tuner, now = tuners[0], states[0]
    phases, amplitudes, frequencies = out
    cosines = np.empty(len(samples))
    light, heavy, older, old = (now.light_p, now.light_q), (now.heavy_p, now.heavy_q), now.older, now.old
    for k, sample in enumerate(samples):
        recent = (older, old, sample)
        light = step(weights[0, 0], light, recent), step(weights[0, 1], light, recent)
        heavy = step(weights[1, 0], heavy, recent), step(weights[1, 1], heavy, recent)
        older, old = old, sample

        row = table[tuner.row]
        reading = read(row.phase_readout, *light)
        rhythm = reading * row.correction
        size = read(row.amplitude_readout, *heavy)
        cosines[k], phases[k] = rhythm.real, rhythm.imag
        amplitudes[k] = row.gain**2 * (size.real**2 + size.imag**2)
        frequencies[k] = tuner.frequency * tuner.to_hz
        if is_due(tuner):
            adapt(tuner, angle_of(reading.real, reading.imag))
    (now.light_p, now.light_q), (now.heavy_p, now.heavy_q), now.older, now.old = light, heavy, older, old
    to_polar(cosines, phases, amplitudes)
