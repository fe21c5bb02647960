"""Tremor as an excitatory and an inhibitory population that noise keeps ringing (after Duchet et al. 2020).

    dE = [−E + f(θE + wEE E − wIE I)] dt/τ + ζ dW₁        f(x) = 1 / (1 + exp(−β (x − 1)))
    dI = [−I + f(θI + wEI E)] dt/τ + ζ dW₂                signal = E

A pulse adds to E. The steps are Heun's, because Euler's would all but cancel the weak damping.

Near rest the state turns like z = E + iq, where the quadrature q is the mix of E and I that the Jacobian's
eigenvector gives. The true rhythm is z less its slow mean, which a train of pulses displaces.
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq
from scipy.special import expit

from closedloop.core.kernels import TAU, Struct, kernel, struct
from closedloop.core.settings import Settings
from closedloop.core.values import Complexes, Floats
from closedloop.sources.base import Block, Source, SourceSetup
from closedloop.sources.delayed import Delayed
from closedloop.sources.drift import PopulationSettings
from closedloop.sources.flow import Flow

_USUAL_HZ = 5.2
_DEFAULT_TAU_S = 0.0751  # that of the default circuit, which then rings 0.8% fast
_MEAN_CYCLES = 10  # the time constant of the slow mean


class CircuitSettings(Settings):
    w_ie: float = Field(9.40, gt=0, le=1000)
    """The weight wIE, from the inhibitory to the excitatory population."""
    w_ei: float = Field(9.63, gt=0, le=1000)
    """The weight wEI, from the excitatory to the inhibitory population."""
    w_ee: float = Field(6.75, ge=0, le=1000)
    """The weight wEE, from the excitatory population to itself."""
    beta: float = Field(1.185, gt=0, le=100)
    """The steepness β of the sigmoid."""
    theta_e: float = Field(1.424, ge=-1000, le=1000)
    """The constant input θE to the excitatory population."""
    theta_i: float = Field(-3.23, ge=-1000, le=1000)
    """The constant input θI to the inhibitory population."""

    @model_validator(mode="after")
    def _rings(self) -> Self:
        if self._linearised()[2].imag < 0.01:
            raise ValueError("these values do not ring about their fixed point. Raise w_ie and w_ei.")
        return self

    def rest(self) -> tuple[float, float]:
        """E and I at the fixed point."""

        def inhibition(e: float) -> float:
            return float(expit(self.beta * (self.theta_i + self.w_ei * e - 1)))

        def slope(e: float) -> float:
            return float(
                expit(self.beta * (self.theta_e + self.w_ee * e - self.w_ie * inhibition(e) - 1)) - e
            )

        e = brentq(slope, 0, 1)
        return round(e, 5), round(inhibition(e), 5)

    def usual_tau_s(self) -> float:
        """The time constant at which small oscillations have the usual frequency."""
        return (
            _DEFAULT_TAU_S
            if self.model_dump() == CircuitSettings().model_dump()
            else self._linearised()[2].imag / (TAU * _USUAL_HZ)
        )

    def constants(self) -> Struct:
        """With the weights of E and I in q, from dE/dt = Re λz = aE + bI."""
        a, b, eigenvalue = self._linearised()
        return struct(
            **self.model_dump(), q_e=(eigenvalue.real - a) / eigenvalue.imag, q_i=-b / eigenvalue.imag
        )

    def _linearised(self) -> tuple[float, float, complex]:
        """a, b and λ. The slope of f is β f (1 − f)."""
        gain_e, gain_i = (self.beta * rate * (1 - rate) for rate in self.rest())
        a, b = gain_e * self.w_ee - 1, -gain_e * self.w_ie
        eigenvalue = np.linalg.eigvals([[a, b], [gain_i * self.w_ei, -1]])[0]
        return a, b, complex(eigenvalue.real, abs(eigenvalue.imag))


class WilsonCowanSettings(PopulationSettings):
    kind: Literal["wilson-cowan"] = "wilson-cowan"
    frequency_hz: float = Field(_USUAL_HZ, gt=0)
    """The frequency of small oscillations. It sets the unit of time, and leaves the amplitude as it is."""
    noise: float = Field(0.046, ge=0, le=1)
    """The strength of the noise, ζ, in 1/√s, at severity 1 and 5.2 Hz."""
    severity: float = Field(1.0, ge=0, le=1)
    """Multiplies the noise, and with it the tremor's amplitude."""
    sensitivity_per_uc: float = Field(0.014, ge=0, le=1000)
    """What each µC of charge adds to the excitatory activity E."""
    delay_ms: float = Field(0.0, ge=0, le=10_000)
    """How long after its delivery a pulse acts."""
    warm_up_s: float = Field(5.0, ge=0, le=100)
    circuit: CircuitSettings = CircuitSettings()
    """The weights and inputs."""

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        highest_hz = self.schedule("frequency_hz").highest
        self.require_step(1 / (40 * highest_hz), f"a weakly damped rhythm of {highest_hz:g} Hz")
        return self

    def build(self, setup: SourceSetup) -> Source:
        model = WilsonCowan(self, setup)
        return Delayed(model, self.delay_ms / 1000, setup.rate_hz) if self.delay_ms else model


class WilsonCowan(Flow):
    _output = np.complex128

    def __init__(self, settings: WilsonCowanSettings, setup: SourceSetup) -> None:
        self._circuit, self._tau_s = settings.circuit.constants(), settings.circuit.usual_tau_s()
        self._state, self._generator = (
            np.array(settings.circuit.rest()),
            setup.streams.generator("population noise"),
        )
        self._noise = settings.noise * math.sqrt(self._tau_s)
        self._frequency, self._severity = settings.schedule("frequency_hz"), settings.schedule("severity")
        self._mean = np.array([_position(self._circuit, *self._state)])
        self._forgetting = settings.frequency_hz / (_MEAN_CYCLES * setup.rate_hz)
        super().__init__(setup, settings.warm_up_s, settings.sensitivity_per_uc)

    def advance(self, steps: int) -> Block:
        z = np.asarray(super().advance(steps)[0], np.complex128)
        return z.real, _centred(z, self._mean, self._forgetting)

    def _integrate(self, times_s: Floats, signal: Complexes) -> None:
        steps = self._frequency.at(times_s) / (_USUAL_HZ * self._tau_s * self._rate_hz)
        deviates = self._generator.standard_normal((len(steps), 2))
        _advance(
            self._circuit, self._state, steps, self._noise * self._severity.at(times_s), deviates, signal
        )

    def _jump(self, size: float) -> complex:
        self._state[0] += size
        return _position(self._circuit, *self._state)


@kernel
def _position(circuit: Struct, e: float, i: float) -> complex:
    return complex(e, circuit[0].q_e * e + circuit[0].q_i * i)


@kernel
def _centred(z: Complexes, mean: Complexes, forgetting: float) -> Complexes:
    """Subtract a running mean, and undo the small phase lead that this gives the rhythm."""
    rhythm = np.empty_like(z)
    for k in range(len(z)):
        rhythm[k] = (z[k] - mean[0]) * (1 - 1j / (TAU * _MEAN_CYCLES))
        mean[0] += forgetting * (z[k] - mean[0])
    return rhythm


@kernel
def _activation(beta: float, drive: float) -> float:
    return 1 / (1 + math.exp(-beta * (drive - 1)))


@kernel
def _slopes(circuit: Struct, e: float, i: float) -> tuple[float, float]:
    c = circuit[0]
    to_e, to_i = c.theta_e + c.w_ee * e - c.w_ie * i, c.theta_i + c.w_ei * e
    return _activation(c.beta, to_e) - e, _activation(c.beta, to_i) - i


@kernel
def _advance(
    circuit: Struct, state: Floats, steps: Floats, noises: Floats, deviates: Floats, z: Complexes
) -> None:
    """`steps` and `noises` count time in units of τ."""
    e, i = state
    for k, h in enumerate(steps):
        spread = noises[k] * math.sqrt(h)
        shaken_e, shaken_i = e + spread * deviates[k, 0], i + spread * deviates[k, 1]
        de, di = _slopes(circuit, e, i)
        trial_de, trial_di = _slopes(circuit, shaken_e + h * de, shaken_i + h * di)
        e, i = shaken_e + h * (de + trial_de) / 2, shaken_i + h * (di + trial_di) / 2
        z[k] = _position(circuit, e, i)
    state[0], state[1] = e, i
