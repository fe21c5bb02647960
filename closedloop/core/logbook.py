"""What the loop measured, estimated and delivered, written down as it runs."""

from array import array

import numpy as np

from closedloop.core.pulse_log import PulseLog
from closedloop.core.values import Estimate, Packet


class Logbook:
    _not_state = "measured", "phase", "amplitude", "frequency", "valid"

    def __init__(self, samples: int) -> None:
        self.measured = np.full(samples, np.nan)
        self.phase, self.amplitude, self.frequency = np.full((3, samples), np.nan, np.float32)
        self.valid = np.zeros(samples, np.bool_)
        self.compute_ns = array("q")
        self.pulses = PulseLog()

    def end_at(self, samples: int) -> None:
        """Give the series another length than was planned. What that adds is unknown."""
        book = Logbook(samples)
        for name in ("measured", "phase", "amplitude", "frequency", "valid"):
            kept, series = getattr(self, name)[:samples], getattr(book, name)
            series[: len(kept)] = kept
            setattr(self, name, series)

    def packet(self, packet: Packet) -> None:
        self.measured[packet.index : packet.index + len(packet.samples)] = packet.samples

    def estimate(self, index: int, estimate: Estimate) -> None:
        span = slice(index, index + len(estimate.phase))
        self.phase[span] = estimate.phase
        self.amplitude[span] = estimate.amplitude
        self.frequency[span] = estimate.frequency
        self.valid[span] = estimate.valid
