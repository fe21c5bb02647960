"""Steady lines: sinusoids of a machine, such as the mains or an alias of the stimulation.

A line stands far above its neighbours in the finest spectrum that the signal allows, and keeps its phase for
hundreds of cycles. The phase of a rhythm wanders, however steady its size. A line's size may change, as it
does with the current.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from closedloop.core.fourier import detrended, lowest_bins
from closedloop.core.percentiles import median
from closedloop.core.spans import bridged
from closedloop.core.spectrum import MAINS_HZ, RHYTHMS_HZ
from closedloop.core.values import Complexes, Floats

HIGHEST_HZ = 100.0
_WINDOW_S = 60.0  # over which the phase must hold
_MOST_WINDOWS = 10
_LEAST_CYCLES = 200
_LEAST_RATIO = 30.0  # of a line's power to that of the spectrum beside it
_MOST_CANDIDATES = 16
_BLOCKS = 20
_MOST_WANDER_RAD = 0.1  # beyond what the noise explains
_MAINS_STRAYS_HZ = 0.15
_TRACKING_S = (60.0, 20.0, 6.0, 2.0)  # windows in which a line is fitted
_USUAL_RATES_HZ = (130, 125, 140, 145, 135, 150, 160, 180, 185, 110, 165, 120, 100, 155, 170, 175)


@dataclass(frozen=True)
class SteadyLine:
    frequency_hz: float
    amplitude: float  # half of peak to peak, in the signal's unit
    beside: float  # the power density next to it


def find_lines(samples: Floats, fs: float, lowest_hz: float) -> list[SteadyLine]:
    """Return those up to 100 Hz, the largest first. Gaps are NaN."""
    size = min(len(samples), round(_WINDOW_S * fs))
    starts = np.linspace(0, len(samples) - size, min(round(len(samples) / size + 0.3), _MOST_WINDOWS))
    found = [
        line
        for start in starts.astype(int)
        if np.isfinite(window := samples[start : start + size]).mean() > 0.5
        for line in _in_window(window, fs, max(lowest_hz, _LEAST_CYCLES * fs / size))
    ]
    lines: list[SteadyLine] = []
    for line in sorted(found, key=lambda each: -each.amplitude):
        if all(abs(line.frequency_hz - each.frequency_hz) > _MAINS_STRAYS_HZ for each in lines):
            lines.append(line)
    return lines


@lru_cache(maxsize=2)  # a signal is searched in many windows of one length
def hann(length: int) -> Floats:
    return np.asarray(signal.windows.hann(length, sym=False))


def sharp_peaks(samples: Floats, fs: float, lowest_hz: float, highest_hz: float) -> list[SteadyLine]:
    """Return what stands out of the finest spectrum, the largest first, whether or not it keeps its phase."""
    taper = hann(len(samples)) * np.isfinite(samples)
    size = fft.next_fast_len(4 * len(samples), real=True)
    power = np.abs(lowest_bins(detrended(bridged(samples)) * taper, size, size)) ** 2
    step_hz = fs / size
    reach = max(round(0.7 / step_hz), 80)
    highest_hz = min(highest_hz, fs / 2 - 0.5)
    # A coarse floor picks the candidates, and each is then held against the higher of its two sides.
    floor = np.repeat(median(power[: len(power) // reach * reach].reshape(-1, reach)), reach)
    floor = np.maximum(np.append(floor, np.full(len(power) - len(floor), np.inf)), 1e-14 * power.max())
    tops = signal.find_peaks(power, height=_LEAST_RATIO / 2 * floor, distance=reach // 4)[0]
    tops = tops[(tops * step_hz >= lowest_hz) & (tops * step_hz <= highest_hz)]
    found = []
    for top in tops[np.argsort(-power[tops])]:
        sides = power[max(0, top - reach) : top], power[top : top + reach]
        beside = max(np.median(each) for each in sides) / np.log(2)
        if power[top] >= _LEAST_RATIO * beside:
            before, at, after = np.log(power[top - 1 : top + 2])
            place = top + (before - after) / (2 * (before - 2 * at + after))
            amplitude, density = 2 * np.sqrt(power[top]) / taper.sum(), 2 * beside / (fs * taper @ taper)
            found.append(SteadyLine(float(place * step_hz), float(amplitude), float(density)))
    return found


def _in_window(samples: Floats, fs: float, lowest_hz: float) -> list[SteadyLine]:
    if lowest_hz >= min(HIGHEST_HZ, fs / 2):
        return []
    return [
        each
        for each in sharp_peaks(samples, fs, lowest_hz, HIGHEST_HZ)[:_MOST_CANDIDATES]
        # The mains wander too, and above the rhythms nothing alive is so narrow.
        if each.frequency_hz > RHYTHMS_HZ[1] or _mains(each, fs, 1) or _keeps_phase(samples, fs, each)
    ]


def _keeps_phase(samples: Floats, fs: float, line: SteadyLine) -> bool:
    sums, weights = _demodulated(samples, fs, line.frequency_hz, len(samples) // (_BLOCKS + 1))
    is_known = weights > 0.5 * weights.max()
    phasors = sums[is_known] / weights[is_known]
    across = (phasors * np.exp(-1j * np.angle(phasors.sum()))).imag
    noise = _noise(line, len(samples) / (_BLOCKS + 1) / fs) / 2
    is_clear = abs(phasors.mean()) ** 2 * len(phasors) >= 2 * _LEAST_RATIO * np.mean(across**2)
    return bool(is_clear and np.mean(across**2) <= 2.5 * noise + (_MOST_WANDER_RAD * line.amplitude) ** 2)


def _noise(line: SteadyLine, hop_s: float) -> float:
    """The variance that the spectrum beside a line gives to one phasor of `_demodulated`."""
    return 2 * line.beside * 1.5 / (2 * hop_s)


def _demodulated(samples: Floats, fs: float, frequency_hz: float, hop: int) -> tuple[Complexes, Floats]:
    """Sums and weights, whose ratio is the complex amplitude, in Hann windows around every `hop`th sample."""
    is_known = np.isfinite(samples)
    steps = np.diff(bridged(samples), prepend=np.nan)  # so that drift does not leak in at the edge of a gap
    is_known[1:] &= is_known[:-1].copy()
    is_known[0] = False
    turn = 2 * np.pi * frequency_hz / fs
    turned = np.where(is_known, steps, 0) * np.exp(-1j * turn * np.arange(len(samples)))
    rising = np.sin(np.pi / 2 * np.arange(hop) / hop) ** 2

    def windowed(values: np.ndarray) -> np.ndarray:
        blocks = np.pad(values, (0, -len(values) % hop)).reshape(-1, hop)
        return np.asarray(np.append(blocks @ (1 - rising), 0) + np.append(0, blocks @ rising))

    return windowed(turned) * 2 / (1 - np.exp(-1j * turn)), windowed(is_known)


def without_line(samples: Floats, fs: float, line: SteadyLine) -> Floats:
    """Subtract a sinusoid whose size and phase change as slowly as the signal allows.

    A notch filter would take a rhythm beside the line too. This takes about 1/30 Hz, if the line is steady.
    """
    hop = round(fs / 2)
    sums, weights = _demodulated(samples, fs, line.frequency_hz, hop)
    is_known = weights > 0.5 * hop
    for window_s in _TRACKING_S:
        taper = signal.windows.hann(2 * round(window_s * fs / hop / 2) + 3)[1:-1]
        smooth = signal.convolve(sums, taper, "same") / np.maximum(signal.convolve(weights, taper, "same"), 1)
        left = np.mean(np.abs(sums[is_known] / weights[is_known] - smooth[is_known]) ** 2)
        if left <= 2 * _noise(line, hop / fs):
            break
    index = np.arange(len(samples))
    phasors = np.interp(index, hop * np.arange(len(smooth)), smooth)
    return np.asarray(samples - (phasors * np.exp(2j * np.pi * line.frequency_hz / fs * index)).real)


def alias(frequency_hz: float, fs: float) -> float:
    """The frequency at which a sinusoid appears once it is sampled."""
    return abs(frequency_hz - fs * round(frequency_hz / fs))


def explanation(line: SteadyLine, fs: float, rate_hz: float | None) -> str:
    """What could make this line, or nothing. `rate_hz` is that of the stimulation, where it is known."""
    of_train = _of_train(line, fs, (rate_hz,) if rate_hz else ())
    return of_train or _mains(line, fs, 2) or _of_train(line, fs, _USUAL_RATES_HZ) or _mains(line, fs, 5)


def _mains(line: SteadyLine, fs: float, harmonics: int) -> str:
    for order in range(1, harmonics + 1):
        for mains_hz in MAINS_HZ:
            if abs(alias(order * mains_hz, fs) - line.frequency_hz) <= order * _MAINS_STRAYS_HZ:
                return f"mains at {mains_hz:g} Hz{_folding(order, mains_hz, fs)}"
    return ""


def _of_train(line: SteadyLine, fs: float, rates_hz: tuple[float, ...]) -> str:
    """A stimulator's clock and a recorder's may differ by a few parts in ten thousand."""
    for rate_hz in rates_hz:
        for order in range(1, 9):
            if abs(alias(order * rate_hz, fs) - line.frequency_hz) <= 0.02 + 3e-4 * order * rate_hz:
                return f"stimulation at {rate_hz:.4g} Hz{_folding(order, rate_hz, fs)}"
        for divisor in (2, 3, 4, 8):
            if abs(rate_hz / divisor - line.frequency_hz) <= 0.03:
                return f"stimulation at {rate_hz:.4g} Hz (a subharmonic, {rate_hz:.4g}/{divisor} Hz)"
    return ""


def _folding(order: int, source_hz: float, fs: float) -> str:
    multiple = f"{order} × " * (order > 1) + f"{source_hz:.4g} Hz"
    if order * source_hz > fs / 2:
        return f" (an alias of {multiple}, sampled at {fs:.6g} Hz)"
    return f" ({multiple})" * (order > 1)
