"""The spectrum of a signal with gaps, and the rhythm that stands out of it.

The background is a power law with a knee, fitted to a Welch spectrum of 0.5 Hz resolution. A peak must be
twice the background and unlikely by chance, and a harmonic yields to its fundamental.

Blinks and other slow artefacts raise shoulders at a few Hz. A peak under 10 dB that is over 6 dB below the
highest is therefore passed over, unless it is a fundamental about as narrow as its harmonic.

The suggested band is twice the peak's width, kept between ±20% and ±40% of its frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from closedloop.core.fourier import detrended
from closedloop.core.percentiles import median
from closedloop.core.spans import bridged
from closedloop.core.values import Flags, Floats

RHYTHMS_HZ = (3.0, 45.0)  # tremor to low gamma
MAINS_HZ = (50.0, 60.0)
FALSE_ALARMS = 0.005  # the chance, were the background known exactly, that noise passes for a peak

_MAX_SEGMENTS = 2000
_SAMPLES_AT_ONCE = 1 << 15  # which stay in the processor's cache
_LONGEST_FOR_BACKGROUND = 2_000_000  # samples
_ARTEFACT_LEVEL = 4.0  # a segment with this many times the usual power at most frequencies is dropped
_SMOOTHING_BINS = (1, 3, 5, 9, 15, 25)
_SHOULDER_DB = 6.0  # what lies this far below a peak does not compete with it
_DIP_DB = 4.0  # by which the spectrum must fall between two rhythms
_CLEAR_DB = 10.0  # a peak this far above the background is no shoulder, however high another is


@dataclass(frozen=True)
class Spectrum:
    """One-sided power density, in the signal's unit squared per Hz."""

    frequencies_hz: Floats
    density: Floats
    averages: float  # the number of independent segments that it is worth


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    width_hz: float  # of the power above the background, at half its height
    height_db: float  # above the background


def welch(samples: Floats, sample_rate_hz: float, highest_hz: float = np.inf) -> Spectrum | None:
    """Average half-overlapping Hann segments of 2 s, or of 1 s where fewer than three of those fit.

    Segments with a gap (NaN) are left out. If most have one, those that miss up to a quarter are
    bridged by straight lines. Segments with a broadband artefact are left out too, and a long
    signal is represented by 2000 segments spread evenly. Returns None if no segment is left.
    """
    samples = np.asarray(samples, dtype=np.float64)
    present = np.isfinite(samples)
    size = 2 * round(sample_rate_hz)
    starts = _segment_starts(present, size)
    if len(starts) < 3:
        size = 2 * round(sample_rate_hz / 2)
        starts = _segment_starts(present, size)
    if not len(starts):
        return None
    frequencies = np.asarray(np.fft.rfftfreq(size, 1 / sample_rate_hz), dtype=np.float64)
    frequencies = frequencies[frequencies <= highest_hz]
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    powers = np.empty((len(starts), len(frequencies)))
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(starts), at_once := max(1, _SAMPLES_AT_ONCE // size)):
            segments = sliding_window_view(samples, size)[starts[first : first + at_once]]
            for row in np.flatnonzero(~np.isfinite(segments).all(axis=1)):
                segments[row] = bridged(segments[row])
            spectra = np.fft.rfft(detrended(segments) * window)
            powers[first : first + at_once] = np.abs(spectra[:, : len(frequencies)]) ** 2
    usable = np.isfinite(powers).all(axis=1)
    if not usable.any():
        return None
    powers, starts = powers[usable], starts[usable]
    calm = _without_artefacts(powers)
    density = 2 * powers[calm].mean(axis=0) / (sample_rate_hz * (window @ window))
    density[:: size // 2] /= 2  # zero and the Nyquist frequency have no mirror image
    # Welch (1967): the powers of Hann segments that overlap by half have a correlation of 1/36.
    overlaps = np.count_nonzero(np.diff(starts[calm]) < size)
    return Spectrum(frequencies, density, float(calm.sum() ** 2 / (calm.sum() + overlaps / 18)))


def find_peak(
    samples: Floats, sample_rate_hz: float, within: tuple[float, float] = RHYTHMS_HZ
) -> Peak | None:
    """Return the rhythm with the most power above the aperiodic background, or None if there is none.

    A peak counts if it is at least twice the background, falls off on both sides, and is unlikely
    by chance at any frequency or width. Mains lines do not count, nor does a shoulder: a peak under
    10 dB that is over 6 dB lower than the highest. A peak at twice or three times the frequency of
    another yields to it, unless that has less than a tenth of its power or is a wider shoulder.
    """
    return next(iter(find_rhythms(samples, sample_rate_hz, within)), None)


def find_rhythms(samples: Floats, sample_rate_hz: float, within: tuple[float, float]) -> list[Peak]:
    """Return the peak of `find_peak`, and then those that lie apart from it and from its harmonics."""
    # Filters against aliasing bend the spectrum above about 0.4 of the sampling rate.
    spectrum = welch(samples, sample_rate_hz, min(max(2 * within[1], RHYTHMS_HZ[1]), 0.42 * sample_rate_hz))
    if spectrum is None or len(spectrum.density) < 10 or not spectrum.density[2:].min() > 0:
        return []
    # Removing each segment's trend takes power from the first two bins.
    frequencies, density = spectrum.frequencies_hz[2:], spectrum.density[2:] / spectrum.density[2:].max()
    density = _without_mains(frequencies, np.maximum(density, 1e-12))  # below that is rounding error
    passed = frequencies <= _passband_edge(frequencies, density)
    frequencies, density = frequencies[passed], density[passed]
    background = _background(frequencies, density, spectrum.averages)
    found = _peaks(frequencies, density, background, spectrum.averages, within)
    if not found:
        return []
    first = _strongest(found, frequencies[1] - frequencies[0])
    ratio, others = _smooth(density / background, 3), []
    for peak, _ in sorted(found, key=lambda each: -each[1]):
        low, high = sorted((first.frequency_hz, peak.frequency_hz))
        between = ratio[(frequencies > low) & (frequencies < high)]
        dip_db = min(first.height_db, peak.height_db) - 10 * np.log10(between.min(initial=np.inf))
        is_harmonic = abs(high / low - round(high / low)) <= 0.06 * round(high / low)
        if dip_db >= _DIP_DB and high > 1.3 * low and not is_harmonic:
            others.append(peak)
    return [first, *others]


def _strongest(found: list[tuple[Peak, float]], tolerance_hz: float) -> Peak:
    least_db = min(max(each.height_db for each, _ in found) - _SHOULDER_DB, _CLEAR_DB)
    peak, power = max((each for each in found if each[0].height_db >= least_db), key=lambda each: each[1])
    width_hz = min(
        each.width_hz for each, _ in found if abs(each.frequency_hz - peak.frequency_hz) <= peak.width_hz / 2
    )
    for other, other_power in sorted(found, key=lambda each: each[0].frequency_hz):
        # A fundamental may be low, as the background is higher there, but is no wider than its harmonic.
        if other.height_db < least_db and other.width_hz > width_hz + tolerance_hz / 2:
            continue
        offset_hz = min(abs(peak.frequency_hz - n * other.frequency_hz) for n in (2, 3))
        if offset_hz <= tolerance_hz + 0.03 * peak.frequency_hz and other_power >= power / 10:
            return other
    return peak


def aperiodic(samples: Floats, sample_rate_hz: float, highest_hz: float) -> Spectrum | None:
    """The spectrum without its rhythms, at frequencies a sixth of an octave apart.

    To well above `highest_hz` it is the background that `find_peak` fits, and then the spectrum's own level.
    """
    spectrum = welch(samples[:_LONGEST_FOR_BACKGROUND], sample_rate_hz)
    if spectrum is None or len(spectrum.density) < 12 or not spectrum.density[2:].max() > 0:
        return None
    frequencies, top = spectrum.frequencies_hz[2:], spectrum.density[2:].max()
    density = np.maximum(spectrum.density[2:] / top, 1e-12)
    fitted = frequencies <= max(
        min(max(2 * highest_hz, RHYTHMS_HZ[1]), 0.42 * sample_rate_hz), frequencies[9]
    )
    clean = _without_mains(frequencies[fitted], density[fitted])
    fitted &= frequencies <= max(_passband_edge(frequencies[fitted], clean), 1.2 * highest_hz, frequencies[9])
    density[fitted] = _background(frequencies[fitted], clean[: fitted.sum()], spectrum.averages)
    groups = np.split(
        np.arange(len(density)), np.flatnonzero(np.diff(np.floor(6 * np.log2(frequencies)))) + 1
    )
    middles_hz = np.array([frequencies[each].mean() for each in groups])
    levels = np.array([top * np.median(density[each]) for each in groups])
    return Spectrum(
        np.append(middles_hz, 0.51 * sample_rate_hz), np.append(levels, levels[-1]), spectrum.averages
    )


def band_around(peak: Peak, sample_rate_hz: float) -> tuple[float, float]:
    """Return a band for a phase estimator, centred on the peak and rounded to 0.1 Hz.

    It is twice the peak's width, but at least ±20% of its frequency, since a narrower filter lags
    behind bursts, and at most ±40%, which keeps out the second harmonic and slow drift.
    """
    half_hz = min(max(peak.width_hz, 0.2 * peak.frequency_hz), 0.4 * peak.frequency_hz)
    half_hz = min(half_hz, 0.49 * sample_rate_hz - peak.frequency_hz)
    return round(peak.frequency_hz - half_hz, 1), round(peak.frequency_hz + half_hz, 1)


def _segment_starts(present: Flags, size: int) -> NDArray[np.intp]:
    if not 4 <= size <= len(present):
        return np.empty(0, dtype=np.intp)
    half = size // 2
    missing = half - present[: len(present) // half * half].reshape(-1, half).sum(axis=1)
    missing = missing[:-1] + missing[1:]
    whole, nearly = np.flatnonzero(missing == 0), np.flatnonzero(missing <= size / 4)
    chosen = whole if 2 * len(whole) >= len(nearly) else nearly
    return half * chosen[:: max(1, -(-len(chosen) // _MAX_SEGMENTS))]


def _without_artefacts(powers: Floats) -> Flags:
    usual = median(powers.T)
    calm: Flags = np.mean(powers > _ARTEFACT_LEVEL * usual, axis=1) <= 0.5
    return calm if 2 * calm.sum() > len(calm) else np.ones_like(calm)


def _without_mains(frequencies: Floats, density: Floats) -> Floats:
    """Bridge the main lobe of the window around each mains frequency and its harmonics."""
    lobe_hz = 2.5 * (frequencies[1] - frequencies[0])
    clean = np.ones(len(frequencies), dtype=bool)
    for mains_hz in MAINS_HZ:
        clean &= np.abs(frequencies - mains_hz * np.maximum(1, np.round(frequencies / mains_hz))) > lobe_hz
    return np.asarray(np.exp(np.interp(frequencies, frequencies[clean], np.log(density[clean]))))


def _passband_edge(frequencies: Floats, density: Floats) -> float:
    """Return where a low-pass filter sets in, whose shoulder would otherwise look like a peak.

    There the spectrum falls tenfold within two thirds of an octave, faster than 1/f⁴, stays down,
    and goes on to fall a hundredfold, where the flank of a rhythm would land on the background.
    """
    smooth = _smooth(density, 5)
    for edge_hz in frequencies[(frequencies >= 15) & (1.15 * frequencies < frequencies[-1])]:
        relative = frequencies / edge_hz
        near, above = density[(relative > 0.3) & (relative < 0.9)], smooth[relative > 1.1]
        if 2 * np.count_nonzero(near > 100 * above.min()) < len(near):  # which spares most the percentiles
            continue
        far = density[(relative > 0.1) & (relative < 0.4)]
        below = min(np.percentile(near, 25), np.median(far))  # `near` may lie on a broad peak
        cliff = np.median(smooth[(relative > 1.1) & (relative < 1.35)])
        if cliff < below / 10 and above.max() < below / 2 and above.min() < below / 100:
            return float(edge_hz)
    return float(frequencies[-1])


def _background(frequencies: Floats, density: Floats, averages: float) -> Floats:
    """Fit a / (k^χ + f^χ) + c, a power law with a knee on a white floor, to what is not a peak."""
    from scipy.optimize import least_squares
    from scipy.special import digamma, expit, polygamma

    x = np.log(frequencies)
    y = np.log(density) + np.log(averages) - digamma(averages)  # the mean of a logarithm is biased low
    scatter = max(0.1, float(np.sqrt(polygamma(1, averages))))

    def model(parameters: Floats) -> Floats:
        level, exponent, knee, floor = parameters
        return np.asarray(np.logaddexp(level - np.logaddexp(0, exponent * (x - knee)), floor))

    def misfit(parameters: Floats, kept: Flags) -> Floats:
        return np.asarray(model(parameters) - y)[kept]

    def slopes(parameters: Floats, kept: Flags) -> Floats:
        _, exponent, knee, floor = parameters
        of_floor, falling = np.exp(floor - model(parameters)), expit(exponent * (x - knee))
        by_power_law = (1 - of_floor) * [np.ones(len(x)), (knee - x) * falling, exponent * falling]
        return np.vstack([by_power_law, of_floor]).T[kept]

    slope, intercept = np.polyfit(x, y, 1)
    bounds = ([-60, 0, x[0] - 3, -60], [30, 8, x[-1], 10])
    start = [intercept + slope * x[0], max(0.1, -slope), x[0], np.percentile(y, 10) - 1]
    parameters: Floats = np.clip(start, *bounds)
    kept = np.ones(len(x), dtype=bool)
    for _ in range(4):
        parameters = least_squares(
            misfit, parameters, slopes, bounds, loss="soft_l1", f_scale=scatter, args=(kept,), ftol=1e-4
        ).x
        raised = _smooth(y - model(parameters), 3) > 1.5 * scatter
        outside = _smooth(raised.astype(np.float64), 3) == 0
        outside[: np.argmax(outside)] = True  # what never comes down on the low side is not a peak
        if outside.sum() < max(6, len(x) // 3) or (outside == kept).all():
            break
        kept = outside
    return np.exp(model(parameters))


def _smooth(values: Floats, bins: int) -> Floats:
    padded = np.pad(values, bins // 2, mode="reflect")
    return np.asarray(np.convolve(padded, np.ones(bins) / bins, mode="valid"), dtype=np.float64)


def _peaks(
    frequencies: Floats, density: Floats, background: Floats, averages: float, within: tuple[float, float]
) -> list[tuple[Peak, float]]:
    """Return each convincing peak with its power above the background."""
    from scipy.signal import find_peaks
    from scipy.special import gammainccinv

    step_hz = float(frequencies[1] - frequencies[0])
    tests = max(1.0, (min(within[1], frequencies[-1]) - within[0]) / step_hz) * len(_SMOOTHING_BINS) / 2
    ratio = density / background
    found: list[tuple[Peak, float]] = []
    for bins in _SMOOTHING_BINS:
        # Noise gives a gamma-distributed ratio. Hann bins correlate by 4/9 with the next, 1/36 beyond.
        shape = averages * bins**2 / (bins + (bins - 1) * 8 / 9 + max(0, bins - 2) / 18)
        threshold = max(2.0, gammainccinv(shape, FALSE_ALARMS / tests) / shape)
        smooth = _smooth(ratio, bins)
        tops, properties = find_peaks(smooth, height=threshold, prominence=0)
        for top, prominence in zip(tops, properties["prominences"], strict=True):
            if prominence < (smooth[top] - 1) / 2:
                continue
            low, high = _extent(smooth - 1, top)
            excess = np.maximum(density - background, 0)
            height = _smooth(ratio, min(bins, 3))[low:high].max()
            peak = _describe(frequencies, excess, low, high, float(10 * np.log10(height)))
            # Wide smoothing can join a peak to other power, such as that of blinks, which draws the centre
            # off it. It also joins the bumps of one broad, noisy peak, but then no bump stands alone.
            is_merged = any(
                frequencies[low] <= finer.frequency_hz <= frequencies[high - 1]
                and abs(finer.frequency_hz - peak.frequency_hz) > finer.width_hz / 2
                and _stands_alone(finer, frequencies[low:high], ratio[low:high])
                for finer, _ in found
            )
            if within[0] <= peak.frequency_hz <= within[1] and not is_merged:
                found.append((peak, float(excess[max(0, low - 1) : high + 1].sum())))
    return found


def _stands_alone(peak: Peak, frequencies: Floats, ratio: Floats) -> bool:
    """Tell whether the spectrum's `ratio` to the background is mostly well below the peak's away from it."""
    away = np.abs(frequencies - peak.frequency_hz) > peak.width_hz
    return bool(away.any() and 10 * np.log10(np.median(ratio[away])) < peak.height_db - _SHOULDER_DB)


def _extent(excess: Floats, top: int) -> tuple[int, int]:
    """Return the first bin above half the height at `top`, and the one after the last."""
    below = np.flatnonzero(excess < excess[top] / 2)
    return int(below[below < top].max(initial=-1)) + 1, int(below[below > top].min(initial=len(excess)))


def _describe(frequencies: Floats, excess: Floats, low: int, high: int, height_db: float) -> Peak:
    """Locate a peak by the centre of its squared power, which is steadier than its highest bin.

    (Σp)² / Σp² is 1.5 times the width at half height of a Gaussian peak.
    """
    around = slice(max(0, low - 1), high + 1)
    power = excess[around] + 1e-100
    step_hz = frequencies[1] - frequencies[0]
    width_hz = step_hz * power.sum() ** 2 / (power @ power) / 1.5
    return Peak(float(frequencies[around] @ power**2 / (power @ power)), float(width_hz), height_db)
