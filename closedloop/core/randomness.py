"""Independent random streams, each named for its process and derived from the scenario's seed."""

import zlib

import numpy as np


class Streams:
    """A stream depends on the seed and its own name alone, so a new process disturbs no other."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def generator(self, name: str, part: int = 0) -> np.random.Generator:
        key = (zlib.crc32(name.encode()), part)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
