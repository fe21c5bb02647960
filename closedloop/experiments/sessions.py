"""What a user hands to a fit, as a session: a recording and its pulses, or a result that holds both."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from closedloop import recordings
from closedloop.analysis.run import signal_unit
from closedloop.core.errors import InputError
from closedloop.core.values import Pulses, Recording
from closedloop.devices.amplifier import Amplifier
from closedloop.experiments.result import Result
from closedloop.fitting.assumptions import USUAL_CHARGE_UC
from closedloop.fitting.session import Session
from closedloop.recordings.pulses import (
    COLUMNS,
    check_events,
    columns_of,
    in_order,
    pulses_at_events,
    read_pulses,
)

_SPAN = "start_s", "stop_s"


def read_session(
    data: Any, pulses: Any, selection: Mapping[str, Any], charge_uc: float | None = None
) -> Session:
    """`selection` has the reader's options. Times of pulses count from the first sample of the whole file."""
    if result := _as_result(data):
        session = _of_result(result, selection)
    else:
        session = Session(_read(data, selection))
    if charge_uc is not None:
        check_events(pulses, charge_uc, has_events=not (result or isinstance(data, Recording)))
        table, note = pulses_at_events(data, pulses, charge_uc, selection)
        recording = replace(session.recording, notes=(*session.recording.notes, note))
        session = replace(session, recording=recording, pulses=table)
    elif pulses is not None:
        table, warnings = _pulses(pulses)
        recording = replace(session.recording, warnings=(*session.recording.warnings, *warnings))
        session = replace(session, recording=recording, pulses=table)
    if pulses is not None and session.pulses and not session.pulses.charges_uc.any():
        usual = session.pulses._replace(charges_uc=session.pulses.charges_uc + USUAL_CHARGE_UC)
        session = replace(session, pulses=usual, is_electrical=False)
    if session.pulses is None or all(selection.get(key) is None for key in _SPAN):
        return session
    fs = session.recording.sample_rate_hz
    times_s = session.pulses.times_s - round((selection.get("start_s") or 0) * fs) / fs
    inside = (times_s >= 0) & (times_s < session.recording.duration_s)
    return replace(session, pulses=Pulses(times_s[inside], session.pulses.charges_uc[inside]))


def read_during(data: Any, selection: Mapping[str, Any], part: Mapping[str, Any]) -> Recording:
    """`part` has its own options. Without a span, a result gives the later half of its time with pulses."""
    selection = {key: value for key, value in selection.items() if key not in _SPAN} | dict(part)
    if not (result := _as_result(data)):
        return _read(data, selection)
    if part.keys() & _SPAN:
        return _of_result(result, part).recording
    if result.pulses.empty:
        raise InputError("The result of --during has no pulses. Give one with a continuous train.")
    first_s, last_s = result.pulses.time_s.iloc[[0, -1]]
    return _of_result(result, {"start_s": (first_s + last_s) / 2, "stop_s": last_s}).recording


def _read(data: Any, selection: Mapping[str, Any]) -> Recording:
    if not isinstance(data, Recording):
        return recordings.read(data, **selection)
    span = {key: selection[key] for key in _SPAN if selection.get(key) is not None}
    return recordings.read(data, **span) if span else data


def _as_result(data: Any) -> Result | None:
    if isinstance(data, str | os.PathLike) and (Path(data).expanduser() / "metrics.json").is_file():
        return Result.load(data)
    return data if isinstance(data, Result) else None


def _of_result(result: Result, selection: Mapping[str, Any]) -> Session:
    """What the amplifier measured, and nothing that only a simulation could know."""
    traces, scenario, metrics = result.traces, result.scenario, result.metrics
    fs, span = traces.sample_rate_hz, {key: selection.get(key) for key in _SPAN}
    recording = recordings.read(np.asarray(traces.measured, np.float64), sample_rate_hz=fs, **span)
    recording = replace(recording, channel="measured", unit=signal_unit(metrics), notes=())
    pulses: Pulses | None = in_order(*(result.pulses[name] for name in COLUMNS))
    if scenario.source.kind == "replay" and "hardware" not in metrics:
        warning = "A replay delivers no pulse, so this is fitted as a recording at rest."
        recording, pulses = replace(recording, warnings=(*recording.warnings, warning)), None
    stride, unused = round(traces.step_rate_hz / fs), np.random.default_rng(0)
    amplifier = Amplifier(scenario.amplifier, scenario.artefact, traces.step_rate_hz, stride, unused)
    is_simulated = "replay" not in scenario.source.kind and "hardware" not in metrics
    return Session(recording, pulses if len(result.pulses) else None, amplifier.response, is_simulated)


def _pulses(pulses: Any) -> tuple[Pulses, tuple[str, ...]]:
    if isinstance(pulses, str | os.PathLike):
        return read_pulses(pulses)
    try:
        columns = [
            pulses[name] for name in columns_of(getattr(getattr(pulses, "dtype", None), "names", pulses))
        ]
    except (LookupError, TypeError, ValueError):
        raise InputError("pulses must be a file, or a table with the columns time_s and charge_uc.") from None
    return in_order(*columns), ()
