"""The recent past of a signal, and complex filters that run along it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from closedloop.core.kernels import vector_kernel
from closedloop.core.values import Complexes, Floats

_ROOM = 512  # samples that can be appended before the past has to move


class History:
    """Keeps the last `length` samples side by side. Before the first sample, the signal stood at it."""

    def __init__(self, length: int, dtype: type = np.float64) -> None:
        self._length, self._end = length, 0
        self._buffer: NDArray[Any] = np.empty(length + _ROOM, dtype)

    def extend(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Return the `length` samples before these, followed by these. It holds until the next call."""
        length, count = self._length, len(samples)
        if not self._end:
            self._buffer[:length], self._end = samples[0], length
        if self._end + count > len(self._buffer):
            joined: NDArray[Any] = np.concatenate([self._buffer[self._end - length : self._end], samples])
            self._buffer[:length], self._end = joined[count:], length
            return joined
        start, self._end = self._end, self._end + count
        self._buffer[start : self._end] = samples
        return self._buffer[start - length : self._end]


def as_rows(weights: Complexes) -> Floats:
    """Complex weights, oldest sample first, as the real and the imaginary row that kernels take."""
    return np.stack([weights.real, weights.imag])


def slide(rows: Floats, past: Floats, count: int) -> Complexes:
    """The weighted sums of the `count` last windows of `past`."""
    out = np.empty(count, np.complex128)
    _slide(rows, past, out)
    return out


@vector_kernel
def weigh(rows: Floats, past: Floats, end: int) -> complex:
    """The weighted sum of the window that stops short of `end`."""
    window = past[end - rows.shape[1] : end]
    real = imaginary = 0.0
    for j in range(len(window)):
        real += rows[0, j] * window[j]
        imaginary += rows[1, j] * window[j]
    return complex(real, imaginary)


@vector_kernel
def _slide(rows: Floats, past: Floats, out: Complexes) -> None:
    """Loading takes longer than multiplying, so each weight serves four windows. The last may repeat."""
    windows, last = past[len(past) - len(out) - rows.shape[1] + 1 :], len(out) - 1
    for k in range(0, len(out), 4):
        ka, kb, kc, kd = k, min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, c, d = windows[ka:], windows[kb:], windows[kc:], windows[kd:]
        xa = xb = xc = xd = ya = yb = yc = yd = 0.0
        for j in range(rows.shape[1]):
            x, y = rows[0, j], rows[1, j]
            xa, xb, xc, xd = xa + x * a[j], xb + x * b[j], xc + x * c[j], xd + x * d[j]
            ya, yb, yc, yd = ya + y * a[j], yb + y * b[j], yc + y * c[j], yd + y * d[j]
        out[ka], out[kb] = complex(xa, ya), complex(xb, yb)
        out[kc], out[kd] = complex(xc, yc), complex(xd, yd)
