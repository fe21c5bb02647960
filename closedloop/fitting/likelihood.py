"""The likelihood of a session with pulses, and its maximum.

It predicts each sample from those before it, so it holds whether the pulses came at random or were aimed by a
controller that watched the signal.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from closedloop.core.spans import spans
from closedloop.core.values import Complexes, Flags, Floats
from closedloop.fitting import parameters
from closedloop.fitting.evoked import Observed
from closedloop.sources.fitted import oscillator
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.responses import PulseResponse
from closedloop.sources.fitted.tracker import Tracker

Indices = NDArray[np.intp]

# The parts of the vector that is searched.
DYNAMICS, BACKGROUND, HARMONICS, KICK, LINEAR, QUADRATIC = np.split(np.arange(26), [11, 16, 20, 22, 24])
TAILS_FROM = 26
OUTLIER = 4.0  # beyond this many SDs an innovation counts in proportion, not by its square

_KICK_UNIT = 0.05  # of the band's amplitude, for a pulse of the usual charge
_HARMONIC_UNIT = 0.2
_STEP, _PROBE = 1e-4, 1e-3
_SETTLING_CYCLES = 10
_FASTEST_PACE = 2  # a cycle: an envelope that relaxes faster is no envelope
_BLOCKS = 60  # stretches of time whose scores are taken as independent


@dataclass(frozen=True)
class Slopes:
    """The misfit near a point, to second order. `scores` has the gradient of each stretch of time."""

    scores: Floats
    information: Floats

    @property
    def covariance(self) -> Floats:
        """The sandwich, which holds where the model is only roughly right."""
        inverse = np.linalg.pinv(self.information, hermitian=True)
        scores = self.scores - self.scores.mean(axis=0)
        return np.asarray(inverse @ scores.T @ scores @ inverse)


@dataclass(frozen=True)
class Likelihood(Observed):
    """Of samples from which any added wave has been taken."""

    band_hz: tuple[float, float]  # which holds the oscillator's frequency
    spread: float  # of the envelope
    centre: Floats  # of a weak prior
    delay_ms: float = 0.0
    level: float = 0.0  # the logarithm of the envelope's RMS, over `amplitude`

    def effects(self, vector: Floats, indices: Iterable[int]) -> list[Floats]:
        """For each index, how much of the innovations a unit of it explains, in their SDs."""
        moves = (_PROBE * (np.arange(len(vector)) == each) for each in indices)
        return self._explained(vector, (self.innovations(vector + move)[0] for move in moves))

    def effects_of(self, vector: Floats, added: Iterable[Floats]) -> list[Floats]:
        """The same for each series that may have been added to the samples."""
        moved = (self.innovations(vector, _PROBE * each)[0] for each in added)
        return self._explained(vector, moved)

    def _explained(self, vector: Floats, moved: Iterable[Floats]) -> list[Floats]:
        errors, variances = self.innovations(vector)
        units = _PROBE * np.sqrt(variances)
        return [((errors - each) / units).astype(np.float32) for each in moved]

    def without(self, wave: Floats) -> "Likelihood":
        return replace(self, samples=self.samples - self.of_wave(wave))

    def without_onsets(self) -> "Likelihood":
        """With a gap where each kick acts. A sample there holds only a part of the kick, and taking it for
        all or none would make the kick too small."""
        samples, places = self.samples.copy(), (np.floor(self.acts)[:, None] + [0, 1]).astype(np.intp)
        samples[places[(places >= 0) & (places < len(samples))]] = np.nan
        return replace(self, samples=samples)

    def delayed(self, delay_ms: float) -> "Likelihood":
        return replace(self, delay_ms=delay_ms)

    @property
    def acts(self) -> Floats:
        """When each kick acts, in samples."""
        return self.at + self.delay_ms / 1000 * self.rate_hz

    @property
    def kick_unit(self) -> float:
        """What a unit of the vector's kick is for a µC, in the signal's unit."""
        return _KICK_UNIT * self.amplitude / math.sqrt(np.mean(self.charges_uc**2))

    def kicks(self, vector: Floats) -> Complexes:
        """k₀, k₁ and k₂ for a µC, in units of the vector's own amplitude."""
        parts = vector[KICK[0] : TAILS_FROM].view(np.complex128)
        return np.asarray(
            parts
            * self.kick_unit
            / self.amplitude
            / math.exp(parameters.Coordinates(*vector[DYNAMICS]).level)
        )

    def patient(self, vector: Floats) -> PatientSettings:
        """With no background."""
        patient = parameters.patient_at(vector[DYNAMICS], self.peak_hz, self.amplitude, self.band_hz)
        second, third = map(oscillator.to_polar, _HARMONIC_UNIT * vector[HARMONICS].view(np.complex128))
        pulse = response_of(self.kicks(vector), self.delay_ms)
        return patient.model_copy(update={"second_harmonic": second, "third_harmonic": third, "pulse": pulse})

    def innovations(self, vector: Floats, added: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """What could not be foreseen of each sample, and its variance. Both are level where it is missing."""
        errors, variances, _ = self._tracked(vector, self.cleaned(vector) - added)
        return np.where(self._counted, errors, 0), np.where(self._counted, variances, 1)

    def cleaned(self, vector: Floats) -> Floats:
        """The samples without the artefact."""
        return np.asarray(self.samples - self.tails @ vector[TAILS_FROM:])

    def rhythm(self, vector: Floats, samples: Floats) -> Complexes:
        """The oscillator's state after each of these samples, as far as they show it."""
        return np.asarray(self._tracked(vector, samples)[2][:, :2] @ [1, 1j])

    def _tracked(self, vector: Floats, samples: Floats) -> tuple[Floats, Floats, Floats]:
        patient = self.patient(vector)
        scale, background = patient.amplitude / self.amplitude, vector[BACKGROUND]
        background[2:] -= 2 * math.log(scale)
        tracker = Tracker(oscillator.per_step(patient, self.rate_hz), background, self.rate_hz)
        errors, variances, states = tracker.process(samples / scale, self.acts, self.charges_uc)
        return errors * scale, variances * scale**2, states

    def misfit(self, vector: Floats) -> float:
        """The negative logarithm of the likelihood and the prior, with Huber's allowance for outliers."""
        errors, variances = self.innovations(vector)
        sizes = np.abs(errors) / np.sqrt(variances)
        kept = np.minimum(sizes, OUTLIER)
        prior = self._precision @ (vector - self.centre) ** 2
        total = float(kept @ (2 * sizes - kept) + np.log(variances).sum() + prior) / 2
        return total if math.isfinite(total) else math.inf

    def slopes(self, vector: Floats, free: Indices) -> Slopes:
        errors, variances = self.innovations(vector)
        sds = np.sqrt(variances)
        kept = np.clip(errors / sds, -OUTLIER, OUTLIER)
        by_error, by_variance = np.empty((2, len(free), len(errors)), np.float32)
        for row, index in enumerate(free):
            moved = self.innovations(vector + _STEP * (np.arange(len(vector)) == index))
            by_error[row] = (moved[0] - errors) / sds / _STEP
            by_variance[row] = (moved[1] / variances - 1) / _STEP
        surprise, scores = (1 - kept * errors / sds) / 2, []
        information = np.diag(self._precision[free])
        for part in blocks(len(errors)):
            a, b = by_error[:, part].astype(np.float64), by_variance[:, part].astype(np.float64)
            scores.append(a @ kept[part] + b @ surprise[part])
            information += a @ a.T + b @ b.T / 2
        return Slopes(
            np.array(scores) + (self._precision * (vector - self.centre))[free] / _BLOCKS, information
        )

    def maximise(self, vector: Floats, free: Indices, steps: int, tick: Callable[[], None]) -> Floats:
        """Fisher's scoring, damped as Levenberg and Marquardt damp Gauss and Newton's method."""
        vector = vector.copy()
        vector[DYNAMICS] = np.clip(vector[DYNAMICS], *self._bounds)
        here, damping = self.misfit(vector), 3.0
        for _ in range(steps):
            slopes, before = self.slopes(vector, free), here
            gradient, stiffness = slopes.scores.sum(axis=0), self._held(vector, free, slopes)
            tick()
            for _ in range(8):
                proposed = vector.copy()
                move = np.linalg.solve(slopes.information + np.diag(damping + stiffness), gradient)
                proposed[free] -= move / max(1, np.abs(move[free < TAILS_FROM]).max(initial=0) / 1.5)
                proposed[DYNAMICS] = np.clip(proposed[DYNAMICS], *self._bounds)
                if (there := self.misfit(proposed)) < here:
                    vector, here, damping = proposed, there, damping / 4
                    break
                damping = 6 * damping + 1
            if before - here < max(0.3, 2e-5 * len(self.samples)):
                break
        return vector

    def _held(self, vector: Floats, free: Indices, slopes: Slopes) -> Floats:
        """A stiffness that keeps each coordinate at its bound while the gradient presses it there."""
        side = np.zeros(len(vector))
        side[DYNAMICS] = 1.0 * (vector[DYNAMICS] <= self._bounds[0]) - (vector[DYNAMICS] >= self._bounds[1])
        return np.asarray(1e12 * (side[free] * slopes.scores.sum(axis=0) > 0))

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        """A steady envelope has little background in it, and so pins the oscillator's level. Left free, that
        could trade against a wander that the filter holds off its mean."""
        lowest, highest = (parameters.Coordinates(*each) for each in (parameters.LOWEST, parameters.HIGHEST))
        play = 0.05 + 3 * self.spread**2
        low, high = parameters.frequency_coordinates(self.band_hz, self.peak_hz)
        lowest = lowest._replace(
            frequency=max(lowest.frequency, low), level=self.level + max(lowest.level, -play)
        )
        highest = highest._replace(
            frequency=min(highest.frequency, high),
            level=self.level + min(highest.level, play),
            pace=math.log(_FASTEST_PACE),
        )
        return np.array(lowest), np.array(highest)

    @cached_property
    def _counted(self) -> Flags:
        """Not while the filter finds the rhythm: at the start, and after a gap of over a cycle."""
        counted, cycle = np.isfinite(self.samples), self.rate_hz / self.peak_hz
        for start, stop in zip(*spans(np.append(True, ~counted)), strict=True):
            if not start or stop - start > cycle:
                counted[stop - 1 : stop + round(_SETTLING_CYCLES * cycle)] = False
        return counted

    @property
    def _precision(self) -> Floats:
        spreads = np.full(len(self.centre), 1e6)
        spreads[DYNAMICS], spreads[BACKGROUND], spreads[HARMONICS] = parameters.SPREAD, 2, 3
        return np.asarray(spreads**-2)


def response_of(kicks: Iterable[complex], delay_ms: float) -> PulseResponse:
    first, *others = kicks
    size, direction_deg = oscillator.to_polar(first)
    linear, quadratic = (oscillator.to_polar(each / size if size else 0) for each in others)
    return PulseResponse.model_construct(
        size_per_uc=size, direction_deg=direction_deg, delay_ms=delay_ms, linear=linear, quadratic=quadratic
    )


def blocks(count: int) -> list[slice]:
    return [slice(count * k // _BLOCKS, count * (k + 1) // _BLOCKS) for k in range(_BLOCKS)]
