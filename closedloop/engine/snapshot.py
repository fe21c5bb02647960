"""The state of an object and of all that it holds, to which it can be rolled back.

Everything that can change is saved, so a part needs no code of its own for this. `batching.py` says what a
part must do in return.
"""

from array import array
from collections import deque
from collections.abc import Callable, Collection
from enum import Enum
from fractions import Fraction
from io import BytesIO
from itertools import count
from types import FunctionType, MethodType, NoneType
from typing import Any

import numpy as np

from closedloop.core.settings import Settings
from closedloop.core.timing import DeviceClock, Ticks
from closedloop.core.values import Command, Mark, Pulse

_PACKAGES = "closedloop.", "simpy."
# A counter only ever orders events, and no function of ours keeps state of its own.
_CONSTANTS = (
    *(NoneType, int, float, complex, str, Fraction, Enum, np.generic, FunctionType, MethodType, count),
    *(Settings, Ticks, DeviceClock, Command, Mark, Pulse),
)

# What has been learnt of the types met so far.
_constant: set[type] = set()
_left_out: dict[type, tuple[str, ...]] = {}

_PutBack = Callable[[Any, Any], None]


class Snapshot:
    def __init__(self, root: object) -> None:
        self._objects: list[tuple[Any, dict[str, Any]]] = []
        self._arrays: list[tuple[Any, bytes]] = []
        self._others: list[tuple[_PutBack, Any, Any]] = []
        things: list[Any] = [root]
        seen = set()
        while things := [thing for thing in things if type(thing) not in _constant]:
            held: list[Any] = []
            for thing in things:
                if (kind := type(thing)) is np.ndarray:
                    self._arrays.append((thing, thing.tobytes()))
                elif kind is array:  # which is only ever appended to
                    self._others.append((_cut, thing, len(thing)))
                elif id(thing) not in seen:
                    seen.add(id(thing))
                    held += (
                        self._save_attributes(thing) if kind in _left_out else self._save_other(kind, thing)
                    )
            things = held

    @property
    def array_bytes(self) -> int:
        return sum(len(data) for _, data in self._arrays)

    def roll_back(self) -> None:
        """This can be done once."""
        for thing, attributes in self._objects:
            object.__setattr__(thing, "__dict__", attributes)
        for numbers, data in self._arrays:
            if numbers.flags.carray:  # writeable and in one piece; NumPy is slow to assign records
                BytesIO(data).readinto(numbers)
            elif numbers.tobytes() != data:
                numbers[...] = np.ndarray(numbers.shape, numbers.dtype, data)
        for put_back, thing, state in self._others:
            put_back(thing, state)

    def _save_attributes(self, thing: Any) -> Collection[Any]:
        """Return what the thing holds."""
        held: dict[str, Any] = thing.__dict__.copy()
        self._objects.append((thing, held))
        if left_out := _left_out[type(thing)]:
            held = held.copy()
            for name in left_out:
                held.pop(name, None)
        return held.values()

    def _save_other(self, kind: type, thing: Any) -> Collection[Any]:
        """The same for a thing that has no attributes, or whose type is new."""
        held: Collection[Any] = ()
        if kind is list or kind is deque:
            self._others.append((_refill, thing, held := list(thing)))
        elif issubclass(kind, tuple):
            held = thing
        elif kind is np.random.Generator:
            self._others.append((_reseed, thing, thing.bit_generator.state))
        elif kind is dict or kind is set:
            self._others.append((_update, thing, thing.copy()))
            held = thing.values() if kind is dict else ()
        elif issubclass(kind, _CONSTANTS):
            _constant.add(kind)
        elif not kind.__module__.startswith(_PACKAGES):
            raise TypeError(f"A snapshot cannot save a {kind.__module__}.{kind.__qualname__}.")
        elif kind.__dictoffset__:
            _left_out[kind] = getattr(kind, "_not_state", ())
            held = self._save_attributes(thing)
        else:
            held = [getattr(thing, name) for name in thing.__slots__]
            self._others.append((_set_slots, thing, held))
        return held


def _cut(thing: "array[Any]", length: int) -> None:
    del thing[length:]


def _refill(thing: Any, items: list[Any]) -> None:
    thing.clear()
    thing.extend(items)


def _update(thing: Any, items: Any) -> None:
    thing.clear()
    thing.update(items)


def _reseed(thing: np.random.Generator, state: Any) -> None:
    thing.bit_generator.state = state


def _set_slots(thing: Any, values: list[Any]) -> None:
    for name, value in zip(thing.__slots__, values, strict=True):
        object.__setattr__(thing, name, value)
