"""The policy's place in the loop, kept for an agent: what it sees there, and what its actions become."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from closedloop.core.timing import NS_PER_S
from closedloop.core.values import Command, Estimate
from closedloop.policies.base import Policy, PolicySettings, PolicySetup
from closedloop.policies.trains import TrainPolicy, TrainSettings

Vector = NDArray[np.float32]

# Given an observation and the device time of the packet's last sample, it returns the action.
Ask = Callable[[Vector, int], NDArray[Any]]

# cos φ, sin φ, amplitude, frequency, valid, packets missed
LOWEST = np.array([-1, -1, 0, -10, 0, 0], np.float32)
HIGHEST = np.array([1, 1, 1e6, 10, 1, 1e6], np.float32)


class AgentPolicySettings(PolicySettings):
    kind: str = "agent"
    rate_hz: float | None = Field(None, ge=0.01)
    """The rate of the train whose amplitude the agent sets. Without one it triggers bursts."""
    horizon_ms: float = Field(0.0, ge=0, le=60_000)
    """How far ahead the estimator forecasts."""
    ask: Ask | None = Field(None, exclude=True)

    @property
    def train_hz(self) -> float | None:
        return self.rate_hz

    def build(self, setup: PolicySetup) -> Policy:
        return AgentPolicy(self, setup)


class AgentPolicy(Policy):
    def __init__(self, settings: AgentPolicySettings, setup: PolicySetup) -> None:
        assert settings.ask is not None
        self._ask, self.horizon_s = settings.ask, settings.horizon_ms / 1000
        self._band_hz, self._loop = setup.band_hz, setup.loop
        self._train = (
            _AgentTrain(TrainSettings(kind="", rate_hz=settings.rate_hz), setup) if settings.rate_hz else None
        )
        self._usual_amplitude = 1.0
        self._last_ns: int | None = None

    def calibrate(self, baseline: Estimate) -> None:
        amplitudes = baseline.amplitude[baseline.valid & (baseline.amplitude > 0)]
        if len(amplitudes):
            self._usual_amplitude = float(np.median(amplitudes))

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        action = self._ask(self._observe(estimate, time_ns), time_ns).tolist()
        if self._train:
            (self._train.wanted,) = action
            return self._train.decide(estimate, time_ns)
        level, wait = action
        return [Command(level=level, wait_ns=round(wait * self._loop.packet_ns))] if level else []

    def _observe(self, estimate: Estimate, time_ns: int) -> Vector:
        (low, high), phase = self._band_hz, float(estimate.phase[-1])
        span_ns = len(estimate) * NS_PER_S / self._loop.sample_rate_hz
        missed = (
            0 if self._last_ns is None else round((time_ns - span_ns - self._last_ns) / self._loop.packet_ns)
        )
        self._last_ns = time_ns
        values = (
            math.cos(phase),
            math.sin(phase),
            estimate.amplitude[-1] / self._usual_amplitude,
            (2 * estimate.frequency[-1] - low - high) / (high - low),
            estimate.valid[-1],
            missed,
        )
        known = np.array([0.0 if math.isnan(value) else value for value in values])
        return np.array(known.clip(LOWEST, HIGHEST), np.float32)


class _AgentTrain(TrainPolicy):
    wanted = 0.0

    def level(self, estimate: Estimate, time_ns: int) -> float:
        return self.wanted
