"""Policies that run a high-frequency train: always, or while the rhythm is strong (Little et al. 2013)."""

import math
from abc import abstractmethod
from itertools import pairwise
from typing import Literal

from pydantic import Field

from closedloop.core.c_values import Constant, Wide, rounded_down
from closedloop.core.timing import NEVER_NS, NS_PER_S, nanoseconds
from closedloop.core.values import Command, Estimate
from closedloop.policies.base import Answers, Policy, PolicySettings, PolicySetup
from closedloop.policies.batch import Batch
from closedloop.policies.description import TRAINS, Evaluated, LearntLimit
from closedloop.policies.dimensions import Smoothing, Threshold, TrainRate
from closedloop.policies.gate import Gate, GateSettings

_RENEWALS_PER_LEASE = 10


class TrainSettings(PolicySettings):
    rate_hz: float = Field(130.0, ge=0.01)
    """The pulse rate of the high-frequency stimulation."""

    @property
    def train_hz(self) -> float:
        return self.rate_hz


class ContinuousSettings(TrainSettings):
    kind: Literal["continuous"] = "continuous"
    needs_phase = False
    c_files = "cl_continuous", "cl_train"
    evaluated = Evaluated(
        family=TRAINS,
        dimensions=(TrainRate(),),
        label="continuous",
        noun="continuous stimulation",
        has_feedback=False,
    )

    def build(self, setup: PolicySetup) -> Policy:
        return Continuous(self, setup)


class AmplitudeTriggeredSettings(TrainSettings, GateSettings):
    kind: Literal["amplitude-triggered"] = "amplitude-triggered"
    needs_phase = False
    c_files = "cl_amplitude_triggered", "cl_train"
    evaluated = Evaluated(
        family=TRAINS,
        dimensions=(TrainRate(), Threshold(), Smoothing()),
        label="amplitude-triggered",
        noun="amplitude-triggered stimulation",
    )

    def build(self, setup: PolicySetup) -> Policy:
        return AmplitudeTriggered(self, setup)


class TrainPolicy(Policy):
    """Sends the train's setting when it changes, and repeats it in case a command was lost.

    Nothing is stimulated during a gap in the signal.
    """

    def __init__(self, settings: TrainSettings, setup: PolicySetup) -> None:
        self.rate_hz = settings.rate_hz
        self._lease_ns = max(NS_PER_S, _RENEWALS_PER_LEASE * setup.loop.packet_ns)
        self._sent, self._renew_at_ns = Command(), 0

    @abstractmethod
    def level(self, estimate: Estimate, time_ns: int) -> float:
        """The amplitude wanted now, from 0 to 1. It may change `rate_hz` too."""

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        level = self.level(estimate, time_ns)
        if is_gap := math.isnan(estimate.phase[-1]):
            level = 0.0
        commands = self._send(level, time_ns)
        self._quiet_until_ns = 0 if is_gap else min(self._renew_at_ns, self.steady_until_ns())
        return commands

    def _send(self, level: float, time_ns: int) -> list[Command]:
        if level != self._sent.level or self.rate_hz != self._sent.train_hz:
            self._sent = Command(level=level, train_hz=self.rate_hz, lease_ns=self._lease_ns)
        elif time_ns < self._renew_at_ns:
            return []
        self._renew_at_ns = time_ns + self._lease_ns // _RENEWALS_PER_LEASE
        return [self._sent]

    def _hold(self, level: float, batch: Batch, packet: int, stop: int) -> Answers:
        """Answer the packets from this one up to `stop`, over which the level stays the same."""
        while packet < stop:
            if commands := self._send(level, batch.times_ns.item(packet)):
                yield packet, commands
            packet = batch.packet_at(self._renew_at_ns)
        self._quiet_until_ns = min(self._renew_at_ns, self.steady_until_ns())

    def steady_until_ns(self) -> int:
        """A device time before which `level` will not change."""
        return 0

    def _c_constants(self) -> list[Constant]:
        return [
            Constant("TRAIN_HZ", rounded_down(self.rate_hz)),
            Constant("LEASE_NS", Wide(self._lease_ns), "a train stops this long after its last command"),
            Constant("RENEWAL_NS", Wide(self._lease_ns // _RENEWALS_PER_LEASE)),
        ]


class Continuous(TrainPolicy):
    def level(self, estimate: Estimate, time_ns: int) -> float:
        return 1.0

    def steady_until_ns(self) -> int:
        return NEVER_NS

    def _decide_batch(self, batch: Batch) -> Answers:
        return self._hold(1.0, batch, 0, len(batch)) if batch.is_whole else super()._decide_batch(batch)


class AmplitudeTriggered(TrainPolicy):
    def __init__(self, settings: AmplitudeTriggeredSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        self._gate = Gate(settings, setup.loop.sample_rate_hz)

    def calibrate(self, baseline: Estimate) -> None:
        self._gate.calibrate(baseline)

    def level(self, estimate: Estimate, time_ns: int) -> float:
        return float(self._gate.follow(estimate)[-1])

    def _learnt_limits(self) -> list[LearntLimit]:
        return self._gate.learnt_limits()

    def _c_constants(self) -> list[Constant]:
        return [*super()._c_constants(), *self._gate.c_constants()]

    def _decide_batch(self, batch: Batch) -> Answers:
        if not batch.is_whole:
            yield from super()._decide_batch(batch)
            return
        is_open = self._gate.open_after(batch)
        switches = [packet + 1 for packet in (is_open[1:] ^ is_open[:-1]).nonzero()[0].tolist()]
        for packet, stop in pairwise([0, *switches, len(batch)]):
            yield from self._hold(float(is_open[packet]), batch, packet, stop)


class Pacer:
    """Says when a policy that acts at intervals is due. Packets longer than the interval set the pace."""

    def __init__(self, interval_ms: float) -> None:
        self.interval_ns = max(1, nanoseconds(ms=interval_ms))
        self._last_tick: int | None = None

    @property
    def next_ns(self) -> int:
        return 0 if self._last_tick is None else (self._last_tick + 1) * self.interval_ns

    def elapsed_s(self, time_ns: int) -> float:
        """The time in whole intervals since the last action: 0 if none is due."""
        tick = time_ns // self.interval_ns
        last, self._last_tick = tick if self._last_tick is None else self._last_tick, tick
        return (tick - last) * self.interval_ns / NS_PER_S
