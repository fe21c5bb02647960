"""Where in the cycle the pulses landed, and how well the estimator followed the rhythm."""

import math
from itertools import pairwise
from typing import TypedDict

import numpy as np
import pandas as pd

from closedloop.analysis import circular
from closedloop.analysis.jackknife import Interval, Jackknife
from closedloop.analysis.reference import Truth
from closedloop.core.documents import Number, or_nan
from closedloop.core.traces import Traces
from closedloop.core.values import Floats

# In units of the unstimulated rhythm's median amplitude.
_AMPLITUDE_EDGES = (0, 0.25, 0.5, 1, math.inf)
_BLOCK = 1 << 14  # samples compared at once, which then stay in the processor's cache
_ERRORS_DEG = 0, 180


class PhaseErrors(TypedDict):
    mean_error_deg: Number
    mean_abs_error_deg: Number
    within_30_deg: Number


class ErrorIntervals(TypedDict):
    mean_abs_error_interval_deg: Interval
    mean_error_interval_deg: Interval
    within_30_deg_interval: Interval


class PulseScores(PhaseErrors):
    pulses: int
    circular_sd_deg: Number
    plv: Number
    mean_phase_deg: Number
    uniform_p: Number


class AmplitudeGroup(PulseScores):
    amplitude_from: float
    amplitude_to: Number


class TargetingMetrics(PulseScores, ErrorIntervals):
    plv_interval: Interval
    by_amplitude: list[AmplitudeGroup]
    noise_abs_error_deg: Number


class EstimationMetrics(PhaseErrors, ErrorIntervals):
    samples: int
    horizon_ms: float
    noise_abs_error_deg: Number


def targeting(
    pulses: pd.DataFrame, unstimulated_amplitude: float, jackknife: Jackknife, chance_deg: float = math.nan
) -> TargetingMetrics:
    """Score the pulses marked `scored`: all together, and by the true amplitude at which they fell."""
    scored = pulses.scored.to_numpy()
    times_s, amplitudes = (pulses[name].to_numpy()[scored] for name in ("time_s", "true_amplitude"))
    columns = "true_phase_deg", "error_deg", "target_phase_deg"
    angles = np.radians([pulses[name].to_numpy()[scored] for name in columns])
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = amplitudes / unstimulated_amplitude
    groups: list[AmplitudeGroup] = []
    for low, high in pairwise(_AMPLITUDE_EDGES):
        inside = (relative >= low) & (relative < high)
        groups.append({"amplitude_from": low, "amplitude_to": high, **_score(*angles[:, inside])})
    score, errors = _score(*angles), angles[1]
    aimed = ~np.isnan(errors)
    sums = _sums(jackknife, times_s[aimed], errors[aimed])
    return {
        **score,
        **_intervals("targeting", sums, score, jackknife),
        "plv_interval": jackknife.interval(
            "targeting.plv", sums[2:], lambda cosine, sine, count: np.hypot(cosine, sine) / count, (0, 1)
        ),
        "by_amplitude": groups,
        "noise_abs_error_deg": chance_deg,
    }


def _score(phases: Floats, errors: Floats, targets: Floats) -> PulseScores:
    """In radians. A pulse that was not aimed has NaN for its error and its target."""
    errors, targets = errors[~np.isnan(errors)], targets[~np.isnan(targets)]
    angles = errors if len(errors) else phases
    accuracy, p_value = circular.accuracy(errors), circular.uniformity_p(angles)
    has_direction = p_value < circular.FALSE_ALARMS
    mean_phase_deg = math.nan
    if has_direction and (targets == targets[:1]).all():
        mean_phase_deg = float(np.angle(circular.resultant(phases), deg=True) % 360)
    return {
        "pulses": len(phases),
        **accuracy,
        "mean_error_deg": accuracy["mean_error_deg"] if has_direction else math.nan,
        **circular.spread(angles),
        "mean_phase_deg": mean_phase_deg,
        "uniform_p": p_value,
    }


def estimation(
    traces: Traces, truth: Truth, first_sample: int, jackknife: Jackknife, chance_deg: float = math.nan
) -> EstimationMetrics:
    """Compare each trusted estimate with the truth at the time that it describes."""
    stride = round(traces.step_rate_hz / traces.sample_rate_hz)
    ahead, fraction = divmod(traces.horizon_s * traces.step_rate_hz, 1)
    sums = _sums(jackknife, np.empty(0), np.empty(0))
    for start in range(first_sample, len(traces.estimated_phase), _BLOCK):
        samples = start + np.flatnonzero(np.isfinite(traces.estimated_phase[start : start + _BLOCK]))
        samples = samples[samples * stride + ahead < len(truth.phase)]
        true = truth.phase_at(samples * stride + int(ahead), fraction)
        lags = circular.wrapped(true - traces.estimated_phase[samples])  # positive where a pulse is late
        known = np.isfinite(lags)
        sums += _sums(jackknife, samples[known] / traces.sample_rate_hz, lags[known])
    size, near, cosine, sine, count = sums.sum(axis=1)
    has_direction = circular.steady_direction_p(sums[2] + 1j * sums[3]) < circular.FALSE_ALARMS
    score: PhaseErrors = {
        "mean_error_deg": math.degrees(math.atan2(sine, cosine)) if has_direction else math.nan,
        "mean_abs_error_deg": size / count if count else math.nan,
        "within_30_deg": near / count if count else math.nan,
    }
    return {
        "samples": round(count),
        "horizon_ms": 1000 * traces.horizon_s,
        **score,
        **_intervals("estimation", sums, score, jackknife),
        "noise_abs_error_deg": chance_deg,
    }


def _sums(jackknife: Jackknife, times_s: Floats, errors: Floats) -> Floats:
    """Of the errors' sizes in degrees, those within 30°, their cosines and sines, and their count."""
    sizes, angles = np.degrees(np.abs(errors)), errors.astype(np.float32)  # the true phase is no more precise
    return jackknife.sums(times_s, sizes, sizes <= 30, np.cos(angles), np.sin(angles), np.ones(len(errors)))


def _intervals(group: str, sums: Floats, score: PhaseErrors, jackknife: Jackknife) -> ErrorIntervals:
    def bias_deg(cosine: Floats, sine: Floats, count: Floats) -> Floats:
        centre = math.radians(or_nan(score["mean_error_deg"]))
        return np.asarray(np.degrees(centre + circular.wrapped(np.arctan2(sine, cosine) - centre)))

    return {
        "mean_abs_error_interval_deg": jackknife.interval(
            f"{group}.mean_abs_error_deg", sums[[0, 4]], within=_ERRORS_DEG
        ),
        "mean_error_interval_deg": jackknife.interval(f"{group}.mean_error_deg", sums[2:], bias_deg),
        "within_30_deg_interval": jackknife.interval(f"{group}.within_30_deg", sums[[1, 4]], within=(0, 1)),
    }
