"""Points of a Timeline whose power is far beyond the rest, as from movement."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from closedloop.core.values import Flags, Floats

_LEAST_DB = 10.0
_SPREADS = 5.0
_SD_PER_MAD = 1.4826
_NEIGHBOURS = 9  # on either side: an hour and a half
_LEAST_POINTS = 5  # for the median of an hour of the day


def find_outliers(power: Floats, hour: Floats) -> Flags:
    """Flag the points beyond the highest or the lowest hour of the daily profile, by a wide margin in dB.

    The swing between day and night is within the profile, so it is never flagged, however deep it is.
    A change that lasts for hours may be a missed dose, so it needs twice the margin.
    """
    known = np.flatnonzero(power > 0)
    flags = np.zeros(len(power), bool)
    decibels, hours = 10 * np.log10(power[known]), hour[known].astype(int)
    by_hour = [decibels[hours == each] for each in range(24)]
    if not (by_hour := [each for each in by_hour if len(each) >= _LEAST_POINTS]):
        return flags
    profile = [np.median(each) for each in by_hour]
    deviations = np.concatenate([each - middle for each, middle in zip(by_hour, profile, strict=True)])
    margin = max(_LEAST_DB, _SPREADS * _SD_PER_MAD * float(np.median(np.abs(deviations))))
    beyond = np.maximum(decibels - max(profile), min(profile) - decibels)
    around = sliding_window_view(np.pad(decibels, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    is_brief = np.abs(decibels - np.median(around, axis=1)) > _LEAST_DB
    flags[known] = beyond > np.where(is_brief, margin, 2 * margin)
    return flags
