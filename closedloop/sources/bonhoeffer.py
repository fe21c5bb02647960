"""Bonhoeffer-van der Pol oscillators, coupled through their mean field (after Rosenblum 2020).

    dxₖ/dt = xₖ − xₖ³/3 − yₖ + Iₖ + ε X        X = mean xₖ = signal
    dyₖ/dt = 0.1 (xₖ − 0.8 yₖ + 0.7)

A pulse of size P adds P cos b to every x and P sin b to every y. The steps are Heun's.
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.kernels import kernel, mean_of, vector_kernel
from closedloop.core.values import Floats
from closedloop.sources.base import SourceSetup, require_work
from closedloop.sources.drift import PopulationSettings
from closedloop.sources.flow import Flow

PERIOD = 32.5  # of the mean field, in the equations' own time, with the default coupling and currents

# The cycle stays within ±2.1. Heun's method is stable while step × (x² − 1) < 2, which these two ensure.
_BOUND, _LONGEST_STEP = 3.0, 0.2


class BonhoefferSettings(PopulationSettings):
    kind: Literal["bonhoeffer-van-der-pol"] = "bonhoeffer-van-der-pol"
    step_ms: float = Field(0.25, ge=0.001, le=100)
    oscillators: int = Field(1000, ge=1, le=1_000_000)
    """The number of oscillators."""
    frequency_hz: float = Field(20.0, gt=0)
    """The frequency of the mean field with the default coupling and currents. It sets the unit of time."""
    coupling: float = Field(0.03, ge=0, le=0.5)
    """The strength of the coupling, ε, at severity 1."""
    severity: float = Field(1.0, ge=0, le=1)
    """Multiplies the coupling."""
    current: float = Field(0.6, ge=-2, le=2)
    """The mean of the currents I, which are drawn from a normal distribution."""
    current_sd: float = Field(0.1, ge=0, le=0.5)
    """The standard deviation of those currents."""
    sensitivity_per_uc: float = Field(1.0, ge=0, le=1000)
    """The pulse size P for each µC of charge. No pulse takes x or y beyond ±3."""
    pulse_angle_deg: float = Field(0.0, ge=-360, le=360)
    """The direction of a pulse, b. At 0 a pulse acts only on x, and at 90 only on y."""

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        highest_hz = self.schedule("frequency_hz").highest
        self.require_step(_LONGEST_STEP / (PERIOD * highest_hz), f"relaxation cycles of {highest_hz:g} Hz")
        return self

    def build(self, setup: SourceSetup) -> "Bonhoeffer":
        require_work("oscillators", self.oscillators, setup, self.warm_up_s, limit=1e12)
        return Bonhoeffer(self, setup)


class Bonhoeffer(Flow):
    def __init__(self, settings: BonhoefferSettings, setup: SourceSetup) -> None:
        count, generator = settings.oscillators, setup.streams.generator
        self._currents = generator("currents").normal(settings.current, settings.current_sd, count)
        self._state = generator("initial state").uniform([[-2], [0]], [[-1], [1]], (2, count))
        self._coupling, angle = settings.coupling, math.radians(settings.pulse_angle_deg)
        self._direction = np.array([[math.cos(angle)], [math.sin(angle)]])
        self._frequency, self._severity = settings.schedule("frequency_hz"), settings.schedule("severity")
        super().__init__(setup, settings.warm_up_s, settings.sensitivity_per_uc)

    def _integrate(self, times_s: Floats, signal: Floats) -> None:
        steps = self._frequency.at(times_s) * (PERIOD / self._rate_hz)
        _advance(self._state, self._currents, steps, self._coupling * self._severity.at(times_s), signal)

    def _jump(self, size: float) -> float:
        np.clip(self._state + size * self._direction, -_BOUND, _BOUND, out=self._state)
        return mean_of(self._state[0])


@kernel
def _slopes(x: float, y: float, drive: float) -> tuple[float, float]:
    return x - x * x * x * (1 / 3) - y + drive, 0.1 * (x - 0.8 * y + 0.7)


@vector_kernel
def _advance(state: Floats, currents: Floats, steps: Floats, couplings: Floats, signal: Floats) -> None:
    x, y = state[0], state[1]
    trial_x, trial_y = np.empty_like(x), np.empty_like(y)
    for k, h in enumerate(steps):
        pull = couplings[k] * mean_of(x)
        for j in range(len(x)):
            dx, dy = _slopes(x[j], y[j], currents[j] + pull)
            trial_x[j], trial_y[j] = x[j] + h * dx, y[j] + h * dy
        pull = couplings[k] * mean_of(trial_x)
        for j in range(len(x)):
            dx, dy = _slopes(trial_x[j], trial_y[j], currents[j] + pull)
            x[j], y[j] = (x[j] + trial_x[j] + h * dx) / 2, (y[j] + trial_y[j] + h * dy) / 2
        signal[k] = mean_of(x)
