"""The loop turned inside out: it runs in a greenlet, which pauses wherever the policy would be asked."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from greenlet import getcurrent, greenlet

from closedloop.analysis.metrics import NO_CHANCE_LEVEL, analyse
from closedloop.core.errors import InputError
from closedloop.core.timing import NS_PER_S
from closedloop.engine.assembly import build_simulation
from closedloop.engine.tape import run_sham
from closedloop.experiments.surrogate import chance_level
from closedloop.rl.agent_policy import HIGHEST, LOWEST, AgentPolicySettings, Vector
from closedloop.rl.reward import Reward
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan


class _Turn(NamedTuple):
    observation: Vector
    reward: float
    info: dict[str, Any]


class StimulationEnv(gymnasium.Env[Vector, Vector]):
    """An episode is one run of a scenario, and a step is one packet that reaches the controller.

    The agent replaces the scenario's policy and nothing else, so it meets the same estimator, delays,
    artefacts and limits. An action is (level, wait): a burst at that share of the stimulator's amplitude,
    or none at 0, that share of a packet's length after the command arrives. With `train_hz` an action is
    (level,), the amplitude of a train. `values` changes the scenario's keys, `horizon_ms` makes the
    estimator forecast, and `cost_per_uj` is taken from the reward for each µJ delivered. It draws nothing,
    so `render_mode` can only be None.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "beta-phase-locked",
        values: Mapping[str, Any] | None = None,
        *,
        train_hz: float | None = None,
        horizon_ms: float = 0.0,
        cost_per_uj: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode: {render_mode!r} is not valid, since nothing is drawn. Give None.")
        loaded = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        self._scenario = loaded.with_values(values or {}).with_values({"policy": {"kind": "none"}})
        self._recording = Plan.of(self._scenario).recording
        fastest_hz = self._scenario.stimulator.fastest_train_hz
        if train_hz is not None and not 0.01 <= train_hz <= fastest_hz:
            raise InputError(
                f"train_hz: the stimulator allows 0.01 to {fastest_hz:.4g} Hz, not {train_hz:g}."
            )
        if not 0 <= cost_per_uj < math.inf:
            raise InputError(f"cost_per_uj: {cost_per_uj} is not valid. Give a finite number from 0 up.")
        self._agent = AgentPolicySettings.from_dict({"rate_hz": train_hz, "horizon_ms": horizon_ms})
        self._cost_per_uj = cost_per_uj
        self._episode: Any = None
        self.observation_space = gymnasium.spaces.Box(LOWEST, HIGHEST)
        self.action_space = gymnasium.spaces.Box(0, 1, (1 if train_hz else 2,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Run through the baseline. `seed` becomes the scenario's. Without one, a new one is drawn."""
        super().reset(seed=seed)
        self.close()
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        plan = Plan.of(self._scenario.with_values({"seed": seed}), self._recording)
        self._episode = greenlet(partial(_play, plan, self._agent, self._cost_per_uj))
        turn = self._episode.switch()
        if self._episode.dead:
            raise InputError("No packet reached the controller after the baseline. Lower link.loss.")
        return turn.observation, {"seed": seed, "time_s": turn.info["time_s"]}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """An action outside the space is clipped to it. The last step's info holds the run's `metrics`."""
        if not self._episode:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset() first.")
        numbers = np.asarray(action, np.float64)
        if numbers.shape != self.action_space.shape or np.isnan(numbers).any():
            raise InputError(f"The action {action!r:.60} is not valid. Give one from {self.action_space}.")
        self._episode.parent = getcurrent()
        observation, reward, info = self._episode.switch(numbers.clip(0, 1))
        return observation, reward, False, self._episode.dead, info

    def close(self) -> None:
        episode, self._episode = self._episode, None
        if episode:
            episode.parent = getcurrent()
            episode.throw()  # unwinds the loop, which closes its source


def _play(plan: Plan, agent: AgentPolicySettings, cost_per_uj: float) -> _Turn:
    """One episode. It holds no reference to its environment, so a forgotten one can be collected."""
    latest = np.zeros_like(LOWEST)

    def ask(observation: Vector, time_ns: int) -> Any:
        nonlocal latest
        latest, last_sample = observation, round(time_ns * plan.sample_rate_hz / NS_PER_S)
        earned, energy_uj = reward.collect(last_sample * plan.stride + 1)
        info = {"time_s": time_ns / NS_PER_S, "energy_uj": energy_uj}
        return getcurrent().parent.switch(_Turn(observation, earned, info))

    with_agent = plan.scenario.model_copy(update={"policy": agent.model_copy(update={"ask": ask})})
    # The agent's reward is read off the tape as each packet arrives, so packets must come one by one.
    loop = build_simulation(replace(plan, scenario=with_agent), in_batches=False)
    with loop.tape:
        sham = run_sham(plan, lambda done: None) if loop.tape.responds else None
        reward = Reward(loop, sham, cost_per_uj)
        loop.run(lambda done: None)
    earned, energy_uj = reward.collect(plan.steps)
    # An agent aims at no phase, so only its estimator has a chance level. `plan` has no forecast.
    chance = (
        NO_CHANCE_LEVEL
        if agent.horizon_ms
        else chance_level(plan, (sham or loop.tape).signal, is_aimed=False)
    )
    metrics = analyse(loop.plan, loop.record(), sham, chance).metrics
    info = {"time_s": plan.duration_s, "energy_uj": energy_uj, "metrics": metrics}
    return _Turn(latest.copy(), earned, info)
