"""The uncertainty of a forecast phase, from the forecaster's own record.

Recent checks of forecasts ẑ against the true z give σ, the RMS error across the direction of ẑ, and c, the
mean of z along that direction over the mean of |ẑ|. With z Gaussian around cẑ, the phase error depends
only on ρ = c|ẑ|/σ, and has the density

    p(θ) = exp(−ρ²/2)/2π + ρ cos θ · Φ(ρ cos θ) · exp(−ρ² sin²θ / 2)/√(2π)
"""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, special

from closedloop.core.kernels import TAU, Struct, kernel, struct
from closedloop.core.values import Floats

COVERAGE = 0.9

_MEMORY = 60  # time constants of the band-pass, of which one is about how long an error lasts
_SURPRISE = 3  # times σ: a larger error counts as this large, so that an artefact is soon forgotten
_PATIENCE = 20  # time constants, after which surprises that keep coming are believed
_ROWS = 256


def error_record(checks_per_time_constant: float) -> Struct:
    return struct(
        memory=_MEMORY * checks_per_time_constant,
        patience=_PATIENCE * checks_per_time_constant,
        checks=0.0,
        surprises=0.0,
        across=0.0,
        along=0.0,
        size=0.0,
        sharpness=0.0,
    )


@cache
def half_widths() -> Floats:
    """The half-width of the interval at even steps of 1/(1 + ρ), from 0 to 1."""
    rho = _ROWS / np.arange(1, _ROWS + 1)[:, None] - 1
    theta = np.minimum(math.pi, 8 / (rho + 1e-9)) * np.linspace(0, 1, 400)
    along, across = rho * np.cos(theta), rho * np.sin(theta)
    density = np.exp(-(rho**2) / 2) / TAU + along * special.ndtr(along) * np.exp(-(across**2) / 2) / TAU**0.5
    covered = 2 * integrate.cumulative_trapezoid(density, theta, initial=0)
    return np.array([0, *(np.interp(COVERAGE, *pair) for pair in zip(covered, theta, strict=True))])


@kernel
def note_error(errors: Any, truth: complex, size: float) -> float:
    """Add a check to the record, and return the weight that it was given, from 0 to 1.

    `truth` is turned so that the forecast, of this `size`, lies along the real axis.
    """
    error = truth - size * errors.along / errors.size
    excess = (error.real**2 + error.imag**2) / (2 * _SURPRISE**2 * errors.across)
    errors.surprises = min(max(errors.surprises + (1 if excess > 1 else -2), 0), 2 * errors.patience)
    weight = 1 / excess if excess > 1 and errors.surprises < errors.patience < errors.checks else 1.0
    errors.checks = min(errors.checks + 1, errors.memory)
    errors.across += (truth.imag**2 - errors.across) * weight / errors.checks
    errors.along += (truth.real - errors.along) * weight / errors.checks
    errors.size += (size - errors.size) * weight / errors.checks
    errors.sharpness = errors.along / errors.size / math.sqrt(errors.across)
    return float(weight)


@kernel
def half_width(errors: Any, table: Floats, z: complex) -> float:
    """The uncertainty of the forecast z, given `half_widths`."""
    rho = errors.sharpness * math.sqrt(z.real**2 + z.imag**2)
    position = _ROWS / (1 + rho) if rho > 0 else _ROWS
    row = min(int(position), _ROWS - 1)
    return float(table[row] + (position - row) * (table[row + 1] - table[row]))
