"""How kernels are compiled, and the fast elementary functions that they share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from closedloop.core import caches

F = TypeVar("F", bound=Callable[..., Any])

# A one-element structured array: a kernel's scalars, each under its own name.
Struct = NDArray[Any]

TAU = 2 * math.pi

numba.config.reload_config()  # a script may have imported Numba before `caches` gave it a folder


def kernel(function: F) -> F:
    """Compile `function`, keeping the order of its arithmetic and the meaning of NaN."""
    return _compiled(function, {"contract"})


def vector_kernel(function: F) -> F:
    """Compile `function` with sums free to be reordered, which lets its loops use SIMD."""
    return _compiled(function, {"contract", "reassoc"})


def _compiled(function: F, fastmath: set[str]) -> F:
    options = {"error_model": "numpy", "fastmath": fastmath, "forceinline": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found nowhere to write
        caches.note_unkept()
        return cast(F, numba.njit(**options)(function))


def struct(**fields: Any) -> Struct:
    """Pack named numbers and arrays into one argument for a kernel."""
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    layout = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()], align=True)
    return np.array([tuple(arrays.values())], dtype=_LAYOUTS.setdefault(layout, layout))


# Numba recognises a layout by identity, and takes a slow path for each equal copy that it meets.
_LAYOUTS: dict[np.dtype[Any], np.dtype[Any]] = {}


@kernel
def wrap(angle: float) -> float:
    """Return `angle` within −π to π."""
    return float(angle - TAU * np.rint(angle * (1 / TAU)))


@kernel
def on_even_grid(x: float, grid: NDArray[np.float64], values: NDArray[np.float64]) -> float:
    """`np.interp` for evenly spaced points, with no search."""
    if math.isnan(x):
        return x
    place = min(max((x - grid[0]) / (grid[1] - grid[0]), 0.0), len(grid) - 1.0)
    row = min(int(place), len(grid) - 2)
    return float(values[row] + (place - row) * (values[row + 1] - values[row]))


@kernel
def normal_deviates(generator: np.random.Generator, count: int) -> NDArray[np.float64]:
    """The numbers that NumPy would draw. For thousands at once, Numba draws them over twice as fast."""
    return generator.standard_normal(count)


@vector_kernel
def mean_of(values: NDArray[np.floating[Any]]) -> float:
    """The mean, summed in double precision. Numba's own `mean` does not use SIMD."""
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total / len(values)


_COSINE, _SINE = (
    tuple((-1) ** k / math.factorial(2 * k + odd) for k in range(8)) for odd in (0, 1)
)  # Taylor's coefficients, in powers of the angle squared


@kernel
def unit_at(angle: float) -> complex:
    """Return exp(i `angle`), to rounding. For a small angle it is twice as fast as the C library."""
    if not abs(angle) < 0.7:
        return complex(math.cos(angle), math.sin(angle))
    return complex(_series(_COSINE, angle * angle), angle * _series(_SINE, angle * angle))


@kernel
def _series(c: tuple[float, ...], x: float) -> float:
    """A polynomial's first eight terms, as short sums that run side by side."""
    x2 = x * x
    low, high = c[0] + c[1] * x + (c[2] + c[3] * x) * x2, c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    return low + high * (x2 * x2)


def _arctan_series() -> tuple[float, ...]:
    """Coefficients of arctan(t)/t in powers of t², lowest first, for 0 ≤ t ≤ 1."""
    fit = np.polynomial.Chebyshev.interpolate(lambda u: np.arctan(u**0.5) / u**0.5, 11, domain=[0, 1])
    return tuple(map(float, fit.convert(kind=np.polynomial.Polynomial).coef))


_ARCTAN = _arctan_series()


@kernel
def angle_of(x: float, y: float) -> float:
    """Return atan2(y, x) to 1e-9 rad, several times faster than the C library."""
    t = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    c, t2 = _ARCTAN, t * t
    t4 = t2 * t2
    t8 = t4 * t4
    angle = t * (_series(c, t2) + t8 * t8 * (c[8] + c[9] * t2 + (c[10] + c[11] * t2) * t4))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
