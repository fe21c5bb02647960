"""From the Percept reports of one patient to the record of a hemisphere."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.formats import open_file
from closedloop.recordings.formats.percept import PerceptContents
from closedloop.recordings.implant.hemisphere import record_of
from closedloop.recordings.implant.local_time import DAY_S
from closedloop.recordings.implant.record import SIDES, ImplantRecord
from closedloop.recordings.implant.timeline import POINT_S
from closedloop.recordings.implant.visit import Visit, check_one_patient, read_visit
from closedloop.recordings.reader import named_errors

MAX_DAYS = 730
MAX_REPORT_BYTES = 200_000_000

ReportPath = str | os.PathLike[str]


def read_reports(paths: ReportPath | Sequence[ReportPath], side: str | None = None) -> ImplantRecord:
    """Read one side of one patient's reports, in any order.

    Without `side`, it is the only one that has a Timeline or adaptive settings. If both have, it is the one
    that adapts, or else the left. Raises InputError for a file that is no report, for reports of different
    patients, for a side that holds nothing, and past the limits.
    """
    wanted = side and side.strip().lower()
    if wanted not in (None, *SIDES):
        raise InputError(f"--side must be left or right, not {side!r}.")
    files = [Path(each).expanduser() for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not files:
        raise InputError("Give at least one Percept report.")
    for file in files:
        with named_errors(file):
            _check_file(file)
    visits = []
    for file in files:
        with named_errors(file):
            contents = open_file(file, needs_signal=False)
            if not isinstance(contents, PerceptContents):
                raise InputError("is not a report of a Medtronic Percept. Give the programmer's JSON export.")
            visits.append(read_visit(contents))
        check_one_patient(visits)
        check_days(visits)
    records = both_sides(visits)
    if not records:
        raise InputError(
            "The reports hold no Timeline, no settings and no stream with its power. Export the report "
            "again, after the programmer has read all of the implant's data."
        )
    if wanted is None:
        return _default_side(records)
    if found := next((each for each in records if each.side == wanted), None):
        return found
    raise InputError(f"The reports hold nothing of the {wanted} side. Give --side {records[0].side}.")


def both_sides(visits: list[Visit]) -> list[ImplantRecord]:
    """The record of each side that holds anything."""
    visits = sorted(visits, key=Visit.order) if len(visits) > 1 else visits
    records = (record_of(visits, side) for side in SIDES)
    return [each for each in records if each.settings or each.streams or has_timeline(each)]


def has_timeline(record: ImplantRecord) -> bool:
    return bool(record.timeline or record.other_timelines)


def _check_file(file: Path) -> None:
    if file.suffix.lower() != ".json":
        raise InputError(
            "is not a Percept report, whose name ends in .json. Give the programmer's JSON export."
        )
    if os.path.isfile(file) and (size := file.stat().st_size) > MAX_REPORT_BYTES:  # noqa: PTH113 (never raises)
        raise InputError(
            f"is {size / 1e6:,.0f} MB, and the limit for a report is {MAX_REPORT_BYTES / 1e6:,.0f} MB. "
            "Remove its longest streams, such as IndefiniteStreaming."
        )


def check_days(visits: list[Visit]) -> None:
    for side in SIDES:
        at_s = np.concatenate([each.points[side].at_s for each in visits])
        # Days are counted from the first point, and half a point's length allows for a shifted clock.
        days = len(np.unique((at_s - at_s.min() + POINT_S / 2) // DAY_S)) if len(at_s) else 0
        if days > MAX_DAYS:
            raise InputError(
                f"The Timeline has at least {days:,} days, and the limit is {MAX_DAYS}. Give fewer reports."
            )


def _default_side(records: list[ImplantRecord]) -> ImplantRecord:
    useful = [each for each in records if has_timeline(each) or (each.settings and each.settings.mode)]
    useful = useful or [each for each in records if each.streams] or records
    if len(useful) == 1:
        return useful[0]
    adapting = [each for each in useful if each.settings and each.settings.is_adapting]
    chosen = (adapting or useful)[0]
    why = ", because only it adapts" * (len(adapting) == 1)
    other = next(each for each in SIDES if each != chosen.side)
    note = f"Both sides have data. The {chosen.side} side is read{why}. For the other, give --side {other}."
    return replace(chosen, notes=(note, *chosen.notes))
