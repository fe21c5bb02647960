"""Signals at 250 Hz whose response to current is known exactly."""

import numpy as np
from scipy import signal

FS = 250


def staircase(step_s, levels_ma=(0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5)):
    return np.repeat(np.array(levels_ma, float), round(step_s * FS))


def beta(count, seed=1):
    """Gaussian noise around 19.5 Hz with unit variance."""
    sections = signal.butter(1, (18, 21), "bandpass", fs=FS, output="sos")
    rhythm = signal.sosfilt(sections, np.random.default_rng(seed).standard_normal(count))
    return rhythm / rhythm.std()


def titrated(currents_ma, falls_db_per_ma, seed=1, lag_s=0.0):
    """Its power falls by so many decibels for each mA, after a first-order lag."""
    keep = np.exp(-1 / (lag_s * FS)) if lag_s else 0
    acting_ma = signal.lfilter([1 - keep], [1, -keep], currents_ma)
    floor = 0.05 * np.random.default_rng(seed + 1).standard_normal(len(currents_ma))
    return 3 * beta(len(currents_ma), seed) * 10 ** (-falls_db_per_ma * acting_ma / 20) + floor
