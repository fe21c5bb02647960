"""Phase-locked feedback that finds the suppressing phase by itself (after Rosenblum 2020).

A pulse falls at θ₀ and one of opposite sign at θ₀ + 180°, each of height min(1, g·a), where a is the
rhythm's amplitude over the baseline's. Once a cycle,

    θ₀ += drift · a · (1 + tanh((a − a_stop) / width)) / 2          g += growth · a / cosh(g / g_soft)

so the phase keeps moving until it comes upon one that weakens the rhythm, and the gain rises ever more
slowly. As the rhythm fades, so do the pulses.
"""

import math
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from closedloop.core.values import Command, Estimate
from closedloop.policies.aiming import Aim
from closedloop.policies.base import Answers, BatchPolicy, Policy, PolicySetup
from closedloop.policies.batch import Batch
from closedloop.policies.level import SmoothedAmplitude
from closedloop.policies.phase_locked import PhaseLockedSettings

_STOP_WIDTH = 0.1  # of a_stop
_GAIN_GROWTH = 0.1  # of g_soft, each cycle
_MOST_AHEAD = 256  # packets that are searched at once for the next pulse


class SelfTuningSettings(PhaseLockedSettings):
    kind: Literal["self-tuning"] = "self-tuning"  # type: ignore[assignment]
    needs_amplitude: ClassVar[bool] = True

    target_phase_deg: float = Field(0.0, ge=-360, le=360)
    """The target phase θ₀ at the start."""
    drift_deg: float = Field(4.5, ge=-45, le=45)
    """How far θ₀ moves each cycle while the rhythm is as strong as in the baseline."""
    stop_ratio: float = Field(0.2, ge=0.001, le=1)
    """θ₀ stops moving when the amplitude is below this share of the baseline's (a_stop)."""
    gain: float = Field(3.0, ge=0.001, le=100)
    """The feedback's gain grows during the run. Its growth starts to slow at this value (g_soft)."""

    @property
    def needs_baseline(self) -> bool:
        return True

    def build(self, setup: PolicySetup) -> Policy:
        return SelfTuning(self, setup)


class SelfTuning(BatchPolicy):
    def __init__(self, settings: SelfTuningSettings, setup: PolicySetup) -> None:
        self._settings = settings
        self._positive, self._negative = Aim(settings, setup), Aim(settings, setup)
        self._most_ahead = 1 if settings.uncertainty_window_s else _MOST_AHEAD  # see `Aim.answers`
        self.horizon_s = self._positive.horizon_s
        self._amplitude = SmoothedAmplitude(0, setup.loop.sample_rate_hz)
        self._phase_deg, self._gain, self._unstimulated = settings.target_phase_deg, 0.0, math.inf

    def calibrate(self, baseline: Estimate) -> None:
        for part in (self._positive, self._negative, self._amplitude):
            part.calibrate(baseline)
        self._unstimulated = self._amplitude.threshold(None, None, 50) or math.inf

    def _decide_batch(self, batch: Batch) -> Answers:
        relative, first = self._amplitude.follow(batch.estimate)[batch.lasts] / self._unstimulated, 0
        while first < len(batch):
            # θ₀ holds up to the next positive pulse.
            ahead = batch.packets(first, min(first + self._most_ahead, len(batch)))
            last, positive = next(self._positive.answers(self._phase_deg, ahead), (len(ahead) - 1, []))
            negative = dict(self._negative.answers(self._phase_deg + 180, ahead.packets(0, last + 1)))
            for packet in sorted({*negative, last}):
                pulses = positive if packet == last else [], negative.get(packet, [])
                if commands := self._scaled(*pulses, relative.item(first + packet)):
                    yield first + packet, commands
            first += last + 1
        self._quiet_until_ns = min(self._positive.quiet_until_ns, self._negative.quiet_until_ns)

    def _scaled(self, positive: list[Command], negative: list[Command], relative: float) -> list[Command]:
        for _ in positive:
            self._learn(relative)
        level = min(1.0, self._gain * relative)
        return [replace(each, level=level) for each in positive] + [
            replace(each, level=-level) for each in negative
        ]

    def _learn(self, relative: float) -> None:
        settings = self._settings
        searching = (1 + math.tanh((relative / settings.stop_ratio - 1) / _STOP_WIDTH)) / 2
        self._phase_deg = (self._phase_deg + settings.drift_deg * relative * searching) % 360
        self._gain += (
            _GAIN_GROWTH * settings.gain * relative / math.cosh(min(self._gain / settings.gain, 700))
        )
