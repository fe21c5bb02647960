"""How much weaker the rhythm was than in the sham."""

import math
from typing import Any, TypedDict

import numpy as np
from scipy import fft, ndimage

from closedloop.analysis.jackknife import Interval, Jackknife
from closedloop.core.documents import Number
from closedloop.core.fourier import lowest_bins
from closedloop.core.spans import bridged
from closedloop.core.traces import Series, Traces
from closedloop.core.values import Floats

SETTLED_SHARE = 0.9  # of the settled decibels, at which a run counts as having reached them

REACH = 6  # times the band's upper edge: enough for the skirts of a band twice as high
_SETTLING_CYCLES = 10  # the window in which that is judged


class Settling(TypedDict):
    settled_db: Number
    settled_interval_db: Interval
    settling_s: Number


class SuppressionMetrics(Settling):
    band_power_db: Number
    band_power_interval_db: Interval
    amplitude_percent: Number
    amplitude_interval_percent: Interval
    envelope_percent: Number


class Periodogram:
    """Of a signal in which every moment weighs the same. A gap is bridged, and so has no power in a band."""

    def __init__(self, samples: Series, fs: float, highest_hz: float) -> None:
        self._count, self._known = len(samples), np.count_nonzero(np.isfinite(samples))
        self._fs, self._length = fs, fft.next_fast_len(2 * max(1, len(samples)), real=True)
        filled = bridged(np.asarray(samples, np.float64)) if self._known else np.zeros(1)
        centred = filled - filled.mean()
        self.variance = float(np.einsum("i,i", centred, centred)) / len(centred)
        self._spectrum = lowest_bins(centred, self._length, math.ceil(highest_hz * self._length / fs))

    def power(self, band: tuple[float, float]) -> float:
        """The variance within the band."""
        inside = self._inside(band)
        total = 2 * float(np.sum(inside.real**2 + inside.imag**2))
        return total / (self._length * self._known) if self._known else math.nan

    def envelope(self, band: tuple[float, float]) -> tuple[Floats, Floats]:
        """Times from the first sample, and the band's envelope at them."""
        return self._envelope(self._inside(band))

    def mean_amplitude(self, band: tuple[float, float]) -> float:
        """That of the Hilbert reference, whose band-pass has soft edges."""
        (low, high), inside = band, self._inside((0, 3 * band[1]))
        frequencies_hz = (np.arange(len(inside)) + 1e-9) * self._fs / self._length
        detuning = (frequencies_hz - low * high / frequencies_hz) / (high - low)
        gain = 1 / (1 + np.square(detuning**2))  # any power but 2 is slow
        return float(self._envelope(gain * inside)[1].mean())

    def _envelope(self, inside: Any) -> tuple[Floats, Floats]:
        points = fft.next_fast_len(2 * len(inside) + 1)
        times_s = np.arange(points) * (self._length / self._fs / points)
        within = times_s < self._count / self._fs
        return times_s[within], np.abs(fft.ifft(inside, points))[within] * (2 * points / self._length)

    def _inside(self, band: tuple[float, float]) -> Any:
        low, high = (math.ceil(edge * self._length / self._fs) for edge in band)
        return self._spectrum[low:high]


def band_power(samples: Series, fs: float, band: tuple[float, float]) -> float:
    return Periodogram(samples, fs, band[1]).power(band)


class Contrast:
    """A run and its sham from a step on. Positive means weaker than the sham."""

    def __init__(self, traces: Traces, first_step: int, highest_hz: float) -> None:
        assert traces.sham_signal is not None
        self.start_s = first_step / traces.step_rate_hz
        self.run, self.sham = (
            Periodogram(series[first_step:], traces.step_rate_hz, highest_hz)
            for series in (traces.signal, traces.sham_signal)
        )
        self._percents: dict[tuple[float, float], float] = {}

    def decibels(self, band: tuple[float, float]) -> float:
        power, sham_power = self.run.power(band), self.sham.power(band)
        return 10 * math.log10(sham_power / power) if power > 0 and sham_power > 0 else math.nan

    def envelopes(self, band: tuple[float, float]) -> tuple[Floats, Floats, Floats]:
        """The times within the run, the run's envelope and the sham's."""
        (times_s, run), (_, sham) = self.run.envelope(band), self.sham.envelope(band)
        return self.start_s + times_s, run, sham

    def percent(self, band: tuple[float, float]) -> float:
        if band not in self._percents:  # a metric and a warning both ask
            run, sham = self.run.mean_amplitude(band), self.sham.mean_amplitude(band)
            self._percents[band] = float(_percent(run, sham)) if sham else math.nan
        return self._percents[band]

    def interval_db(self, name: str, band: tuple[float, float], jackknife: Jackknife) -> Interval:
        times_s, run, sham = self.envelopes(band)
        sums = jackknife.sums(times_s, run**2, sham**2)
        # The envelopes leave out what rings beyond the ends, so they are scaled to the periodograms' powers.
        with np.errstate(divide="ignore", invalid="ignore"):
            sums *= np.array([[self.run.power(band)], [self.sham.power(band)]]) / sums.sum(
                axis=1, keepdims=True
            )
        return jackknife.interval(name, sums, lambda run, sham: 10 * np.log10(sham / run))


def suppression(
    traces: Traces, scored: Contrast | None, band: tuple[float, float], start_s: float, jackknife: Jackknife
) -> SuppressionMetrics:
    """`start_s` is the end of the baseline. All is None where there is no sham, or no rhythm in it."""
    found: SuppressionMetrics = {
        "band_power_db": None,
        "band_power_interval_db": None,
        "amplitude_percent": None,
        "amplitude_interval_percent": None,
        "envelope_percent": None,
        "settled_db": None,
        "settled_interval_db": None,
        "settling_s": None,
    }
    if scored is None or traces.sham_amplitude is None:
        return found
    fs, edges = traces.step_rate_hz, np.round(jackknife.edges_s * traces.step_rate_hz).astype(np.intp)
    edges[0], edges[-1] = round(scored.start_s * fs), len(traces.signal)
    sums = np.array(
        [
            [np.nansum(part, dtype=np.float64) for part in np.split(series, edges)[1:-1]]
            for series in (traces.true_amplitude, traces.sham_amplitude)
        ]
    )
    found["band_power_db"] = scored.decibels(band)
    found["band_power_interval_db"] = scored.interval_db("suppression.band_power_db", band, jackknife)
    found["envelope_percent"] = scored.percent(band)
    if sums[1].any():
        found["amplitude_percent"] = _percent(*sums.sum(axis=1))
        found["amplitude_interval_percent"] = jackknife.interval(
            "suppression.amplitude_percent", sums, _percent, (-math.inf, 100)
        )
    return {**found, **_settled(traces, scored, band, start_s, jackknife)}


def _percent(run: Any, sham: Any) -> Any:
    return 100 * (1 - run / sham)


def _settled(
    traces: Traces, scored: Contrast, band: tuple[float, float], start_s: float, jackknife: Jackknife
) -> Settling:
    """Over the later half of the time after the baseline, and how long the run took to get there."""
    fs, end_s = traces.step_rate_hz, jackknife.edges_s[-1]
    late = Contrast(traces, round(max(scored.start_s, (start_s + end_s) / 2) * fs), band[1])
    late_blocks, name = Jackknife(late.start_s, end_s, band[0]), "suppression.settled_db"
    decibels, interval = late.decibels(band), late.interval_db(name, band, late_blocks)
    jackknife.replicates |= late_blocks.replicates
    settling_s = math.nan
    if interval and interval[0] * interval[1] > 0:
        whole = (
            scored
            if scored.start_s < start_s + 1 / fs
            else Contrast(traces, math.ceil(start_s * fs), band[1])
        )
        times_s, run, sham = whole.envelopes(band)
        window = max(1, round(_SETTLING_CYCLES * 2 / sum(band) / (times_s[1] - times_s[0])))
        run, sham = (ndimage.uniform_filter1d(each**2, window) for each in (run, sham))
        reached = np.flatnonzero(
            np.sign(decibels) * (sham - run * 10 ** (SETTLED_SHARE * decibels / 10)) >= 0
        )
        settling_s = max(0, times_s[reached[0]] - start_s) if len(reached) else math.nan
    return {"settled_db": decibels, "settled_interval_db": interval, "settling_s": settling_s}
