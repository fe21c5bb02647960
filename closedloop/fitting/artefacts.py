"""Keeping a pulse's artefact apart from its effect.

The spike is too sharp to model, so the samples around it are left out. What follows is taken for artefact as
far as it decays without ringing: it is a sum of exponentials, in proportion to the charge.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from closedloop.core.spans import bridged
from closedloop.core.values import Flags, Floats, Pulses, Recording

TAILS_S = 0.0015 * 1.8 ** np.arange(10)

_BLANK_S, _BLANK_SAMPLES = 0.004, 2  # after a pulse: at least the longer of the two
_RINGING_SAMPLES = 5  # for which a tall spike rings in a recorder's filter
_LONGEST_BLANK_S = 0.04
_ABNORMAL = 3.0  # times the usual step between samples
_SURVEYED = 400_000  # samples for a first estimate


@dataclass(frozen=True)
class FittedArtefact:
    """`blank` samples after each pulse are lost, and `weights` are those of the tails, for a µC."""

    recording: Recording
    pulses: Pulses
    blank: int
    weights: Floats

    @classmethod
    def of(cls, recording: Recording, pulses: Pulses) -> "FittedArtefact":
        """A first estimate, which takes the start of any response for artefact too."""
        fs, least = (
            recording.sample_rate_hz,
            max(_BLANK_SAMPLES, math.ceil(_BLANK_S * recording.sample_rate_hz)),
        )
        rough = cls(recording, pulses, least, np.zeros(len(TAILS_S)))._regressed()
        if rough.height > 2 * np.nanstd(rough.removed(fs)):
            least = max(least, _RINGING_SAMPLES)
        # An amplifier that saturates, holds its value or rings does so for longer.
        steps = np.abs(np.diff(recording.samples, prepend=np.nan))
        after = _epochs(steps, fs, pulses.times_s, max(least, math.ceil(_LONGEST_BLANK_S * fs)))
        scatter = np.nanmedian(np.abs(after - np.nanmedian(after, axis=0)), axis=0)
        usual = np.nanmedian(np.abs(steps - np.nanmedian(steps)))
        normal = (scatter <= _ABNORMAL * usual) & (scatter >= usual / _ABNORMAL**2)
        blank = least + int(np.argmax(normal[least:]))
        return rough if blank == rough.blank else replace(rough, blank=blank)._regressed()

    @property
    def blanks(self) -> Flags:
        """Also the sample before each pulse, since pulses are seldom timed more finely than that."""
        flags = np.zeros(len(self.recording.samples), np.bool_)
        firsts = np.floor(self.pulses.times_s * self.recording.sample_rate_hz).astype(np.intp)
        indices = firsts[:, None] + np.arange(self.blank + 1)
        flags[indices[indices < len(flags)]] = True
        return flags

    @property
    def height(self) -> float:
        """The largest mean deflection after a pulse, spike included."""
        recording, (times_s, charges_uc) = self.recording, self.pulses
        around = _epochs(recording.samples, recording.sample_rate_hz, times_s, 3 * self.blank)
        return float(
            np.abs(np.nanmean((around - around[:, :1]) * np.sign(charges_uc)[:, None], axis=0)).max()
        )

    def strength(self, frequency_hz: float) -> float:
        """The amplitude at this frequency of the tails of a µC a cycle, past the blank."""
        rates, blank_s = 1 / TAILS_S + 2j * math.pi * frequency_hz, self.blank / self.recording.sample_rate_hz
        return float(2 * frequency_hz * abs(self.weights @ (np.exp(-rates * blank_s) / rates)))

    def each_tail(self) -> Iterator[Floats]:
        return (self._tails(unit) for unit in np.eye(len(TAILS_S)))

    @property
    def holed(self) -> Recording:
        """Without the tails, and with the blanks as gaps."""
        samples = np.where(self.blanks, np.nan, self.recording.samples - self._tails(self.weights))
        return replace(self.recording, samples=samples)

    def removed(self, highest_hz: float) -> Floats:
        """The samples without the tails, and with what is slower than this running through the blanks."""
        samples, fs = self.recording.samples, self.recording.sample_rate_hz
        sections = signal.butter(4, min(highest_hz, 0.45 * fs), fs=fs, output="sos")
        holed = self.holed.samples
        guess = bridged(holed)
        for _ in range(6):
            slow = signal.sosfiltfilt(sections, guess)
            guess = slow + bridged(holed - slow)
        return np.where(np.isnan(samples), np.nan, guess)

    def _regressed(self) -> "FittedArtefact":
        samples = self.recording.samples
        first = math.floor(self.pulses.times_s[0] * self.recording.sample_rate_hz)
        rows = first + np.flatnonzero((np.isfinite(samples) & ~self.blanks)[first:])[:_SURVEYED]
        design = np.column_stack([*(tail[rows] for tail in self.each_tail()), np.ones(len(rows))])
        return replace(self, weights=np.linalg.lstsq(design, samples[rows], rcond=1e-9)[0][:-1])

    def _tails(self, weights: Floats) -> Floats:
        count, fs = len(self.recording.samples), self.recording.sample_rate_hz
        times_s, charges_uc = self.pulses
        firsts, total = np.floor(times_s * fs).astype(np.intp) + 1, np.zeros(count)
        for tail_s, weight in zip(TAILS_S, weights, strict=True):
            if weight:
                heights = weight * charges_uc * np.exp((times_s - firsts / fs) / tail_s)
                starts = np.bincount(firsts, heights, count + 1)[:count]
                total += signal.lfilter([1], [1, -math.exp(-1 / (tail_s * fs))], starts)
        return total


def _epochs(series: Floats, fs: float, times_s: Floats, length: int) -> Floats:
    """A row for each pulse, from the last sample before it."""
    firsts = np.floor(times_s * fs).astype(np.intp)
    return np.asarray(series[np.minimum(firsts[:, None] + np.arange(length + 1), len(series) - 1)])
