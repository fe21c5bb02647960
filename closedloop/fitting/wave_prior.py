"""The points of an evoked wave, and the Gaussian priors among which the data choose.

A prior has an envelope, which says when the wave is large, and a texture, which says how smooth it is. Its
size is chosen too, so few pulses give a modest wave, and no response gives none. Times are in cycles.
"""

from functools import cache
from itertools import product

import numpy as np

from closedloop.core.values import Floats

POINTS, POINTS_A_CYCLE = 100, 10
CYCLES = np.arange(POINTS) / POINTS_A_CYCLE

_ONSETS, _DECAYS = (0.0, 0.5, 1.2, 2.4), (0.4, 1.0, 2.5, 10.0)
_RISE = 0.1  # the quickest, since no tissue answers in no time
_NEGLIGIBLE = 1e-7  # of a prior's largest variance


def _textures() -> dict[str, Floats]:
    apart = CYCLES[:, None] - CYCLES

    def smooth(length: float) -> Floats:
        return np.asarray(np.exp(-((apart / length) ** 2) / 2))

    return {
        "sharp": smooth(0.1),
        "slow": 0.9 * smooth(0.4) + 0.1 * smooth(0.12),
        "ringing": 0.9 * np.cos(2 * np.pi * apart) * smooth(1.0) + 0.1 * smooth(0.15),
    }


@cache
def factor(onset: float, decay: float, texture: str) -> Floats:
    """F, for a prior whose waves are F z with z standard normal. Its largest variance is about 1."""
    rise = 1 - np.exp(-CYCLES / _RISE - 0.3) if not onset else 1 / (1 + np.exp(6 * (1 - CYCLES / onset)))
    envelope = rise * np.exp(-np.maximum(CYCLES - 1.5 * onset, 0) / decay)
    envelope *= np.minimum(1, (POINTS / POINTS_A_CYCLE - CYCLES) / 1.5) / envelope.max()
    variances, shapes = np.linalg.eigh(envelope[:, None] * _textures()[texture] * envelope)
    kept = variances > _NEGLIGIBLE * variances.max()
    return np.asarray(shapes[:, kept] * np.sqrt(variances[kept]))


def all_factors() -> list[Floats]:
    return [factor(*each) for each in product(_ONSETS, _DECAYS, _textures())]


def tested_factors() -> list[Floats]:
    """A few that differ much, since a test pays for each that it tries."""
    return [factor(*each, texture) for each in ((0.0, 1.0), (1.2, 2.2)) for texture in _textures()]


def broad_factor() -> Floats:
    """One that rules out no wave."""
    return factor(0.0, 1e3, "sharp")


def unseen_factor() -> Floats:
    """One for responses that outlast the interval between regular pulses."""
    return factor(0.0, 2.2, "slow")
