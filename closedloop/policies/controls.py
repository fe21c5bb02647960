"""Open-loop controls: stimulation that costs the same as a closed loop but ignores the rhythm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.pulse_log import PulseLog
from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.core.values import Estimate
from closedloop.policies.base import Policy, PolicySettings, PolicySetup
from closedloop.policies.none import Silent
from closedloop.policies.trains import TrainPolicy, TrainSettings

_PAUSE_KEPT = (
    0.75  # of the usual pause between bursts. The rest is random, which loses the phase in two cycles.
)


class RandomIntermittentSettings(TrainSettings):
    """A train on and off for random, exponentially distributed times (after Little et al. 2013)."""

    kind: Literal["random-intermittent"] = "random-intermittent"
    time_on_percent: float = Field(50.0, ge=0.1, le=100)
    """The expected duty cycle: the share of the time for which stimulation is on."""
    mean_on_s: float = Field(1.0, ge=0.01, le=1e6)
    """The mean length of a period of stimulation."""

    def build(self, setup: PolicySetup) -> Policy:
        return RandomIntermittent(self, setup)


class RandomIntermittent(TrainPolicy):
    def __init__(self, settings: RandomIntermittentSettings, setup: PolicySetup) -> None:
        super().__init__(settings, setup)
        share, self._generator = settings.time_on_percent / 100, setup.generator
        self._mean_s = {True: settings.mean_on_s, False: settings.mean_on_s * (1 - share) / share}
        self._is_on = not self._generator.random() < share  # the first switch, at time 0, turns it over
        self._switch_at_ns = 0

    def level(self, estimate: Estimate, time_ns: int) -> float:
        while self._switch_at_ns <= time_ns:
            self._is_on = not self._is_on
            self._switch_at_ns += nanoseconds(s=self._generator.exponential(self._mean_s[self._is_on]))
        return float(self._is_on)


@dataclass(frozen=True)
class Playing:
    """Where a control's pulses are to be played: from the end of the baseline to that of the run."""

    start_ns: int
    stop_ns: int
    burst_rate_hz: float
    is_recording: bool
    generator: np.random.Generator


class ControlSettings(PolicySettings):
    """Pulses that another policy, the donor, delivers in a run of its own. They are played back blind."""

    needs_phase = False

    donor: dict[str, Any] = {}  # noqa: RUF012 (Pydantic copies it)
    """The `[policy]` section that supplies the pulses. If you change `policy.kind` to an open-loop control,
    the scenario's own policy moves here."""

    def donor_seed(self, seed: int) -> int:
        raise NotImplementedError

    def programme(self, pulses: PulseLog, playing: Playing) -> PulseLog:
        """What is played, given the donor's pulses."""
        raise NotImplementedError

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        return iter(())

    def build(self, setup: PolicySetup) -> Policy:
        return Silent()


class YokedSettings(ControlSettings):
    """The pulses that another policy delivers on another seed, played back without looking at the signal."""

    kind: Literal["yoked"] = "yoked"
    seed_offset: int = Field(1_000_000, ge=1, lt=2**63)
    """What is added to the seed for the donor's run."""

    def donor_seed(self, seed: int) -> int:
        return (seed + self.seed_offset) % 2**63

    def programme(self, pulses: PulseLog, playing: Playing) -> PulseLog:
        """A recording is the same on any seed, so there the later half of the pulses is played first."""
        if not playing.is_recording:
            return pulses
        half_ns = (playing.stop_ns - playing.start_ns) // 2
        times_ns = playing.start_ns + (np.array(pulses.times_ns) - playing.start_ns + half_ns) % (2 * half_ns)
        order = np.argsort(times_ns, kind="stable")
        return pulses.moved(order, times_ns[order])

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        if run.share_within_30_deg > 0.5:
            why = (
                "either they entrain the oscillation without feedback, or the oscillation hardly differs "
                "between seeds"
                if run.has_sham
                else "this source differs too little between seeds for an open-loop control"
            )
            yield Caution("control-locked", f"The yoked pulses mostly hit their phase: {why}.")


class MatchedRandomSettings(ControlSettings):
    """The pulses that another policy delivers on this seed, with its bursts and spells at random times."""

    kind: Literal["matched-random"] = "matched-random"
    shuffle: int = Field(0, ge=0, le=1_000_000)
    """Each number gives the same stimulation at other random times, on the same signal."""

    def donor_seed(self, seed: int) -> int:
        return seed

    def programme(self, pulses: PulseLog, playing: Playing) -> PulseLog:
        if not pulses:
            return pulses
        times_ns, trains_hz = np.array(pulses.times_ns), np.array(pulses.trains_hz)
        periods_ns = NS_PER_S / np.nan_to_num(trains_hz, nan=playing.burst_rate_hz)
        firsts = np.flatnonzero(np.append(True, np.diff(times_ns) > 1.5 * periods_ns[:-1]))
        stops = np.append(firsts[1:], len(pulses))
        # Each takes up its own length and the least pause that the donor left, up to a period of its own.
        pauses_ns = np.append(times_ns[1:], playing.stop_ns)[stops - 1] - times_ns[stops - 1]
        least_ns = periods_ns[stops - 1]
        # Bursts that fell close together would add up to a train, which suppresses in a way of its own.
        is_burst = (stops - firsts > 1) & np.isnan(trains_hz[firsts])
        if is_burst.any():
            least_ns = np.maximum(least_ns, is_burst * _PAUSE_KEPT * np.median(pauses_ns[is_burst]))
        lengths_ns = times_ns[stops - 1] - times_ns[firsts] + np.minimum(pauses_ns, least_ns).astype(np.int64)
        order = playing.generator.permutation(len(firsts))
        idle_ns = np.sort(
            playing.generator.integers(
                0, playing.stop_ns - playing.start_ns - lengths_ns.sum() + 1, len(order)
            )
        )
        starts_ns = playing.start_ns + idle_ns + np.cumsum(lengths_ns[order]) - lengths_ns[order]
        numbers = np.concatenate([np.arange(firsts[k], stops[k]) for k in order])
        shifts_ns = np.repeat(starts_ns - times_ns[firsts[order]], (stops - firsts)[order])
        return pulses.moved(numbers, times_ns[numbers] + shifts_ns)


CONTROLS: dict[str, type[ControlSettings]] = {"yoked": YokedSettings, "matched-random": MatchedRandomSettings}
