"""No stimulation."""

from typing import Literal

from closedloop.core.timing import NEVER_NS
from closedloop.core.values import Command, Estimate
from closedloop.policies.base import Policy, PolicySettings, PolicySetup


class NoneSettings(PolicySettings):
    kind: Literal["none"] = "none"

    def build(self, setup: PolicySetup) -> Policy:
        return Silent()


class Silent(Policy):
    _quiet_until_ns = NEVER_NS

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        return []
