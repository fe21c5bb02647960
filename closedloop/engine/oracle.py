"""A loop whose estimator reads the source's true state. It bounds what any estimator could aim at.

No scenario key leads here, so no controller that a user runs or exports can see the truth.
"""

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.kernels import TAU
from closedloop.core.values import Estimate, Floats
from closedloop.engine.controller import Controller
from closedloop.engine.simulation import Simulation, build_controller
from closedloop.estimators.base import Estimator
from closedloop.scenario.plan import Plan


class OracleSimulation(Simulation):
    def __init__(self, plan: Plan, frequency_hz: float) -> None:
        self._frequency_hz = frequency_hz
        super().__init__(plan)

    def _own_controller(self) -> Controller:
        return build_controller(
            self.plan, self.amplifier, lambda fs, horizon: _Oracle(self, self._frequency_hz, horizon)
        )


class _Oracle(Estimator):
    """Knows the rhythm at each sample, but not its future, through which it runs on at the usual
    frequency."""

    def __init__(self, loop: Simulation, frequency_hz: float, horizon: float) -> None:
        super().__init__(loop.plan.scenario.estimator, loop.plan.sample_rate_hz, horizon)
        self._loop, self._frequency_hz = loop, float(np.clip(frequency_hz, *self.band))
        self.reset()

    def restart(self) -> None:
        return

    def track(self, samples: Floats, out: Estimate) -> None:
        if (state := self._loop.tape.rhythm) is None:
            raise InputError("This source has no true state for an oracle to read.")
        rhythm = state[:: self._loop.plan.stride][self._count : self._count + len(samples)]
        out.phase[:] = np.angle(rhythm * np.exp(1j * TAU * self._frequency_hz * self.horizon))
        out.amplitude[:], out.frequency[:] = np.abs(rhythm), self._frequency_hz
