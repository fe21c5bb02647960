"""The Wiener forecast: the best linear causal estimate of the band's analytic signal.

With S the signal's spectrum and G the zero-phase response of `target.py`, its taps g solve

    R g = c,        R = IFT(S),   c = IFT(S G exp(iωh))

For an autoregressive S the solution is G applied to the signal continued by the model's own forecast,
which `fold_future` turns into taps without solving any system. That is cheap enough to repeat as the
signal runs: the autocovariance is a running mean over tapered segments, each scaled to the same power so
that neither an artefact nor a rhythm that has since been suppressed can dominate it. The forecast is
then checked in hindsight, which gives its uncertainty and the one nonlinear step, that of `drift.py`.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import signal

from closedloop.core.kernels import kernel
from closedloop.core.values import Complexes, Floats
from closedloop.estimators.analytic import NO_UNCERTAINTY, AnalyticEstimator
from closedloop.estimators.autoregression import autocovariance, fold_future, yule_walker
from closedloop.estimators.base import EstimatorSettings
from closedloop.estimators.baseline import cleaned
from closedloop.estimators.hindsight import Hindsight
from closedloop.estimators.target import Target
from closedloop.estimators.window import History, as_rows, slide

_REACH = 6  # time constants of the band-pass on either side of the moment described
_SEGMENT_CYCLES = 16
_HOPS = 4  # refits in the length of one segment
_FLOOR = 1e-10  # white noise added to the model, as a share of the power


class WienerSettings(EstimatorSettings):
    kind: Literal["wiener"] = "wiener"
    gives_uncertainty: ClassVar[bool] = True
    needs_baseline: ClassVar[bool] = True

    model_cycles: float = Field(3.0, ge=0.1, le=8)
    """The order of the autoregressive model, in cycles of the middle of the band."""
    refit: bool = True
    """Keep fitting the model to the signal so far. Without it the baseline's fit is frozen."""
    memory_cycles: float = Field(150.0, ge=10, le=1e6)
    """How many past cycles a refitted model remembers. A shorter memory follows changes sooner, but gives a
    noisier fit."""
    correct_drift: bool = True
    """Correct the phase for changes in the oscillation's frequency. The correction is learnt from the
    estimator's recent errors."""

    def build(self, fs: float, horizon: float) -> "Wiener":
        return Wiener(self, fs, horizon)


class Wiener(AnalyticEstimator):
    baseline_cycles = 6.0
    _not_state = "_target", "_ideal", "_taper", "_prior", "_rows"

    def __init__(self, settings: WienerSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        self._target = Target(self.edges)
        reach = self.taps_for(_REACH * self._target.time_constant)
        self._order = self.taps_for(settings.model_cycles * self.period)
        self._length = max(self._order, reach - min(0, math.floor(self.lead)))
        self._future = max(0, reach + math.ceil(self.lead))
        self._ideal = as_rows(self._target.weights(self.lead, self._length, self._future))
        self._taper = signal.windows.hann(round(_SEGMENT_CYCLES * self.period))
        self._hop = len(self._taper) // _HOPS
        self._memory = settings.memory_cycles * self.period / self._hop
        self._refits, self._reviews = settings.refit, True
        self._hindsight = Hindsight(
            self._target, self.lead, self.period, corrects_drift=settings.correct_drift
        )
        self._prior, self._prior_segments = np.zeros(self._order + 1), 0.0
        self.settle_s = reach / self.rate
        self.reset()

    def learn(self, baseline: Floats) -> None:
        samples = cleaned(baseline, self._target, self.period)
        taper = signal.windows.hann(min(len(self._taper), len(samples)))
        count = math.ceil((len(samples) - len(taper)) / self._hop) + 1
        starts = np.linspace(0, len(samples) - len(taper), count).astype(int)
        self._prior = np.zeros(self._order + 1)
        for number, start in enumerate(starts):
            _blend(self._prior, samples[start : start + len(taper)], taper, number + 1.0)
        self._prior_segments = min(len(samples) / self._hop, self._memory)
        if self._reviews:
            past = History(self._length).extend(samples)
            self._hindsight.calibrate(samples, slide(self._taps(self._prior), past, len(samples)))

    def restart(self) -> None:
        super().restart()
        self._high_pass = self._target.high_pass()
        self._history = History(max(self._length, len(self._taper)))
        self._covariance, self._segments = self._prior.copy(), self._prior_segments
        self._rows = self._taps(self._prior)
        self._until_refit = len(self._taper) if self._refits else math.inf
        self._hindsight.reset()

    def forecast(self, samples: Floats, doubtful: int) -> tuple[Complexes, Floats]:
        samples = self._high_pass.process(samples)
        past, parts, done = self._history.extend(samples), [], 0
        while done < len(samples):
            count = int(min(self._until_refit, len(samples) - done))
            done += count
            so_far = past[: len(past) - len(samples) + done]
            parts.append(slide(self._rows, so_far, count))
            self._until_refit -= count
            if not self._until_refit:
                self._until_refit = self._hop
                if done > doubtful:
                    self._refit(so_far[-len(self._taper) :])
        z = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return z, self._hindsight.review(samples, z, doubtful) if self._reviews else NO_UNCERTAINTY

    def _spare_phase(self) -> None:
        self._reviews = False

    def _refit(self, segment: Floats) -> None:
        self._segments = min(self._segments + 1, self._memory)
        _blend(self._covariance, segment, self._taper, self._segments)
        self._rows = self._taps(self._covariance)

    def _taps(self, covariance: Floats) -> Floats:
        return _solve(self._ideal, self._future, covariance)


@kernel
def _blend(mean: Floats, segment: Floats, taper: Floats, count: float) -> None:
    """Add the segment's autocorrelation to a running mean of `count`. A flat or infinite one adds zeros."""
    covariance = autocovariance(segment * taper, len(mean) - 1)
    is_sound = 0 < covariance[0] < math.inf
    for lag in range(len(mean)):
        mean[lag] += ((covariance[lag] / covariance[0] if is_sound else 0.0) - mean[lag]) / count


@kernel
def _solve(ideal: Floats, future: int, covariance: Floats) -> Floats:
    floored = covariance.copy()
    floored[0] *= 1 + _FLOOR
    return fold_future(ideal, future, yule_walker(floored))
