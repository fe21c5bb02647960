"""One report: what was read from the implant at one visit. It still holds dates and identifiers."""

import hashlib
import re
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from closedloop.core.errors import InputError
from closedloop.recordings.formats.json_fields import items, moment, text
from closedloop.recordings.formats.percept import PerceptContents
from closedloop.recordings.implant import history
from closedloop.recordings.implant.local_time import DAY_S, StatedZone
from closedloop.recordings.implant.record import SIDES, PowerStream, Side
from closedloop.recordings.implant.settings import step_ma
from closedloop.recordings.implant.streams import power_stream, side_of
from closedloop.recordings.implant.timeline import TrendPoints, read_points
from closedloop.recordings.stream import printable

_IDENTIFIERS = {
    "implants' serial numbers": ("DeviceInformation", "NeurostimulatorSerialNumber"),
    "patients' IDs": ("PatientInformation", "PatientId"),
    "patients' last names": ("PatientInformation", "PatientLastName"),
    "patients' first names": ("PatientInformation", "PatientFirstName"),
    "dates of birth": ("PatientInformation", "PatientDateOfBirth"),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Visit:
    at_s: float
    identity: dict[str, set[str]]  # each identifier, as it was at the start and at the end of the visit
    zone: StatedZone
    step_ma: float | None
    groups: list[dict[str, Any]]  # at the end of the visit
    past_groups: list[history.GroupsUntil]
    switches: list[history.GroupSwitch]
    points: dict[Side, TrendPoints]
    streams: dict[Side, dict[tuple[str, int], PowerStream]]  # by when each began, and its index in the file
    events: list[tuple[float, str]]

    def order(self) -> tuple[float, float, bytes]:
        """Reports of one date are ordered by their contents, and never by the order they were given in."""
        arrays = [each.power for each in self.points.values()]
        arrays += [each.samples_uv for side in self.streams.values() for each in side.values()]
        digest = hashlib.sha256(repr((self.groups, self.zone)).encode())
        for each in arrays:
            digest.update(each.tobytes())
        return self.at_s, _last_s(self.points), digest.digest()


def read_visit(contents: PerceptContents) -> Visit:
    document = contents.document
    points = {side: read_points(document, side) for side in SIDES}
    streams: dict[Side, dict[tuple[str, int], PowerStream]] = {side: {} for side in SIDES}
    for log in contents.logs:
        if side := side_of(contents.streams[log.stream_index]):
            streams[side][log.began, log.stream_index] = power_stream(contents, log, side)
    at_s = moment(text(document, "SessionDate"))
    if at_s is None or at_s < _last_s(points) - DAY_S:  # the date was removed or replaced
        at_s = max([_last_s(points) + 1, *(moment(log.began) or 0.0 for log in contents.logs)])
    identity = {
        kind: {_identifier(text(document, section, when, key)) for when in ("Initial", "Final")} - {""}
        for kind, (section, key) in _IDENTIFIERS.items()
    }
    return Visit(
        at_s=at_s,
        identity=identity,
        zone=StatedZone.of(document),
        step_ma=step_ma(document),
        groups=items(document, "Groups", "Final") or items(document, "Groups", "Initial"),
        past_groups=history.past_groups(document, at_s),
        switches=history.switches(document),
        points=points,
        streams=streams,
        events=[
            (event_s, _anonymous(text(each, "EventName"), identity))
            for each in items(document, "DiagnosticData", "LfpFrequencySnapshotEvents")
            if (event_s := moment(text(each, "DateTime"))) is not None
        ],
    )


def check_one_patient(visits: list[Visit]) -> None:
    for (first, one), (second, other) in combinations(enumerate(visits, 1), 2):
        for kind, values in one.identity.items():
            if values and other.identity[kind] and not values & other.identity[kind]:
                raise InputError(
                    f"Reports {first} and {second}, in the order given, are not of one patient and "
                    f"implant: the {kind} differ. Give only the reports of one implant."
                )


def _last_s(points: dict[Side, TrendPoints]) -> float:
    return max((float(each.at_s[-1]) for each in points.values() if len(each)), default=0.0)


def _identifier(written: str) -> str:
    """Empty for one that was blanked out, in whole or in part."""
    return "" if re.search(r"[█*]|^[\WxX0]*$", written) else written.casefold()


def _anonymous(name: str, identity: dict[str, set[str]]) -> str:
    """A clinician types the names of events, so one may hold the patient's name or a date."""
    known = [re.escape(each) for values in identity.values() for each in values if len(each) > 1]
    patterns = [*sorted(known, key=len, reverse=True), r"\d{1,4}[-./]\d\d?[-./]\d{2,4}"]
    return re.sub(rf"(?i)(?<!\w)({'|'.join(patterns)})(?!\w)", "…", printable(name))[:60] or "Unnamed"
