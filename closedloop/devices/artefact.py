"""What a pulse puts on the amplifier's input: a spike, a tail and, if the current has changed, a transient.

Each is a decaying exponential. They begin far more sharply than a step of the source, so they pass the
analogue filters in continuous time: the response to exp(−t/τ) is a sum of exponentials, one for each pole.
What aliases is then only what the filters let through.
"""

import math

import numpy as np
from pydantic import Field

from closedloop.core.kernels import kernel
from closedloop.core.settings import Settings
from closedloop.core.values import Complexes, Floats, Pulse

# Zeros, poles and gain of an analogue filter, with time counted in steps of the source.
Analogue = tuple[Complexes, Complexes, float]

_PAUSE_S = 0.5  # after so long without a pulse, the next is a step up from no current


class ArtefactSettings(Settings):
    spike_per_ma: float = Field(0.0, ge=-1e15, le=1e15)
    """The height of the spike for each mA, in the signal's unit."""
    spike_ms: float = Field(0.2, ge=0.001, le=1000)
    """The time constant with which the spike decays."""
    tail_per_uc: float = Field(0.0, ge=-1e15, le=1e15)
    """The height of the tail for each µC of charge, in the signal's unit."""
    tail_ms: float = Field(3.0, ge=0.001, le=10_000)
    """The time constant with which the tail decays."""
    transient_per_ma: float = Field(0.0, ge=-1e15, le=1e15)
    """The height of the transient after a step of current, for each mA of the step, in the signal's unit."""
    transient_ms: float = Field(500.0, ge=0.001, le=60_000)
    """The time constant with which that transient decays."""
    ecg_amplitude: float = Field(0.0, ge=-1e15, le=1e15)
    """The height of each heartbeat's R wave, in the signal's unit."""
    heart_rate_bpm: float = Field(70.0, ge=30, le=200)
    """The mean number of beats a minute."""
    movement_amplitude: float = Field(0.0, ge=0, le=1e15)
    """The root mean square of a jolt of movement at its strongest, in the signal's unit."""
    movements_per_min: float = Field(6.0, ge=0.001, le=120)
    """The mean rate of jolts, which come at random times."""
    movement_ms: float = Field(500.0, ge=20, le=10_000)
    """How long a jolt lasts."""

    @property
    def is_present(self) -> bool:
        """Whether pulses leave an artefact."""
        return bool(self.spike_per_ma or self.tail_per_uc or self.transient_per_ma)

    @property
    def is_of_body(self) -> bool:
        return bool(self.ecg_amplitude or self.movement_amplitude)


class Artefact:
    """The filtered artefact of all pulses so far, step by step. The first `blank_steps` of each are lost."""

    def __init__(
        self, settings: ArtefactSettings, filters: Analogue, step_rate_hz: float, blank_steps: float
    ) -> None:
        self._settings, self._blank_steps = settings, blank_steps
        zeros, poles, gain = filters
        # The nudge keeps a time constant off a filter's own pole, where the partial fractions are singular.
        lasting_ms = [
            settings.spike_ms,
            settings.tail_ms,
            *[settings.transient_ms] * bool(settings.transient_per_ma),
        ]
        decays = -1000 / (step_rate_hz * np.array(lasting_ms)) * (1 + 1e-7 * math.pi)
        self._rates = np.concatenate([poles, decays])
        self._residues = np.zeros((3, len(self._rates)), np.complex128)  # of the spike, tail and transient
        for part, decay in enumerate(decays):
            own = [*range(len(poles)), len(poles) + part]
            for mode in own:
                others = self._rates[[each for each in own if each != mode]]
                residue = gain * np.prod(self._rates[mode] - zeros) / np.prod(self._rates[mode] - others)
                self._residues[part, mode] = residue * math.exp(decay * blank_steps)
        self._factors = np.exp(self._rates)
        self._modes = np.zeros(len(self._rates), np.complex128)
        self._coming: list[tuple[int, Complexes]] = []
        self._pause_steps, self._last_position, self._last_ma = _PAUSE_S * step_rate_hz, -math.inf, 0.0

    def add(self, pulse: Pulse, position: float) -> None:
        """Note a pulse at `position` steps. It reaches the first step after that and its blanking."""
        start = position + self._blank_steps
        step = math.floor(start) + 1
        spike = self._settings.spike_per_ma * pulse.amplitude_ma * self._residues[0]
        tail = self._settings.tail_per_uc * pulse.charge_uc * self._residues[1]
        if self._settings.transient_per_ma:
            before_ma = self._last_ma if position - self._last_position < self._pause_steps else 0.0
            tail = (
                tail + self._settings.transient_per_ma * (pulse.amplitude_ma - before_ma) * self._residues[2]
            )
            self._last_position, self._last_ma = position, pulse.amplitude_ma
        self._coming.append((step, (spike + tail) * np.exp(self._rates * (step - start))))

    def advance(self, first_step: int, steps: int) -> Floats:
        out, done = np.empty(steps), 0
        while self._coming and self._coming[0][0] < first_step + steps:
            step, modes = self._coming.pop(0)
            _ring(self._modes, self._factors, out[done : step - first_step])
            self._modes += modes
            done = step - first_step
        _ring(self._modes, self._factors, out[done:])
        return out


@kernel
def _ring(modes: Complexes, factors: Complexes, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0
        for j in range(len(modes)):
            out[k] += modes[j].real
            # Left to fade, a mode would become subnormal, and those are very slow to multiply.
            modes[j] = modes[j] * factors[j] if abs(modes[j].real) + abs(modes[j].imag) > 1e-200 else 0
