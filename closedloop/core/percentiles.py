"""Percentiles of long series."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def percentile(values: NDArray[Any], percent: float) -> float:
    """`np.percentile` of finite values, several times faster: NumPy uses SIMD only to find a single rank."""
    rank, fraction = divmod((len(values) - 1) * percent / 100, 1)
    parted = np.partition(values, int(rank))[int(rank) :]
    below = float(parted[0])
    return below + fraction * (float(parted[1:].min()) - below) if fraction else below


def median(values: NDArray[Any]) -> Any:
    """`np.median` of finite values along the last axis, faster for the same reason."""
    middle, is_odd = divmod(values.shape[-1], 2)
    parted = np.partition(np.ascontiguousarray(values), middle)
    return parted[..., middle] if is_odd else (parted[..., :middle].max(axis=-1) + parted[..., middle]) / 2
