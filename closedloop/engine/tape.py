"""A source that is run on demand, and what it has given so far."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from closedloop.core.progress import REPORTS, Progress
from closedloop.core.traces import Spikes
from closedloop.core.values import Pulse
from closedloop.scenario.plan import Plan
from closedloop.sources.base import QueueingSource, Source

_LONGEST_BLOCK = 1000  # steps; a kernel cannot be interrupted, so none runs for long


class Tape:
    """The source runs only as far as a sample or a pulse needs, so it can never pass a pulse.

    The source is closed when the tape is full, when the source fails, and at the end of a `with` block.
    """

    _not_state = "signal", "rhythm", "spikes"

    def __init__(self, plan: Plan) -> None:
        self.signal = np.empty(plan.steps)
        self.rhythm: NDArray[np.complex64] | None = None
        self.spikes: Spikes = {}  # known once the tape is full
        self._times, self._filled = plan.step_times, 0
        source = plan.scenario.source.build(plan.source_setup)
        self.responds, self.can_roll_back = source.responds, source._can_roll_back
        self._source: Source | None = source

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()

    def run_until(self, step: int) -> None:
        """Fill the tape up to, but not including, `step`."""
        try:
            while self._filled < step:
                # A source that ignores pulses may run ahead, which spares it a call for every packet.
                self._fill(min(self._filled + _LONGEST_BLOCK, step if self.responds else len(self.signal)))
        except BaseException:
            self.close()
            raise

    def end_at(self, steps: int) -> None:
        """Fill the tape to this length, which may be less than was planned, and close it."""
        self.run_until(steps)
        if self._source is not None:
            self.spikes = self._source.spikes()
        self.close()
        self.signal = self.signal[:steps]
        self.rhythm = None if self.rhythm is None else self.rhythm[:steps]

    def stimulate(self, pulse: Pulse, repeats_ns: Sequence[int] = ()) -> None:
        """Apply a pulse at its own time, and again at each of `repeats_ns`."""
        if not self.responds:
            return
        times_ns = [pulse.time_ns, *repeats_ns]
        steps, offsets_s = self._times.split(times_ns)
        if isinstance(self._source, QueueingSource):
            self._source.queue(pulse.charge_uc, steps, offsets_s)
            return
        for time_ns, step, offset_s in zip(times_ns, steps.tolist(), offsets_s.tolist(), strict=True):
            self.run_until(step + 1)
            if self._source is not None:  # a pulse after the last step has nothing left to change
                self._source.stimulate(pulse.at(time_ns), offset_s)

    def _fill(self, stop: int) -> None:
        if self._source is None:
            raise RuntimeError("The tape is closed, so its source cannot run further.")
        start = self._filled
        self.signal[start:stop], rhythm = self._source.advance(stop - start)
        if rhythm is not None:
            if self.rhythm is None:
                self.rhythm = np.empty(len(self.signal), np.complex64)
            self.rhythm[start:stop] = rhythm
        self._filled = stop
        if stop == len(self.signal):
            self.spikes = self._source.spikes()
            self.close()


def run_sham(plan: Plan, progress: Progress) -> Tape:
    """The source with the same noise and no pulses. Nothing else in the loop can reach it."""
    with Tape(plan) as tape:
        for part in range(1, REPORTS + 1):
            tape.run_until(plan.steps * part // REPORTS)
            progress(part / REPORTS)
    return tape
