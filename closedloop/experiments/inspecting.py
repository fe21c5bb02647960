"""What a recording holds, and how to replay its clearest rhythm."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from closedloop.analysis.metrics import as_json
from closedloop.core.cautions import warned
from closedloop.core.errors import InputError
from closedloop.core.spectrum import band_around
from closedloop.recordings.artefacts.lines import explanation
from closedloop.recordings.formats.percept import PerceptContents
from closedloop.recordings.implant.survey import ReportSurvey, survey_report
from closedloop.recordings.reader import check_options, check_span, name_of, named_errors, open_data
from closedloop.recordings.stream import Events
from closedloop.recordings.survey import ChannelSurvey, StreamSurvey, Survey, survey
from closedloop.report import inspection_implant, inspection_summary
from closedloop.report.overview import Overview
from closedloop.report.reported import Reported

if TYPE_CHECKING:
    from closedloop.report.canvas import Drawing

_USUAL_BANDS_HZ = ((13.0, 30.0), (4.0, 8.0))  # beta, or tremor where the rate is too low for beta
_FLAGS = {"fs": "--fs", "time_unit": "--time-unit", "start_s": "--start", "stop_s": "--stop"}


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Reported):
    """What a recording holds. `closedloop.inspect` makes one."""

    metrics: dict[str, Any]
    """What the command's `--json` prints. `channel`, `peak_hz` and `band_hz` are of the clearest rhythm, and
    `streams` has every channel. `command` is None for data that were not given as a path. `implant` has a
    Percept report's Timeline, settings and events."""
    _survey: Survey
    _implant: ReportSurvey
    _name: str
    _calls: tuple[str | None, str | None]  # the replay and the simulation of days to try next, in Python

    def __repr__(self) -> str:
        if not self._survey.streams:
            return "<Inspection: a Percept report with no streamed signal>"
        channel, peak_hz = self.metrics["channel"], self.metrics["peak_hz"]
        found = f"the clearest rhythm is at {peak_hz:.1f} Hz in {channel}" if peak_hz else "no clear rhythm"
        return f"<Inspection: {found}>"

    def report(self) -> str:
        """The report, as one self-contained HTML page."""
        from closedloop.report.inspection import render

        commands = self.metrics["command"], self.metrics["chronic_command"]
        return render(self._survey, self._implant, self._overview(commands if any(commands) else None))

    def _drawings(self) -> dict[str, "Drawing"]:
        from closedloop.report.inspection import drawings

        return drawings(self._survey, self._implant)

    def _overview(self, steps: Sequence[str | None] | None = None) -> Overview:
        return inspection_summary.overview(self._survey, self._implant, self._name, steps or self._calls)


def inspect(
    data: Any,
    *,
    fs: float | None = None,
    channel: str | int | None = None,
    stream: str | int | None = None,
    time_unit: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> Inspection:
    """Say what is in a recording: its streams, channels, gaps, artefacts, spectral peaks and events.

    For a Percept report it adds the Timeline, the settings, the patient's events and the device's power.

    `data` is a path, a NumPy array or an MNE Raw. The other arguments are those of `recordings.read`, where
    `fs` is `sample_rate_hz`. Without `channel` and `stream`, all are described.
    """
    given: dict[str, Any] = {"time_unit": time_unit, "start_s": start_s, "stop_s": stop_s}
    check_options(fs, time_unit)
    check_span(start_s, stop_s)
    with named_errors(data):
        contents = open_data(data, needs_signal=channel is not None or stream is not None)
    found, report = Survey([], 0, ()), ReportSurvey()
    if not contents.refusal:
        found = survey(data, sample_rate_hz=fs, channel=channel, stream=stream, contents=contents, **given)
    if isinstance(contents, PerceptContents):
        with named_errors(data):
            report = survey_report(contents, found.streams)
            if not (found.streams or report.records):
                raise InputError(contents.refusal)
    command = call = None
    if found.streams:
        arguments = _replay_arguments(found, {"fs": fs} | given)
        command = _command("replay", Path(data), arguments) if isinstance(data, str | os.PathLike) else None
        call = f"closedloop.replay(data, {', '.join(f'{key}={value!r}' for key, value in arguments.items())})"
    chronic = _command("chronic", Path(data), {}) if report.has_timeline else None
    document = _document(found, report, {"command": command, "chronic_command": chronic})
    calls = call, chronic and "closedloop.chronic(data)"
    return Inspection(as_json(document), found, report, name_of(data), calls)


def _band(stream: StreamSurvey, channel: ChannelSurvey) -> tuple[float, float] | None:
    if channel.peak:
        return band_around(channel.peak, stream.sample_rate_hz)
    return next((band for band in _USUAL_BANDS_HZ if band[1] < 0.4 * stream.sample_rate_hz), None)


def _replay_arguments(found: Survey, given: dict[str, Any]) -> dict[str, Any]:
    stream, channel = found.ranked()[0]
    chosen = {"stream": stream.index if found.stream_count > 1 else None, "channel": channel.selector}
    given = given if stream.takes_given_rate else given | {"fs": None}
    band = _band(stream, channel)
    arguments = chosen | given | {"band": band and tuple(float(f"{edge:g}") for edge in band)}
    return {name: value for name, value in arguments.items() if value is not None}


def _command(verb: str, file: Path, arguments: dict[str, Any]) -> str:
    words = ["closedloop", verb, f"./{file}" if str(file).startswith("-") else str(file)]
    for name, value in arguments.items():
        words.append(_FLAGS.get(name, f"--{name}"))
        for each in value if name == "band" else [value]:
            words.append(f"{each:.15g}" if isinstance(each, float) else str(each))
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _document(found: Survey, report: ReportSurvey, commands: dict[str, str | None]) -> dict[str, Any]:
    """The first keys describe the channel that `command` replays, and its stream."""
    stream, channel = found.ranked()[0] if found.streams else (None, None)
    peak = channel and channel.peak
    powers = {index: inspection_implant.power_document(side, check) for index, side, check in report.checks}
    return {
        "sample_rate_hz": stream and stream.sample_rate_hz,
        "channels": stream.channel_names if stream else [],
        "duration_s": stream and stream.duration_s,
        "stream": stream and stream.index,
        "channel": channel and channel.name,
        "peak_hz": peak and peak.frequency_hz,
        "band_hz": _band(stream, channel) if stream and channel and peak else None,
        "notes": [*(stream.notes if stream else ()), *report.notes],
        **warned([*(stream.cautions if stream else ()), *report.cautions]),
        "events": [_events_document(each) for each in stream.events] if stream else [],
        **commands,
        "streams": [
            _stream_document(each) | {"device_power": powers.get(each.index)} for each in found.streams
        ],
        "other_contents": found.others,
        "implant": inspection_implant.document(report) if report.records else None,
    }


def _stream_document(stream: StreamSurvey) -> dict[str, Any]:
    if stream.problem:
        return {"index": stream.index, "name": stream.name, "problem": stream.problem}
    channels = [
        {
            "index": channel.index,
            "name": channel.name,
            "unit": channel.unit,
            "gaps": channel.gaps,
            "missing_s": channel.missing_s,
            "peak_hz": channel.peak and channel.peak.frequency_hz,
            "peak_width_hz": channel.peak and channel.peak.width_hz,
            "peak_height_db": channel.peak and channel.peak.height_db,
            **_check_document(channel),
        }
        for channel in stream.channels
    ]
    return {
        "index": stream.index,
        "name": stream.name,
        "sample_rate_hz": stream.sample_rate_hz,
        "duration_s": stream.duration_s,
        "channels": channels,
        "events": [_events_document(each) for each in stream.events],
        "notes": stream.notes + stream.unusable,
        **warned(stream.cautions),
    }


def _check_document(channel: ChannelSurvey) -> dict[str, Any]:
    check = channel.check
    lines = [
        {
            "frequency_hz": line.frequency_hz,
            "amplitude": line.amplitude,
            "explanation": explanation(line, check.sample_rate_hz, check.stimulation_hz) or None,
        }
        for line in (*check.lines, *check.other_lines)
    ]
    return {
        "second_peak_hz": check.second_peak and check.second_peak.frequency_hz,
        "heart_rate_bpm": check.heartbeat and check.heartbeat.rate_bpm,
        "lines": lines,
        "train_hz": check.train and check.train.rate_hz,
        "jolts_s": check.jolts_s.tolist(),
        "absences_s": check.absences_s.tolist(),
    }


def _events_document(events: Events) -> dict[str, Any]:
    document = {
        "name": events.name,
        "count": len(events.at),
        "first_s": float(events.at.min()),
        "last_s": float(events.at.max()),
    }
    if events.levels is None:
        return document
    return document | {"times_s": events.at.tolist(), "levels": events.levels.tolist(), "unit": events.unit}
