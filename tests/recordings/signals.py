"""Rhythms on a 1/f background, and artefacts to add to them."""

import numpy as np
from noisy_oscillator import pink_noise
from recordings.test_heartbeat import ecg
from scipy import signal


def times(duration_s=60, fs=250):
    return np.arange(round(duration_s * fs)) / fs


def rhythm(hz=17.0, width_hz=4.0, size=5.0, duration_s=60, fs=250, seed=0):
    """Narrow-band noise of this standard deviation, on a background of 5."""
    generator, count = np.random.default_rng(seed), round(duration_s * fs)
    sections = signal.butter(2, (hz - width_hz / 2, hz + width_hz / 2), "bandpass", fs=fs, output="sos")
    band = signal.sosfilt(sections, generator.standard_normal(count))
    return size * band / band.std() + 5 * pink_noise(count, generator)


def tremor(duration_s=60, fs=100, hz=5.0, seed=0):
    """Of one size, with a harmonic and a frequency that wanders by 1%."""
    generator, count = np.random.default_rng(seed), round(duration_s * fs)
    wander = signal.lfilter([1], [1, -np.exp(-1 / fs)], generator.standard_normal(count))
    phase = 2 * np.pi * hz * np.cumsum(1 + 0.01 * wander / wander.std()) / fs
    return 20 * np.cos(phase) + 4 * np.cos(2 * phase) + pink_noise(count, generator)


def heartbeat(rate_bpm=66, duration_s=60, fs=250):
    generator = np.random.default_rng(1)
    beats_s = np.cumsum(
        60 / rate_bpm * (1 + 0.04 * generator.standard_normal(round(duration_s * rate_bpm / 60)))
    )
    return ecg(times(duration_s, fs), beats_s)


def line(hz, duration_s=60, fs=250):
    return np.cos(2 * np.pi * hz * times(duration_s, fs) + 1)


def train(rate_hz, duration_s=60, fs=1000, harmonics=8):
    return sum(line(order * rate_hz, duration_s, fs) / order for order in range(1, harmonics + 1))
