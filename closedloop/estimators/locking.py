"""The phase-locked oscillator of Rosenblum et al., Sci Rep 11, 18037 (2021).

    θ̇ = ω − ε s(t) sin θ        or, with a low-pass,        θ̇ = ω + ε w,   τ ẇ + w = −s(t) sin θ

The signal entrains the oscillator, whose θ is then the signal's phase. It gives no amplitude. Between
samples s is the parabola through the last three, and the equation is stepped by Runge-Kutta. ε is
`coupling`·ω/a, with a the signal's size, so that the unit of the signal does not matter.
"""

import math
from typing import Any, ClassVar, Literal

from pydantic import Field

from closedloop.core.kernels import TAU, Struct, kernel, struct, wrap
from closedloop.core.values import Estimate, Floats
from closedloop.estimators.oscillator import MeasuringOscillator, OscillatorSettings, adapt, is_due
from closedloop.estimators.prefilter import Design

_LONGEST_STEP = 0.4  # radians of the fastest motion in one Runge-Kutta step
_SIZE_CYCLES = 4  # the memory of the running size


class LockingSettings(OscillatorSettings):
    kind: Literal["locking"] = "locking"
    gives_amplitude: ClassVar[bool] = False

    prefilter: Design = "butterworth"
    coupling: float = Field(0.4, ge=0.01, lt=2)
    """How strongly the signal pulls the oscillator, εa/ω. A higher value locks faster, but leaves a ripple of
    coupling/4 radians at twice the frequency."""
    low_pass_cycles: float = Field(0.0, ge=0, le=100)
    """τ, the time constant of the loop's low-pass. 0 leaves it out, as does any value below 0.001."""
    signal_amplitude: float | None = Field(None, gt=0)
    """A fixed amplitude a of the signal, in its unit, as in the paper. Default: √2 times the running RMS."""

    def build(self, fs: float, horizon: float) -> "Locking":
        return Locking(self, fs, horizon)


class Locking(MeasuringOscillator):
    def __init__(self, settings: LockingSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        period = TAU / self._start
        relaxation = 1 / (settings.low_pass_cycles * period) if settings.low_pass_cycles >= 0.001 else 0.0
        self._loop = struct(
            coupling=settings.coupling * self._start,
            relaxation=relaxation,
            substeps=math.ceil(max(self._rows[-1], relaxation) / _LONGEST_STEP),
            fixed_size=settings.signal_amplitude or 0.0,
            size_memory=_SIZE_CYCLES * period,
        )
        self._table = self.tabulate()
        self.settle_s = self.settle_after(min(settings.coupling * self._start, relaxation or math.inf) / 2)
        self.reset()

    def restart(self) -> None:
        super().restart()
        self._state = struct(theta=0.0, w=0.0, power=0.0, count=0.0, older=0.0, old=0.0)

    def track(self, samples: Floats, out: Estimate) -> None:
        arrays = (out.phase, out.amplitude, out.frequency)
        _lock(self._loop, self._table, self._tuner, self._state, self._prefilter.process(samples), arrays)


@kernel
def _lock(
    loops: Struct,
    table: Struct,
    tuners: Struct,
    states: Struct,
    samples: Floats,
    out: tuple[Floats, Floats, Floats],
) -> None:
    loop, tuner, now = loops[0], tuners[0], states[0]
    phases, sizes, frequencies = out
    h = 1 / loop.substeps
    for k, sample in enumerate(samples):
        now.count = min(now.count + 1, loop.size_memory)
        now.power += (sample**2 - now.power) / now.count
        size = loop.fixed_size or math.sqrt(2 * now.power)
        epsilon = loop.coupling / size if size > 0 else 0.0

        # ε s(t) = value + slope·t + curve·t², from the previous sample at t = 0 to this one at t = 1
        value = epsilon * now.old
        slope = epsilon * (sample - now.older) / 2
        curve = epsilon * (sample - 2 * now.old + now.older) / 2
        for j in range(loop.substeps):
            start, middle, end = j * h, (j + 0.5) * h, (j + 1) * h
            force = (
                value + start * (slope + start * curve),
                value + middle * (slope + middle * curve),
                value + end * (slope + end * curve),
            )
            _runge_kutta(now, force, tuner.frequency, loop.relaxation, h)
        now.theta = wrap(now.theta)
        now.older, now.old = now.old, sample

        row = table[tuner.row]
        phases[k] = wrap(now.theta + row.advance)
        sizes[k] = row.gain * size  # only for bridging gaps
        frequencies[k] = tuner.frequency * tuner.to_hz
        if is_due(tuner):
            adapt(tuner, now.theta)


@kernel
def _runge_kutta(
    now: Any, force: tuple[float, float, float], omega: float, relaxation: float, h: float
) -> None:
    """One classical step of (θ, εw), given ε s at its start, middle and end."""

    def rates(theta: float, w: float, drive: float) -> tuple[float, float]:
        pull = -drive * math.sin(theta)
        return (omega + w, relaxation * (pull - w)) if relaxation else (omega + pull, 0.0)

    theta1, w1 = rates(now.theta, now.w, force[0])
    theta2, w2 = rates(now.theta + h / 2 * theta1, now.w + h / 2 * w1, force[1])
    theta3, w3 = rates(now.theta + h / 2 * theta2, now.w + h / 2 * w2, force[1])
    theta4, w4 = rates(now.theta + h * theta3, now.w + h * w3, force[2])
    now.theta += h / 6 * (theta1 + 2 * theta2 + 2 * theta3 + theta4)
    now.w += h / 6 * (w1 + 2 * w2 + 2 * w3 + w4)
