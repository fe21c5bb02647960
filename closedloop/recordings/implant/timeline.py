"""The Timeline: the mean band power and current of every ten minutes, for up to 60 days in one report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Flags, Floats, Integers
from closedloop.recordings.formats.json_fields import field, items, moment, number, text
from closedloop.recordings.implant.local_time import LocalCalendar
from closedloop.recordings.implant.outliers import find_outliers
from closedloop.recordings.implant.record import Sensing, Side, Timeline

POINT_S = 600.0
MAX_MA = 25.5  # the most that the implant can give
_INVALID = 2**32 - 1
_SAME_MOMENT_S = 60.0
_LEAST_OVERLAP = 12  # points, to tell that two Timelines differ


@dataclass(frozen=True)
class TrendPoints:
    """Points as a report has them, in order of time."""

    at_s: Floats
    power: Floats
    current_ma: Floats
    undated: int = 0  # points that were left out because their date cannot be read

    def __len__(self) -> int:
        return len(self.at_s)

    def rows(self, chosen: Flags | Integers) -> Floats:
        return np.column_stack([self.at_s, self.power, self.current_ma])[chosen]


def valid_power(power: Floats) -> Floats:
    """NaN for what is censored (negative) or invalid. A power of 0 means that nothing was measured."""
    return np.where((power > 0) & (power < _INVALID), power, np.nan)


def valid_current(current_ma: Floats) -> Floats:
    return np.where((current_ma >= 0) & (current_ma <= MAX_MA), current_ma, np.nan)


def read_points(document: Any, side: Side) -> TrendPoints:
    logs = field(document, "DiagnosticData", "LFPTrendLogs")
    days = field(logs, f"HemisphereLocationDef.{side.title()}") or field(logs, side)
    points = [
        point
        for each in items(days)
        for point in ([each] if text(each, "DateTime") else (p for day in each.values() for p in items(day)))
    ]
    values = [
        (moment(text(each, "DateTime")), number(each, "LFP"), number(each, "AmplitudeInMilliAmps"))
        for each in points
    ]
    rows = np.array(values, np.float64).reshape(-1, 3)
    is_dated = ~np.isnan(rows[:, 0])
    return _in_order(rows[is_dated], int((~is_dated).sum()))


def _in_order(rows: Floats, undated: int) -> TrendPoints:
    """Of two points with one date, a valid one is kept."""
    rows = rows[np.lexsort((np.isnan(valid_power(rows[:, 1])), rows[:, 0]))]
    rows = rows[np.diff(rows[:, 0], prepend=-np.inf) > 0]
    return TrendPoints(rows[:, 0], rows[:, 1], rows[:, 2], undated)


def merged(reports: Sequence[TrendPoints]) -> TrendPoints:
    """Join Timelines, given from the earliest. Each visit sets the clock, so a point's date can shift."""
    whole = reports[0]
    for later in reports[1:]:
        is_new = np.ones(len(whole), bool)
        if len(later) and len(whole):
            nearest = np.searchsorted((later.at_s[1:] + later.at_s[:-1]) / 2, whole.at_s)
            apart_s = np.abs(later.at_s[nearest] - whole.at_s)
            is_new = apart_s > POINT_S / 2
            twice = apart_s <= _SAME_MOMENT_S
            _check_overlap(valid_power(whole.power[twice]), valid_power(later.power[nearest[twice]]))
        rows = np.vstack([whole.rows(is_new), later.rows(np.ones(len(later), bool))])
        whole = _in_order(rows, whole.undated + later.undated)
    return whole


def _check_overlap(first: Floats, second: Floats) -> None:
    differences = np.abs(first - second)[~np.isnan(first + second)]
    if len(differences) >= _LEAST_OVERLAP and np.mean(differences > 1) > 0.5:
        raise InputError(
            "Two reports give different powers for the same times, so they are not of one implant, or their "
            "dates were changed. Give the reports of one patient, with all their dates shifted alike."
        )


def timeline_of(points: TrendPoints, chosen: Flags, sensing: Sensing, calendar: LocalCalendar) -> Timeline:
    at_s, logged, current_ma = points.rows(chosen).T
    day, hour = calendar.day_and_hour(at_s)
    power, censored = valid_power(logged), int((logged < 0).sum())
    spanned = points.at_s[(points.at_s >= at_s[0]) & (points.at_s <= at_s[-1])]
    return Timeline(
        day=day,
        hour=hour,
        power=power,
        current_ma=valid_current(current_ma),
        is_outlier=find_outliers(power, hour),
        censored=censored,
        invalid=int(np.isnan(power).sum()) - censored,
        missing=int(np.maximum(np.round(np.diff(spanned) / POINT_S) - 1, 0).sum()),
        other_sensing=int((~chosen).sum()),
        sensing=sensing,
    )
