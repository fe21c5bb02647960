"""What a finished loop leaves behind: all that the analysis may read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from closedloop.core.logbook import Logbook
from closedloop.core.traces import Spikes
from closedloop.core.values import Complexes, Floats, PhaseTrial


class Output(Protocol):
    """What a source gave at each step."""

    signal: Floats
    rhythm: NDArray[np.complex64] | None  # A·exp(iφ), where the source's own state gives it
    spikes: Spikes
    responds: bool


@dataclass(frozen=True)
class Record:
    source: Output
    log: Logbook
    horizon_s: float  # of the estimates
    amplifier_response: Callable[[Floats], Complexes]  # by frequency in Hz
    delays_ns: Mapping[str, Sequence[int]]  # as they were met in `link`, `compute` and `command`
    accounting: dict[str, dict[str, int]]
    phase_trials: Sequence[PhaseTrial]  # of a search for the best phase
