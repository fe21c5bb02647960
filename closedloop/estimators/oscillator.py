"""What the three measuring oscillators of Rosenblum et al. (2021) share.

Each is driven by the prefiltered signal and tunes itself to the signal's frequency ν:

    ν → ν + K (νe − ν)

twenty times a cycle, where νe is the slope of a straight line fitted to the recent phases. Whatever
depends on ν is tabulated over the band, so retuning only picks another row. Inside the kernels time
counts in samples, and frequency in radians per sample.
"""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.kernels import TAU, Struct, kernel, struct, vector_kernel, wrap
from closedloop.core.settings import SettingError
from closedloop.core.values import Floats
from closedloop.estimators.base import Estimator, EstimatorSettings
from closedloop.estimators.prefilter import Design, Prefilter

UPDATES_PER_CYCLE = 20
_LONGEST_FIT = 128  # updates: four cycles, each of up to 30 where the interval rounds down to one sample
_ROW_SPACING = 5e-4  # of the frequency; worth 0.1° on the resonant oscillator
_MOST_ROWS = 4096


class OscillatorSettings(EstimatorSettings):
    frequency_hz: float | None = None
    """The frequency to start from. Default: the middle of the band."""
    adaptation_gain: float = Field(0.05, ge=0, le=1)
    """How fast the frequency adapts (K in Rosenblum et al. 2021). It is the share of the frequency error that
    each update removes, with 20 updates in a cycle. 0 fixes the frequency."""
    adaptation_cycles: float = Field(1.0, ge=0.5, le=4)
    """The stretch of past phases to which the frequency is fitted."""
    prefilter: Design = "none"
    """The band-pass filter before the oscillator. `fir` is the paper's."""
    prefilter_order: int = Field(1, ge=1, le=4)
    """The order of a `butterworth` prefilter."""
    correct_prefilter: bool = True
    """Correct for the gain and the phase shift of the prefilter and the detrending at the current frequency.
    Without it the output describes the filtered signal, as in the paper."""
    detrend_cycles: float | None = Field(None, ge=0, le=100)
    """Subtract the mean of this many past cycles; 0 does not. Default: 2 without a prefilter, else 0."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = (0, math.inf) if self.finds_band else self.band_hz
        if self.frequency_hz is not None and not low <= self.frequency_hz <= high:
            raise SettingError(
                "frequency_hz", f"{self.frequency_hz:g} Hz is outside the band. Give {low:g} to {high:g} Hz."
            )
        if self.detrend_cycles and self.detrend_cycles < 1:
            raise SettingError(
                "detrend_cycles", "less than a cycle removes the rhythm. Give 0, or 1 or more."
            )
        return self


class MeasuringOscillator(Estimator):
    """A subclass tabulates its own weights with `tabulate`, and calls `adapt` from its kernel."""

    _not_state = "_rows", "_table", "_fresh_tuner"

    def __init__(self, settings: OscillatorSettings, fs: float, horizon: float) -> None:
        super().__init__(settings, fs, horizon)
        start_hz = settings.frequency_hz or sum(self.band) / 2
        detrend_cycles = settings.detrend_cycles
        if detrend_cycles is None:
            detrend_cycles = 2 if settings.prefilter == "none" else 0
        self._prefilter = Prefilter(
            settings.prefilter, settings.prefilter_order, detrend_cycles / start_hz, self.band, self.fs
        )
        self._corrects_prefilter = settings.correct_prefilter
        self._start = TAU * start_hz / self.fs
        self._rows = _frequency_rows(self._start, TAU * np.array(self.band) / self.fs, settings)
        self._fresh_tuner = _tuner(self._start, self._rows, self.fs, settings)

    def restart(self) -> None:
        self._prefilter.reset()
        self._tuner = self._fresh_tuner.copy()

    def settle_after(self, decay_per_sample: float) -> float:
        """Seconds until the prefilter, and a transient that decays at this rate, have died away."""
        return self._prefilter.settle_s + 4 / (decay_per_sample * self.fs)

    def tabulate(self, **columns: Any) -> Struct:
        """A row per frequency: `columns`, and the `correction` of a reading, also in polar form."""
        correction = np.exp(1j * self._rows * self.horizon * self.fs)
        if self._corrects_prefilter:
            correction /= self._prefilter.response(self._rows)
        columns |= {"correction": correction, "gain": np.abs(correction), "advance": np.angle(correction)}
        table = np.repeat(struct(**{name: column[0] for name, column in columns.items()}), len(self._rows))
        for name, column in columns.items():
            table[name] = column
        return table


def _frequency_rows(start: float, band: Floats, settings: OscillatorSettings) -> Floats:
    spacing = max(_ROW_SPACING * band[0], (band[1] - band[0]) / _MOST_ROWS)
    below, above = np.trunc((band - start) / spacing) if settings.adaptation_gain else (0, 0)
    return np.asarray(start + spacing * np.arange(below, above + 1))


def _tuner(start: float, rows: Floats, fs: float, settings: OscillatorSettings) -> Struct:
    period = TAU / start
    interval = max(1, int(period / UPDATES_PER_CYCLE + 0.5 + 1e-9))
    span = max(1, round(settings.adaptation_cycles * period / interval))
    # The least-squares slope of the phases is a parabolically weighted mean of their increments.
    weights = np.zeros(_LONGEST_FIT)
    weights[:span] = np.arange(1, span + 1) * np.arange(span, 0, -1)
    return struct(
        frequency=start,
        row=int(np.argmin(np.abs(rows - start))),
        lowest=rows[0],
        highest=rows[-1],
        rows_per_radian=(len(rows) - 1) / (np.ptp(rows) or math.inf),
        to_hz=fs / TAU,
        gain=1 - (1 - settings.adaptation_gain) ** (UPDATES_PER_CYCLE * interval / period),
        interval=interval,
        countdown=interval,
        updates_to_skip=2 * span,  # the first phases are the oscillator's own transient
        last_phase=0.0,
        span=span,
        cursor=0,
        weights=weights / (weights.sum() * interval),
        increments=np.zeros(2 * _LONGEST_FIT),
    )


@kernel
def is_due(tuner: Any) -> bool:
    """Count a sample, and say whether its phase is to go to `adapt`."""
    tuner.countdown = tuner.countdown - 1 if tuner.countdown else tuner.interval - 1
    return bool(tuner.countdown == 0)


@vector_kernel
def adapt(tuner: Any, phase: float) -> None:
    """Retune, given the oscillator's phase."""
    expected = tuner.frequency * tuner.interval
    gained = expected + wrap(phase - tuner.last_phase - expected)
    tuner.last_phase = phase
    slope = 0.0
    for j in range(tuner.span - 1):
        slope += tuner.weights[j] * tuner.increments[np.uint64(tuner.cursor + 1 + j)]
    slope += tuner.weights[tuner.span - 1] * gained  # last, so that the sum need not wait for the phase
    # Each increment is stored twice, so that the newest ones always lie side by side.
    tuner.increments[tuner.cursor] = tuner.increments[tuner.cursor + tuner.span] = gained
    tuner.cursor = tuner.cursor + 1 if tuner.cursor + 1 < tuner.span else 0
    if tuner.updates_to_skip > 0:
        tuner.updates_to_skip -= 1
        return
    wanted = tuner.frequency + tuner.gain * (slope - tuner.frequency)
    if not math.isnan(wanted):  # an overflow must not become a row number
        tuner.frequency = min(max(wanted, tuner.lowest), tuner.highest)
        tuner.row = int((tuner.frequency - tuner.lowest) * tuner.rows_per_radian + 0.5)
