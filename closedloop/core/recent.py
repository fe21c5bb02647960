"""What runs have lately made and may need again: noise, shams, calibrations and donors' pulses."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Recent(Generic[T]):
    """Once the values' sizes add up to more than `most`, those that were kept longest ago are forgotten."""

    def __init__(self, most: int, size: Callable[[T], int]) -> None:
        self._most, self._size, self._total = most, size, 0
        self._kept: dict[Hashable, T] = {}  # the latest last
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> T | None:
        return self._kept.get(key)

    def keep(self, key: Hashable, value: T) -> T:
        with self._lock:
            if key in self._kept:
                self._forget(key)
            self._kept[key] = value
            self._total += self._size(value)
            while self._total > self._most:
                self._forget(next(iter(self._kept)))
        return value

    def made_once(self, key: Hashable, make: Callable[[], T]) -> T:
        return self.keep(key, make() if (kept := self.get(key)) is None else kept)

    def _forget(self, key: Hashable) -> None:
        self._total -= self._size(self._kept.pop(key))
