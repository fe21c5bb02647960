"""A noisy Stuart-Landau oscillator whose growth, frequency and scale wander.

    du = [a + α − c x + 2πi (f + ν + b (soft(x) − soft(1)))] u dt + σ g dW        x = |u/g|²

u is the rhythm in units of its usual amplitude. α and ν are Ornstein-Uhlenbeck processes. So is ln g, but it
is bent to stay within two SDs, which bounds the bursts, and the mean of g² is 1.

soft(x) = x / (1 + x/4) is x where the rhythm is weak, and levels off where no recording has been.
A pulse of charge q adds q (k₀ + k₁ s + k₂ s²) to u, where s has u's phase and the power soft(|u|²).

The same kernels serve the running patient and the fit, at whatever step each takes.
"""

import cmath
import math

import numpy as np

from closedloop.core.kernels import TAU, Struct, kernel, struct, unit_at
from closedloop.core.values import Complexes, Floats
from closedloop.sources.fitted.patient import PatientSettings

GROWTH, FREQUENCY, GAIN = range(3)  # the order of the wanders
DEVIATES = 5  # a step draws one for each wander, then two for dW
NEPERS_PER_DB = math.log(10) / 20

# What a step takes from the noise alone: half of σ g dW, 1/g², the factor of growth, and the turn by ν
Drive = tuple[complex, float, float, float]

_QUADRATURE = np.polynomial.hermite_e.hermegauss(32)


def from_polar(polar: tuple[float, float]) -> complex:
    return cmath.rect(polar[0], math.radians(polar[1]))


def to_polar(value: complex) -> tuple[float, float]:
    return float(abs(value)), math.degrees(cmath.phase(value)) % 360


def per_step(patient: PatientSettings, rate_hz: float) -> Struct:
    """The patient's constants, with time counted in steps. Each wander has unit variance before `sd`."""
    pulse = patient.pulse
    times_s = np.array([patient.growth_wander_s, patient.frequency_wander_s, patient.gain_wander_s])
    keep = np.exp(-1 / (times_s * rate_hz))
    kick = from_polar((pulse.size_per_uc, pulse.direction_deg))
    gain_sd, (nodes, weights) = patient.gain_sd_db * NEPERS_PER_DB, _QUADRATURE
    return struct(
        turn=TAU * patient.frequency_hz / rate_hz,
        growth=patient.growth_per_s / rate_hz,
        saturation=patient.saturation_per_s / rate_hz,
        shear=TAU * patient.shear_hz / rate_hz,
        noise=math.sqrt(patient.noise_per_s / rate_hz / 2),  # the SD of each of dW's two parts
        sd=[
            patient.growth_sd_per_s / rate_hz,
            TAU * patient.frequency_sd_hz / rate_hz,
            gain_sd,
        ],
        gain_offset=math.log(
            np.average(np.exp(2 * gain_sd * nodes / np.sqrt(1 + nodes**2 / 4)), weights=weights)
        )
        / 2,
        keep=keep,
        renew=np.sqrt(1 - keep**2),
        harmonics=[from_polar(patient.second_harmonic), from_polar(patient.third_harmonic)],
        kick=[kick, *(pulse.size_per_uc * from_polar(part) for part in (pulse.linear, pulse.quadratic))],
    )


def new_state(generator: np.random.Generator) -> Struct:
    """A start from which the oscillator soon settles."""
    u = cmath.exp(1j * TAU * generator.random())
    return struct(u=u, wanders=generator.standard_normal(3))


@kernel
def power_of(u: complex) -> float:
    return u.real * u.real + u.imag * u.imag


@kernel
def soft(x: float) -> float:
    return x / (1 + x / 4)


@kernel
def bent(wander: float) -> float:
    return wander / math.sqrt(1 + wander * wander / 4)


@kernel
def gain_of(model: Struct, wanders: Floats) -> float:
    return math.exp(model[0].sd[GAIN] * bent(wanders[GAIN]) - model[0].gain_offset)


@kernel
def change(model: Struct, x: float, wanders: Floats) -> tuple[float, complex]:
    """The factor by which a step scales u, and the unit vector by which it turns u. It is stable at any x."""
    return _change(model, x, _grown(model, wanders), model[0].sd[FREQUENCY] * wanders[FREQUENCY])


@kernel
def _grown(model: Struct, wanders: Floats) -> float:
    return math.exp(model[0].growth + model[0].sd[GROWTH] * wanders[GROWTH])


@kernel
def _change(model: Struct, x: float, grown: float, detuning: float) -> tuple[float, complex]:
    m = model[0]
    angle = m.turn + detuning + m.shear * (soft(x) - soft(1.0))
    return grown / math.sqrt(1 + 2 * m.saturation * x * grown), unit_at(angle)


@kernel
def kick_of(model: Struct, u: complex, charge_uc: float, steps_ago: float) -> complex:
    """What a pulse that acted a part of a step ago has added to u."""
    m = model[0]
    since = unit_at(m.turn * steps_ago)
    s = u * since.conjugate() / math.sqrt(1 + power_of(u) / 4)
    return complex(charge_uc * (m.kick[0] + s * (m.kick[1] + s * m.kick[2])) * since)


@kernel
def waveform(model: Struct, u: complex) -> float:
    """The rhythm with its harmonics, whose shape is the same at any amplitude."""
    harmonics, unit = model[0].harmonics, u * (1 / math.sqrt(power_of(u) + 1e-300))
    return float((u * (1 + unit * (harmonics[0] + unit * harmonics[1]))).real)


@kernel
def step(model: Struct, state: Struct, deviates: Floats, frame: complex) -> complex:
    """Take a step, with the noise turned by the unit vector `frame`, and return the step's own turn."""
    state[0].u, turn = driven(model, state[0].u, drive_of(model, state, deviates, frame))
    return turn


@kernel
def drive_of(model: Struct, state: Struct, deviates: Floats, frame: complex) -> Drive:
    """Move the wanders on by a step."""
    m, now = model[0], state[0]
    for j in range(3):
        now.wanders[j] = m.keep[j] * now.wanders[j] + m.renew[j] * deviates[j]
    gain = gain_of(model, now.wanders)
    half = (m.noise * gain / 2) * complex(deviates[3], deviates[4]) * frame
    return half, 1 / (gain * gain), _grown(model, now.wanders), m.sd[FREQUENCY] * now.wanders[FREQUENCY]


@kernel
def driven(model: Struct, u: complex, drive: Drive) -> tuple[complex, complex]:
    """u after a step, and the step's own turn.

    Half of the noise comes before the step and half after it, which is right to second order.
    """
    half, per_power, grown, detuning = drive
    u += half
    scale, turn = _change(model, power_of(u) * per_power, grown, detuning)
    return (scale * u + half) * turn, turn


@kernel
def run(model: Struct, state: Struct, deviates: Floats, at: Floats, charges_uc: Floats) -> Complexes:
    """Take a step for each row of `deviates`, with pulses at random phases at the steps `at`.

    Noise and pulses come in a frame that turns with the oscillator. That changes no statistic, and keeps the
    envelope for given deviates the same at any frequency, which a search needs.
    """
    frame = 1 + 0j
    now, out, pulse = state[0], np.empty(len(deviates), np.complex128), 0
    for k in range(len(out)):
        frame *= step(model, state, deviates[k], frame)
        while pulse < len(at) and at[pulse] < k:
            side = frame * cmath.exp(1j * pulse * pulse)
            now.u += side * kick_of(model, now.u * side.conjugate(), charges_uc[pulse], 0.0)
            pulse += 1
        out[k] = now.u
    return out


@kernel
def waveforms(model: Struct, rhythm: Complexes) -> Floats:
    out = np.empty(len(rhythm))
    for k, u in enumerate(rhythm):
        out[k] = waveform(model, u)
    return out
