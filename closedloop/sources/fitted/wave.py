"""The evoked wave that a pulse adds to the signal. It covers the rhythm, and leaves the oscillator alone."""

import math

import numpy as np

from closedloop.core.kernels import kernel
from closedloop.core.values import Floats, Integers
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.stimulation import Stimulation


class AddedWave:
    """As with a kick, the steady part of a train evokes none."""

    _not_state = ("_points",)

    def __init__(self, patient: PatientSettings, rate_hz: float) -> None:
        pulse = patient.pulse
        self._points = patient.amplitude * np.array(pulse.wave_per_uc)
        self._spacing = pulse.wave_step_ms / 1000 * rate_hz
        at_once = patient.model_copy(update={"pulse": pulse.model_copy(update={"delay_ms": 0.0})})
        self._stimulation = Stimulation(at_once, rate_hz)
        self._lasting = np.empty((2, 0))  # a column for each wave that has begun: its step and its charge

    @classmethod
    def of(cls, patient: PatientSettings, rate_hz: float) -> "AddedWave | None":
        return cls(patient, rate_hz) if any(patient.pulse.wave_per_uc) else None

    def queue(self, charge_uc: float, steps: Integers, offsets_s: Floats) -> None:
        self._stimulation.queue(charge_uc, steps, offsets_s)

    def advance(self, first: int, steps: int) -> Floats:
        """In the signal's unit, for `steps` steps of which the first has number `first`."""
        pulses = self._stimulation.effects(first, steps)[1]
        out, self._lasting = _advance(self._points, self._spacing, self._lasting, pulses, first, steps)
        return out


@kernel
def _advance(
    points: Floats, spacing: float, lasting: Floats, pulses: Floats, first: int, steps: int
) -> tuple[Floats, Floats]:
    begun = pulses[:, : np.searchsorted(pulses[0], steps - 1)].copy()
    begun[0] += first
    waves, out = np.hstack((lasting, begun)), np.zeros(steps)
    for j in range(waves.shape[1]):
        add_wave(out, points, spacing, waves[0, j] - first, waves[1, j])
    over = np.searchsorted(waves[0], first + steps - 1 - spacing * (len(points) + 1))
    return out, waves[:, over:].copy()


@kernel
def add_wave(out: Floats, points: Floats, spacing: float, at: float, charge_uc: float) -> None:
    """Add the wave of a pulse at the place `at` of `out`. Its points are `spacing` places apart."""
    stop = min(len(out), math.ceil(at + spacing * len(points)) + 1)
    for k in range(max(0, math.floor(at) + 1), stop):
        out[k] += charge_uc * _between(points, (k - at) / spacing)


@kernel
def waves(points: Floats, spacing: float, at: Floats, charges_uc: Floats, count: int) -> Floats:
    """The sum of the waves of all these pulses."""
    out = np.zeros(count)
    for j in range(len(at)):
        add_wave(out, points, spacing, at[j], charges_uc[j])
    return out


@kernel
def cubic_weight(distance: float) -> float:
    """How much a point counts at this distance from it, in Keys's cubic interpolation."""
    x = abs(distance)
    if x < 1:
        return (1.5 * x - 2.5) * x * x + 1
    return ((2.5 - 0.5 * x) * x - 4) * x + 2 if x < 2 else 0.0


@kernel
def _between(points: Floats, place: float) -> float:
    total, whole = 0.0, int(place)
    if whole < len(points):
        for j in range(max(0, whole - 1), min(len(points), whole + 3)):
            total += points[j] * cubic_weight(place - j)
    return total
