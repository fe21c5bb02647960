"""The part of a signal that is a heartbeat: its mean beat, at each beat's time."""

import numpy as np
from scipy import ndimage, signal

from closedloop.core.spans import bridged
from closedloop.core.values import Floats

_BEFORE, _AFTER = 0.35, 0.65  # of the usual interval: from before the P wave to after the T wave
_FADE_S = 0.04
_SPIKE_S = 0.08  # on each side of a beat, where it is sharp
_SLOW_HZ = 12.0  # what the P and T waves mostly stay below
_TEMPLATE_HZ = 1000.0


def beat_wave(samples: Floats, fs: float, times_s: Floats) -> Floats:
    """Each beat's spike is fitted in size and time too, as far as the beats differ by more than noise."""
    interval_s = min(float(np.median(np.diff(times_s))), 1.2)
    lags_s = np.arange(-_BEFORE * interval_s, _AFTER * interval_s, 1 / _TEMPLATE_HZ)
    sections = signal.butter(2, 0.3, "highpass", fs=fs, output="sos")
    spline = ndimage.spline_filter1d(signal.sosfiltfilt(sections, bridged(samples)))
    places = (times_s[:, None] + lags_s) * fs
    epochs = ndimage.map_coordinates(spline, [places], prefilter=False, mode="nearest")
    is_known = np.pad(np.isfinite(samples), 1)[np.clip(np.round(places).astype(int) + 1, 0, len(samples) + 1)]
    beat = (epochs * is_known).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)

    # Away from the spike, what is fast in the mean counts as far as it exceeds the rhythm that is left in it.
    spike = np.clip((_SPIKE_S - np.abs(lags_s)) / _FADE_S + 1, 0, 1)
    sections = signal.butter(4, _SLOW_HZ, fs=_TEMPLATE_HZ, output="sos")
    slow, some = signal.sosfiltfilt(sections, beat), epochs[:200] - beat
    by_chance = np.var(some - signal.sosfiltfilt(sections, some)) / len(epochs)
    power = ndimage.uniform_filter1d((beat - slow) ** 2, round(_SPIKE_S * _TEMPLATE_HZ))
    beat = slow + np.maximum(spike, 1 - 3 * by_chance / np.maximum(power, 1e-300)) * (beat - slow)
    beat -= np.linspace(slow[0], slow[-1], len(beat))
    shapes = np.array([spike * beat, spike * np.gradient(beat)])
    weights = _own_weights((epochs - beat) * is_known, shapes)

    wave = np.zeros(len(samples))
    for time_s, own in zip(times_s, weights, strict=True):
        first, last = np.clip(np.ceil((time_s + lags_s[[0, -1]]) * fs).astype(int), 0, len(samples))
        wave[first:last] += np.interp(np.arange(first, last) / fs - time_s, lags_s, beat + own @ shapes)
    return wave


def _own_weights(residues: Floats, shapes: Floats) -> Floats:
    """Fit the shapes to each beat. The same fit between the beats shows how much of that is noise."""
    inverse = np.linalg.pinv(np.diff(shapes))  # differences keep slow waves out of the fit
    steps = np.diff(residues)
    weights, by_chance = steps @ inverse, np.roll(steps, steps.shape[1] // 2, axis=1) @ inverse
    weights -= weights.mean(axis=0)
    return np.asarray(weights * np.clip(1 - by_chance.var(axis=0) / (weights.var(axis=0) + 1e-30), 0, 1))
