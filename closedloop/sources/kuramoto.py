"""A population of noisy phase oscillators, pulled towards their mean field (Kuramoto 1984).

    dθⱼ = [ωⱼ + K r sin(ψ − θⱼ)] dt + σ dWⱼ        r exp(iψ) = mean exp(iθⱼ)        signal = r cos ψ

A pulse of size e moves each oscillator along its phase response curve: θⱼ += e dⱼ Z(θⱼ), with e
proportional to the charge and dⱼ the share of it that reaches oscillator j.

Each oscillator is kept as (x, y) = (cos θ, sin θ). A step turns it exactly by ωⱼ dt, and by the small
Euler-Maruyama angle of coupling and noise, so the inner loop needs no trigonometric call. Single precision
adds 1e-7 rad of rounding a step. A drift of frequency turns all oscillators alike, which the coupling cannot
feel, so it is applied to the mean field and to the pulses alone.
"""

import cmath
import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy.special import ndtri

from closedloop.core.kernels import TAU, kernel, mean_of, vector_kernel
from closedloop.core.values import Complexes, Floats, Pulse
from closedloop.sources import deviates
from closedloop.sources.base import Block, Source, SourceSetup, require_work
from closedloop.sources.deviates import Singles, Words, buffers, draw
from closedloop.sources.drift import PopulationSettings
from closedloop.sources.noise import Wander
from closedloop.sources.phasors import small_turn, times, to_unit, turn

# Z(θ) = Re Σ cₙ exp(inθ)
_RESPONSES = {"sine": [0, 1j], "type-1": [0.5, -0.5]}


class KuramotoSettings(PopulationSettings):
    kind: Literal["kuramoto"] = "kuramoto"
    oscillators: int = Field(1000, ge=1, le=1_000_000)
    """The number of oscillators, N. Without synchrony the amplitude r is about 1/√N."""
    frequency_hz: float = Field(20.0, gt=0)
    """The centre of the natural frequencies."""
    spread_hz: float = Field(0.7, ge=0, le=1e4)
    """The standard deviation of the natural frequencies, or their half-width if they are Lorentzian."""
    distribution: Literal["gaussian", "lorentzian"] = "gaussian"
    """The distribution of the natural frequencies. The oscillators take evenly spaced quantiles of it."""
    coupling_per_s: float = Field(11.0, ge=0)
    """The strength of the coupling, K, at severity 1."""
    severity: float = Field(1.0, ge=0, le=1)
    """Multiplies the coupling K, but not its random variation."""
    coupling_sd_per_s: float = Field(0.0, ge=0)
    """The standard deviation of K over time. It makes the oscillation come in bursts."""
    coupling_wander_s: float = Field(0.5, ge=0.01, le=1e4)
    """The correlation time of that variation."""
    noise_per_s: float = Field(2.0, ge=0)
    """σ²: the variance that noise adds to each phase, in rad² a second."""
    phase_response: str | list[float] = "sine"
    """The phase response curve Z(θ): `sine` for −sin θ, `type-1` for (1 − cos θ)/2, or 3 to 64 values at
    evenly spaced phases from 0°."""
    sensitivity_rad_per_uc: float = Field(1.7, ge=0, le=1000)
    """The pulse size e for each µC of charge."""
    dose_spread: float = Field(0.0, ge=0, le=1)
    """Oscillators receive from 1 − this to 1 + this times the pulse, as if at various distances from the
    electrode."""

    @field_validator("phase_response")
    @classmethod
    def _is_a_curve(cls, curve: str | list[float]) -> str | list[float]:
        if not (curve in _RESPONSES if isinstance(curve, str) else 3 <= len(curve) <= 64):
            raise ValueError(
                f'{curve!r:.60} is not valid. Give "sine", "type-1" or a list of 3 to 64 numbers.'
            )
        return curve

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        highest_hz = self.schedule("frequency_hz").highest
        self.require_step(1 / (8 * highest_hz), f"a rhythm of {highest_hz:g} Hz")
        if strongest := self.coupling_per_s + 3 * self.coupling_sd_per_s:
            self.require_step(0.1 / strongest, f"a coupling that reaches {strongest:g}/s")
        if self.noise_per_s:
            self.require_step(0.02 / self.noise_per_s, f"a noise of {self.noise_per_s:g}/s")
        return self

    def build(self, setup: SourceSetup) -> "Kuramoto":
        require_work("oscillators", self.oscillators, setup, self.warm_up_s, limit=1e12)
        return Kuramoto(self, setup)


class Kuramoto(Source):
    _not_state = ("_noise",)

    def __init__(self, settings: KuramotoSettings, setup: SourceSetup) -> None:
        self._settings, self._dt = settings, 1 / setup.rate_hz
        count, generator = settings.oscillators, setup.streams.generator
        ranks = (np.arange(count) + 0.5) / count
        offsets = ndtri(ranks) if settings.distribution == "gaussian" else np.tan(np.pi * (ranks - 0.5))
        self._turns = _cos_sin(TAU * (settings.frequency_hz + settings.spread_hz * offsets) * self._dt)
        self._phasors = _cos_sin(generator("initial phases").standard_normal(count))
        self._doses = 1 + settings.dose_spread * generator("doses").permutation(2 * ranks - 1)
        self._response = _fourier_series(settings.phase_response)
        self._counter = deviates.new_counter(generator("population noise"))
        self._noise = deviates.quantiles() * np.float32(math.sqrt(settings.noise_per_s * self._dt))
        self._frequency, self._severity = settings.schedule("frequency_hz"), settings.schedule("severity")

        warm_up = self._warm_up = round(settings.warm_up_s * setup.rate_hz)
        span_s = (warm_up + setup.steps) * self._dt
        self._wander = Wander(settings.coupling_wander_s, span_s, generator("coupling"))
        self._steps = 0
        for start in range(0, warm_up, 100):
            self.advance(min(100, warm_up - start))

    def advance(self, steps: int) -> Block:
        settings, first = self._settings, self._steps
        self._steps += steps
        pulls = np.empty(steps)
        if self._severity.is_level:
            pulls.fill(settings.coupling_per_s * self._dt * settings.severity)
        else:
            pulls[:] = settings.coupling_per_s * self._dt * self._severity.at(self._times_since(first))
        if settings.coupling_sd_per_s:
            elapsed_s = np.arange(first, self._steps) * self._dt
            pulls += settings.coupling_sd_per_s * self._dt * self._wander.at(elapsed_s)
        field = np.empty(steps, np.complex128)
        _advance(self._phasors, self._turns, pulls, self._noise, self._counter, field)
        if not self._frequency.is_level:
            _turn_by(field, self._drift_at(self._times_since(first)))
        return field.real, field

    def stimulate(self, pulse: Pulse, offset_s: float) -> None:
        size = self._settings.sensitivity_rad_per_uc * pulse.charge_uc
        ahead = TAU * self._settings.frequency_hz * offset_s
        if not self._frequency.is_level:
            ahead += self._drift_at(self._times_since(self._steps - 1) + offset_s)[0]
        _kick(self._phasors, self._response, self._doses, size, ahead)

    @property
    def phases(self) -> Floats:
        """Each oscillator's phase at the last step, less any drift of frequency, which all share."""
        return np.asarray(np.arctan2(self._phasors[1], self._phasors[0]), np.float64)

    def _times_since(self, step: int) -> Floats:
        return np.arange(step - self._warm_up, self._steps - self._warm_up) * self._dt

    def _drift_at(self, times_s: Floats) -> Floats:
        """The angle that the drift of frequency has added to every phase."""
        return TAU * (self._frequency.integral(times_s) - self._settings.frequency_hz * times_s)


def _cos_sin(angles: Floats) -> Singles:
    return np.array([np.cos(angles), np.sin(angles)], np.float32)


def _fourier_series(curve: str | list[float]) -> Complexes:
    if isinstance(curve, str):
        return np.array(_RESPONSES[curve], np.complex128)
    series = np.fft.rfft(curve) / len(curve)
    series[1 : (len(curve) + 1) // 2] *= 2
    return series


@vector_kernel
def _advance(
    phasors: Singles, turns: Singles, pulls: Floats, noise: Singles, counter: Words, field: Complexes
) -> None:
    """Take a step for each K·dt in `pulls`, and store the mean field after each."""
    x, y, turn_x, turn_y = phasors[0], phasors[1], turns[0], turns[1]
    words, kicks = buffers(len(x))
    mean = complex(mean_of(x), mean_of(y))
    for k, pull in enumerate(pulls):
        pull_x, pull_y = np.float32(mean.real * pull), np.float32(mean.imag * pull)
        draw(counter, noise, words, kicks)
        for j in range(len(x)):
            nudge = small_turn(pull_y * x[j] - pull_x * y[j] + kicks[j])
            x[j], y[j] = to_unit(times(times((x[j], y[j]), (turn_x[j], turn_y[j])), nudge))
        field[k] = mean = complex(mean_of(x), mean_of(y))


@kernel
def _turn_by(field: Complexes, angles: Floats) -> None:
    for k, angle in enumerate(angles):
        field[k] *= cmath.exp(1j * angle)


@vector_kernel
def _kick(phasors: Singles, response: Complexes, doses: Floats, size: float, ahead: float) -> None:
    """Apply Z to the phases as they will be `ahead` radians on, which times a pulse within its step."""
    x, y = phasors[0], phasors[1]
    sum_x, sum_y = np.zeros_like(x), np.zeros_like(y)
    for n in range(len(response) - 1, -1, -1):  # Horner's rule in exp(iθ)
        term = response[n] * cmath.exp(1j * n * ahead)
        term_x, term_y = np.float32(term.real), np.float32(term.imag)
        for j in range(len(x)):
            product_x, product_y = times((sum_x[j], sum_y[j]), (x[j], y[j]))
            sum_x[j], sum_y[j] = product_x + term_x, product_y + term_y
    for j in range(len(x)):
        x[j], y[j] = times((x[j], y[j]), turn(size * doses[j] * sum_x[j]))
