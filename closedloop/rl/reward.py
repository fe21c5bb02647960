"""What an agent earns: band power taken from the rhythm, less the price of the energy spent."""

import numpy as np
from scipy import signal

from closedloop.core.filters import Iir
from closedloop.core.timing import nanoseconds
from closedloop.engine.simulation import Simulation
from closedloop.engine.tape import Tape


class Reward:
    """Per second, 1 − (the clean signal's band power)/(the sham's mean), less the sham's own swings.

    The band-pass is causal, so a reward never depends on an action still to come. The run shares its noise
    with the sham, so doing nothing earns exactly 0.
    """

    def __init__(self, loop: Simulation, sham: Tape | None, cost_per_uj: float) -> None:
        plan, self._loop, self._cost_per_uj = loop.plan, loop, cost_per_uj
        rate_hz = plan.step_times.rate_hz
        sections = signal.butter(1, plan.band_hz, "bandpass", fs=rate_hz, output="sos")
        self._filter, self._steps, self._pulses = Iir(sections), 0, 0
        self._sham = Iir(sections).process(sham.signal) ** 2 if sham else np.zeros(plan.steps)
        first = plan.step_times.count_before(nanoseconds(s=plan.baseline_s))
        self._per_second = float(self._sham[first:].mean()) * rate_hz

    def collect(self, end_step: int) -> tuple[float, float]:
        """The reward and the energy in µJ since the last call."""
        loop, span, gain = self._loop, slice(self._steps, end_step), 0.0
        if self._per_second and end_step > self._steps:
            power = self._filter.process(loop.tape.signal[span]) ** 2
            gain = float((self._sham[span] - power).sum()) / self._per_second
        amplitudes_ma = loop.log.pulses.amplitudes_ma[self._pulses :]
        self._steps, self._pulses = end_step, self._pulses + len(amplitudes_ma)
        energy_uj = float(sum(map(loop.plan.scenario.stimulator.energy_uj, amplitudes_ma)))
        return gain - self._cost_per_uj * energy_uj, energy_uj
