"""How closely an estimator's output follows the true rhythm at the time that it describes."""

import math
from typing import TypedDict

import numpy as np

from closedloop.analysis import circular
from closedloop.analysis.jackknife import Jackknife
from closedloop.core.documents import Number
from closedloop.core.errors import InputError
from closedloop.core.spans import spans
from closedloop.core.values import Complexes, Estimate, Flags, Floats

UNSCORED_END_S = 1.0
BURST_PERCENTILE = 75
SHORTEST_BURST_S = 0.1

_LEAST_CYCLES = 5


class EstimatorScores(TypedDict):
    error_deg: float
    error_low_deg: Number
    error_high_deg: Number
    bias_deg: Number
    error_all_deg: Number
    amplitude_correlation: Number
    onset_delay_ms: Number
    coverage_percent: Number


class ScoresOnNoise(TypedDict):
    noise_error_deg: Number
    noise_error_all_deg: Number


class Scorer:
    """Scores the samples from `first` to a second before the end, each against the truth `horizon_s` later.

    The samples are chosen by the truth alone, so an estimator gains nothing by flagging the hard ones.
    """

    def __init__(
        self, truth: Complexes, fs: float, band: tuple[float, float], first: int, horizon_s: float
    ) -> None:
        self._fs, self._turn, self._ahead = fs, math.pi * sum(band) / fs, horizon_s * fs
        self._low_hz = band[0]
        self._span = slice(first, max(first, len(truth) - math.ceil(max(UNSCORED_END_S, horizon_s) * fs)))
        self._truth = self.aligned(truth)
        self._known = np.isfinite(self._truth)
        self.scored_s = float(self._known.sum() / fs)
        if (cycles := self.scored_s * band[0]) < _LEAST_CYCLES:
            raise InputError(
                f"The second half, less its last second and the surroundings of gaps, holds {cycles:.1f} "
                f"cycles, and a score needs {_LEAST_CYCLES}. Give a longer signal, or one with fewer gaps."
            )
        self._size = np.abs(self._truth)
        self._strong = self._size >= np.median(self._size[self._known])

    def aligned(self, rhythm: Complexes) -> Complexes:
        """The rhythm at the time that each scored sample describes, which may lie between two samples."""
        whole, part = divmod(round(self._ahead, 9), 1)
        later = rhythm[int(whole) :]
        if not part:
            return later[self._span]
        # With its carrier taken out the rhythm is slow, and a straight line will do.
        following = later[1:][self._span] * np.exp(-1j * self._turn)
        return np.asarray(
            ((1 - part) * later[self._span] + part * following) * np.exp(1j * self._turn * part)
        )

    def error_deg(self, phase: Floats, against: Complexes | None = None) -> float:
        """The mean absolute error where the true amplitude is above its median."""
        errors = self._errors(phase, against)[self._strong]
        return circular.accuracy(errors[np.isfinite(errors)])["mean_abs_error_deg"]

    def error_all_deg(self, phase: Floats) -> float:
        errors = self._errors(phase)
        return math.degrees(np.nanmean(np.abs(errors)))

    def disagreement_deg(self, other: Complexes) -> float:
        """The same measure between the truth and another reference."""
        errors = np.angle(self.aligned(other) * self._truth.conj())[self._strong]
        return circular.accuracy(errors[np.isfinite(errors)])["mean_abs_error_deg"]

    def scores(self, estimate: Estimate, hilbert: Complexes) -> EstimatorScores:
        """`hilbert` is the reference that an uncertainty speaks of."""
        errors = self._errors(estimate.phase)
        known = np.isfinite(errors)
        strong = circular.accuracy(errors[known & self._strong])
        amplitude = np.where(known, estimate.amplitude[self._span], np.nan)
        margin = estimate.uncertainty[self._span] - np.abs(self._errors(estimate.phase, hilbert))
        margin = margin[np.isfinite(margin)]
        low_deg, high_deg = self._interval(errors, known)
        return {
            "error_deg": strong["mean_abs_error_deg"],
            "error_low_deg": low_deg,
            "error_high_deg": high_deg,
            "bias_deg": strong["mean_error_deg"],
            "error_all_deg": circular.accuracy(errors[known])["mean_abs_error_deg"],
            "amplitude_correlation": _correlation(amplitude[known], self._size[known]),
            "onset_delay_ms": 1000 * onset_delay_s(amplitude, self._size, self._fs),
            "coverage_percent": 100 * float((margin >= 0).mean()) if len(margin) else math.nan,
        }

    def _interval(self, errors: Floats, known: Flags) -> tuple[float, float]:
        """Of `error_deg`, over time."""
        jackknife, counted = (
            Jackknife(0, len(errors) / self._fs, self._low_hz),
            np.flatnonzero(known & self._strong),
        )
        sums = jackknife.sums(counted / self._fs, np.degrees(np.abs(errors[counted])), np.ones(len(counted)))
        return jackknife.interval("", sums, within=(0, 180)) or (math.nan, math.nan)

    def _errors(self, phase: Floats, against: Complexes | None = None) -> Floats:
        truth = self._truth if against is None else self.aligned(against)
        return circular.wrapped(np.angle(truth) - phase[self._span])  # positive where the estimate is late


def onset_delay_s(estimated: Floats, true: Floats, fs: float) -> float:
    """The median time from the start of a true burst to that of the first estimated one to overlap it.

    Each amplitude is in a burst while above its own 75th percentile. NaN if no burst is found.
    """
    if not np.isfinite(estimated).any():
        return math.nan
    (starts, stops), (seen_starts, seen_stops) = (
        spans(each > np.nanpercentile(each, BURST_PERCENTILE)) for each in (true, estimated)
    )
    first = np.searchsorted(seen_stops, starts, side="right")
    seen = np.append(seen_starts, len(true))[first]
    counted = (stops - starts > SHORTEST_BURST_S * fs) & (starts > 0) & (seen < stops)
    return float(np.median((seen - starts)[counted])) / fs if counted.any() else math.nan


def _correlation(a: Floats, b: Floats) -> float:
    """Pearson's r. NaN where either side is steady, since what then varies is rounding error."""
    if not (len(a) and a.std() > 1e-4 * a.mean() and b.std() > 1e-4 * b.mean()):
        return math.nan
    return float(np.mean((a - a.mean()) / a.std() * (b - b.mean()) / b.std()))
