"""Phase-locking to a target that a policy moves as it runs."""

import math
from dataclasses import replace

from closedloop.core.c_values import Constant
from closedloop.core.values import Estimate
from closedloop.policies.base import Answers, PolicySetup
from closedloop.policies.batch import Batch
from closedloop.policies.description import LearntLimit
from closedloop.policies.phase_locked import PhaseLockedSettings, target_constant


class Aim:
    """The plain phase-locked policy, shown the phase relative to the target of the moment."""

    def __init__(self, settings: PhaseLockedSettings, setup: PolicySetup) -> None:
        self._policy = PhaseLockedSettings.build(settings.model_copy(update={"target_phase_deg": 0.0}), setup)
        self.horizon_s = self._policy.horizon_s

    def calibrate(self, baseline: Estimate) -> None:
        self._policy.calibrate(baseline)

    def learnt_limits(self) -> list[LearntLimit]:
        return self._policy._learnt_limits()

    def c_constants(self, target_deg: float) -> list[Constant]:
        """For a target that stays where it is."""
        return [*self._policy._c_constants(), target_constant(target_deg)]

    @property
    def quiet_until_ns(self) -> int:
        """Pulses lie over half a cycle apart, whatever the target."""
        return self._policy._quiet_until_ns

    def answers(self, target_deg: float, batch: Batch) -> Answers:
        """A caller that moves the target may stop at any answer, and show it the later packets again.

        That does not hold with a moving window of uncertainties, which would count those packets twice.
        """
        relative = replace(batch.estimate, phase=batch.estimate.phase - math.radians(target_deg))
        for packet, commands in self._policy._decide_batch(Batch(relative, batch.lasts, batch.times_ns)):
            yield packet, [replace(command, target_deg=target_deg) for command in commands]
