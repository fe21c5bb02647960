"""The constants of a calibrated estimator.

They are read from the insides of the Python object, so that nothing is designed twice. Tests hold each pair
together.
"""

import numpy as np

from closedloop.core.filters import Fir, Iir
from closedloop.core.values import Complexes, Floats
from closedloop.estimators import drift, hindsight, uncertainty
from closedloop.estimators.analytic import AnalyticEstimator
from closedloop.estimators.base import Estimator
from closedloop.estimators.cfir import Cfir
from closedloop.estimators.kalman import Kalman
from closedloop.estimators.locking import Locking
from closedloop.estimators.nonresonant import Nonresonant
from closedloop.estimators.oscillator import MeasuringOscillator
from closedloop.estimators.prefilter import Detrender
from closedloop.estimators.resonant import Resonant
from closedloop.estimators.wiener import Wiener
from closedloop.firmware.header import Part, Verbatim

KINDS = ("resonant", "nonresonant", "locking", "cfir", "kalman", "wiener")

_TABLE_TOLERANCE = 3e-4  # of an interpolated row: 0.02° of phase
_BRIDGED_SETTLINGS = 4  # after which a gap's filling has died away, and more steps would change nothing


def estimator_part(estimator: Estimator, gives_uncertainty: bool) -> Part:
    part = Part(["cl_estimator", "cl_filters"])
    part.define("LOW_HZ", float(estimator.band[0]))
    part.define("HIGH_HZ", float(estimator.band[1]))
    part.define("HORIZON_S", estimator.horizon, "how far ahead it forecasts")
    part.define("GIVES_AMPLITUDE", estimator._gives_amplitude)
    part.define("SETTLING_SAMPLES", estimator._settle)
    part.define("LONGEST_BRIDGE", _BRIDGED_SETTLINGS * estimator._settle, "samples of a loss that are filled")
    if isinstance(estimator, MeasuringOscillator):
        _add_oscillator(part, estimator)
    else:
        assert isinstance(estimator, Cfir | Kalman | Wiener)
        _add_forecaster(part, estimator, gives_uncertainty)
    return part


def _add_oscillator(part: Part, oscillator: MeasuringOscillator) -> None:
    part.sources.append("cl_oscillator")
    part.define("METHOD_HEADER", Verbatim('"cl_oscillator.h"'))
    _add_prefilter(part, oscillator)
    tuner = oscillator._fresh_tuner[0]
    part.define("START_FREQUENCY", tuner["frequency"], "radians a sample")
    part.define("LOWEST_FREQUENCY", tuner["lowest"])
    part.define("HIGHEST_FREQUENCY", tuner["highest"])
    part.define("FREQUENCY_STEPS", max(1, len(oscillator._rows) - 1))
    part.define("STEPS_PER_RADIAN", tuner["rows_per_radian"])
    part.define("ADAPTATION_GAIN", tuner["gain"], "of each update")
    part.define("UPDATE_SAMPLES", tuner["interval"])
    part.define("SLOPE_SPAN", tuner["span"], "updates")
    part.define("SLOPE_WEIGHTS", tuner["weights"][: tuner["span"]])

    assert isinstance(oscillator, Resonant | Nonresonant | Locking)
    table = _thinned(oscillator._table["gain"], oscillator._table["advance"], _add_own(part, oscillator))
    part.define("ROWS", len(table))
    part.define("COLUMNS", table.shape[1])
    part.define("TABLE", table, "from the lowest frequency to the highest")
    part.buffers += tuner["span"] + table.shape[1]


def _add_own(part: Part, oscillator: Resonant | Nonresonant | Locking) -> list[Floats]:
    """Add what is the oscillator's alone, and return its matrices by frequency."""
    table = oscillator._table
    if isinstance(oscillator, Resonant):
        part.sources.append("cl_resonant")
        return [_as_changes(table["weights"]), table["readout"]]
    if isinstance(oscillator, Nonresonant):
        part.sources.append("cl_nonresonant")
        for name, weights in zip(("LIGHT", "HEAVY"), _as_changes(oscillator._weights), strict=True):
            part.define(f"{name}_WEIGHTS", weights.ravel())
        return [table["phase_readout"], table["amplitude_readout"]]
    part.sources.append("cl_locking")
    for name in ("coupling", "relaxation", "substeps", "fixed_size", "size_memory"):
        part.define(name.upper(), oscillator._loop[0][name])
    return []


def _as_changes(weights: Floats) -> Floats:
    """Weights that give a step's change, which a float holds better than a number close to 1."""
    return weights - np.eye(*weights.shape[-2:])


def _thinned(gains: Floats, advances: Floats, matrices: list[Floats]) -> Floats:
    """The fewest evenly spaced rows from which all can be interpolated."""
    groups = [each.reshape(len(gains), -1) for each in (gains, np.unwrap(advances), *matrices)]
    sizes = [np.broadcast_to(np.abs(each).max(axis=1, keepdims=True), each.shape) for each in groups]
    sizes[1] = np.ones_like(sizes[1])  # radians
    table, allowed, count = np.hstack(groups), _TABLE_TOLERANCE * np.hstack(sizes), 2
    while count < len(table):
        rows = _resampled(table, count)
        if (np.abs(_resampled(rows, len(table)) - table) <= allowed).all():
            return rows
        count = 2 * count - 1
    return _resampled(table, max(2, len(table)))


def _resampled(table: Floats, count: int) -> Floats:
    places, known = np.linspace(0, len(table) - 1, count), np.arange(len(table))
    return np.column_stack([np.interp(places, known, column) for column in table.T])


def _add_prefilter(part: Part, oscillator: MeasuringOscillator) -> None:
    stages = oscillator._prefilter._stages
    detrended = sum(stage._length for stage in stages if isinstance(stage, Detrender))
    taps = next((stage._reversed for stage in stages if isinstance(stage, Fir)), np.empty(0))
    part.define("DETREND_SAMPLES", detrended)
    _add_sections(part, next((stage for stage in stages if isinstance(stage, Iir)), None))
    part.define("PREFILTER_TAPS", len(taps))
    if len(taps):
        part.define("PREFILTER_WEIGHTS", taps)
    part.buffers += detrended + len(taps)


def _add_sections(part: Part, iir: Iir | None) -> None:
    """In the form that `cl_sections_step` explains."""
    part.define("SECTIONS", 0 if iir is None else len(iir._sections))
    if iir is None:
        return
    at_zero_hz = np.abs(iir._sections[:, :3].sum(axis=1) / iir._sections[:, 0])
    sections = iir._sections[np.argsort(at_zero_hz, kind="stable")]
    sections[0, :3] = sections[0, 0], -sections[0, 2], 0  # divided by 1 − 1/z
    in_differences = np.array([[1, 2, 1], [0, 1, 1], [0, 0, 1]])
    numerators, denominators = sections[:, :3] @ in_differences, sections[:, 3:] @ in_differences
    part.define("SECTION_COEFFICIENTS", np.hstack([numerators, denominators[:, 1:]]))


def _add_forecaster(part: Part, forecaster: Cfir | Kalman | Wiener, gives_uncertainty: bool) -> None:
    part.sources.append("cl_analytic")
    part.define("METHOD_HEADER", Verbatim('"cl_analytic.h"'))
    part.define("STRIDE", forecaster.stride, "samples in an average")
    part.define("LOWEST_FREQUENCY", forecaster.edges[0], "radians an average")
    part.define("HIGHEST_FREQUENCY", forecaster.edges[1])
    part.define("FREQUENCY_SMOOTHING", forecaster._reading[0]["smoothing"])
    part.define("MOST_DOUBTFUL", forecaster._most_doubtful)
    _add_sections(part, forecaster._high_pass)

    if isinstance(forecaster, Kalman):
        poles, gains, readings = forecaster._model
        part.sources.append("cl_kalman")
        part.define("MODES", len(poles))
        part.define("POLES", poles, "frozen, as are the gains")
        part.define("GAINS", gains)
        part.define("READING", readings[0])
        past = 1
    else:
        past = forecaster._rows.shape[1]
        part.sources.append("cl_taps")
        part.define("MODES", 0)
        part.define("TAPS", past)
        part.define("TAP_WEIGHTS", _as_complex(forecaster._rows), "frozen; for the oldest average first")

    check = None if isinstance(forecaster, Cfir) else forecaster._hindsight
    if check and (gives_uncertainty or check._clock[0]["corrects_drift"]):
        past = max(past, _add_hindsight(part, check, forecaster))
    part.define("CHECKS_ITSELF", "cl_hindsight" in part.sources)
    part.define("PAST", past, "averages kept")
    part.buffers += past


def _add_hindsight(part: Part, check: hindsight.Hindsight, forecaster: AnalyticEstimator) -> int:
    """Return how many past averages it needs."""
    clock, (rows, half_widths), unchecked = check._clock[0], check._tables, check._wait + 1
    errors, learnt = (each[0] for each in check._trained)
    part.sources.append("cl_hindsight")
    part.define("UNCHECKED", unchecked, "forecasts that wait for their check")
    part.define("CHECK_INTERVAL", clock["interval"])
    part.define("ERROR_MEMORY", errors["memory"], "checks")
    part.define("PATIENCE", errors["patience"])
    part.define("SURPRISE", float(uncertainty._SURPRISE))
    record = [errors[name] for name in ("checks", "surprises", "across", "along", "size")]
    part.define("BASELINE_ERRORS", record, "where the record starts")
    part.define("HALF_WIDTHS", half_widths)
    part.define("TRUTH_TAPS", rows.shape[1])
    part.define("TRUTH_WEIGHTS", _as_complex(rows))
    part.define("CORRECTS_DRIFT", clock["corrects_drift"])
    part.buffers += unchecked * (5 if clock["corrects_drift"] else 2)
    if clock["corrects_drift"]:
        part.sources.append("cl_drift")
        part.define("PERIOD", forecaster.period, "averages in a cycle")
        part.define("DRIFT_SMOOTHING", learnt["smoothing"])
        part.define("USUAL_MEMORY", learnt["usual_memory"])
        part.define("REGRESSION_MEMORY", learnt["regression_memory"])
        part.define("RIDGE", drift._RIDGE)
        part.define("LEAST_POWER", drift._LEAST_POWER)
        part.define("STRONGEST", hindsight._LARGEST)
        regression = [learnt[name] for name in ("usual", "lessons", "products", "responses", "slopes")]
        part.define("BASELINE_REGRESSION", regression, "where the regression starts")
    return int(rows.shape[1])


def _as_complex(rows: Floats) -> Complexes:
    return np.asarray(rows[0] + 1j * rows[1])
