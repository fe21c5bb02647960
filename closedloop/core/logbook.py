"""What the loop measured, estimated and delivered, written down as it runs."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from closedloop.core.values import Estimate, Packet, Pulse


class Logbook:
    _not_state = "measured", "phase", "amplitude", "frequency", "valid"

    def __init__(self, samples: int) -> None:
        self.measured = np.full(samples, np.nan)
        self.phase, self.amplitude, self.frequency = np.full((3, samples), np.nan, np.float32)
        self.valid = np.zeros(samples, np.bool_)
        self.compute_ns = array("q")
        self.pulse_times_ns = array("q")
        self.pulse_amplitudes_ma, self.pulse_charges_uc = array("d"), array("d")
        self.pulse_trains_hz, self.pulse_targets_deg = array("d"), array("d")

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

    def pulse(self, pulse: Pulse, repeats_ns: Sequence[int] = ()) -> None:
        count = 1 + len(repeats_ns)
        self.pulse_times_ns.fromlist([pulse.time_ns, *repeats_ns])
        for column, value in (
            (self.pulse_amplitudes_ma, pulse.amplitude_ma),
            (self.pulse_charges_uc, pulse.charge_uc),
            (self.pulse_trains_hz, pulse.train_hz),
            (self.pulse_targets_deg, pulse.target_deg),
        ):
            column.extend(array("d", [math.nan if value is None else value]) * count)

    @property
    def has_targets(self) -> bool:
        return bool(np.isfinite(self.pulse_targets_deg).any())

    def pulses(self) -> Iterator[Pulse]:
        """The pulses as they were delivered."""
        columns = (
            self.pulse_amplitudes_ma,
            self.pulse_charges_uc,
            self.pulse_trains_hz,
            self.pulse_targets_deg,
        )
        for time_ns, amplitude_ma, charge_uc, *optional in zip(self.pulse_times_ns, *columns, strict=True):
            yield Pulse(
                time_ns, amplitude_ma, charge_uc, *(None if math.isnan(each) else each for each in optional)
            )
