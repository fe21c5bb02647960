"""The small typed values that the parts of the loop exchange."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class StatedCurrent:
    """The current of a train, as a file logs it. Each level holds from its time until the next."""

    times_s: Floats  # from the recording's first sample
    levels_ma: Floats
    rate_hz: float | None = None


@dataclass(frozen=True)
class Recording:
    """One channel of a recording on an even time grid. NaN marks a gap."""

    samples: Floats
    sample_rate_hz: float
    channel: str
    unit: str = ""
    notes: tuple[str, ...] = ()  # what the reader inferred
    warnings: tuple[str, ...] = ()  # what looks wrong in the data
    is_clipped: bool = False
    current: StatedCurrent | None = None  # on the side of this channel
    start_s: float = 0.0  # of the first sample, in its file

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz

    def part(self, first_s: float, last_s: float) -> "Recording":
        fs, current = self.sample_rate_hz, self.current
        return replace(
            self,
            samples=self.samples[round(first_s * fs) : round(last_s * fs)],
            current=current and replace(current, times_s=current.times_s - first_s),
            start_s=self.start_s + first_s,
        )


@dataclass(frozen=True, slots=True)
class Mark:
    """A pulse as the amplifier logs it. `position` is in samples from the start, with its fraction."""

    position: float
    amplitude_ma: float


@dataclass(slots=True)
class Packet:
    """Consecutive samples, of which the first has number `index`, and the pulses since the last packet.

    With `each` it is a batch: several packets in a row, of that many samples.
    """

    index: int
    samples: Floats
    marks: tuple[Mark, ...] = ()
    each: int | None = None

    def part(self, start: int, stop: int) -> "Packet":
        """The packets of a batch that hold the samples with these numbers."""
        marks = tuple(mark for mark in self.marks if start - 1 <= mark.position < stop - 1)
        return Packet(start, self.samples[start - self.index : stop - self.index], marks, self.each)


@dataclass(slots=True)
class Estimate:
    """What an estimator makes of a block of signal: one value per sample in each array.

    `phase` is in radians, −π to π, with 0 at the peak. `amplitude` has the signal's unit, and is NaN
    where the method gives none. `frequency` is in Hz. `uncertainty` is in radians, 0 to 0.9π: nine times
    in ten, the zero-phase Hilbert phase of the band lies within ± this of `phase`. It is NaN where the
    method gives none. `valid` is False at a missing sample, where the other four are NaN, and while the
    estimator settles after its start or after a gap.
    """

    phase: Floats
    amplitude: Floats
    frequency: Floats
    uncertainty: Floats
    valid: Flags

    @classmethod
    def blank(cls, length: int) -> "Estimate":
        """An estimate that says nothing yet: all NaN and not valid."""
        values = np.empty((4, length))
        values.fill(np.nan)
        return cls(values[0], values[1], values[2], values[3], np.zeros(length, np.bool_))

    def __len__(self) -> int:
        return len(self.phase)

    def __getitem__(self, part: slice) -> "Estimate":
        return Estimate(
            self.phase[part],
            self.amplitude[part],
            self.frequency[part],
            self.uncertainty[part],
            self.valid[part],
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """A request to the stimulator: fire one burst, or set the running train of pulses.

    It acts at device time `at_ns`. Without one it means "now": `wait_ns` after it arrives.
    `level` is a fraction of the stimulator's amplitude; a negative one reverses the polarity.
    With `train_hz` the command starts or changes a train, which level 0 stops. A train also stops
    `lease_ns` after its last command, so a controller that falls silent leaves nothing running.
    """

    at_ns: int | None = None
    wait_ns: int = 0
    level: float = 1.0
    pulses: int | None = None  # in the burst; by default the stimulator's own number
    train_hz: float | None = None
    lease_ns: int = 1_000_000_000
    target_deg: float | None = None  # the phase aimed at, kept for scoring; the stimulator ignores it


@dataclass(frozen=True, slots=True)
class Pulse:
    """A delivered pulse. Amplitude and charge are those of its leading phase, with their sign."""

    time_ns: int
    amplitude_ma: float
    charge_uc: float
    train_hz: float | None = None
    target_deg: float | None = None

    def at(self, time_ns: int) -> "Pulse":
        """The same pulse at another time."""
        return Pulse(time_ns, self.amplitude_ma, self.charge_uc, self.train_hz, self.target_deg)


class Pulses(NamedTuple):
    """The pulses of a recording, in order of time, which is counted from its first sample."""

    times_s: Floats
    charges_uc: Floats


@dataclass(frozen=True, slots=True)
class PhaseTrial:
    """One phase that a policy tried, and the mean amplitude that it estimated meanwhile, or NaN."""

    start_s: float
    phase_deg: float
    amplitude: float
