"""The controller: packets in, commands out, and no other view of the world."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from closedloop.cleaning.base import Cleaner
from closedloop.core.timing import Ticks
from closedloop.core.values import Command, Estimate, Floats, Mark, Packet, PhaseTrial
from closedloop.estimators.base import Estimator
from closedloop.policies.base import Policy
from closedloop.policies.batch import Batch

Calibration = Callable[[Estimator, Floats], tuple[Estimator, Estimate]]


@dataclass(slots=True)
class Answer:
    """Commands by the last sample of the packet that they answer, and the estimates from `index` on."""

    by_packet: dict[int, list[Command]]
    index: int
    estimate: Estimate

    @property
    def commands(self) -> list[Command]:
        return [command for commands in self.by_packet.values() for command in commands]


class Responder(Protocol):
    """What the loop asks of a controller, which may be in another process."""

    horizon_s: float
    discarded: int

    def receive(self, packet: Packet) -> Answer | None: ...

    def phase_trials(self) -> list[PhaseTrial]: ...


def calibrated(estimator: Estimator, baseline: Floats) -> tuple[Estimator, Estimate]:
    """The estimator that goes on from the baseline, and its estimates of that."""
    estimator.calibrate(baseline)
    return estimator, estimator.process(baseline)


class Controller:
    """Listens through the baseline, calibrates on it, then lets the policy answer every packet.

    Time comes from the numbers of the samples, never from when they arrive. Numbers that are skipped
    are a gap to the estimator, and a packet overtaken by a later one is counted and discarded.
    """

    _not_state = "_baseline", "_calibrated"

    def __init__(
        self,
        cleaner: Cleaner,
        estimator: Estimator,
        policy: Policy,
        baseline_samples: int,
        calibration: Calibration = calibrated,
    ) -> None:
        self._cleaner, self._estimator, self._policy = cleaner, estimator, policy
        self._device_time, self._calibrated = Ticks(estimator.fs), calibration
        self._baseline = np.full(baseline_samples, np.nan)
        self._next_index = 0
        self.horizon_s = policy.horizon_s
        self.discarded = 0

    def receive(self, packet: Packet) -> Answer | None:
        index, samples = packet.index, packet.samples
        if index < self._next_index:
            self.discarded += len(samples)
            return None
        end, baseline_end = index + len(samples), len(self._baseline)
        if self._next_index < baseline_end:
            inside = max(0, baseline_end - index)
            self._baseline[index:end] = samples[:inside]
            self._next_index = min(end, baseline_end)
            if end >= baseline_end:
                self._calibrate()
            if end <= baseline_end:
                return None
            index, samples = index + inside, samples[inside:]
        if index > self._next_index:
            self._estimator.process(self._clean(np.full(index - self._next_index, np.nan)))
        self._next_index = end
        estimate = self._estimator.process(self._clean(samples, packet.marks))
        if packet.each:
            return Answer(self._decide_batch(estimate, index, packet.each), index, estimate)
        commands = self._policy.decide(estimate, self._device_time.time_ns(end - 1))
        return Answer({end - 1: commands} if commands else {}, index, estimate)

    @property
    def quiet_until_ns(self) -> int:
        return self._policy._quiet_until_ns

    def phase_trials(self) -> list[PhaseTrial]:
        return self._policy._phase_trials()

    def _decide_batch(self, estimate: Estimate, index: int, each: int) -> dict[int, list[Command]]:
        """The first packet may have begun in the baseline, and the last may be cut short by the run's end."""
        lasts = np.arange(each - 1 - index % each, len(estimate) + each - 1, each)
        lasts[-1] = len(estimate) - 1
        answers = self._policy._decide_batch(
            Batch(estimate, lasts, self._device_time.times_ns(index + lasts))
        )
        return {index + lasts.item(packet): commands for packet, commands in answers}

    def _clean(self, samples: Floats, marks: tuple[Mark, ...] = ()) -> Floats:
        cleaned = self._cleaner.process(samples, marks)
        self._policy._listen(cleaned)
        return cleaned

    def _calibrate(self) -> None:
        self._cleaner.calibrate(self._baseline)
        self._estimator, estimate = self._calibrated(self._estimator, self._clean(self._baseline))
        self._policy.calibrate(estimate)
