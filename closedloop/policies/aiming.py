"""Phase-locking to a target that a policy moves as it runs."""

import math
from dataclasses import replace

from closedloop.core.c_values import Constant
from closedloop.core.values import Command, Estimate
from closedloop.policies.base import PolicySetup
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

    def at(self, target_deg: float, estimate: Estimate, time_ns: int) -> list[Command]:
        relative = replace(estimate, phase=estimate.phase - math.radians(target_deg))
        return [replace(command, target_deg=target_deg) for command in self._policy.decide(relative, time_ns)]
