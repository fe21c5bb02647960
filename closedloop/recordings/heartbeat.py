"""A heartbeat (ECG) in one channel: its rate, and the time of each beat.

The signal is whitened, so that a rhythm or a line counts for no more than the noise beside it. Its largest
spikes give a template, and a matched filter finds the rest. They are a heartbeat if they stand well above all
that lies between them, and come at a heart's pace. Stimuli at a steady 40 to 180 a minute look the same.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import fft, ndimage, signal

from closedloop.core.fourier import detrended
from closedloop.core.percentiles import median
from closedloop.core.spans import bridged
from closedloop.core.values import Flags, Floats, Integers

_WORKING_HZ = 250.0
_LEAST_HZ = 50.0  # a slower sampling rate cannot show a beat's shape
_LOWEST_HZ = 4.0
_HIGHEST_HZ = (16.0, 32.0, 60.0)  # each is tried: sharp beta waves can outdo the beats in a wide band
_INTERVALS_S = (0.33, 1.6)  # 180 to 38 beats a minute
_HALF_BEAT_S = 0.1
_LEAST_S = 5.0
_LEAST_BEATS = 6
_SURE_A_SECOND = 0.3  # spikes that make the template: fewer than the slowest heart has beats
_LEAST_HEIGHT = 3.0  # of a beat, in standard deviations of the matched filter's output
_PLAIN_HEIGHT = 8.0  # from which an uneven pace is accepted, as in atrial fibrillation
_LEAST_STEADY = 0.6  # the share of intervals that are like the one before
_LEAST_FOCUS = 0.75  # the share of the mean beat's power that lies within 70 ms of its centre
_LEAST_FAST = 0.1  # the share of the mean beat's power that lies above 10 Hz
_SD_PER_MAD = 1.4826


@dataclass(frozen=True)
class Heartbeat:
    rate_bpm: float
    times_s: (
        Floats  # of each beat's sharpest point, from the first sample. Beats in or beside a gap are missed.
    )
    height: float  # of the median beat, in standard deviations of the matched filter's output


def find_heartbeat(samples: Floats, sample_rate_hz: float) -> Heartbeat | None:
    """Return None if there is none, or if the signal is under 5 s or sampled below 50 Hz. Gaps are NaN."""
    is_known = np.isfinite(samples)
    if sample_rate_hz < _LEAST_HZ or is_known.sum() < _LEAST_S * sample_rate_hz:
        return None
    if not (size := np.ptp(samples[is_known])):
        return None
    values, is_usable, rate_hz = _at_working_rate(samples / size, is_known, sample_rate_hz)
    if is_usable.sum() < (_LEAST_S - 1) * rate_hz:
        return None
    found: list[Heartbeat] = []
    powers = _median_powers(values, 2 * round(rate_hz / 4))
    for highest_hz in _HIGHEST_HZ:
        white = _whitened(values, powers, rate_hz, min(highest_hz, 0.45 * sample_rate_hz)) * is_usable
        found += filter(None, (_beats(sign * white, is_usable, rate_hz) for sign in (1, -1)))
    steadiest = sorted(found, key=lambda each: (-_steady_share(np.diff(each.times_s)), -each.height))
    return next(filter(None, (_on_its_spike(each, values, rate_hz) for each in steadiest)), None)


def _at_working_rate(samples: Floats, is_known: Flags, sample_rate_hz: float) -> tuple[Floats, Flags, float]:
    """Bridge the gaps and resample. The edges of a gap look like spikes, so they are not usable."""
    values = bridged(np.where(is_known, samples - median(samples[is_known]), np.nan))
    gaps = np.flatnonzero(~is_known)
    ratio = Fraction(_WORKING_HZ / sample_rate_hz).limit_denominator(max(8, round(sample_rate_hz / 100)))
    values = signal.resample_poly(values, ratio.numerator, ratio.denominator, padtype="line")
    rate_hz = sample_rate_hz * float(ratio)
    is_edge = np.zeros(len(values), bool)
    is_edge[[0, -1]] = is_edge[(gaps * float(ratio)).astype(int)] = True
    is_near = ndimage.maximum_filter1d(is_edge, 2 * round(1.5 * _HALF_BEAT_S * rate_hz) + 1)
    return values, ~is_near, rate_hz


def _median_powers(values: Floats, length: int) -> Floats:
    """Welch's spectrum, but for its scale. SciPy's takes a Python step for each of these short segments."""
    segments = np.lib.stride_tricks.sliding_window_view(values, length)[:: length // 2]
    tapered = (segments - segments.mean(axis=1, keepdims=True)) * signal.windows.hann(length, sym=False)
    return np.asarray(median(np.abs(np.fft.rfft(tapered)).T ** 2))


def _whitened(values: Floats, powers: Floats, rate_hz: float, highest_hz: float) -> Floats:
    """Filter with zero phase, so that the beats keep their times."""
    length = 2 * (len(powers) - 1)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    in_band = (frequencies_hz >= _LOWEST_HZ) & (frequencies_hz <= highest_hz)
    gains = in_band / np.sqrt(powers + 1e-6 * powers[in_band].max() + 1e-30)
    taps = np.roll(np.fft.irfft(gains), length // 2)
    taps = np.append(taps, taps[0]) * signal.windows.hann(length + 1)
    padded = np.pad(values, length // 2, "reflect", reflect_type="odd")
    white: Floats = signal.oaconvolve(padded, taps - taps.mean(), "valid")
    return white


def _beats(white: Floats, is_usable: Flags, rate_hz: float) -> Heartbeat | None:
    half, apart = round(_HALF_BEAT_S * rate_hz), round(0.9 * _INTERVALS_S[0] * rate_hz)
    count = max(_LEAST_BEATS - 1, round(_SURE_A_SECOND * is_usable.sum() / rate_hz))
    match = white
    for _ in range(3):
        sure = _highest(match, apart, count)
        if len(sure) < count:
            return None
        template = median(white[sure + np.arange(-half, half + 1)[:, np.newaxis]])
        match = signal.oaconvolve(white, template[::-1], "same") * is_usable
    spread = _SD_PER_MAD * float(median(np.abs(match[is_usable])))
    level = float(np.median(match[sure]))
    apart = max(apart, round(0.7 * _period(match, level, rate_hz)))
    beats = signal.find_peaks(match, height=0.4 * level, distance=apart)[0]
    intervals = _intervals(beats, is_usable)
    if len(intervals) < _LEAST_BEATS - 1:
        return None
    interval = float(np.median(intervals))
    height = float(np.median(match[beats])) / max(spread, 1e-6 * level)
    if not (_INTERVALS_S[0] <= interval / rate_hz <= _INTERVALS_S[1] and _has_pace(intervals, height)):
        return None
    # A faster rhythm has more peaks of the same height between those that were taken.
    if len(signal.find_peaks(match, height=0.8 * np.median(match[beats]), distance=half)[0]) > 1.3 * len(
        beats
    ):
        return None
    before, at, after = match[beats - 1], match[beats], match[beats + 1]
    shifts = (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-12 * level))
    usual = intervals[np.abs(np.log(intervals / interval)) < np.log(1.6)]
    return Heartbeat(60 * rate_hz / float(usual.mean()), (beats + shifts) / rate_hz, height)


def _period(match: Floats, level: float, rate_hz: float) -> int:
    """The shortest lag, in samples, at which the spikes clearly recur. It is 0 if there is none."""
    spikes = ndimage.gaussian_filter1d(np.clip(match / level - 0.4, 0, 0.8), 0.03 * rate_hz)
    spikes -= spikes.mean()
    shortest, longest = (round(each * rate_hz) for each in _INTERVALS_S)
    size = fft.next_fast_len(len(spikes) + longest, real=True)
    likeness = fft.irfft(np.abs(fft.rfft(spikes, size)) ** 2, size)[: longest + 1]
    least = max(0.15 * likeness[0], 0.6 * likeness[shortest:].max())
    lags = signal.find_peaks(likeness, height=least)[0]
    return int(next(iter(lags[lags >= shortest]), 0))


def _on_its_spike(found: Heartbeat, values: Floats, rate_hz: float) -> Heartbeat | None:
    """Move the times to the mean beat's peak. Return None unless the mean beat is one spike.

    The abrupt start of a burst is followed by more cycles. The slow wave of a pulsing vessel has next to no
    power above 10 Hz.
    """
    reach = round(2 * _HALF_BEAT_S * rate_hz)
    lags = np.arange(-2 * reach, 2 * reach + 1)
    places = np.round(found.times_s * rate_hz).astype(int)[:, np.newaxis] + lags
    beat = values.take(places, mode="clip").mean(axis=0)
    sections = signal.butter(2, (10, _HIGHEST_HZ[-1]), "bandpass", fs=rate_hz, output="sos")
    power = signal.sosfiltfilt(sections, beat) ** 2
    peak = lags[np.argmax(power * (np.abs(lags) <= reach / 2))]
    near, central = (np.abs(lags - peak) <= each for each in (reach, 0.35 * reach))
    least = max(_LEAST_FOCUS * power[near].sum(), _LEAST_FAST * np.sum(detrended(beat[near]) ** 2))
    return replace(found, times_s=found.times_s + peak / rate_hz) if power[central].sum() > least else None


def _highest(values: Floats, apart: int, count: int) -> Integers:
    peaks: Integers = signal.find_peaks(values, height=np.finfo(float).tiny, distance=apart)[0]
    return peaks[np.argsort(values[peaks])[-count:]]


def _intervals(spikes: Integers, is_usable: Flags) -> Integers:
    """Those with no gap in them, which could hide a beat."""
    unusable = np.cumsum(~is_usable)[spikes]
    intervals: Integers = np.diff(spikes)[np.diff(unusable) == 0]
    return intervals


def _steady_share(intervals: Integers | Floats) -> float:
    return float(np.mean(np.abs(np.diff(np.log(intervals))) < 0.15))


def _has_pace(intervals: Integers, height: float) -> bool:
    """Few intervals can be steady by chance, so they need a larger share."""
    steady = _steady_share(intervals)
    usual = np.mean(np.abs(np.log(intervals / np.median(intervals))) < np.log(1.4))
    chance = 1 / np.sqrt(len(intervals))
    is_steady = height >= _LEAST_HEIGHT and steady >= _LEAST_STEADY + 0.8 * chance
    return bool(is_steady or (height >= _PLAIN_HEIGHT and usual >= 0.8 + 0.4 * chance))
