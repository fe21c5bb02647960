"""All that one Percept report holds beside its signals, for both sides."""

from dataclasses import dataclass

import numpy as np

from closedloop.core.cautions import UNCODED, Caution
from closedloop.core.errors import InputError
from closedloop.recordings.formats.percept import PerceptContents
from closedloop.recordings.implant.reader import both_sides, check_days, has_timeline
from closedloop.recordings.implant.record import ImplantRecord, PatientEvent, Side, Timeline
from closedloop.recordings.implant.streams import PowerCheck, side_of
from closedloop.recordings.implant.visit import read_visit
from closedloop.recordings.survey import StreamSurvey

DAYTIME_HOURS = (8, 22)


@dataclass(frozen=True)
class ReportSurvey:
    records: tuple[ImplantRecord, ...] = ()
    checks: tuple[tuple[int, Side, PowerCheck], ...] = ()  # each with the index of its stream
    problem: str = ""  # what kept the rest of the report from being read

    @property
    def has_timeline(self) -> bool:
        return any(map(has_timeline, self.records))

    @property
    def timelines(self) -> list[tuple[ImplantRecord, Timeline]]:
        return [
            (record, each)
            for record in self.records
            for each in (record.timeline, *record.other_timelines)
            if each
        ]

    @property
    def events(self) -> tuple[PatientEvent, ...]:
        return self.records[0].events if self.records else ()

    @property
    def notes(self) -> list[str]:
        return [
            text for _, text in self._by_side([[Caution(UNCODED, n) for n in r.notes] for r in self.records])
        ]

    @property
    def cautions(self) -> list[Caution]:
        if self.problem:
            return [Caution("report-unread", f"Only the signals of the report were read: {self.problem}")]
        # The survey of the streams gives the time of each jolt.
        return self._by_side([[c for c in each.cautions if c.code != "jolts"] for each in self.records])

    def _by_side(self, remarks: list[list[Caution]]) -> list[Caution]:
        """Name the side of each remark that does not hold for all."""
        named = (
            each
            if all(each in others for others in remarks)
            else each._replace(text=f"{record.side.title()}: {each.text}")
            for record, own in zip(self.records, remarks, strict=True)
            for each in own
        )
        return list(dict.fromkeys(named))


def survey_report(contents: PerceptContents, streams: list[StreamSurvey]) -> ReportSurvey:
    """Power is checked over what was surveyed of `streams`. A flaw elsewhere does not hide the signals."""
    try:
        visit = read_visit(contents)
        check_days([visit])
        records = tuple(both_sides([visit]))
    except InputError as error:
        if not streams:
            raise
        return ReportSurvey(problem=str(error))
    surveyed, checks = {each.index: each for each in streams if not each.problem}, []
    for log in contents.logs:
        side, part = side_of(contents.streams[log.stream_index]), surveyed.get(log.stream_index)
        if side and part:
            stream = visit.streams[side][log.began, log.stream_index]
            checks.append(
                (part.index, side, PowerCheck.of(stream, part.start_s, part.start_s + part.duration_s))
            )
    return ReportSurvey(records, tuple(checks))


def daytime_quartiles(timeline: Timeline) -> list[float] | None:
    """Of the power, without outliers. None if no point is by day."""
    is_day = (timeline.hour >= DAYTIME_HOURS[0]) & (timeline.hour < DAYTIME_HOURS[1])
    power = timeline.power[is_day & ~timeline.is_outlier & ~np.isnan(timeline.power)]
    return np.percentile(power, (25, 50, 75)).tolist() if len(power) else None
