"""What the controller asks of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from closedloop.core.c_values import Constant
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import Settings
from closedloop.core.timing import NominalLoop
from closedloop.core.values import Command, Estimate, Floats, PhaseTrial
from closedloop.policies.batch import Batch
from closedloop.policies.description import Evaluated, LearntLimit

Answers = Iterator[tuple[int, list[Command]]]  # each packet of a batch that gets commands, and those


class Policy(ABC):
    """A rule that answers each packet. `horizon_s` is how far ahead it wants the estimator to forecast."""

    horizon_s = 0.0
    # A promise: no packet that ends before this device time will get a command, as long as no sample is
    # missing. What only the engine uses is private, so as to take no name from a user's class.
    _quiet_until_ns = 0

    def calibrate(self, baseline: Estimate) -> None:  # noqa: B027 (optional by design)
        """Learn from the estimates of the baseline."""

    @abstractmethod
    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        """Answer a packet, given its estimates and the device time of its last sample."""

    def _listen(self, samples: Floats) -> None:  # noqa: B027 (optional by design)
        """Take in every cleaned sample, in order and ahead of its estimate. NaN stands for a missing one."""

    def _phase_trials(self) -> list[PhaseTrial]:
        """The phases that it has tried."""
        return []

    def _learnt_limits(self) -> list[LearntLimit]:
        """Each limit that the baseline can set, as it stands now."""
        return []

    def _c_constants(self) -> list[Constant]:
        """What its C needs, once its limits are fixed. Of two with one name, the later holds."""
        return []

    def _decide_batch(self, batch: Batch) -> Answers:
        """Answer as `decide` would answer each packet. Packets under the promise are joined to the next."""
        is_whole, first = batch.is_whole, 0
        while first < len(batch):
            last = first
            if is_whole and self._quiet_until_ns:
                last = min(max(first, batch.packet_at(self._quiet_until_ns)), len(batch) - 1)
            if commands := self.decide(batch.part(first, last + 1), batch.times_ns.item(last)):
                yield last, commands
            first = last + 1


class BatchPolicy(Policy):
    """A policy whose rule is written for a whole batch. A single packet is a batch of one."""

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        return dict(self._decide_batch(Batch.of_one(estimate, time_ns))).get(0, [])

    @abstractmethod
    def _decide_batch(self, batch: Batch) -> Answers: ...


@dataclass(frozen=True)
class PolicySetup:
    """All that a policy may know of the loop in which it runs."""

    loop: NominalLoop
    band_hz: tuple[float, float]
    generator: np.random.Generator
    amplitude_ma: float = 0.0  # the current of level 1


class PolicySettings(Settings):
    kind: str
    needs_amplitude: ClassVar[bool] = False
    needs_phase: ClassVar[bool] = True

    # A kind that states these can be evaluated and exported. No subclass inherits them, as its rule differs.
    evaluated: ClassVar[Evaluated | None] = None
    c_files: ClassVar[tuple[str, ...]] = ()  # in firmware/c/src, without a suffix; the first has `cl_policy`

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.evaluated, cls.c_files = vars(cls).get("evaluated"), vars(cls).get("c_files", ())

    @property
    def needs_uncertainty(self) -> bool:
        return False

    @property
    def needs_baseline(self) -> bool:
        return False

    @property
    def learning_s(self) -> float:
        """How long after the baseline the policy spends on trials, where that is known."""
        return 0.0

    @property
    def train_hz(self) -> float | None:
        """The fastest train that the policy asks for. None if it triggers bursts, or nothing."""
        return None

    @property
    def own_burst_pulses(self) -> int | None:
        """The pulses of a burst, if the policy sets them in place of the stimulator."""
        return None

    def check_exportable(self) -> None:
        """Raise a `SettingError` for a key whose value the C cannot follow."""

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        if self.learning_s > run.settle_s:
            yield Caution(
                "trials-scored",
                f"The scores include the policy's trials. Give analysis.settle_s = {self.learning_s:g}.",
            )
        if self.train_hz is None and run.ramp_ms and run.commands:
            yield Caution(
                "ramp-unused",
                "stimulator.ramp_ms had no effect: it applies to high-frequency stimulation, and this "
                "policy gives single pulses or bursts.",
            )
        if self.train_hz is not None and run.burst_pulses > 1:
            yield Caution(
                "burst-pulses-unused",
                "stimulator.burst_pulses had no effect: it applies to bursts, and this policy gives "
                "high-frequency stimulation.",
            )

    def build(self, setup: PolicySetup) -> Policy:
        raise NotImplementedError
