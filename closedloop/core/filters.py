"""Causal filters that keep their state from block to block."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from closedloop.core.kernels import Struct, kernel, struct, vector_kernel
from closedloop.core.values import Complexes, Floats


class Filter(Protocol):
    def process(self, samples: Floats) -> Floats: ...

    def reset(self) -> None: ...

    def response(self, radians_per_sample: Floats) -> Complexes: ...


def phase_shifts(response: Callable[[Floats], Complexes], frequencies: Floats) -> Floats:
    """What a filter adds to the phase at each of some rising, close frequencies, with no jumps of 2π."""
    return np.asarray(np.unwrap(np.angle(response(frequencies))))


def butterworth(order: int, corner: float, kind: str, fs: float) -> Floats:
    """Second-order sections. A study asks for the same few thousands of times, so they are remembered."""
    return _butterworth(order, corner, kind, fs).copy()


@lru_cache(maxsize=64)
def _butterworth(order: int, corner: float, kind: str, fs: float) -> Floats:
    return np.asarray(signal.butter(order, corner, kind, fs=fs, output="sos"))


def zero_phase(sections: Floats, samples: NDArray[np.complexfloating[Any, Any]], margin: int) -> None:
    """SciPy's `sosfiltfilt` with an even padding of `margin` samples, but in place and faster."""
    before, after = samples[margin:0:-1].copy(), samples[-2 : -margin - 2 : -1].copy()
    for parts in ((before, samples, after), (after[::-1], samples[::-1])):
        memory = np.full((len(sections), 2), np.nan, np.complex128)
        for part in parts:
            _filter_in_place(sections, memory, part)


class Iir:
    """Second-order sections. They start settled on the first sample, and pass NaN without harm."""

    _not_state = ("_sections",)

    def __init__(self, sections: Floats) -> None:
        self._sections = np.ascontiguousarray(sections)
        self.reset()

    def reset(self) -> None:
        self._memory = np.full((len(self._sections), 2), np.nan)

    def process(self, samples: Floats) -> Floats:
        out = np.empty(len(samples))
        _run_sections(self._sections, self._memory, samples, out)
        return out

    def response(self, radians_per_sample: Floats) -> Complexes:
        return np.asarray(signal.sosfreqz(self._sections, radians_per_sample)[1])


class Fir:
    """A finite impulse response that starts settled on the first sample."""

    def __init__(self, taps: Floats) -> None:
        self._taps = taps
        self._reversed = taps[::-1].copy()
        self.reset()

    def reset(self) -> None:
        self._history = np.full(2 * len(self._taps), np.nan)
        self._cursor = 0

    def process(self, samples: Floats) -> Floats:
        out = np.empty(len(samples))
        self._cursor = _convolve(self._reversed, self._history, self._cursor, samples, out)
        return out

    def response(self, radians_per_sample: Floats) -> Complexes:
        return np.asarray(signal.freqz(self._taps, worN=radians_per_sample)[1])


class MovingAverage:
    """The mean of the last `length` samples, or of all so far while there are fewer."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.reset()

    def reset(self) -> None:
        self._history = np.zeros(self._length)
        self._state = struct(total=0.0, cursor=0, count=0)

    def process(self, samples: Floats) -> Floats:
        out = np.empty(len(samples))
        _average(self._state, self._history, samples, out)
        return out

    def response(self, radians_per_sample: Floats) -> Complexes:
        delay = np.exp(-1j * radians_per_sample)
        return np.asarray((1 - delay**self._length) / (1 - delay) / self._length)


_Section = tuple[float, float, float, float, float]


@kernel
def _coefficients(sections: Floats, j: int) -> _Section:
    return sections[j, 0], sections[j, 1], sections[j, 2], sections[j, 4], sections[j, 5]


@kernel
def _settled_on(section: _Section, x: Any) -> tuple[Any, Any]:
    """The memory of a section whose input has always been x."""
    b0, b1, b2, a1, a2 = section
    y = x * (b0 + b1 + b2) / (1 + a1 + a2)
    return y - b0 * x, b2 * x - a2 * y


@kernel
def _section_step(
    section: _Section, memory: tuple[float, float], x: float
) -> tuple[float, tuple[float, float]]:
    b0, b1, b2, a1, a2 = section
    y = b0 * x + memory[0]
    return y, ((b1 * x + memory[1]) - a1 * y, b2 * x - a2 * y)


@kernel
def _run_sections(sections: Floats, memory: Floats, samples: Floats, out: Floats) -> None:
    for j in range(len(sections)):
        section, held = _coefficients(sections, j), (memory[j, 0], memory[j, 1])
        for k, x in enumerate(out if j else samples):
            if math.isnan(x):
                out[k] = x
                continue
            if math.isnan(held[0]):
                held = _settled_on(section, x)
            out[k], held = _section_step(section, held, x)
        memory[j, 0], memory[j, 1] = held


@kernel
def _filter_in_place(sections: Floats, memory: Complexes, samples: NDArray[Any]) -> None:
    for j in range(len(sections)):
        section = _coefficients(sections, j)
        first, second = memory[j]
        if math.isnan(first.real) and len(samples):
            first, second = _settled_on(section, samples[0])
        # Numba would multiply a real number by a complex one as two complex ones.
        real, imaginary = (first.real, second.real), (first.imag, second.imag)
        for k, z in enumerate(samples):
            x, real = _section_step(section, real, z.real)
            y, imaginary = _section_step(section, imaginary, z.imag)
            samples[k] = complex(x, y)
        memory[j, 0], memory[j, 1] = complex(real[0], imaginary[0]), complex(real[1], imaginary[1])


@vector_kernel
def _convolve(reversed_taps: Floats, history: Floats, cursor: int, samples: Floats, out: Floats) -> int:
    # Each sample is stored twice, so that the newest ones always lie side by side.
    length = len(reversed_taps)
    for k, x in enumerate(samples):
        if math.isnan(history[0]):
            history[:] = x
        history[cursor] = history[cursor + length] = x
        cursor = cursor + 1 if cursor + 1 < length else 0
        recent = history[cursor : cursor + length]
        total = 0.0
        for j in range(length):
            total += reversed_taps[j] * recent[j]
        out[k] = total
    return cursor


@kernel
def _average(state: Struct, history: Floats, samples: Floats, out: Floats) -> None:
    now = state[0]
    for k, x in enumerate(samples):
        now.total += x - history[now.cursor]
        history[now.cursor] = x
        now.count = min(now.count + 1, len(history))
        now.cursor += 1
        if now.cursor == len(history):
            now.cursor = 0
            now.total = history.sum()  # sheds the rounding error that an outlier leaves behind
        out[k] = now.total / now.count
