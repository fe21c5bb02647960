"""The Percept's band power as its detector gets it: in averages that do not overlap."""

import math

import numpy as np

from closedloop.core import device_power
from closedloop.core.device_power import Detector
from closedloop.core.settings import SettingError
from closedloop.core.timing import Ticks
from closedloop.core.values import Floats

_LEAST_AVERAGES = 5  # for a percentile


class PowerAverages:
    """A window with a missing sample is left out of its average. An average with no window is skipped."""

    _not_state = ("_baseline",)

    def __init__(
        self, detector: Detector, centre_hz: float, averaging_ms: float, sample_rate_hz: float
    ) -> None:
        if device_power.band_hz(centre_hz)[1] >= sample_rate_hz / 2:
            raise SettingError(
                "policy.centre_hz",
                f"a band around {centre_hz:g} Hz is not below the Nyquist frequency "
                f"({sample_rate_hz / 2:g} Hz). Lower it, or raise amplifier.sample_rate_hz.",
            )
        self._centre_hz, self._window_s, self._ticks = centre_hz, detector.window_s, Ticks(sample_rate_hz)
        self._hop, self._windows = detector.hop(sample_rate_hz), detector.windows_in(averaging_ms)
        self._stride = self._windows * self._hop  # the samples from one average to the next
        self._span = device_power.window_samples(sample_rate_hz, self._window_s) + self._stride - self._hop
        self.interval_s = self._stride / sample_rate_hz
        self._unused, self._first = np.empty(0), 0  # the samples from number `_first` on
        self._due: list[tuple[int, float]] = []  # averages, each with the time of its last sample
        self._baseline: list[float] = []

    @property
    def next_ns(self) -> int:
        return self._due[0][0] if self._due else self._end_ns(0)

    def listen(self, samples: Floats) -> None:
        self._unused = np.concatenate([self._unused, samples])
        if (count := (len(self._unused) - self._span) // self._stride + 1) <= 0:
            return
        used = self._unused[: self._span + (count - 1) * self._stride]
        powers = device_power.window_powers(
            used, self._centre_hz, self._hop, self._ticks.rate_hz, self._window_s
        )
        for number, windows in enumerate(powers.reshape(count, self._windows).tolist()):
            if known := [power for power in windows if math.isfinite(power)]:
                self._due.append((self._end_ns(number), sum(known) / len(known)))
        self._unused, self._first = self._unused[count * self._stride :], self._first + count * self._stride

    def take(self, time_ns: int) -> list[float]:
        """The averages that have ended by this device time, and have not been taken yet."""
        ended = [power for end_ns, power in self._due if end_ns <= time_ns]
        del self._due[: len(ended)]
        return ended

    def end_baseline(self) -> None:
        self._baseline, self._due = [power for _, power in self._due], []

    def threshold(self, fixed: float | None, percentile: float | None, default_percentile: float) -> float:
        if fixed is not None:
            return fixed
        if len(self._baseline) < _LEAST_AVERAGES:
            raise SettingError(
                "baseline_s",
                f"the baseline gave {len(self._baseline)} averages of the band power, and a percentile needs "
                f"{_LEAST_AVERAGES}. Lengthen it, or give the policy thresholds in the device's units.",
            )
        return float(np.percentile(self._baseline, default_percentile if percentile is None else percentile))

    def _end_ns(self, number: int) -> int:
        return self._ticks.time_ns(self._first + number * self._stride + self._span - 1)
