"""A fitted patient that runs free, and draws new signal for each seed."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.cautions import Caution
from closedloop.core.errors import InputError
from closedloop.core.kernels import TAU, Struct, kernel
from closedloop.core.settings import SettingError
from closedloop.core.values import Complexes, Floats, Integers
from closedloop.sources.base import Block, Playback, QueueingSource, SourceSetup
from closedloop.sources.drift import PopulationSettings
from closedloop.sources.fitted import oscillator
from closedloop.sources.fitted.doubt_codes import PLAUSIBLE_FIT
from closedloop.sources.fitted.forcing import background_in, drive_in, forcing
from closedloop.sources.fitted.oscillator import driven, kick_of, waveform
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.plausible import PlausibleFit
from closedloop.sources.fitted.stimulation import Stimulation
from closedloop.sources.fitted.wave import AddedWave

STEPS_A_CYCLE = 10  # the fewest
BY_SEED = "by-seed"


class FittedSettings(PatientSettings, PopulationSettings):
    kind: Literal["fitted"] = "fitted"
    severity: float = Field(1.0, ge=0, le=1)
    """Multiplies the rhythm, and with it the effect of a pulse. The background stays."""
    warm_up_s: float = Field(10.0, ge=0, le=100)
    plausible_fits: list[PlausibleFit] = Field([], max_length=100)
    """Other fits that also agree with the recording. Each is given as its difference from the keys above. A
    fit with pulses writes them."""
    which_fit: int | str = 0
    """Which fit runs: 0 is the best fit, and 1, 2 and so on are the `plausible_fits`. With `"by-seed"`, each
    seed takes the next of those, so an interval over seeds also ranges over the fit."""

    @model_validator(mode="after")
    def _has_the_fit(self) -> Self:
        count = len(self.plausible_fits)
        if self.which_fit and not count:
            raise SettingError(
                "which_fit", "this patient has no plausible_fits. Only a fit that found a response has them."
            )
        if self.which_fit not in (BY_SEED, *range(count + 1)):
            raise SettingError(
                "which_fit", f'{self.which_fit!r:.60} will not do. Give 0 to {count}, or "{BY_SEED}".'
            )
        for number in (each for each in range(1, count + 1) if self.which_fit in (BY_SEED, each)):
            try:
                self.from_dict(self._plausible(number).model_dump())
            except InputError as error:
                raise SettingError("plausible_fits", f"number {number} cannot run. {error}") from None
        return self

    @model_validator(mode="after")
    def _resolved(self) -> Self:
        highest_hz = self.schedule("frequency_hz").highest
        self.require_step(1 / (STEPS_A_CYCLE * highest_hz), f"a rhythm of {highest_hz:g} Hz")
        if fastest := abs(self.growth_per_s) + self.growth_sd_per_s:
            self.require_step(1 / fastest, f"a growth that reaches {fastest:g}/s")
        return self

    @property
    def fitted_patient(self) -> PatientSettings:
        return self

    def cautions(self) -> list[Caution]:
        count, found = len(self.plausible_fits), super().cautions()
        text = f"This is plausible fit {self.which_fit} of the patient's {count}, and not its best fit."
        if self.which_fit == BY_SEED:
            text = (
                f"Each seed runs the next of the patient's {count} plausible fits, so an interval over seeds "
                "also ranges over the fit."
            )
        return [*found, Caution(PLAUSIBLE_FIT, text)] if self.which_fit else found

    def build(self, setup: SourceSetup) -> "FittedPatient":
        number = self.which_fit
        if isinstance(number, str):
            number = (setup.streams.seed - 1) % len(self.plausible_fits) + 1
        return FittedPatient(self._plausible(number) if number else self, setup)

    def _plausible(self, number: int) -> Self:
        alone = self.model_copy(update={"plausible_fits": [], "which_fit": 0})
        return self.plausible_fits[number - 1].applied_to(alone)


class FittedPatient(QueueingSource):
    _not_state = "_frequency", "_severity", "_steady"

    def __init__(self, settings: FittedSettings, setup: SourceSetup) -> None:
        self._rate_hz = rate_hz = setup.rate_hz
        self._amplitude = settings.amplitude
        self._frequency, self._severity = settings.schedule("frequency_hz"), settings.schedule("severity")
        self._steady = np.array([[TAU * settings.frequency_hz / rate_hz], [settings.severity]])
        self._model = oscillator.per_step(settings, rate_hz)
        self._u, chunks = forcing(settings, settings.warm_up_s, setup)
        self._forcing = Playback(chunks)
        self._stimulation, self._wave = Stimulation(settings, rate_hz), AddedWave.of(settings, rate_hz)

    def advance(self, steps: int) -> Block:
        course, first = self._steady, self.steps_taken
        if not (self._frequency.is_level and self._severity.is_level):
            times_s = np.arange(first, first + steps) / self._rate_hz
            course = np.array([TAU / self._rate_hz * self._frequency.at(times_s), self._severity.at(times_s)])
        self.steps_taken += steps
        rows, effects = self._forcing.advance(steps)[0], self._stimulation.effects(first, steps)
        signal, rhythm, self._u = _advance(self._model, self._u, course, rows, *effects, self._amplitude)
        if self._wave:
            signal += self._wave.advance(first, steps)
        return signal, rhythm

    def queue(self, charge_uc: float, steps: Integers, offsets_s: Floats) -> None:
        self._stimulation.queue(charge_uc, steps, offsets_s)
        if self._wave:
            self._wave.queue(charge_uc, steps, offsets_s)


@kernel
def _advance(
    model: Struct,
    u: complex,
    course: Floats,
    rows: Floats,
    gains: Floats,
    kicks: Floats,
    amplitude: float,
) -> tuple[Floats, Complexes, complex]:
    """`course` has a row of turns and one of severities, with a column for each step or one for all."""
    signal, rhythm = np.empty(len(rows)), np.empty(len(rows), np.complex128)
    at, charges_uc, pulse, last = kicks[0], kicks[1], 0, course.shape[1] - 1
    for k in range(len(rows)):
        model[0].turn = course[0, min(k, last)]
        u, _ = driven(model, u, drive_in(rows, k))
        while pulse < len(at) and at[pulse] < k:
            u += kick_of(model, u, charges_uc[pulse], k - at[pulse])
            pulse += 1
        size = course[1, min(k, last)] * gains[0, k]
        rhythm[k] = amplitude * size * u
        signal[k] = amplitude * (size * waveform(model, u) + gains[1, k] * background_in(rows, k))
    return signal, rhythm, u
