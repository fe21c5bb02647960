"""The oscillator whose statistics match a recording's, by least squares on fixed random numbers.

Under the peak the background is a power law, whose two ends are searched with the oscillator. Elsewhere it is
whatever the oscillator leaves of the recording's spectrum.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from closedloop.core.values import Complexes, Floats
from closedloop.fitting import parameters, statistics
from closedloop.fitting.sampling import Grid
from closedloop.fitting.statistics import BandPass, Envelope
from closedloop.sources.fitted import oscillator
from closedloop.sources.fitted.patient import PatientSettings

_SIMULATED = 80_000  # samples for each candidate
_WARM_UP = 2000
_POLISHES = 3
_STEP = 0.12  # of the differences: long enough to stride over the roughness of a simulation
_FLANKS = 0.6, 1.45  # where the power law is tied down, in units of the peak's frequency
_CORE = 0.72, 1.3  # within this, only the oscillator may explain more than the power law
_LEAST_BACKGROUND = 0.03  # as a share of the recording's spectrum
_MOST_HARMONIC_GAIN = 2.5
_LOWEST, _HIGHEST = np.append(parameters.LOWEST, [-4, -4]), np.append(parameters.HIGHEST, [1, 1])
_BLOCKS, _LEAST_BLOCK = 20, 200  # that are resampled, and the fewest samples in one
_FARTHEST = 1.0


@dataclass(frozen=True)
class Prior:
    """Its misfits are `weights @ (coordinates − centre)`."""

    centre: Floats
    weights: Floats


WEAK_PRIOR = Prior(parameters.USUAL, np.diag(1 / parameters.SPREAD))


class Matching:
    """`samples` are on the grid. `stimulated` gives a candidate its response to the `kicks`, which are
    the places and charges of the recording's pulses."""

    def __init__(
        self,
        samples: Floats,
        grid: Grid,
        band_hz: tuple[float, float],
        generator: np.random.Generator,
        kicks: tuple[Floats, Floats] = (np.empty(0), np.empty(0)),
        stimulated: Callable[[PatientSettings], PatientSettings] = lambda patient: patient,
    ) -> None:
        self._samples, self._grid, self._band_hz, self._stimulated = samples, grid, band_hz, stimulated
        self.target = Envelope.of_samples(samples, grid)
        self._frequencies_hz = statistics.frequencies_hz(grid)[1:]
        self._density = statistics.density(samples, grid)[1:]
        self._locked = statistics.locked_harmonics(samples, grid)
        self._harmonics = self._locked * (np.array([2, 3]) * grid.peak_hz < grid.highest_hz)

        # Pieces of the recording's length, since a short piece shows less of a slow wander.
        length = min(len(samples), _SIMULATED)
        pieces = round(_SIMULATED / length)
        self._band, self._shape = BandPass(grid, np.zeros(length, np.bool_)), (pieces, length)
        self._deviates = generator.standard_normal((_WARM_UP + pieces * length, oscillator.DEVIATES))
        self._deviates -= self._deviates.mean(axis=0)
        self._start = oscillator.new_state(generator)
        at, charges_uc = (each[kicks[0] < length] for each in kicks)
        self._kicks = (
            (_WARM_UP + length * np.arange(pieces)[:, None] + at).ravel(),
            np.tile(charges_uc, pieces),
        )
        white = generator.standard_normal((pieces, self._band.size)) * math.sqrt(grid.rate_hz / 2)
        self._white = fft.rfft(white)[:, : len(self._band.frequencies_hz)]
        self._relative = self._frequencies_hz / grid.peak_hz
        self._flank_levels = np.log(np.interp(_FLANKS, self._relative, self._density))

    def search(self, starts: list[Floats], prior: Prior, progress: Callable[[float], None]) -> Floats:
        """The best coordinates, followed by the logarithms of the background's share at each flank."""
        found = []
        for start in starts:
            found.append(self._descend(np.append(start, [-0.5, -0.5]), prior, steps=7))
            progress(len(found) / (len(starts) + 1))
        best = min(found, key=lambda each: each.cost).x
        self._correct_harmonics(best)
        for _ in range(_POLISHES):  # each start anew gets over some of the roughness that stopped the last
            best = self._descend(best, prior, steps=6).x
        return np.asarray(best)

    def patient(self, vector: Floats) -> PatientSettings:
        """With its harmonics, and the background up to four times the peak's frequency."""
        patient = self._candidate(vector)
        rhythm = statistics.density(self._simulate(patient), self._grid)[1:]
        decibels = 10 * np.log10(self._background(vector, rhythm) / patient.amplitude**2)
        return patient.model_copy(
            update={"background_hz": self._frequencies_hz.tolist(), "background_db": decibels.tolist()}
        )

    def resampled(self, best: Floats, prior: Prior, generator: np.random.Generator, count: int) -> Floats:
        """A row for each resample of the recording's blocks: where the search would have ended, to first
        order.

        Where the oscillator cannot match every statistic, the search ends at a compromise, which depends on
        how they are weighed. So each resample also weighs them anew. That changes nothing if all are matched.
        """
        known = np.flatnonzero(np.isfinite(self._samples))
        pieces = np.array_split(
            self._samples[known[0] : known[-1] + 1], min(_BLOCKS, len(known) // _LEAST_BLOCK)
        )
        other, changes = copy(self), list[Floats]()
        while len(changes) < count:
            samples = np.concatenate(
                [pieces[each] for each in generator.integers(len(pieces), size=len(pieces))]
            )
            if statistics.usable_cycles(samples, self._grid):
                other.target = Envelope.of_samples(samples, self._grid)
                other._density = statistics.density(samples, self._grid)[1:]
                changes.append(self._misfits(best, prior, other))
        here = self._misfits(best, prior)
        slopes, reweighed = (
            self._slopes(best, here, prior),
            here * generator.standard_normal((count, len(here))),
        )
        # The joints between blocks shift every resample alike. The ridge keeps moves where first order holds.
        gram = slopes.T @ slopes + np.eye(len(best)) / _FARTHEST**2
        moves = np.linalg.solve(gram, slopes.T @ (np.mean(changes, axis=0) - changes + reweighed).T).T
        return np.asarray(np.clip(best + moves, np.minimum(_LOWEST, best), np.maximum(_HIGHEST, best)))

    def moved(self, patient: PatientSettings, best: Floats, vector: Floats) -> PatientSettings:
        """The patient of `best`, with the oscillator of `vector`. Its background changes only in level."""
        other = self._candidate(vector)
        change = np.mean(vector[-2:] - best[-2:]) / 2 + math.log(patient.amplitude / other.amplitude)
        decibels = np.add(patient.background_db, change / oscillator.NEPERS_PER_DB).tolist()
        return other.model_copy(update={"background_hz": patient.background_hz, "background_db": decibels})

    @property
    def _scale(self) -> Floats:
        scale = np.ones(len(_LOWEST))
        scale[0] = min(1, 3 * math.sqrt(max(1 - abs(self.target.coherence[1]), 1e-3)))  # a narrow peak
        return scale

    def _slopes(self, vector: Floats, here: Floats, prior: Prior) -> Floats:
        moves = _STEP * np.diag(self._scale) * np.where(vector > (_LOWEST + _HIGHEST) / 2, -1, 1)
        return np.array([(self._misfits(vector + move, prior) - here) / move.sum() for move in moves]).T

    def _descend(self, start: Floats, prior: Prior, steps: int) -> optimize.OptimizeResult:
        last: dict[bytes, Floats] = {}

        def misfits(vector: Floats) -> Floats:
            last.clear()
            return last.setdefault(vector.tobytes(), self._misfits(vector, prior))

        def slopes(vector: Floats) -> Floats:
            here = last[vector.tobytes()] if vector.tobytes() in last else misfits(vector)
            return self._slopes(vector, here, prior)

        # The search starts at zero, which gives it a first radius of 1.
        result = optimize.least_squares(
            lambda move: misfits(start + move),
            np.zeros(len(start)),
            lambda move: slopes(start + move),
            (np.minimum(_LOWEST - start, -1e-6), np.maximum(_HIGHEST - start, 1e-6)),
            x_scale=self._scale,
            max_nfev=steps,
            ftol=0.01,
            xtol=None,
        )
        result.x += start
        return result

    def _misfits(self, vector: Floats, prior: Prior, goal: "Matching | None" = None) -> Floats:
        """From the statistics of `goal`, which by default are the recording's."""
        goal, signals = goal or self, self._simulate(self._candidate(vector))
        rhythm = statistics.density(signals, self._grid)[1:]
        background = self._background(vector, rhythm)
        spectrum = fft.rfft(signals, self._band.size)[:, : self._white.shape[1]]
        spectrum += self._white * np.sqrt(
            np.interp(self._band.frequencies_hz, self._frequencies_hz, background)
        )
        envelope = Envelope.of(self._band.of_spectrum(spectrum), self._band)
        compared = (self._relative > 0.45) & (
            self._frequencies_hz < min(2.45 * self._grid.peak_hz, self._grid.highest_hz)
        )
        decibels = 10 * np.log10((rhythm + background) / goal._density)[compared]
        # The power law should meet what the oscillator leaves at the flanks.
        flanks = np.interp(_FLANKS, self._relative, rhythm / self._density) + np.exp(vector[-2:])
        return np.concatenate(
            [
                decibels / 0.7,
                np.log(flanks) / 0.2,
                envelope.misfits(goal.target),
                prior.weights @ (vector[:-2] - prior.centre),
            ]
        )

    def _background(self, vector: Floats, rhythm: Floats) -> Floats:
        law = np.exp(np.interp(np.log(self._relative), np.log(_FLANKS), self._flank_levels + vector[-2:]))
        left = np.maximum(self._density - rhythm, _LEAST_BACKGROUND * self._density)
        return np.where((self._relative > _CORE[0]) & (self._relative < _CORE[1]), law, left)

    def _candidate(self, vector: Floats) -> PatientSettings:
        second, third = map(oscillator.to_polar, self._harmonics)
        patient = parameters.patient_at(vector[:-2], self._grid.peak_hz, self.target.amplitude, self._band_hz)
        return self._stimulated(
            patient.model_copy(update={"second_harmonic": second, "third_harmonic": third})
        )

    def _simulate(self, patient: PatientSettings) -> Floats:
        model = oscillator.per_step(patient, self._grid.rate_hz)
        rhythm = oscillator.run(model, self._start.copy(), self._deviates, *self._kicks)
        return patient.amplitude * oscillator.waveforms(model, rhythm[_WARM_UP:]).reshape(self._shape)

    def _correct_harmonics(self, vector: Floats) -> None:
        """Noise in the band's phase makes harmonics look smaller. The simulation shows by how much."""
        signals = self._simulate(self._candidate(vector))
        rhythm = statistics.density(signals, self._grid)[1:]
        gain = np.sqrt(
            np.interp(self._band.frequencies_hz, self._frequencies_hz, self._background(vector, rhythm))
        )
        noisy = signals + fft.irfft(self._white * gain, self._band.size)[:, : signals.shape[1]]
        seen: Complexes = statistics.locked_harmonics(noisy.ravel(), self._grid)
        near = np.abs(self._relative - np.array([[2], [3]])) < 0.25
        room = np.sqrt((near @ self._density) / (near @ rhythm))  # no more power than the recording has there
        self._harmonics = self._harmonics * np.minimum(
            np.abs(self._locked / seen), np.minimum(room, _MOST_HARMONIC_GAIN)
        )
