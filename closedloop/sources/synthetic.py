"""Signals made from a formula, so that their true phase and amplitude are known."""

import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.settings import SettingError
from closedloop.sources.base import Block, ModelSettings, Playback, SourceSetup, step_numbers
from closedloop.sources.noise import Background, Wander


class PaperSignalSettings(ModelSettings):
    """Equation 1 of Rosenblum et al. (2021), with its time t counted in radians of `frequency_hz`:

    [1 + 0.95 cos Ω₁t] [cos ψ + 0.2 cos(2ψ + π/6) + 0.1 cos(3ψ + π/3)],   ψ = t + 5 sin Ω₂t
    """

    kind: Literal["paper-signal"] = "paper-signal"
    frequency_hz: float = Field(20.0, gt=0)
    """The mean frequency, from which the signal strays by 19%."""
    noise_sd: float = Field(0.0, ge=0, le=1e6)
    """White noise added at each step. The paper's noisy signal has 0.05."""

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        self.require_step(1 / (8 * self.frequency_hz), f"the harmonics of {self.frequency_hz:g} Hz")
        return self

    def build(self, setup: SourceSetup) -> Playback:
        return Playback(self._chunks(setup))

    def _chunks(self, setup: SourceSetup) -> Iterator[Block]:
        generator = setup.streams.generator("background")
        for steps in step_numbers(setup):
            t = 2 * np.pi * self.frequency_hz * steps / setup.rate_hz
            envelope = 1 + 0.95 * np.cos(math.sqrt(2) / 30 * t)
            psi = t + 5 * np.sin(math.sqrt(5) / 60 * t)
            wave = np.cos(psi) + 0.2 * np.cos(2 * psi + np.pi / 6) + 0.1 * np.cos(3 * psi + np.pi / 3)
            noise = self.noise_sd * generator.standard_normal(len(t))
            yield envelope * wave + noise, envelope * np.exp(1j * psi)


class BurstyBetaSettings(ModelSettings):
    """A(t) [cos φ + Σ hₙ cos nφ] over 1/f noise, with log A and the frequency wandering independently."""

    kind: Literal["bursty-beta"] = "bursty-beta"
    frequency_hz: float = Field(20.0, gt=0)
    """The mean frequency."""
    frequency_sd_hz: float = Field(1.0, ge=0)
    """The standard deviation of the frequency over time."""
    amplitude: float = Field(1.0, ge=1e-15, le=1e15)
    """The root mean square of the envelope A, in the signal's unit."""
    burstiness: float = Field(0.6, ge=0, le=2)
    """The standard deviation of ln A. 0 gives a steady rhythm."""
    wander_s: float = Field(0.25, ge=0.01, le=1e4)
    """The correlation time of the envelope and the frequency."""
    harmonics: list[float] = Field(default=[], max_length=16)
    """The amplitudes of the second and higher harmonics, relative to the first."""
    snr_db: float = Field(6.0, ge=-60, le=300)
    """The rhythm's power over that of the background in the octave around it."""
    noise_exponent: float = Field(1.0, ge=0, le=2)
    """The background's power falls as 1/f to this power."""

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        if self.frequency_sd_hz > self.frequency_hz / 4:
            raise SettingError(
                "frequency_sd_hz",
                f"the frequency would wander below 0. Give {self.frequency_hz / 4:g} or less.",
            )
        highest_hz = self.frequency_hz * (1 + len(self.harmonics))
        self.require_step(1 / (3 * highest_hz), f"a signal that reaches {highest_hz:g} Hz")
        return self

    def build(self, setup: SourceSetup) -> Playback:
        return Playback(self._chunks(setup))

    def _chunks(self, setup: SourceSetup) -> Iterator[Block]:
        fs, generator = setup.rate_hz, setup.streams.generator
        swell = Wander(self.wander_s, setup.steps / fs, generator("envelope"))
        pitch = Wander(self.wander_s, setup.steps / fs, generator("frequency"))
        power = self.amplitude**2 / 2 / 10 ** (self.snr_db / 10)
        background = Background(power, self.frequency_hz, self.noise_exponent, fs, generator("background"))
        start = 0.0
        for steps in step_numbers(setup):
            envelope = self.amplitude * np.exp(self.burstiness * swell.at(steps / fs) - self.burstiness**2)
            gains = 2 * np.pi * (self.frequency_hz + self.frequency_sd_hz * pitch.at(steps / fs)) / fs
            phase = start + np.cumsum(gains) - gains
            start = (phase[-1] + gains[-1]) % (2 * np.pi)
            wave = sum(size * np.cos(n * phase) for n, size in enumerate([1.0, *self.harmonics], start=1))
            yield envelope * wave + background.draw(len(steps)), envelope * np.exp(1j * phase)


class HarmonicTremorSettings(BurstyBetaSettings):
    """The same model as `bursty-beta`, with the defaults of a steady, slow rhythm rich in harmonics."""

    kind: Literal["harmonic-tremor"] = "harmonic-tremor"  # type: ignore[assignment]
    frequency_hz: float = Field(5.0, gt=0)
    frequency_sd_hz: float = Field(0.25, ge=0)
    burstiness: float = Field(0.3, ge=0, le=2)
    wander_s: float = Field(2.0, ge=0.01, le=1e4)
    harmonics: list[float] = Field(default=[0.3, 0.1], max_length=16)
    snr_db: float = Field(20.0, ge=-60, le=300)
