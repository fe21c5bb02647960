"""A fit's check of itself: each half of the session's pulses predicts the other's stimulus-triggered average.

The baseline is the plain average of the half that was fitted. The kick, its delay and the wave come from that
half alone. The oscillator and the artefact are those of the whole session.
"""

from dataclasses import dataclass

import numpy as np

from closedloop.core.values import Floats
from closedloop.fitting.response import FittedResponse
from closedloop.fitting.variants import Variants

SLACK = 0.1  # by which the patient's R² may fall short of the plain average's


@dataclass(frozen=True)
class Averages:
    """Each has a row for the first half of the pulses and one for the second, against `lags_ms`. The
    patient's row is the prediction for that half, from the other."""

    lags_ms: Floats
    real: Floats
    patient: Floats

    @property
    def patient_r2(self) -> float:
        return self._r_squared(self.patient)

    @property
    def plain_r2(self) -> float:
        return self._r_squared(self.real[::-1])

    def _r_squared(self, predicted: Floats) -> float:
        """Over both halves, with each curve less its mean."""
        return float(1 - np.var(self.real - predicted, axis=1).sum() / np.var(self.real, axis=1).sum())


@dataclass(frozen=True)
class HeldOut:
    """`band` is None where pulses kept step with the rhythm. Their plain average would only show the rhythm
    at which they were aimed, so `wide` is then that of the errors of a forecast that knows of no pulse."""

    wide: Averages
    band: Averages | None

    @property
    def passes(self) -> bool:
        """It must be about as good as the plain average where it counts, and explain something somewhere."""
        judged = self.band or self.wide
        return (
            judged.patient_r2 >= judged.plain_r2 - SLACK and max(judged.patient_r2, self.wide.patient_r2) > 0
        )


def check(variants: Variants, response: FittedResponse, band_hz: tuple[float, float]) -> HeldOut:
    observed = variants.observed
    middle = len(observed.at) // 2
    halves, lags_ms = (slice(middle), slice(middle, None)), 1000 * observed.lags / observed.rate_hz

    def averages(real: Floats, predicted: list[Floats], unit: float) -> Averages:
        rows = [
            [observed.average(each, observed.lags, half) for each in (real, series)]
            for half, series in zip(halves, predicted[::-1], strict=True)
        ]
        return Averages(lags_ms, *(unit * np.swapaxes(rows, 0, 1)))

    if not response.evoked:
        errors, predicted = response.forecast_errors
        return HeldOut(averages(errors, predicted, 1), None)
    real = observed.samples - observed.tails @ variants.tails
    predicted = [variants.mean_signal(each) + 0 * real for each in variants.of_halves()]
    wide, band = (
        averages(
            observed.filtered(real, edges_hz),
            [observed.filtered(each, edges_hz) for each in predicted],
            observed.amplitude,
        )
        for edges_hz in (
            (observed.peak_hz / 10, min(2.5 * observed.peak_hz, 0.45 * observed.rate_hz)),
            band_hz,
        )
    )
    return HeldOut(wide, band)
