"""A recording that responds: a fitted patient's dynamics, driven by the noise inferred from the recording.

A causal filter follows the oscillator's state û through the recording, and whatever moved û from one step to
the next, beyond the dynamics F, is that step's noise. The stimulated state û + δ gets the same noise, so

    δ ← F(û + δ) − F(û) + kicks

and the signal is the recording with û's waveform exchanged for that of û + δ. Without pulses δ is 0, and the
signal is the recording. No step uses a later sample.
"""

import math
from typing import Literal

import numpy as np

from closedloop.core.kernels import Struct, kernel, struct
from closedloop.core.settings import SettingError
from closedloop.core.values import Floats, Integers
from closedloop.sources.base import Block, QueueingSource, Source, SourceSetup
from closedloop.sources.fitted import background, oscillator
from closedloop.sources.fitted.oscillator import GAIN, change, kick_of, power_of, waveform
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.stimulation import Stimulation
from closedloop.sources.fitted.tracker import WANDERS, Tracker, background_like
from closedloop.sources.fitted.wave import AddedWave
from closedloop.sources.replay import ReplaySettings

_LEVEL_CYCLES = 100  # over which the recording's offset is followed


class RespondingReplaySettings(ReplaySettings):
    kind: Literal["responding-replay"] = "responding-replay"  # type: ignore[assignment]
    patient: PatientSettings = PatientSettings()
    """The keys of a `fitted` source, except for these: `step_ms`, `severity`, `drift`, `warm_up_s`,
    `plausible_fits` and `which_fit`."""

    @property
    def fitted_patient(self) -> PatientSettings:
        return self.patient

    def build(self, setup: SourceSetup) -> "RespondingReplay":  # type: ignore[override]
        if setup.rate_hz < 4 * self.patient.frequency_hz:
            raise SettingError(
                "source.patient.frequency_hz",
                f"{self.patient.frequency_hz:g} Hz needs four samples a cycle, and the recording has "
                f"{setup.rate_hz:g} a second. Fit the patient to this recording.",
            )
        return RespondingReplay(self.patient, super().build(setup), setup.rate_hz)


class RespondingReplay(QueueingSource):
    def __init__(self, patient: PatientSettings, recording: Source, rate_hz: float) -> None:
        self._recording, self._amplitude = recording, patient.amplitude
        self._model = oscillator.per_step(patient, rate_hz)
        around_hz = patient.frequency_hz * np.geomspace(0.15, 1.8, 12)
        density = np.maximum(background.density(patient, around_hz), 1e-4 / patient.frequency_hz)
        self._tracker = Tracker(self._model, background_like(around_hz, density, rate_hz), rate_hz)
        self._stimulation, self._wave = Stimulation(patient, rate_hz), AddedWave.of(patient, rate_hz)
        self._level = struct(mean=0.0, count=0.0, most=_LEVEL_CYCLES * rate_hz / patient.frequency_hz)
        self._state = struct(delta=0j, last=np.array([0.0, 0, 0, 0, 1]))

    def advance(self, steps: int) -> Block:
        samples = self._recording.advance(steps)[0]
        centred = _centred(self._level, samples, self._amplitude)
        states = self._tracker.process(centred, samples[:0], samples[:0])[2]
        gains, kicks = self._stimulation.effects(self.steps_taken, steps)
        if self._wave:
            samples = samples + self._wave.advance(self.steps_taken, steps)
        self.steps_taken += steps
        added = _departures(self._model, self._state, centred, states, gains, kicks)
        return samples + self._amplitude * added, None

    def queue(self, charge_uc: float, steps: Integers, offsets_s: Floats) -> None:
        self._stimulation.queue(charge_uc, steps, offsets_s)
        if self._wave:
            self._wave.queue(charge_uc, steps, offsets_s)


@kernel
def _centred(level: Struct, samples: Floats, amplitude: float) -> Floats:
    now, out = level[0], np.full(len(samples), np.nan)
    for k, sample in enumerate(samples):
        if not math.isnan(sample):
            now.count = min(now.count + 1, now.most)
            now.mean += (sample - now.mean) / now.count
            out[k] = (sample - now.mean) / amplitude
    return out


@kernel
def _carried(model: Struct, u: complex, state: Floats) -> complex:
    scale, turn = change(model, power_of(u) / state[WANDERS + GAIN], state[WANDERS:])
    return complex(scale * turn * u)


@kernel
def _departures(
    model: Struct, state: Struct, centred: Floats, states: Floats, gains: Floats, kicks: Floats
) -> Floats:
    """What stimulation adds to each sample."""
    now, out, at, charges_uc, pulse = state[0], np.zeros(len(centred)), kicks[0], kicks[1], 0
    for k in range(len(out)):
        before, u = complex(now.last[0], now.last[1]), complex(states[k, 0], states[k, 1])
        if power_of(now.delta) > 1e-60:
            now.delta = _carried(model, before + now.delta, now.last) - _carried(model, before, now.last)
        now.last[:] = states[k]
        while pulse < len(at) and at[pulse] < k:
            now.delta += kick_of(model, u + now.delta, charges_uc[pulse], k - at[pulse])
            pulse += 1
        on_rhythm, on_background = gains[0, k], gains[1, k]
        if now.delta != 0 or on_rhythm != 1 or on_background != 1:
            rhythm = waveform(model, u)
            out[k] = (
                on_rhythm * waveform(model, u + now.delta)
                - rhythm
                + (on_background - 1) * (centred[k] - rhythm)
            )
    return out
