"""How band power varies from second to second, around its slow course."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import signal

from closedloop.core.settings import Settings
from closedloop.core.values import Floats

LEAST_MEASURED_S = 30
MOST_MEASURED = 9000

_WINDOWS = 1 << 18  # in the series that is drawn
_STRETCH_S = 20.0  # of a stream that is kept in one piece, with its bursts
_ASSUMED_SD = 0.25  # of the logarithm of the factor by which an assumed variation may be wrong


class VariationSettings(Settings):
    relative_power: list[Annotated[float, Field(ge=0, le=1e6)]] = Field([], max_length=MOST_MEASURED)
    """Measured in a stream: the power of each window, over its mean at that current. Stretches of 20 s are
    drawn from it at random. If it is empty, the variation is assumed, and follows the last two keys."""
    interval_ms: float | None = Field(None, ge=10, le=1000)
    """The time from one window to the next. Default: 200, or 50 in a single-threshold mode."""
    sd_db: float = Field(3.5, ge=0, le=15)
    """The standard deviation of a window's power, where that is assumed."""
    correlation_s: float = Field(0.5, ge=0.01, le=600)
    """The correlation time of that variation."""

    @property
    def origin(self) -> Literal["measured", "assumed"]:
        return "measured" if any(self.relative_power) else "assumed"

    def draw(self, interval_ms: float, generator: np.random.Generator, *, in_doubt: bool = False) -> Floats:
        """A long series of windows' powers, with a mean of 1.

        With `in_doubt` it varies as it might have if another stream had been recorded.
        """
        if self.origin == "measured":
            length = min(round(1000 * _STRETCH_S / interval_ms), len(self.relative_power))
            starts = np.arange(len(self.relative_power))
            if in_doubt:
                starts = generator.choice(starts, max(2, len(starts) // length))
            firsts = generator.choice(starts, _WINDOWS // length + 1)
            powers = np.take(
                self.relative_power, np.add.outer(firsts, np.arange(length)).ravel(), mode="wrap"
            )
        else:
            sd = self.sd_db * math.log(10) / 10 * (generator.lognormal(0, _ASSUMED_SD) if in_doubt else 1)
            powers = np.exp(sd * wander(_WINDOWS, 1000 * self.correlation_s / interval_ms, generator))
        return np.asarray(powers / (powers.mean() or 1))


def wander(count: int, memory: float, generator: np.random.Generator) -> Floats:
    """An Ornstein-Uhlenbeck process with unit variance, and a correlation time of `memory` steps."""
    keep, white = math.exp(-1 / memory), generator.standard_normal(count + 1)
    return np.asarray(
        signal.lfilter([math.sqrt(1 - keep**2)], [1, -keep], white[1:], zi=[keep * white[0]])[0]
    )
