"""The amplifier: mains hum, artefacts, analogue filters, sampling, noise and the converter, in that order."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import signal

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.filters import Iir
from closedloop.core.kernels import TAU, kernel
from closedloop.core.settings import SettingError, Settings
from closedloop.core.values import Complexes, Floats, Mark, Pulse
from closedloop.devices.artefact import Analogue, Artefact, ArtefactSettings
from closedloop.devices.body import BodyArtefacts


class AmplifierSettings(Settings):
    sample_rate_hz: float | None = Field(None, ge=1, le=1e6)
    """The nominal sampling rate. Default: a recording's own, otherwise 1000."""
    anti_alias_hz: float | None = Field(None, ge=0, le=1e6)
    """The cut-off frequency of a Butterworth low-pass filter against aliasing. 0 leaves it out. Default: 0.4
    of the sampling rate if the source has several steps for each sample, and otherwise no filter."""
    anti_alias_order: int = Field(2, ge=1, le=8)
    """The order of that low-pass filter."""
    high_pass_hz: float = Field(0.0, ge=0)
    """The cut-off frequency of a first-order high-pass filter. 0 leaves it out."""
    blanking_ms: float = Field(0.0, ge=0, le=1000)
    """How long after each pulse the input is disconnected and its last value held."""
    noise_sd: float = Field(0.0, ge=0, le=1e15)
    """White noise added to each sample, in the signal's unit."""
    mains_hz: float = Field(50.0, gt=0, le=1e4)
    """The frequency of mains hum."""
    mains_amplitude: float = Field(0.0, ge=0, le=1e15)
    """The peak of that hum, in the signal's unit."""
    full_scale: float = Field(0.0, ge=0)
    """Samples are clipped to ± this, in the signal's unit; 0 never clips."""
    adc_bits: int = Field(0, ge=0, le=32)
    """The resolution of the analogue-to-digital converter over ± `full_scale`; 0 is ideal."""
    clock_drift_ppm: float = Field(0.0, ge=-10_000, le=10_000)
    """How much faster than nominal the clock runs. The stimulator shares it."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.adc_bits and not self.full_scale:
            raise SettingError("adc_bits", "bits need a range to divide. Give amplifier.full_scale too.")
        return self

    def anti_alias_corner_hz(self, step_rate_hz: float, stride: int) -> float:
        """With its default filled in, for a source that has `stride` steps a sample."""
        if self.anti_alias_hz is not None:
            return self.anti_alias_hz
        return 0.4 * step_rate_hz / stride if stride > 1 else 0.0

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        if run.samples_clipped:
            yield Caution(
                "amplifier-clipped", f"{run.samples_clipped:,} samples were clipped at amplifier.full_scale."
            )


class Amplifier:
    """Takes every `stride`-th step of a source that runs at `step_rate_hz`."""

    def __init__(
        self,
        settings: AmplifierSettings,
        artefact: ArtefactSettings,
        step_rate_hz: float,
        stride: int,
        generator: np.random.Generator,
        body: BodyArtefacts | None = None,
    ) -> None:
        self._settings, self._step_rate_hz, self._stride = settings, step_rate_hz, stride
        self._noise = generator if settings.noise_sd else None
        filters = _analogue_filters(settings, step_rate_hz, stride)
        self._filter = Iir(np.array(_sections(settings, step_rate_hz, stride))) if filters else None
        self._blank_steps = settings.blanking_ms * step_rate_hz / 1000
        self._artefact, self._body = None, body
        if artefact.is_present:
            self._artefact = Artefact(artefact, _in_series(filters), step_rate_hz, self._blank_steps)
        self._marks: list[Mark] = []
        self._blanks: list[tuple[int, int]] = []  # spans of steps, the end excluded
        self._held = math.nan
        self._steps = 0
        self.clipped = 0

    def response(self, frequencies_hz: Floats) -> Complexes:
        """The gain and phase of the analogue filters."""
        if self._filter is None:
            return np.ones(len(frequencies_hz), np.complex128)
        return self._filter.response(TAU * frequencies_hz / self._step_rate_hz)

    def phase_shift(self, frequency_hz: float) -> float:
        """By how many radians those filters advance a rhythm."""
        return float(np.angle(self.response(np.array([frequency_hz]))[0]))

    def disturb(self, pulse: Pulse, *positions: float) -> None:
        """Note a pulse that falls at each of `positions`, in steps from the start. None is processed yet."""
        for position in positions:
            self._marks.append(Mark(position / self._stride, pulse.amplitude_ma))
            if self._artefact:
                self._artefact.add(pulse, position)
            if self._blank_steps:
                self._blanks.append((math.floor(position) + 1, math.floor(position + self._blank_steps) + 1))

    def take_marks(self, last_sample: int) -> tuple[Mark, ...]:
        """The pulses before that sample, of those not yet taken."""
        if not self._marks:
            return ()
        marks = tuple(mark for mark in self._marks if mark.position < last_sample)
        del self._marks[: len(marks)]
        return marks

    def process(self, clean: Floats) -> Floats:
        """Return the samples that fall within the source's next steps."""
        settings, first = self._settings, self._steps
        self._steps += len(clean)
        if self._body:
            clean = self._body.added_to(clean, first, self._step_rate_hz)
        if settings.mains_amplitude:
            radians_per_step = TAU * settings.mains_hz / self._step_rate_hz
            clean = _with_hum(clean, first, radians_per_step, settings.mains_amplitude)
        if self._blank_steps and len(clean):
            clean = self._blanked(clean, first)
        if self._filter is not None:
            clean = self._filter.process(clean)
        if self._artefact:
            clean = clean + self._artefact.advance(first, len(clean))
        samples = clean[-first % self._stride :: self._stride].copy()
        if self._noise:
            samples += self._noise.normal(0, settings.noise_sd, len(samples))
        if settings.full_scale:
            self.clipped += _convert(samples, settings.full_scale, settings.adc_bits)
        return samples

    def _blanked(self, clean: Floats, first: int) -> Floats:
        held = np.concatenate([[self._held], clean])  # step n is at n − first + 1
        for start, stop in self._blanks:
            if (at := max(start - first, 0)) < len(clean):
                held[at + 1 : stop - first + 1] = held[at]
        self._blanks = [span for span in self._blanks if span[1] > self._steps]
        self._held = held[-1]
        return np.where(np.isnan(clean), np.nan, held[1:])


def _analogue_filters(settings: AmplifierSettings, step_rate_hz: float, stride: int) -> list[Analogue]:
    anti_alias_hz = settings.anti_alias_corner_hz(step_rate_hz, stride)
    designs = ((settings.high_pass_hz, 1, "highpass"), (anti_alias_hz, settings.anti_alias_order, "lowpass"))
    return [
        signal.butter(order, TAU * corner_hz / step_rate_hz, kind, analog=True, output="zpk")
        for corner_hz, order, kind in designs
        if corner_hz
    ]


@lru_cache(maxsize=16)  # a study builds the same amplifier thousands of times
def _sections(settings: AmplifierSettings, step_rate_hz: float, stride: int) -> list[Floats]:
    filters = _analogue_filters(settings, step_rate_hz, stride)
    return [_sampled(section) for each in filters for section in signal.zpk2sos(*each, analog=True)]


def _in_series(filters: list[Analogue]) -> Analogue:
    zeros = np.array([zero for each in filters for zero in each[0]], np.complex128)
    poles = np.array([pole for each in filters for pole in each[1]], np.complex128)
    return zeros, poles, math.prod(each[2] for each in filters)


def _sampled(analogue: Floats) -> Floats:
    """The exact step of an analogue section for an input joined by straight lines.

    Unlike the bilinear transform, this keeps the filter's delay even with a corner near Nyquist.
    """
    numerator, denominator = (np.trim_zeros(part, "f") for part in (analogue[:3], analogue[3:]))
    b, a, _ = signal.cont2discrete((numerator, denominator), 1, "foh")
    return np.concatenate([np.pad(part, (0, 3 - len(part))) for part in (b[0], a)])


@kernel
def _with_hum(clean: Floats, first: int, radians_per_step: float, amplitude: float) -> Floats:
    out = np.empty(len(clean))
    for k in range(len(clean)):
        out[k] = clean[k] + amplitude * math.sin(radians_per_step * (first + k))
    return out


@kernel
def _convert(samples: Floats, full_scale: float, bits: int) -> int:
    """Clip and round to two's-complement codes in place. Return how many samples were out of range."""
    unit = 2 * full_scale / 2**bits
    clipped = 0
    for k, x in enumerate(samples):
        if math.isnan(x):
            continue
        clipped += abs(x) > full_scale
        x = min(max(x, -full_scale), full_scale)
        samples[k] = min(np.rint(x / unit) * unit, full_scale - unit) if bits else x
    return clipped
