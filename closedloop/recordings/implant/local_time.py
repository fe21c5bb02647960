"""From a report's dates in UTC to day numbers and local times of day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from closedloop.core.values import Floats, Integers
from closedloop.recordings.formats.json_fields import text

DAY_S = 86_400
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−]?)(\d\d?)(?::?([0-5]\d))?(?::00)?")

# Windows' names, less "Standard Time", of zones with summer time. For other zones the offset is exact.
_WINDOWS_ZONES = {
    "alaskan": "America/Anchorage",
    "atlantic": "America/Halifax",
    "aus eastern": "Australia/Sydney",
    "cen. australia": "Australia/Adelaide",
    "central": "America/Chicago",
    "central europe": "Europe/Budapest",
    "central european": "Europe/Warsaw",
    "e. europe": "Europe/Chisinau",
    "eastern": "America/New_York",
    "egypt": "Africa/Cairo",
    "fle": "Europe/Helsinki",
    "gmt": "Europe/London",
    "gtb": "Europe/Bucharest",
    "israel": "Asia/Jerusalem",
    "middle east": "Asia/Beirut",
    "mountain": "America/Denver",
    "new zealand": "Pacific/Auckland",
    "newfoundland": "America/St_Johns",
    "pacific": "America/Los_Angeles",
    "pacific sa": "America/Santiago",
    "romance": "Europe/Paris",
    "tasmania": "Australia/Hobart",
    "w. europe": "Europe/Berlin",
}


@dataclass(frozen=True)
class StatedZone:
    """What one report says of local time."""

    named: tzinfo | None
    offset: tzinfo | None

    @classmethod
    def of(cls, document: Any) -> "StatedZone":
        offset = _offset(text(document, "ProgrammerUtcOffset"))
        return cls(_named(text(document, "ProgrammerTimezoneId")), offset)


@dataclass(frozen=True)
class LocalCalendar:
    zone: tzinfo
    first_s: float  # a moment of day 1

    def day_and_hour(self, at_s: Floats) -> tuple[Integers, Floats]:
        moments = np.append(at_s, self.first_s)
        offsets = (datetime.fromtimestamp(each, self.zone).utcoffset() for each in moments.tolist())
        days, seconds = np.divmod(
            moments + [(each or timedelta()).total_seconds() for each in offsets], DAY_S
        )
        return (days[:-1] - days[-1] + 1).astype(np.int64), seconds[:-1] / 3600


def choose_zone(stated: Sequence[StatedZone]) -> tuple[tzinfo, list[str]]:
    """Return the zone of the last report that names one, or else its offset, with notes."""
    if named := [each.named for each in stated if each.named]:
        note = "The reports name different time zones. Times of day are in that of the latest report."
        return named[-1], [note] * (len(set(named)) > 1)
    if offsets := [each.offset for each in stated if each.offset]:
        return offsets[-1], [
            "No known time zone is named, so times of day follow the programmer's offset from UTC at the "
            "latest visit. Beyond a change to or from summer time they are an hour out."
        ]
    return UTC, [
        "No time zone or valid offset is given, so times of day are in UTC. Day and night may be wrong."
    ]


def _named(name: str) -> tzinfo | None:
    short = re.sub(r" (standard|daylight|summer) time$", "", name.lower())
    try:
        return ZoneInfo(_WINDOWS_ZONES.get(short, name) if short != name.lower() else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        in_any_case = (each for each in (available_timezones() if name else ()) if each.lower() == short)
        return next(map(ZoneInfo, in_any_case), None)


def _offset(written: str) -> tzinfo | None:
    found = _OFFSET.fullmatch("0" if written == "Z" else written)
    if not found or int(found[2]) > 14:
        return None
    size = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(-size if found[1] in ("-", "−") else size)
