"""Phase-locked pulses on a patient, in one kernel, so that every plausible fit can be tried at every phase.

It stands in for the scenario that a fit writes, and a test holds it to that. The estimator is `wiener`. There
it keeps adapting to the stimulated signal, so here it is calibrated anew on that signal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from closedloop import estimators
from closedloop.analysis.circular import wrapped
from closedloop.analysis.suppression import band_power
from closedloop.core.kernels import TAU, Struct, kernel, struct, vector_kernel
from closedloop.core.values import Floats
from closedloop.fitting.sampling import SAMPLES_A_CYCLE
from closedloop.sources.base import Playback
from closedloop.sources.fitted import background, oscillator
from closedloop.sources.fitted.oscillator import kick_of, power_of, step, waveform
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.wave import add_wave

PHASES_DEG = np.arange(0.0, 360, 30)
LATENCY_MS, COMMAND_LATENCY_MS = 2, 1

# In steps
_LONG, _SHORT, _CALIBRATION, _SETTLING, _TAPS = 120_000, 12_000, 6000, 1000, 120
_ADAPTATIONS = 2
_CATCH_UP = math.radians(30)  # as in the policy


class Suppression(NamedTuple):
    electrode_db: float  # of the band's power in the signal
    rhythm_db: float  # of the oscillator's power


@dataclass(frozen=True)
class LoopPrediction:
    """`curve` has a row for each of `PHASES_DEG`, as a `Suppression`. `best_deg` is the peak of a cosine
    through the electrode's. The `other_` arrays have a row for each plausible fit, and their suppression is
    that at `best_deg`."""

    best_deg: float
    suppression: Suppression
    curve: Floats
    other_best_deg: Floats
    other_suppressions: Floats
    other_curves: Floats


def predict(
    patient: PatientSettings,
    others: Sequence[PatientSettings],
    band_hz: tuple[float, float],
    charge_uc: float,
    generator: np.random.Generator,
) -> LoopPrediction:
    rig = _Rig(SAMPLES_A_CYCLE * patient.frequency_hz, band_hz, charge_uc, generator)
    at_rest = rig.calibrated(rig.run(patient, _CALIBRATION)[0])
    aims = [rig.adapted(patient, each, at_rest) for each in PHASES_DEG]
    curve = rig.suppressions(patient, aims, 3 * _SHORT)
    best_deg = _peak_deg(curve)
    best = rig.adapted(patient, best_deg, at_rest)
    suppression = rig.suppressions(patient, [best], _LONG)[0]

    # All share their noise, so a short run shows how each differs from the best fit.
    own, *theirs = (rig.suppressions(each, [*aims, best], _SHORT) for each in (patient, *others))
    turns_deg = np.array([_peak_deg(each[:-1]) - _peak_deg(own[:-1]) for each in theirs])
    changes = np.array(theirs) - own
    return LoopPrediction(
        best_deg,
        Suppression(*map(float, suppression)),
        curve,
        best_deg + np.degrees(wrapped(np.radians(turns_deg))),
        suppression + changes[:, -1],
        curve + changes[:, :-1],
    )


def _peak_deg(curve: Floats) -> float:
    """Of rows at evenly spaced phases."""
    return float(
        np.angle(curve[:, 0] @ np.exp(1j * TAU * np.arange(len(curve)) / len(curve)), deg=True) % 360
    )


class _Forecaster(NamedTuple):
    phase_deg: float
    taps: Floats  # a row for each part of the forecast, from the oldest sample to the newest


class _Rig:
    def __init__(
        self, rate_hz: float, band_hz: tuple[float, float], charge_uc: float, generator: np.random.Generator
    ) -> None:
        self._rate_hz, self._band_hz, self._charge_uc = rate_hz, band_hz, charge_uc
        self._lead = (LATENCY_MS + COMMAND_LATENCY_MS) / 1000 * rate_hz
        self._deviates = generator.standard_normal((_SETTLING + _LONG, oscillator.DEVIATES))
        self._start, self._seed = oscillator.new_state(generator), generator.integers(2**63)
        self._noise: tuple[list[float], Floats] = [], np.empty(0)

    def calibrated(self, samples: Floats) -> Floats:
        """The taps of `wiener` on this signal, from its response to an impulse."""
        horizon_s = (self._lead + 0.5) / self._rate_hz
        wiener = estimators.create(
            "wiener", self._rate_hz, self._band_hz, horizon_s, refit=False, correct_drift=False
        )
        wiener.calibrate(samples)
        wiener.reset()
        estimate = wiener.process(1.0 * (np.arange(2 * _TAPS) == _TAPS))[_TAPS:]
        taps = (estimate.amplitude * np.exp(1j * estimate.phase))[::-1]
        return np.array([taps.real, taps.imag])

    def adapted(self, patient: PatientSettings, phase_deg: float, taps: Floats) -> _Forecaster:
        for _ in range(_ADAPTATIONS):
            taps = self.calibrated(self.run(patient, _CALIBRATION, _Forecaster(phase_deg, taps))[0])
        return _Forecaster(phase_deg, taps)

    def suppressions(self, patient: PatientSettings, aims: Sequence[_Forecaster], steps: int) -> Floats:
        runs = (self.run(patient, steps, aim) for aim in (None, *aims))
        sham, *powers = [(band_power(signal, self._rate_hz, self._band_hz), power) for signal, power in runs]
        return np.asarray(10 * np.log10(np.divide(sham, powers)))

    def run(
        self, patient: PatientSettings, steps: int, aim: _Forecaster | None = None
    ) -> tuple[Floats, float]:
        """The signal and the oscillator's mean power, in units of the patient's amplitude."""
        pulse, per_ms, count = patient.pulse, self._rate_hz / 1000, _SETTLING + steps
        loop = struct(
            target=math.radians(aim.phase_deg) if aim else math.nan,
            lead=self._lead,
            delay=pulse.delay_ms * per_ms,
            spacing=pulse.wave_step_ms * per_ms,
            charge_uc=float(self._charge_uc),
        )
        signal, model = self._background(patient, count).copy(), oscillator.per_step(patient, self._rate_hz)
        taps, wave = aim.taps if aim else np.empty((2, 0)), np.array(pulse.wave_per_uc, np.float64)
        powers = _run(model, self._start.copy(), loop, self._deviates, taps, wave, signal)
        return signal[_SETTLING:], float(powers[_SETTLING:].mean())

    def _background(self, patient: PatientSettings, count: int) -> Floats:
        if self._noise[0] is not patient.background_db or len(self._noise[1]) < count:
            # A chunk's length follows the frequency, which is held so that all fits share their noise.
            alike = patient.model_copy(update={"frequency_hz": self._rate_hz / SAMPLES_A_CYCLE})
            chunks = background.chunks(alike, self._rate_hz, np.random.default_rng(self._seed))
            self._noise = patient.background_db, Playback(chunks).advance(count)[0]
        return self._noise[1][:count]


@vector_kernel
def _phase(taps: Floats, samples: Floats) -> float:
    real = imaginary = 0.0
    for j in range(len(samples)):
        real, imaginary = real + taps[0, j] * samples[j], imaginary + taps[1, j] * samples[j]
    return math.atan2(imaginary, real)


@kernel
def _run(
    model: Struct, state: Struct, loops: Struct, deviates: Floats, taps: Floats, wave: Floats, signal: Floats
) -> Floats:
    """Add the rhythm and the waves to `signal`, which holds the background. Return the rhythm's power."""
    now, loop, turn, length = state[0], loops[0], model[0].turn, taps.shape[1]
    powers, at, sent, done = np.empty(len(signal)), np.empty(len(signal)), 0, 0
    for k in range(len(signal)):
        step(model, state, deviates[k], 1 + 0j)
        while done < sent and at[done] + loop.delay < k:
            now.u += kick_of(model, now.u, loop.charge_uc, k - at[done] - loop.delay)
            done += 1
        signal[k] += waveform(model, now.u)
        powers[k] = power_of(now.u)
        if 0 < length <= k:
            phase = _phase(taps, signal[k + 1 - length : k + 1]) - turn / 2
            wait = ((loop.target - phase + _CATCH_UP) % TAU - _CATCH_UP) / turn
            at[sent] = k + loop.lead + max(wait, 0.0)
            if wait < 1 and (not sent or at[sent] - at[sent - 1] > math.pi / turn):
                add_wave(signal, wave, loop.spacing, at[sent], loop.charge_uc)
                sent += 1
    return powers
