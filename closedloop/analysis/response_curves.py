"""What a pulse or a burst does to amplitude and phase, against the phase at which it landed.

The change across each one is regressed on its phase. The amplitude before it is allowed for, since a rhythm
returns to its usual size with or without pulses, and so is the sham's change over the same time, which shares
the run's noise. Errors are Newey and West's, since neighbouring windows overlap.
"""

import math
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from closedloop.analysis import circular
from closedloop.analysis.reference import Truth
from closedloop.core.documents import Number
from closedloop.core.values import Floats

BINS = 8
FALSE_ALARMS = 0.01

_LEAST_IN_A_BIN = 5
_MOST_PLV = 0.5
_LEAST_AMPLITUDE = 0.25  # of the unstimulated median: below it phase means little
_SPREAD_BANDWIDTHS = 0.6  # how far the Hilbert reference spreads a pulse's effect, each way


class BinnedResponse(TypedDict):
    """The lists are by bin of phase."""

    mean: list[float]
    low: list[float]
    high: list[float]
    p_value: float
    lowest_at_deg: Number


class ResponseMetrics(TypedDict):
    pulses: int
    window_ms: float
    bins_deg: list[float]
    amplitude_percent: BinnedResponse
    phase_deg: BinnedResponse


def response_curves(
    pulses: pd.DataFrame,
    truth: Truth,
    sham: Truth | None,
    band: tuple[float, float],
    usual: tuple[float, float],
    burst_s: float,
) -> ResponseMetrics | None:
    """`usual` is the unstimulated amplitude and frequency. None unless the phases cover the cycle."""
    amplitude, frequency_hz = usual
    single = pulses[pulses.train_hz.isna()]
    firsts = single[np.diff(single.time_s, prepend=-np.inf) > burst_s]
    if len(firsts) < BINS * _LEAST_IN_A_BIN or not frequency_hz > 0:
        return None
    spread_s = _SPREAD_BANDWIDTHS / (band[1] - band[0]) if truth.origin == "hilbert" else 0
    # Just short of a cycle, so that the next of a run of aimed pulses falls outside.
    window_s = 2 * spread_s + 0.8 / frequency_hz
    times_s, steps = firsts.time_s.to_numpy(), round(window_s * truth.rate_hz)
    before = (
        np.floor((times_s - spread_s) * truth.rate_hz).astype(np.intp).clip(0, len(truth.phase) - steps - 1)
    )

    # Amplitude is averaged over the time after the pulse, since its change may be gone within a cycle.
    after = np.linspace(min(spread_s * truth.rate_hz + 2, steps), steps, 6).astype(np.intp)

    def changes(rhythm: Truth) -> Floats:
        turn = (
            rhythm.phase[before + steps]
            - rhythm.phase[before]
            - math.tau * frequency_hz * steps / rhythm.rate_hz
        )
        growth = (
            rhythm.amplitude[before + after[:, None]].mean(axis=0) - rhythm.amplitude[before]
        ) / amplitude
        return np.array([100 * growth, np.degrees(circular.wrapped(turn))], np.float64)

    own, sizes = changes(truth), truth.amplitude[before].astype(np.float64) / amplitude
    shams = changes(sham) if sham else np.zeros_like(own)
    kept = firsts.scored.to_numpy() & (sizes > _LEAST_AMPLITUDE) & np.isfinite(own + shams).all(axis=0)
    phases = np.radians(firsts.true_phase_deg.to_numpy()[kept])
    bins = np.round(phases / math.tau * BINS).astype(np.intp) % BINS
    is_one_phase = firsts.target_phase_deg.nunique() <= 1 and abs(circular.resultant(phases)) > _MOST_PLV
    if is_one_phase or np.bincount(bins, minlength=BINS).min() < _LEAST_IN_A_BIN:
        return None
    # Where windows overlap, pulses that keep their phase add up and those that do not cancel.
    vectors = np.append(0, np.cumsum(np.exp(1j * np.radians(firsts.true_phase_deg.fillna(0).to_numpy()))))
    lows, highs = (
        np.searchsorted(times_s, times_s[kept] + each) for each in (-spread_s / 2, window_s - 1.5 * spread_s)
    )
    shared = max(1.0, float(np.mean(((vectors[highs] - vectors[lows]) * np.exp(-1j * phases)).real)))
    of_amplitude, of_phase = (
        _curve(own[row, kept] / shared, phases, bins, [sizes[kept] - 1, shams[row, kept]]) for row in range(2)
    )
    return {
        "pulses": len(phases),
        "window_ms": 1000 * window_s,
        "bins_deg": [k * 360 / BINS for k in range(BINS)],
        "amplitude_percent": of_amplitude,
        "phase_deg": of_phase,
    }


def _curve(changes: Floats, phases: Floats, bins: Any, allowed_for: list[Floats]) -> BinnedResponse:
    means, covariance = _regression(changes, [*np.eye(BINS)[bins].T, *allowed_for])
    half = stats.norm.ppf(0.975) * np.sqrt(np.maximum(np.diag(covariance), 0))[:BINS]
    terms, covariance = _regression(
        changes, [np.cos(phases), np.sin(phases), np.ones(len(phases)), *allowed_for]
    )
    depth, p_value = math.hypot(*terms[:2]), 1.0
    if depth > 1e-6 * changes.std():  # a source with no sensitivity leaves only rounding error
        p_value = float(stats.chi2.sf(terms[:2] @ np.linalg.pinv(covariance[:2, :2]) @ terms[:2], 2))
    lowest_deg = math.degrees(math.atan2(-terms[1], -terms[0])) % 360
    return {
        "mean": means[:BINS].tolist(),
        "low": (means[:BINS] - half).tolist(),
        "high": (means[:BINS] + half).tolist(),
        "p_value": p_value,
        "lowest_at_deg": lowest_deg if p_value < FALSE_ALARMS else math.nan,
    }


def _regression(values: Floats, columns: list[Floats]) -> tuple[Floats, Floats]:
    design = np.column_stack(columns)
    inverse = np.linalg.pinv(design.T @ design)
    terms = inverse @ design.T @ values
    scores, lags = design * (values - design @ terms)[:, None], round(len(values) ** (1 / 3))
    middle = scores.T @ scores
    for lag in range(1, lags + 1):
        shared = scores[lag:].T @ scores[:-lag] * (1 - lag / (lags + 1))
        middle += shared + shared.T
    return terms, inverse @ middle @ inverse * (len(values) / (len(values) - len(columns)))
