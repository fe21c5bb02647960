"""What the patient marked between visits, such as taking medication."""

from collections.abc import Iterable

import numpy as np

from closedloop.recordings.implant.local_time import LocalCalendar
from closedloop.recordings.implant.record import PatientEvent
from closedloop.recordings.stream import counted

_SAME_EVENT_S = 60.0  # each visit sets the implant's clock, so an event's date can shift between reports


def patient_events(
    reports: Iterable[list[tuple[float, str]]], calendar: LocalCalendar
) -> tuple[tuple[PatientEvent, ...], list[str]]:
    """Return each event once, in order of time, with notes. An event is given as its moment and its name."""
    marked = sorted((at_s, name, report) for report, events in enumerate(reports) for at_s, name in events)
    last: dict[str, tuple[float, int]] = {}
    kept = []
    for at_s, name, report in marked:
        before_s, source = last.get(name, (-np.inf, report))
        if at_s - before_s > (0 if source == report else _SAME_EVENT_S):
            kept.append((at_s, name))
            last[name] = at_s, report
    days, hours = calendar.day_and_hour(np.array([at_s for at_s, _ in kept]))
    events = tuple(
        PatientEvent(name, day, hour)
        for (_, name), day, hour in zip(kept, days.tolist(), hours.tolist(), strict=True)
        if day >= 1
    )
    early = len(kept) - len(events)
    return events, [f"Left out {counted(early, 'event')} from before the Timeline's first day."] * bool(early)
