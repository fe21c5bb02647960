"""A forecaster's check on itself: a few cycles on, enough signal has come in to work out the true z."""

import math

import numpy as np

from closedloop.core.kernels import Struct, kernel, struct, unit_at
from closedloop.core.values import Complexes, Floats
from closedloop.estimators.drift import drift_angle, drift_state, learn_drift
from closedloop.estimators.target import Target
from closedloop.estimators.uncertainty import error_record, half_width, half_widths, note_error
from closedloop.estimators.window import History, as_rows, weigh

_CHECKS_PER_CYCLE = 3
_WAIT, _REACH = 4, 6  # time constants of signal after and before the moment that is checked
_LARGEST = 3.0  # no forecast weighs more in the drift regression than one this many times the usual size


class Hindsight:
    """Gives each forecast its uncertainty, and corrects it for drift if asked, from the checks so far."""

    _not_state = "_tables", "_untrained", "_trained"

    def __init__(self, target: Target, lead: float, period: float, *, corrects_drift: bool = False) -> None:
        self._wait = max(0, math.ceil(lead + _WAIT * target.time_constant))
        length = math.ceil(self._wait - lead + _REACH * target.time_constant)
        self._tables = (as_rows(target.weights(lead - self._wait, length, 0)), half_widths())
        interval = max(1, round(period / _CHECKS_PER_CYCLE))
        self._clock = struct(interval=interval, countdown=length, cursor=0, corrects_drift=corrects_drift)
        self._untrained = (
            error_record(target.time_constant / interval),
            drift_state(target.edges, period, interval),
        )
        self._trained = self._untrained
        self.reset()

    def calibrate(self, baseline: Floats, forecasts: Complexes) -> float:
        """From now on, start from the record over this whole baseline. Return its ρ for a usual forecast."""
        self._trained = self._untrained
        self.reset()
        _, errors, drift, _ = self._state
        errors["memory"] = math.inf
        self.review(baseline, forecasts.copy(), 0)
        errors["memory"] = self._untrained[0]["memory"]
        drift["last"] = drift["turns"] = 0
        self._trained = (errors, drift)
        self.reset()
        return float(np.nan_to_num(errors["sharpness"][0] * errors["size"][0]))

    def reset(self) -> None:
        unchecked = np.repeat(struct(z=0j, angle=0.0, departures=np.zeros(2)), self._wait + 1)
        self._state = (self._clock.copy(), self._trained[0].copy(), self._trained[1].copy(), unchecked)
        self._history = History(self._tables[0].shape[1])

    def review(self, samples: Floats, forecasts: Complexes, doubtful: int) -> Floats:
        """Take high-passed samples and their forecasts, which may be changed, and return the uncertainties.

        No check is made during the first `doubtful` samples.
        """
        out = np.empty(len(samples))
        _review(*self._state, *self._tables, self._history.extend(samples), doubtful, forecasts, out)
        return out


@kernel
def _review(
    clocks: Struct,
    records: Struct,
    drifts: Struct,
    unchecked: Struct,
    rows: Floats,
    table: Floats,
    past: Floats,
    doubtful: int,
    forecasts: Complexes,
    out: Floats,
) -> None:
    clock, errors, drift = clocks[0], records[0], drifts[0]
    for k, z in enumerate(forecasts):
        newest = unchecked[clock.cursor]
        newest.z = z
        if clock.corrects_drift:
            newest.angle = drift_angle(drift, z)
            newest.departures[0], newest.departures[1] = drift.departures[0], drift.departures[1]
            forecasts[k] = z * unit_at(newest.angle)
        clock.cursor = clock.cursor + 1 if clock.cursor + 1 < len(unchecked) else 0

        clock.countdown -= 1
        if clock.countdown <= 0 and k >= doubtful:
            clock.countdown, oldest = clock.interval, unchecked[clock.cursor]
            size = abs(oldest.z)
            truth = weigh(rows, past, rows.shape[1] + k + 1) * np.conj(oldest.z) * (1 / size)
            if math.isfinite(truth.real**2 + truth.imag**2):
                weight = note_error(errors, truth * unit_at(-oldest.angle), size)
                weight *= min(size / errors.size, _LARGEST) ** 2
                learn_drift(drift, oldest.departures, min(max(truth.imag / size, -math.pi), math.pi), weight)
        out[k] = half_width(errors, table, z)
