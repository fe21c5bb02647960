"""One hemisphere's record, put together from the visits of one patient."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from closedloop.core.cautions import Caution
from closedloop.core.values import Flags
from closedloop.recordings.artefacts.cautions import LINE, lines_in_words
from closedloop.recordings.implant.events import patient_events
from closedloop.recordings.implant.history import GroupsUntil, SensingHistory
from closedloop.recordings.implant.local_time import LocalCalendar, choose_zone
from closedloop.recordings.implant.record import (
    UNKNOWN_SENSING,
    ImplantRecord,
    PowerStream,
    ProgrammedSettings,
    Sensing,
    Side,
    Timeline,
)
from closedloop.recordings.implant.settings import active_group, programmed, unread_settings
from closedloop.recordings.implant.streams import PowerCheck
from closedloop.recordings.implant.timeline import TrendPoints, merged, timeline_of
from closedloop.recordings.implant.visit import Visit
from closedloop.recordings.stream import counted

_NEAR_HZ = 5.0  # of the sensed frequency, within which a line leaks into its power
_CHANGED = "sensing-changed"
_MUCH_LOST = 0.2  # of a Timeline's points
_LEAST_LOGGED = 40  # points, or 20 s, to judge a stream's mean power by
_MOST_ERROR_PERCENT = 10.0


def record_of(visits: list[Visit], side: Side) -> ImplantRecord:
    """`visits` are in order of time."""
    points = merged([each.points[side] for each in visits])
    zone, zone_notes = choose_zone([each.zone for each in visits])
    starts = [float(each.at_s[0]) for visit in visits for each in visit.points.values() if len(each)]
    marked = [at_s for visit in visits for at_s, _ in visit.events]
    calendar = LocalCalendar(zone, min(starts or marked, default=0.0))
    events, notes = patient_events([each.events for each in visits], calendar)
    notes += zone_notes * bool(starts or marked)

    groups = next((each.groups for each in reversed(visits) if each.groups), [])
    states = [*(state for each in visits for state in each.past_groups), GroupsUntil(np.inf, groups)]
    history = SensingHistory(states, [switch for each in visits for switch in each.switches], side)
    parts = _by_sensing(points, history)
    step_ma = next((each.step_ma for each in reversed(visits) if each.step_ma), None)
    offered = [
        (settings, group)
        for group in groups
        if (settings := programmed(group, side, group is active_group(groups), step_ma))
    ]
    settings, cautions = _choose_settings(offered, list(parts), side)

    wanted = settings.sensing if settings else UNKNOWN_SENSING
    timeline, others = _timelines(points, parts, wanted, calendar)
    cautions += _sensing_cautions(timeline, others, wanted)
    if timeline and not others and history.is_in_doubt(points.at_s[0], points.at_s[-1]):
        sentence = (
            "GroupHistory shows a change of band or contacts. It is taken to come before the Timeline, "
            "but it may have come at a visit within it. Look for a step in power."
        )
        cautions.append(Caution(_CHANGED, sentence))
    if timeline and UNKNOWN_SENSING in parts and wanted != UNKNOWN_SENSING:
        notes.append(
            f"The band and contacts of {counted(int(parts[UNKNOWN_SENSING].sum()), 'point')} of the Timeline "
            f"are not stated. They are taken to be {wanted}."
        )
    streams = _streams(visits, side)
    return ImplantRecord(
        side=side,
        settings=settings,
        timeline=timeline,
        streams=streams,
        events=events,
        notes=tuple(notes),
        cautions=(
            *cautions,
            *_point_cautions(timeline, points),
            *_heartbeat_cautions(streams),
            *_artefact_cautions(streams),
            *_power_cautions(streams),
        ),
        other_groups=tuple(
            each
            for each, _ in offered
            if each is not settings and (each.is_active or each.sensing.frequency_hz)
        ),
        other_timelines=others,
    )


def _by_sensing(points: TrendPoints, history: SensingHistory) -> dict[Sensing, Flags]:
    """The points of each sensing, from the one that was used last."""
    kinds, labels = history.label(points.at_s)
    return {kinds[label]: labels == label for label in dict.fromkeys(labels[::-1].tolist())}


def _choose_settings(
    offered: list[tuple[ProgrammedSettings, Any]], recorded: list[Sensing], side: Side
) -> tuple[ProgrammedSettings | None, list[Caution]]:
    """The active group, unless it has no adaptive settings and another group recorded the whole Timeline."""
    active, group = next((each for each in offered if each[0].is_active), (None, None))
    known = [each for each in recorded if each != UNKNOWN_SENSING]
    senses = active is not None and active.sensing != UNKNOWN_SENSING
    if not (active and (active.mode or (senses and any(map(active.sensing.may_be, known))))):
        for sensing in known:
            for settings, other in sorted(offered, key=lambda each: each[0].mode is None):
                if settings.sensing != UNKNOWN_SENSING and settings.sensing.may_be(sensing):
                    sentence = (
                        "The active group has no adaptive settings, and no Timeline with its band and "
                        f"contacts. So the settings are those of group {settings.group or '?'}, which senses "
                        f"{sensing} as the Timeline did."
                    )
                    return settings, [Caution("inactive-group", sentence), *unread_settings(other, side)]
    return active, unread_settings(group, side)


def _timelines(
    points: TrendPoints, parts: dict[Sensing, Flags], wanted: Sensing, calendar: LocalCalendar
) -> tuple[Timeline | None, tuple[Timeline, ...]]:
    if wanted == UNKNOWN_SENSING:
        wanted = next((each for each in parts if each != UNKNOWN_SENSING), wanted)
    same = [chosen for sensing, chosen in parts.items() if sensing.may_be(wanted)]
    others = (timeline_of(points, parts[each], each, calendar) for each in parts if not each.may_be(wanted))
    return timeline_of(points, np.any(same, axis=0), wanted, calendar) if same else None, tuple(others)


def _sensing_cautions(
    timeline: Timeline | None, others: tuple[Timeline, ...], wanted: Sensing
) -> list[Caution]:
    if not others:
        return []
    listed = ", and ".join(
        f"{counted(len(each.day), 'point')} of {each.sensing} (days {each.day[0]} to {each.day[-1]})"
        for each in others
    )
    if timeline is None:
        sentence = (
            f"The band or contacts changed after the Timeline was recorded. The settings sense {wanted}, but "
            f"the Timeline has only {listed}. Its powers cannot be compared with the programmed thresholds."
        )
    else:
        sentence = (
            f"The band or contacts changed within the Timeline. Only the points of {timeline.sensing} are "
            f"used. Left out: {listed}."
        )
    return [Caution(_CHANGED, sentence)]


def _point_cautions(timeline: Timeline | None, points: TrendPoints) -> list[Caution]:
    cautions = []
    if points.undated:
        sentence = f"Left out {counted(points.undated, 'point')} of the Timeline whose date cannot be read."
        cautions.append(Caution("undated-points", sentence))
    if timeline is None:
        return cautions
    if count := int(timeline.is_outlier.sum()):
        furthest_db = np.abs(
            10 * np.log10(timeline.power[timeline.is_outlier] / np.nanmedian(timeline.power))
        )
        sentence = (
            f"The Timeline has {counted(count, 'outlier')}, up to {furthest_db.max():.0f} dB from its "
            "median. Movement can cause these, and an adaptive loop would react to them."
        )
        cautions.append(Caution("outliers", sentence))
    lost = (timeline.censored + timeline.invalid + timeline.missing) / (len(timeline.day) + timeline.missing)
    if lost > _MUCH_LOST:
        sentence = f"{lost:.0%} of the Timeline is censored, invalid or missing. The rest may not be typical."
        cautions.append(Caution("timeline-gaps", sentence))
    return cautions


def _streams(visits: list[Visit], side: Side) -> tuple[PowerStream, ...]:
    """Each stream once, though two exports of one visit both hold it."""
    found: dict[tuple[str, bytes], PowerStream] = {}
    for number, visit in enumerate(visits, 1):
        for (began, _), stream in visit.streams[side].items():
            name = f"{stream.name} of report {number}" if len(visits) > 1 else stream.name
            found.setdefault((began, stream.samples_uv.tobytes()), replace(stream, name=name))
    return tuple(found.values())


def _power_cautions(streams: tuple[PowerStream, ...]) -> list[Caution]:
    checks = (PowerCheck.of(each) for each in streams)
    errors = [each.error_percent or 0.0 for each in checks if len(each.at_s) >= _LEAST_LOGGED]
    if not (far := [each for each in errors if abs(each) > _MOST_ERROR_PERCENT]):
        return []
    sentence = (
        f"In {counted(len(far), 'stream')} the power computed from the samples differs from the logged "
        f"power, by up to {max(far, key=abs):+.0f}%. Computed powers may not be in the thresholds' units."
    )
    return [Caution("power-mismatch", sentence)]


def _artefact_cautions(streams: tuple[PowerStream, ...]) -> Iterator[Caution]:
    """Of the lines and jolts, those that matter to band power."""
    checks = [(each.sensing.frequency_hz, each.check) for each in streams if each.check]
    for centre_hz, check in checks:
        near = (
            each for each in check.lines if not centre_hz or abs(each.frequency_hz - centre_hz) < _NEAR_HZ
        )
        if lines := tuple(near):
            yield Caution(
                LINE,
                f"In or beside the sensed band, a stream holds {lines_in_words(lines, check)}. It adds to "
                "the band power, so the device may follow its own stimulation. Try another rate or band.",
            )
            break
    if jolts := sum(len(check.jolts_s) for _, check in checks):
        yield Caution(
            "jolts",
            f"The streams have {counted(jolts, 'jolt')}, as from movement. A jolt can cross a threshold.",
        )


def _heartbeat_cautions(streams: tuple[PowerStream, ...]) -> list[Caution]:
    if not (rates := [each.heart_rate_bpm for each in streams if each.heart_rate_bpm]):
        return []
    sentence = (
        f"A heartbeat (ECG) of about {np.median(rates):.0f} a minute is in {len(rates)} of "
        f"{counted(len(streams), 'stream')}. It adds to the band power, so the thresholds may follow the "
        "heart as well as the brain."
    )
    return [Caution("heartbeat", sentence)]
