"""A loop whose estimator reads the truth. It bounds what any estimator could aim at.

Suppression is scored on the whole band, so the truth here is the source's own rhythm plus whatever else lies
in the band, such as a patient's background. Pulses leave that rest as it is in the sham.

No scenario key leads here, so no controller that a user runs or exports can see the truth.
"""

from collections.abc import Callable

import numpy as np

from closedloop.analysis.reference import hilbert_reference
from closedloop.core.kernels import TAU
from closedloop.core.values import Estimate, Floats
from closedloop.engine.assembly import build_simulation
from closedloop.engine.simulation import Simulation
from closedloop.engine.tape import Tape
from closedloop.estimators.base import Estimator
from closedloop.scenario.plan import Plan


def oracle_simulation(plan: Plan, sham: Tape, frequency_hz: float) -> Simulation:
    """For a source that has a true state."""

    def build_oracle(fs: float, horizon: float) -> Estimator:
        return _Oracle(plan, lambda: loop.tape, sham, frequency_hz, horizon)

    loop = build_simulation(plan, build_oracle)
    return loop


class _Oracle(Estimator):
    """Knows the band at each sample, and runs on into the future at the usual frequency."""

    _not_state = ("_rest",)

    def __init__(
        self, plan: Plan, tape: Callable[[], Tape], sham: Tape, frequency_hz: float, horizon: float
    ) -> None:
        assert sham.rhythm is not None
        super().__init__(plan.scenario.estimator, plan.sample_rate_hz, horizon)
        self._tape, self._stride = tape, plan.stride
        self._frequency_hz = float(np.clip(frequency_hz, *self.band))
        rest = hilbert_reference(sham.signal - sham.rhythm.real, plan.step_times.rate_hz, plan.band_hz)
        self._rest = np.nan_to_num(rest[:: plan.stride])
        self.reset()

    def restart(self) -> None:
        return

    def track(self, samples: Floats, out: Estimate) -> None:
        state, span = self._tape().rhythm, slice(self._count, self._count + len(samples))
        assert state is not None
        band = state[:: self._stride][span] + self._rest[span]
        out.phase[:] = np.angle(band * np.exp(1j * TAU * self._frequency_hz * self.horizon))
        out.amplitude[:], out.frequency[:] = np.abs(band), self._frequency_hz
