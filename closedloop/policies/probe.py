"""Single pulses at random times, from which `closedloop fit` learns the response to a pulse."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Command, Estimate
from closedloop.policies.base import Policy, PolicySettings, PolicySetup

_CYCLES_A_PULSE = 4
_LEAST_SHARE = 0.2  # of the mean interval


class ProbeSettings(PolicySettings):
    kind: Literal["probe"] = "probe"
    mean_rate_hz: float | None = Field(None, ge=0.001, le=100)
    """The mean number of pulses per second. Default: one for every four cycles of the middle of the band."""

    def build(self, setup: PolicySetup) -> Policy:
        return Probe(self, setup)

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        if run.burst_pulses > 1:
            yield Caution(
                "burst-pulses-unused", "stimulator.burst_pulses had no effect: a probe is a single pulse."
            )


class Probe(Policy):
    """An interval is a fifth of the mean plus an exponential time. The signal has no say in it."""

    def __init__(self, settings: ProbeSettings, setup: PolicySetup) -> None:
        self._mean_s = 1 / (settings.mean_rate_hz or sum(setup.band_hz) / 2 / _CYCLES_A_PULSE)
        self._generator, self._packet_ns = setup.generator, setup.loop.packet_ns
        self._due_ns = self._interval_ns()

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        commands = []
        while self._due_ns < time_ns + self._packet_ns:
            if self._due_ns >= time_ns:  # those of the baseline and of lost packets are passed over
                commands.append(Command(wait_ns=self._due_ns - time_ns, pulses=1))
            self._due_ns += self._interval_ns()
        self._quiet_until_ns = self._due_ns - self._packet_ns
        return commands

    def _interval_ns(self) -> int:
        return nanoseconds(s=self._mean_s * (_LEAST_SHARE + self._generator.exponential(1 - _LEAST_SHARE)))
