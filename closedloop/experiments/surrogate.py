"""What a score would be with no rhythm: the same loop or estimator on noise like the signal's background."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from closedloop import estimators
from closedloop.analysis.metrics import NO_CHANCE_LEVEL, ChanceLevel, analyse
from closedloop.analysis.reference import hilbert_reference
from closedloop.analysis.scores import Scorer, ScoresOnNoise
from closedloop.core.errors import InputError
from closedloop.core.randomness import Streams
from closedloop.core.spectrum import aperiodic
from closedloop.core.values import Floats
from closedloop.engine.assembly import build_simulation
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings
from closedloop.sources.base import Playback, SourceSetup
from closedloop.sources.fitted import background
from closedloop.sources.fitted.free import FittedSettings

# A recording's null is good to about 1°, and a model's, which matters less and is run far more often, to 2°.
CYCLES_FOR_A_RECORDING, CYCLES_FOR_A_MODEL = 1500, 400
LONGEST_BASELINE_S = 30.0

_MOST_STEPS = 2_000_000
_LONG_PACKET_S = 0.25


class _Background(FittedSettings):
    """A patient's background alone. Like a recording, it ignores pulses and has no true state."""

    def build(self, setup: SourceSetup) -> Playback:  # type: ignore[override]
        chunks = background.chunks(self, setup.rate_hz, setup.streams.generator("background"))
        return Playback((self.amplitude * noise, None) for noise, _ in chunks)


def _background_source(samples: Floats, fs: float, band: tuple[float, float]) -> _Background | None:
    """A source of the signal's background, if it has one."""
    if (spectrum := aperiodic(samples, fs, band[1])) is None:
        return None
    scale = math.sqrt(spectrum.density.max())
    if not 1e-30 < scale < 1e30:
        return None
    return _Background(
        kind="fitted",
        severity=0.0,
        warm_up_s=0.0,
        step_ms=0.001,
        amplitude=scale,
        frequency_hz=min(sum(band) / 2, 1000.0),
        background_hz=spectrum.frequencies_hz.tolist(),
        background_db=(10 * np.log10(spectrum.density / scale**2 + 1e-30)).tolist(),
    )


def _background_noise(samples: Floats, fs: float, band: tuple[float, float], count: int) -> Floats | None:
    if (source := _background_source(samples, fs, band)) is None:
        return None
    return source.build(SourceSetup(fs, count, Streams(0))).advance(count)[0]


def chance_level(plan: Plan, unstimulated: Floats, is_aimed: bool) -> ChanceLevel:
    """`unstimulated` is the source's signal. Without aimed pulses only the estimator needs a null."""
    scenario, fs = plan.scenario, plan.step_times.rate_hz
    parts: list[object] = [scenario.estimator, (plan.donor or plan).scenario.policy]
    has_own_class = any(isinstance(part, PluginSettings) for part in parts)
    wanted = not has_own_class if scenario.analysis.noise_null is None else scenario.analysis.noise_null
    if not wanted or (source := _background_source(unstimulated, fs, plan.band_hz)) is None:
        return NO_CHANCE_LEVEL
    cycles = CYCLES_FOR_A_RECORDING if plan.recording else CYCLES_FOR_A_MODEL
    baseline_s, settle_s = min(plan.baseline_s, LONGEST_BASELINE_S), scenario.policy.learning_s
    duration_s = baseline_s + settle_s + min(2 * cycles / sum(plan.band_hz), _MOST_STEPS / fs)
    values: dict[str, Any] = {"analysis.settle_s": settle_s}
    if getattr(scenario.cleaning, "recorded_train_hz", None):
        values["cleaning"] = {}
    if not is_aimed and not has_own_class:
        packet_samples = math.ceil(_LONG_PACKET_S * plan.sample_rate_hz)
        values |= {"policy": {"kind": "none"}, "link.packet_samples": packet_samples, "link.loss": 0.0}
    try:
        on_noise = scenario.with_values(values).model_copy(update={"source": source})
        noisy = replace(plan, scenario=on_noise, recording=None)
        loop = build_simulation(replace(noisy, duration_s=duration_s, baseline_s=baseline_s))
        with loop.tape:
            loop.run(lambda done: None)
    except InputError:  # a policy or an estimator may refuse a baseline of noise
        return NO_CHANCE_LEVEL
    metrics = analyse(loop.plan, loop.record(), None).metrics
    errors = (metrics[group]["mean_abs_error_deg"] for group in ("targeting", "estimation"))
    return ChanceLevel(*(math.nan if each is None else each for each in errors))


class NoiseScorer:
    """Scores estimators on noise like a signal's background, calibrated on as long a baseline."""

    def __init__(self, samples: Floats, fs: float, band: tuple[float, float], baseline: int) -> None:
        self._fs, self._band = fs, band
        self._first = min(baseline, round(LONGEST_BASELINE_S * fs))
        count = self._first + min(round(fs * 2 * CYCLES_FOR_A_RECORDING / sum(band)), _MOST_STEPS)
        self._samples = _background_noise(samples, fs, band, count)
        if self._samples is not None:
            truth = hilbert_reference(self._samples, fs, band)
            self._scorer = cache(lambda ms: Scorer(truth, fs, band, self._first, ms / 1000))

    def scores(self, kind: str, options: dict[str, float], latency_ms: float) -> ScoresOnNoise:
        if self._samples is None:
            return {"noise_error_deg": math.nan, "noise_error_all_deg": math.nan}
        estimator = estimators.create(kind, self._fs, self._band, latency_ms / 1000, **options)
        estimator.calibrate(self._samples[: self._first])
        phase, scorer = estimator.process(self._samples).phase, self._scorer(latency_ms)
        return {
            "noise_error_deg": scorer.error_deg(phase),
            "noise_error_all_deg": scorer.error_all_deg(phase),
        }
