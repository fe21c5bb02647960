"""What all estimators share: their interface, their checks and their way across gaps."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from closedloop.core.errors import InputError
from closedloop.core.kernels import TAU, kernel
from closedloop.core.settings import Band, SettingError, Settings
from closedloop.core.values import Estimate, Floats

AUTO = "auto"
MAX_SAMPLES_PER_CYCLE = 100_000

_NUMBERS = (int, float, np.integer, np.floating)


def _band_or_auto(value: Any, as_band: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str):
        return as_band(value)
    if value != AUTO:
        raise ValueError(f'{value!r:.60} is not valid. Give a list such as [13, 30], or "{AUTO}".')
    return value


# Typed as a band, because `Plan.of` and `AutoBand` put one in place of "auto" before anything reads it.
_BandOrAuto = Annotated[Band, WrapValidator(_band_or_auto), PlainSerializer(lambda value: value)]


class EstimatorSettings(Settings):
    kind: str
    gives_amplitude: ClassVar[bool] = True
    gives_uncertainty: ClassVar[bool] = False
    needs_baseline: ClassVar[bool] = False

    band_hz: _BandOrAuto = (13.0, 30.0)
    """The frequency band of the oscillation. "auto" finds a band in the baseline, around the peak from 3 to
    45 Hz that stands highest above the 1/f background."""

    @property
    def finds_band(self) -> bool:
        return isinstance(self.band_hz, str)

    def build(self, fs: float, horizon: float) -> "Estimator":
        raise NotImplementedError

    def check_rate(self, fs: float, name: str) -> None:
        """Refuse a sample rate, called `name` by the user, that cannot carry the band."""
        low, high = self.band_hz
        if high >= fs / 2:
            raise SettingError(
                "estimator.band_hz",
                f"{high:g} Hz is not below the Nyquist frequency ({fs / 2:g} Hz) of {name} = {fs:g}. "
                "Lower the band or raise the rate.",
            )
        if fs / low > MAX_SAMPLES_PER_CYCLE:
            raise SettingError(
                "estimator.band_hz",
                f"a cycle of {low:g} Hz is over {MAX_SAMPLES_PER_CYCLE:,} samples long at {name} = {fs:g}. "
                "Raise the band or lower the rate.",
            )


class _Rhythm(NamedTuple):
    """The last trusted estimate, from which a gap is bridged."""

    sample: int = 0
    phase: float = 0.0
    amplitude: float = 0.0
    frequency: float = 0.0


class Estimator(ABC):
    """A causal estimator. Output k describes time k + `horizon`, and depends on samples up to k only.

    A method supplies `restart` and `track`, and `fit` if it learns from a baseline. It never sees a gap:
    missing samples are replaced by the continuation of the last trusted estimate, and the output is
    flagged for as long again afterwards, up to `settle_s`.
    """

    baseline_cycles = 2.0  # the least that `fit` needs
    settle_s = 0.0  # how long the output takes to forget a start

    def __init__(self, settings: EstimatorSettings, fs: float, horizon: float) -> None:
        check_timing(fs, horizon)
        settings.check_rate(fs, "fs")
        self.fs, self.band, self.horizon = float(fs), settings.band_hz, float(horizon)
        self._gives_amplitude = settings.gives_amplitude

    def fit(self, baseline: Floats) -> None:  # noqa: B027 (optional by design)
        """Learn from a baseline, in which NaN marks gaps."""

    @abstractmethod
    def restart(self) -> None:
        """Forget the signal so far, but not the fit."""

    @abstractmethod
    def track(self, samples: Floats, out: Estimate) -> None:
        """Fill the phase, amplitude and frequency of `out` for the next finite samples."""

    def coast(self, filling: Floats) -> None:
        """Take in the samples that stand for a gap. A method that learns as it goes must not from these."""
        self.track(filling, Estimate.blank(len(filling)))

    def _spare_phase(self) -> None:  # noqa: B027 (optional by design)
        """From now on only the amplitude is read, so work that refines the phase alone may be left out."""

    def calibrate(self, baseline: ArrayLike) -> None:
        """Fit what the method needs from a stretch of unstimulated signal, then reset."""
        samples = as_signal(baseline)
        present = samples[np.isfinite(samples)]
        needed = math.ceil(self.baseline_cycles * self.fs / self.band[0])
        if len(present) < needed:
            raise InputError(
                f"The baseline has {len(present):,} usable samples of {len(samples):,}, and this estimator "
                f"needs {needed:,} ({needed / self.fs:.3g} s). Give a longer one, or one with fewer gaps."
            )
        check_varies(present)
        self.fit(np.where(np.isfinite(samples), samples, np.nan))
        self.reset()

    def reset(self) -> None:
        """Return to the state before the first sample. The fit survives."""
        self._settle = self._unsettled = math.ceil(self.settle_s * self.fs)
        self._count = 0
        self._trusted = _Rhythm()
        self._last_index, self._last_sample = 0, math.nan
        self.restart()

    def process(self, block: ArrayLike) -> Estimate:
        """Estimate the rhythm at each of the next samples. NaN and infinity count as missing."""
        samples = as_signal(block)
        out = Estimate.blank(len(samples))
        if _all_finite(samples):
            if len(samples):
                self._follow(samples, out)
        else:
            present = np.isfinite(samples)
            for start, stop in pairwise([0, *(np.flatnonzero(np.diff(present)) + 1), len(samples)]):
                if present[start]:
                    self._follow(samples[start:stop], out[start:stop])
                else:
                    self._bridge(int(stop - start))
        if not self._gives_amplitude:
            out.amplitude.fill(np.nan)
        return out

    def _follow(self, samples: Floats, out: Estimate) -> None:
        self.track(samples, out)
        out.valid[self._unsettled :] = True
        self._count += len(samples)
        self._last_index, self._last_sample = self._count - 1, samples[-1]
        if self._unsettled < len(samples):
            self._trusted = _Rhythm(self._last_index, out.phase[-1], out.amplitude[-1], out.frequency[-1])
        self._unsettled = max(0, self._unsettled - len(samples))

    def _bridge(self, missing: int) -> None:
        if not math.isnan(self._last_sample):
            level = self._last_sample - self._continuation(np.array([self._last_index]))
            filling = level + self._continuation(self._count + np.arange(missing))
            self.coast(filling)
        self._count += missing
        self._unsettled = min(self._settle, self._unsettled + missing)

    def _continuation(self, indices: NDArray[np.integer]) -> Floats:
        rhythm = self._trusted
        if not math.isfinite(rhythm.phase + rhythm.amplitude + rhythm.frequency):
            return np.zeros(len(indices))
        age_s = (indices - rhythm.sample) / self.fs
        fading = np.exp(
            -age_s * (self.band[1] - self.band[0]) / 2
        )  # a rhythm stays coherent for ~1/bandwidth
        phase = rhythm.phase + TAU * rhythm.frequency * (age_s - self.horizon)
        return np.asarray(rhythm.amplitude * fading * np.cos(phase))


def check_timing(fs: float, horizon: float) -> None:
    if not (isinstance(fs, _NUMBERS) and 0 < fs < math.inf):
        raise InputError(f"fs: {fs!r} is not valid. Give the sample rate in Hz, above 0.")
    if not (isinstance(horizon, _NUMBERS) and math.isfinite(horizon)):
        raise InputError(f"horizon: {horizon!r} is not valid. Give a finite time in seconds.")


def check_varies(present: Floats) -> None:
    if present.min() == present.max():
        raise InputError(
            f"The baseline is flat: every sample is {present[0]:g}. Check the channel and the "
            "amplifier's range, or start later in the recording."
        )


def as_signal(block: ArrayLike) -> Floats:
    samples = np.asarray(block)
    if samples.ndim > 1 or samples.dtype.kind not in "fiu":
        raise InputError(
            f"An estimator takes one channel of real numbers, not {samples.dtype} values of shape "
            f"{samples.shape}. Pass a one-dimensional array."
        )
    if isinstance(block, np.ma.MaskedArray):
        samples = np.where(block.mask, np.nan, samples)
    return np.ascontiguousarray(samples, np.float64)


@kernel
def _all_finite(samples: Floats) -> bool:
    total = 0
    for x in samples:
        total += math.isfinite(x)
    return total == len(samples)
