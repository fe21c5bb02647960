"""A running train of high-frequency stimulation, from the comb of lines that it leaves."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from closedloop.core.spans import bridged
from closedloop.core.spectrum import MAINS_HZ, RHYTHMS_HZ
from closedloop.core.values import Flags, Floats
from closedloop.recordings.artefacts.lines import SteadyLine, alias, hann, sharp_peaks

RATES_HZ = (65.0, 260.0)
_WINDOW_S, _LEAST_S = 10.0, 4.0
_MOST_WINDOWS = 60
_HARMONICS = 8
_LEAST_SHARE = 0.1  # of the signal's power above 3 Hz that the comb must have
_ALONE_SHARE = 0.5  # the same for a line with no harmonic
_ON_SHARE = 0.2  # of the train's full amplitude


@dataclass(frozen=True)
class RunningTrain:
    rate_hz: float  # as sampled: it may be an alias
    is_on: Flags  # in each second


def find_train(samples: Floats, fs: float) -> RunningTrain | None:
    """A train with a small artefact is missed, as is one that a slow recording shows where mains would be."""
    size = min(len(samples), round(_WINDOW_S * fs))
    if fs <= 2 * RATES_HZ[0] or size < _LEAST_S * fs:
        return None
    sections = signal.butter(2, RHYTHMS_HZ[0], "highpass", fs=fs, output="sos")
    count = min(round(len(samples) / size), _MOST_WINDOWS)
    windows = [samples[at : at + size] for at in np.linspace(0, len(samples) - size, count).astype(int)]
    combs = [
        _comb(signal.sosfiltfilt(sections, bridged(w)), fs) for w in windows if np.isfinite(w).mean() > 0.5
    ]
    if not (line := max(filter(None, combs), key=lambda each: each.amplitude, default=None)):
        return None
    second = round(fs)
    turns = signal.windows.hann(second) * np.exp(2j * np.pi * line.frequency_hz / fs * np.arange(second))
    seconds = bridged(samples)[: len(samples) // second * second].reshape(-1, second)
    sizes = np.abs((seconds - seconds.mean(axis=1, keepdims=True)) @ turns) * 4 / second
    return RunningTrain(line.frequency_hz, sizes > _ON_SHARE * line.amplitude)


def _comb(samples: Floats, fs: float) -> SteadyLine | None:
    """Return the fundamental of the train that explains most of the lines' power."""
    if not (total := float(np.average(samples**2, weights=hann(len(samples)) ** 2))):
        return None
    lines = sharp_peaks(samples, fs, RHYTHMS_HZ[1], fs / 2)
    frequencies_hz = np.array([each.frequency_hz for each in lines])
    shares = np.array([each.amplitude**2 / 2 / total for each in lines])

    def multiples(rate_hz: float, count: int, strays_hz: float) -> Flags:
        orders = np.arange(1, count + 1)
        places_hz = np.array([alias(order * rate_hz, fs) for order in orders])
        return np.asarray(
            (np.abs(frequencies_hz[:, None] - places_hz) <= 0.05 + strays_hz * orders).any(axis=1)
        )

    best, most = None, _LEAST_SHARE
    mains = [multiples(each, max(2, round(fs / each)), 0.15) for each in MAINS_HZ]
    for line in (each for each in lines[:40] if RATES_HZ[0] <= each.frequency_hz <= RATES_HZ[1]):
        own = multiples(line.frequency_hz, max(_HARMONICS, int(fs / 2 / line.frequency_hz)), 0.01)
        share = shares[own].sum()
        is_comb = np.count_nonzero(own) >= 3
        # A train may share its lines with the mains, but then the mains' other lines are missing.
        is_mains = any(
            shares[own & each].sum() > 0.9 * share
            and (not is_comb or shares[each & ~own].sum() > share / 100)
            for each in mains
        )
        if share > 1.01 * most and (is_comb or share > _ALONE_SHARE) and not is_mains:
            best, most = line, share
    return best
