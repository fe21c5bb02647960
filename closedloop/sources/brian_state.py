"""Brian2 keeps its state in globals. These helpers lend it to one network at a time, and give it back."""

import gc
import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from closedloop.core.errors import InputError

_TURN = threading.RLock()

# Compiled code draws from two buffers on the device, and refills one whenever its index is 0. Brian2's
# `set_random_state` would swap them, but takes only NumPy's old generator, and is too slow for every pause.
_BUFFERS = {"rand_buffer": "rand_buffer_index", "randn_buffer": "randn_buffer_index"}
_SPARE_ADDRESSES: list[NDArray[Any]] = []


@contextmanager
def _without_deprecations() -> Iterator[None]:
    """Brian2 2.9 calls pyparsing by names that are deprecated, about which a user can do nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="brian2|pyparsing")
        yield


@cache
def import_brian2() -> Any:
    """Import Brian2 without letting it take over Ctrl-C, uncaught exceptions and Python's warnings.

    Its handler for Ctrl-C could not be installed outside the main thread in any case.
    """
    with (
        _TURN,
        _without_deprecations(),
        mock.patch("signal.signal"),
        mock.patch.object(logging, "captureWarnings"),
        mock.patch.object(sys, "excepthook", sys.excepthook),
    ):
        import brian2
    return brian2


class _Buffer:
    """One stream's turn at one of the device's buffers.

    From Brian2 2.11 the device's array holds the numbers. Before, it holds their address, which compiled code
    frees only to refill it: an address must have one owner at a time, even when its numbers are spent.
    """

    def __init__(self, array: NDArray[Any], index: NDArray[Any]) -> None:
        self._array, self._index, self._is_address = array, index, _holds_address(array)
        self._content: NDArray[Any] | None = None
        self._position = 0
        if self._is_address:
            self._content = _SPARE_ADDRESSES.pop() if _SPARE_ADDRESSES else np.zeros_like(array)

    def swap(self) -> None:
        content, position = self._content, self._index.item()
        self._content = self._array.copy() if position or self._is_address else None
        if content is not None:
            self._array[:] = content
        self._index[0], self._position = self._position, position

    def close(self) -> None:
        if self._is_address and self._content is not None:
            _SPARE_ADDRESSES.append(self._content)
            self._content = np.zeros_like(self._array)
        self._position = 0


def _holds_address(array: NDArray[Any]) -> bool:
    return array.shape == (1,) and array.dtype == np.intp


def _is_familiar(device: Any) -> bool:
    """Whether the device's random state is all of a kind that `Randomness` swaps."""
    with warnings.catch_warnings(action="ignore"):  # NumPy objects if its global generator is a new one
        names = set(getattr(device, "get_random_state", dict)())
    if names != {"numpy_state", *_BUFFERS, *_BUFFERS.values()}:
        return False
    pairs = [(getattr(device, name, None), getattr(device, index, None)) for name, index in _BUFFERS.items()]
    return all(
        isinstance(array, np.ndarray)
        and (_holds_address(array) or array.dtype == np.float64)
        and isinstance(index, np.ndarray)
        and index.shape == (1,)
        for array, index in pairs
    )


def _buffers() -> list[_Buffer]:
    brian2 = import_brian2()
    device = brian2.get_device()
    if not isinstance(device, brian2.devices.RuntimeDevice):
        raise InputError("source: a standalone Brian2 device cannot pause for pulses. Leave out set_device.")
    if not _is_familiar(device):
        raise InputError(
            f"source: Brian2 {brian2.__version__} keeps its random numbers in a way that closedloop does not "
            'know, so a run could not share its noise with its sham. Run: pip install "brian2>=2.9,<2.12"'
        )
    return [_Buffer(getattr(device, name), getattr(device, index)) for name, index in _BUFFERS.items()]


class Randomness:
    """Within `with`, NumPy's global generator and Brian2's buffers of it follow a stream of their own."""

    def __init__(self, bits: np.random.BitGenerator) -> None:
        with _TURN:
            self._buffers = _buffers()
        self._waiting: tuple[Any, Any] = bits, {"has_gauss": 0}

    def __enter__(self) -> None:
        _TURN.acquire()
        self._swap()

    def __exit__(self, *error: object) -> None:
        self._swap()
        _TURN.release()

    def close(self) -> None:
        """Hand the buffers to the next stream, so that a long sweep does not pile them up."""
        for buffer in self._buffers:
            buffer.close()

    def _swap(self) -> None:
        legacy: Any = np.random
        (bits, state), self._waiting = self._waiting, (legacy.get_bit_generator(), legacy.get_state(False))
        legacy.set_bit_generator(bits)  # far quicker than set_state, but it drops a normal deviate in store
        if state["has_gauss"]:
            legacy.set_state(state)
        for buffer in self._buffers:
            buffer.swap()


@contextmanager
def isolated(generator: np.random.Generator) -> Iterator[None]:
    """Seed Brian2 and give it a fresh default clock. Afterwards, restore both and its preferences."""
    # `Network.store` expects NumPy's usual kind of generator.
    brian2, randomness = import_brian2(), Randomness(np.random.MT19937(generator.integers(1 << 32, size=4)))
    # An earlier network must free its automatic names: they order the objects, and so their random draws.
    gc.collect()
    with randomness, _without_deprecations():
        device, preferences = brian2.get_device(), dict(brian2.prefs)
        clock = device.defaultclock
        device.defaultclock = brian2.Clock(clock.dt, name=clock.name)
        try:
            yield
        finally:
            device.defaultclock = clock
            for name, value in preferences.items():
                if brian2.prefs[name] is not value:
                    brian2.prefs[name] = value
    randomness.close()
