"""When a session's pulses came in the rhythm's cycle, and placebos: times like theirs that had no pulse."""

import math

import numpy as np
from scipy import linalg, signal

from closedloop.analysis.circular import resultant
from closedloop.core.kernels import TAU
from closedloop.core.spans import bridged
from closedloop.core.values import Flags, Floats, Pulses, Recording
from closedloop.fitting.sampling import Grid

_PACED = 0.25  # how alike the phases of neighbouring pulses may be, for their times to count as random
_RECOVERY_S = 2.0  # after pulses that were aimed, before the rhythm counts as at rest
_PLACEBOS = 4
_RESPONSE_S = 1.5
_FEWEST = 20  # pulses, for a mean over them
_CLEAR = 4.0  # standard errors


class _PastPhase:
    """The rhythm's phase as far as the samples before a time show it."""

    def __init__(self, recording: Recording, grid: Grid) -> None:
        self._fs, self._turn_per_s, (low, high) = recording.sample_rate_hz, TAU * grid.peak_hz, grid.band_hz
        pole = np.exp((1j * self._turn_per_s - math.pi * (high - low)) / self._fs)
        self._rhythm = signal.lfilter([1, -1], np.poly([pole, pole]), bridged(recording.samples))

    def at(self, times_s: Floats) -> Floats:
        last = np.clip(times_s * self._fs - 1, 0, len(self._rhythm) - 1).astype(np.intp)
        return np.asarray(np.angle(self._rhythm[last]) + self._turn_per_s * (times_s - last / self._fs))

    def next(self, phases: Floats, times_s: Floats) -> Floats:
        """When it will next reach each phase."""
        return np.asarray(times_s + (phases - self.at(times_s)) % TAU / self._turn_per_s)


def keep_step(recording: Recording, pulses: Pulses, grid: Grid) -> bool:
    """Whether the times of pulses or bursts follow the rhythm.

    Pulses on a clock can also meet the rhythm at like phases, if it is steady or follows them. But then they
    would have done so just as well after the interval of another pulse.
    """
    phase, times_s = _PastPhase(recording, grid), pulses.times_s[_firsts(pulses, grid)]
    phases = phase.at(times_s)
    if len(steps := np.diff(phases)) < _FEWEST:
        return True
    if abs(usual := resultant(steps)) < _PACED + 1.5 / math.sqrt(len(steps)):
        return False
    intervals_s = np.diff(times_s)
    others_s = np.random.default_rng(0).permutation(intervals_s)
    # A later time would show the pulse's own response, so the phase is carried on from the earlier one.
    earlier_s = np.minimum(intervals_s, others_s)
    met = phase.at(times_s[:-1] + earlier_s) - phases[:-1] - np.angle(usual)
    own, other = (np.cos(met + TAU * grid.peak_hz * (each - earlier_s)) for each in (intervals_s, others_s))
    leads = own - other
    return bool(leads.mean() > _CLEAR * leads.std() / math.sqrt(len(leads)) + 1e-6)


def drift_with(recording: Recording, pulses: Pulses, grid: Grid) -> bool:
    """Whether pulses come once a cycle, at like phases, and wander as no clock does. On a very steady rhythm,
    single intervals show too little of that."""
    times_s = pulses.times_s[_firsts(pulses, grid)]
    if len(times_s) < 2 * _FEWEST or abs(np.median(np.diff(times_s)) * grid.peak_hz - 1) > 0.15:
        return False
    spans_s = times_s[_FEWEST:] - times_s[:-_FEWEST]
    wander_s = np.median(np.abs(spans_s - np.median(spans_s)))
    steps = np.diff(_PastPhase(recording, grid).at(times_s))
    return bool(wander_s > 1.01 / recording.sample_rate_hz and resultant(steps).real > 2 * _PACED)


def is_regular(pulses: Pulses, grid: Grid) -> bool:
    """Whether most intervals between pulses or bursts are the same, to within a quarter of a cycle."""
    intervals_s = np.diff(pulses.times_s[_firsts(pulses, grid)])
    return bool(
        len(intervals_s)
        and np.percentile(np.abs(intervals_s - np.median(intervals_s)), 80) * grid.peak_hz < 0.25
    )


def without_average(samples: Floats, fs: float, pulses: Pulses) -> Floats:
    """The samples less their mean response, roughly. Regular pulses then leave no lines."""
    count, known = len(samples), np.isfinite(samples)
    length = min(round(_RESPONSE_S * fs), count // _FEWEST)
    places = np.round(pulses.times_s * fs).astype(np.intp)
    train = np.bincount(places, pulses.charges_uc, count + 1)[:count]
    centred, train = np.where(known, samples - samples[known].mean(), 0), train - train.mean()
    own, shared = (
        signal.correlate(each, train, method="fft")[count - 1 :][:length] for each in (train, centred)
    )
    own[0] *= 1 + 1e-3  # regular pulses leave most of the response open
    mean = signal.oaconvolve(train, linalg.solve_toeplitz(own, shared))[:count]
    return np.where(known, centred - mean, np.nan)


def at_rest(recording: Recording, pulses: Pulses) -> Floats:
    """The samples, with gaps wherever pulses may have changed the rhythm."""
    times_s = np.arange(1, len(recording.samples) + 1) / recording.sample_rate_hz
    return np.where(_is_rest(times_s, pulses), recording.samples, np.nan)


def open_loop_placebos(recording: Recording, pulses: Pulses, generator: np.random.Generator) -> list[Pulses]:
    """The pulses moved round in time, and a little quickened, so that regular ones lose step with their own
    responses."""
    shifts_s = generator.uniform(0.1, 0.9, _PLACEBOS) * recording.duration_s
    moved_s = pulses.times_s * generator.uniform(0.96, 0.98, (_PLACEBOS, 1)) + shifts_s[:, None]
    return [_sorted(each % recording.duration_s, pulses.charges_uc) for each in moved_s]


def paced_placebos(recording: Recording, pulses: Pulses, grid: Grid) -> list[Pulses]:
    """The pulses repeated through the time at rest, each burst at the phase that it had."""
    (times_s, charges_uc), phase, firsts = pulses, _PastPhase(recording, grid), _firsts(pulses, grid)
    period_s, span_s = 1 / grid.peak_hz, times_s[-1] - times_s[0] + 1 / grid.peak_hz
    shifts_s = np.arange(0, recording.duration_s, span_s)[:, None] - times_s[0]
    phases = phase.at(times_s[firsts])
    roughly_s = phase.next(phases, times_s[firsts] + shifts_s)
    moves_s = phase.next(phases, roughly_s - period_s / 4) - times_s[firsts]
    moved_s = times_s + moves_s[:, np.cumsum(firsts) - 1]
    kept = (moved_s > 0) & (moved_s < recording.duration_s) & _is_rest(moved_s + period_s, pulses)
    return [_sorted(moved_s[kept], np.broadcast_to(charges_uc, kept.shape)[kept])] if kept.any() else []


def _firsts(pulses: Pulses, grid: Grid) -> Flags:
    return np.diff(pulses.times_s, prepend=-np.inf) > 0.4 / grid.peak_hz


def _is_rest(times_s: Floats, pulses: Pulses) -> Flags:
    latest_s = np.append(-np.inf, pulses.times_s)[np.searchsorted(pulses.times_s, times_s)]
    return np.asarray(times_s - latest_s > _RECOVERY_S)


def _sorted(times_s: Floats, charges_uc: Floats) -> Pulses:
    order = np.argsort(times_s)
    return Pulses(times_s[order], charges_uc[order])
