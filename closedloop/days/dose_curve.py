"""How the device's band power changes with the current, and how sure that is."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import stats

from closedloop.core.settings import SettingError
from closedloop.core.values import Floats
from closedloop.sources.fitted.responses import Response, TrainResponse
from closedloop.sources.fitted.train_effect import dose_curve

PLAUSIBLE_CURVES = 24

_ASSUMED_DEPTHS = 0.1, 1.9  # the range of the factor on an assumed curve's decibels
_ASSUMED_CURRENT_SD = 0.35  # of the logarithm of the factor on its currents
_USUAL = TrainResponse()

Change = Annotated[float, Field(ge=-120, le=20)]


class DoseCurveSettings(Response):
    """The default is the mean of ten patients (Feldmann et al. 2022)."""

    current_ma: list[float] = Field([0.5, 1.0, 1.5, 2.0, 2.5], min_length=1, max_length=100)
    """The currents at which the dose-response curve is given, in rising order. The curve runs in straight
    lines from zero through these, and is then flat."""
    change_db: list[Change] = Field([-0.2, -2.8, -4.5, -5.7, -5.9], min_length=1, max_length=100)
    """The change in band power at each of those currents, relative to no current. A fall is negative."""
    pulse_width_us: float = Field(60.0, ge=1, le=100_000)
    """The width of the pulses for which the curve holds. At another width it follows the charge."""
    onset_s: float = Field(_USUAL.onset_s, ge=0.001, le=1e5)
    """The time constant with which the effect sets in."""
    washout_s: float = Field(_USUAL.washout_s, ge=0.001, le=1e5)
    """The time constant with which it fades."""
    plausible_db: list[list[Change]] = Field([], max_length=200)
    """Written by a fit: other curves that the titration allows. The intervals range over them."""
    measured: list[list[float]] = Field([], max_length=300)
    """Written by a fit: each current that was tried, and the change at it."""
    onset_interval_s: list[float] | None = Field(None, min_length=2, max_length=2)
    """Written by a fit whose titration shows the onset."""
    washout_interval_s: list[float] | None = Field(None, min_length=2, max_length=2)
    """The same for the washout."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if any(low >= high for low, high in pairwise([0.0, *self.current_ma])):
            raise SettingError("current_ma", "give rising currents above 0.")
        if len(self.change_db) != len(self.current_ma):
            raise SettingError("change_db", f"give {len(self.current_ma)} values, as in current_ma.")
        if min(self.change_db) < 0 < max(self.change_db):
            raise SettingError("change_db", "give changes that all fall (0 or less), or that all rise.")
        if any(len(each) != 2 for each in self.measured):
            raise SettingError("measured", "give pairs of a current and a change.")
        if self.origin == "fitted" and any(len(each) != len(self.current_ma) for each in self.plausible_db):
            raise SettingError("plausible_db", f"give curves of {len(self.current_ma)} values.")
        return self

    def response(self) -> TrainResponse:
        """The curve as the engine's patients have it."""
        return self._response(np.array(self.current_ma), np.array(self.change_db))

    def plausible(self) -> list[TrainResponse]:
        """The fit's other curves. An assumed curve is made shallower and deeper, and earlier and later."""
        currents_ma, changes_db = np.array(self.current_ma), np.array(self.change_db)
        if self.origin == "fitted" and self.plausible_db:
            return [self._response(currents_ma, np.array(each)) for each in self.plausible_db]
        shares = (np.arange(PLAUSIBLE_CURVES) + 0.5) / PLAUSIBLE_CURVES
        depths = np.interp(shares, (0, 1), _ASSUMED_DEPTHS)
        # Taking every seventh pairs the two factors evenly, with no random numbers.
        factors = np.exp(
            _ASSUMED_CURRENT_SD * stats.norm.ppf(shares[7 * np.arange(len(shares)) % len(shares)])
        )
        return [self._response(f * currents_ma, d * changes_db) for d, f in zip(depths, factors, strict=True)]

    def _response(self, currents_ma: Floats, changes_db: Floats) -> TrainResponse:
        deepest = float(changes_db[np.abs(changes_db).argmax()])
        depth_db = min(max(-deepest, -20.0), 120.0)
        return TrainResponse(
            depth_db=depth_db,
            background_db=depth_db,
            dose_uc=(currents_ma * self.pulse_width_us / 1000).tolist(),
            dose_share=(changes_db / (deepest or 1)).clip(0, 1).tolist(),
            onset_s=self.onset_s,
            washout_s=self.washout_s,
        )


def settled_db(response: TrainResponse, currents_ma: Floats, pulse_width_us: float) -> Floats:
    """The change in power under currents that have long been on."""
    return np.asarray(
        -response.depth_db * np.interp(currents_ma * pulse_width_us / 1000, *dose_curve(response))
    )
