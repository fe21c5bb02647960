"""How like its recording a patient is, by four measures, beside how alike the recording's halves are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from closedloop import estimators
from closedloop.analysis.bursts import burst_durations_s
from closedloop.analysis.circular import accuracy
from closedloop.analysis.documents.fit import FitCurves, FitMeasure
from closedloop.analysis.reference import hilbert_reference
from closedloop.core.errors import InputError
from closedloop.core.values import Complexes, Flags, Floats
from closedloop.fitting import statistics
from closedloop.fitting.sampling import SAMPLES_A_CYCLE, Grid

HORIZONS_CYCLES = np.array([0, 0.5, 1, 1.5, 2, 3])
# Each measure's name, its distance's unit, and the distance that still counts as close.
MEASURES = {
    "spectrum": ("Spectrum", "dB", 1.0),
    "spread": ("Envelope's spread", "", 0.06),
    "bursts": ("Burst length", "%", 20.0),
    "forecast": ("Forecast error", "°", 3.0),
}

_SPECTRUM_RANGE = 0.5, 2.4  # in units of the peak's frequency
_ONE_CYCLE = 2  # among the horizons
_POINTS = 60  # of a distribution's curve


@dataclass(frozen=True)
class Profile:
    """The measures of a signal on the grid, or their means over several."""

    density: Floats
    spread: float
    burst_ms: float
    forecast_deg: Floats  # at each of `HORIZONS_CYCLES`
    envelope: Floats
    bursts_ms: Floats

    @classmethod
    def of(cls, samples: Floats, grid: Grid) -> "Profile":
        rhythm = hilbert_reference(samples, grid.rate_hz, grid.band_hz)
        size = np.abs(rhythm)
        known = size[np.isfinite(size)]
        threshold = float(np.percentile(known, statistics.BURST_PERCENTILE))
        bursts_ms = 1000 * burst_durations_s(size, grid.rate_hz, threshold, 0)
        strong = size > np.median(known)
        forecast_deg = np.array(
            [_forecast_deg(samples, rhythm, strong, grid, each) for each in HORIZONS_CYCLES]
        )
        density = statistics.density(samples, grid)
        return cls(density, known.std() / known.mean(), bursts_ms.mean(), forecast_deg, known, bursts_ms)

    @classmethod
    def mean(cls, profiles: Sequence["Profile"]) -> "Profile":
        *means, envelopes, bursts = (
            [getattr(each, field.name) for each in profiles] for field in fields(cls)
        )
        density, spread, burst_ms, forecast_deg = (np.mean(each, axis=0) for each in means)
        return cls(density, spread, burst_ms, forecast_deg, np.concatenate(envelopes), np.concatenate(bursts))

    @property
    def values(self) -> dict[str, float]:
        """Of the measures that are one number."""
        return {"spread": self.spread, "bursts": self.burst_ms, "forecast": self.forecast_deg[_ONE_CYCLE]}

    def distances(self, other: "Profile", grid: Grid) -> dict[str, float]:
        """From this to the other. That of bursts is a share of this one's."""
        frequencies_hz, (low, high) = statistics.frequencies_hz(grid), _SPECTRUM_RANGE
        inside = (frequencies_hz > 0.99 * low * grid.peak_hz) & (
            frequencies_hz < min(high * grid.peak_hz, grid.highest_hz)
        )
        found = {name: abs(other.values[name] - value) for name, value in self.values.items()}
        decibels = 10 * np.log10(other.density[inside] / self.density[inside])
        return {
            "spectrum": math.sqrt(np.mean(decibels**2)),
            **found,
            "bursts": 100 * found["bursts"] / self.burst_ms,
        }


def measures(samples: Floats, recording: Profile, patient: Profile, grid: Grid) -> dict[str, FitMeasure]:
    distances, between = recording.distances(patient, grid), _between_halves(samples, grid)
    table: dict[str, FitMeasure] = {}
    for name, (_, _, close) in MEASURES.items():
        distance, halves = distances[name], between.get(name, math.nan)
        table[name] = {
            "recording": recording.values.get(name),
            "patient": patient.values.get(name),
            "distance": distance,
            "between_halves": halves,
            "close_within": close,
            "verdict": _verdict(distance, halves, close),
        }
    return table


def curves(recording: Profile, patient: Profile, grid: Grid) -> FitCurves:
    """What the report draws: for each figure an `x`, and the `recording` and the `patient` against it."""
    pair = {"recording": recording, "patient": patient}
    frequencies_hz = statistics.frequencies_hz(grid)
    shown = (frequencies_hz > 0) & (frequencies_hz < min(3.6 * grid.peak_hz, grid.highest_hz))
    sizes = np.linspace(0, 1.1 * max(np.percentile(each.envelope, 99) for each in pair.values()), _POINTS + 1)
    lengths_ms = np.linspace(0, max(np.percentile(each.bursts_ms, 99) for each in pair.values()), _POINTS)
    return {
        "spectrum": {"x": frequencies_hz[shown]}
        | {k: 10 * np.log10(v.density[shown]) for k, v in pair.items()},
        "envelope": {"x": (sizes[1:] + sizes[:-1]) / 2}
        | {k: 100 * np.histogram(v.envelope, sizes)[0] / len(v.envelope) for k, v in pair.items()},
        "bursts": {"x": lengths_ms}
        | {k: 100 * (v.bursts_ms > lengths_ms[:, None]).mean(axis=1) for k, v in pair.items()},
        "forecast": {"x": 1000 * HORIZONS_CYCLES / grid.peak_hz}
        | {k: v.forecast_deg for k, v in pair.items()},
    }


def _verdict(distance: float, between_halves: float, close: float) -> str:
    """A recording that differs from itself excuses some distance, but not any."""
    if math.isnan(distance):
        return "not measured"
    if distance <= close:
        return "close"
    return "fair" if distance <= between_halves and distance <= 2 * close else "poor"


def _between_halves(samples: Floats, grid: Grid) -> dict[str, float]:
    known = np.flatnonzero(np.isfinite(samples))
    halves = np.split(samples[known[0] : known[-1] + 1], [known[len(known) // 2] - known[0]])
    if not all(statistics.usable_cycles(half, grid) >= 10 for half in halves):
        return {}
    first, second = (Profile.of(half, grid) for half in halves)
    return first.distances(second, grid)


def _forecast_deg(samples: Floats, rhythm: Complexes, strong: Flags, grid: Grid, cycles: float) -> float:
    """The mean absolute error of the best linear forecast, where the rhythm is above its median."""
    ahead = round(cycles * SAMPLES_A_CYCLE)
    wiener = estimators.create(
        "wiener", grid.rate_hz, grid.band_hz, ahead / grid.rate_hz, refit=False, correct_drift=False
    )
    try:
        wiener.calibrate(samples)
    except InputError:
        return math.nan
    estimate = wiener.process(samples)[: len(samples) - ahead]
    phases = np.where(estimate.valid, estimate.phase, np.nan)
    errors = np.angle(rhythm[ahead:] * np.exp(-1j * phases))[strong[ahead:]]
    errors = errors[np.isfinite(errors)]
    return accuracy(errors)["mean_abs_error_deg"]
