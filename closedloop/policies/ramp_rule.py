"""The threshold rule of adaptive DBS. The engine's policies and the simulation of days both follow it.

The level ramps up while the signal is above the upper threshold, and down while it is below the lower one.
Between them it holds. A change of direction waits until the signal has stayed on its new side for that
threshold's onset time. The signal is then ignored for the hold-off (blanking) time.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.core.kernels import Struct, kernel, struct
from closedloop.core.timing import nanoseconds


@dataclass(frozen=True, kw_only=True)
class RampRule:
    """Levels are shares of the highest current."""

    lower_threshold: float = -math.inf
    upper_threshold: float = math.inf
    lower_onset_ms: float
    upper_onset_ms: float
    hold_off_ms: float
    startup_delay_ms: float = 0.0
    ramp_up_s: float  # the time to cross `span`
    ramp_down_s: float
    span: float
    least_level: float
    initial_level: float
    step: float = 0.0  # the level is rounded to multiples of this, if it is above 0
    is_inverse: bool = False  # whether a strong signal lowers the level

    def start(self) -> Struct:
        """The constants and the state that the kernels below take."""
        return struct(
            lower=float(self.lower_threshold),
            upper=float(self.upper_threshold),
            lower_onset_ns=nanoseconds(ms=self.lower_onset_ms),
            upper_onset_ns=nanoseconds(ms=self.upper_onset_ms),
            hold_off_ns=nanoseconds(ms=self.hold_off_ms),
            up_s=float(self.ramp_up_s),
            down_s=float(self.ramp_down_s),
            span=float(self.span),
            least=float(self.least_level),
            step=float(self.step),
            sign=-1 if self.is_inverse else 1,
            level=float(max(self.initial_level, self.least_level)),
            side=0,  # on which the rule acts: +1 above the upper threshold, −1 below the lower, 0 between
            candidate=0,  # the side on which the signal lies
            candidate_ns=0,  # for how long it has
            deaf_until_ns=nanoseconds(ms=self.startup_delay_ms),
        )


@kernel
def ramp(rule: Any, elapsed_s: float) -> float:
    """Let some time pass, and return the level."""
    direction = rule.sign * rule.side
    ramp_s = rule.up_s if direction > 0 else rule.down_s
    rule.level = min(max(rule.level + direction * rule.span * elapsed_s / ramp_s, rule.least), 1.0)
    if not (rule.step and rule.least < rule.level < 1):
        return float(rule.level)
    return float(min(max(np.rint(rule.level / rule.step) * rule.step, rule.least), 1.0))


@kernel
def compare(rule: Any, signal: float, elapsed_ns: int, time_ns: int) -> None:
    """Take in a value of the signal, which stands for `elapsed_ns`. Time counts from the rule's start."""
    if time_ns < rule.deaf_until_ns:
        return
    side = int(signal > rule.upper) - int(signal < rule.lower)
    rule.candidate_ns = elapsed_ns + (rule.candidate_ns if side == rule.candidate else 0)
    rule.candidate = side
    # A return to the middle is timed by the threshold that it crosses.
    onset_ns = rule.upper_onset_ns if (side or rule.side) > 0 else rule.lower_onset_ns
    if side != rule.side and rule.candidate_ns >= onset_ns:
        rule.side, rule.deaf_until_ns = side, time_ns + rule.hold_off_ns
