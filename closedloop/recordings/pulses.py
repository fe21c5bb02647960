"""Pulses from a table with the columns `time_s` and `charge_uc`, or from a recording's own events."""

import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError
from closedloop.core.values import Pulses
from closedloop.recordings.columns import plain_columns
from closedloop.recordings.events import find_events
from closedloop.recordings.formats.delimited import read_table
from closedloop.recordings.reader import check_options, named_errors, open_data
from closedloop.recordings.sample_grid import sample_grid
from closedloop.recordings.selection import choose_span, choose_stream
from closedloop.recordings.stream import counted

COLUMNS = "time_s", "charge_uc"
CHARGES_UC = 1e-3, 20.0  # 0.05 mA for 20 µs, to 20 mA for a millisecond

_REMEDY = (
    "Name the columns time_s and charge_uc: seconds from the recording's first sample, and µC "
    "(mA × µs / 1000)."
)
_ELECTRICAL = re.compile("charge|current|amplitude|width|(?<![a-z])([nuμ]c|[muμ]a|q)(?![a-z])")


def find_table(given: str | os.PathLike[str]) -> Path:
    """The file of pulses, which may be given by its result's folder."""
    path = Path(given).expanduser()
    if path.is_dir():
        path /= "pulses.csv"
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such file of pulses. If that names events in the recording, give their "
            "charge with --charge-uc, which is 0 for stimuli that are not electrical."
        )
    return path


def check_events(name: Any, charge_uc: Any, has_events: bool) -> None:
    # An event may have any name, and pathlib raises for some that no file could have.
    if not isinstance(name, str) or os.path.isfile(os.path.expanduser(name)):  # noqa: PTH111, PTH113
        raise InputError(
            "--charge-uc goes with --pulses NAME, the name of events in the recording. A table of pulses has "
            "its own column charge_uc."
        )
    if not has_events:
        raise InputError("Only a recording's file, or an MNE Raw, has events for --pulses to name.")
    if not (
        isinstance(charge_uc, Real)
        and (not charge_uc or CHARGES_UC[0] <= abs(float(charge_uc)) <= CHARGES_UC[1])
    ):
        wanted = "from {:g} to {:g} (mA × µs / 1000), or 0 for stimuli that are not electrical"
        raise must_be("--charge-uc", wanted.format(*CHARGES_UC), charge_uc)


def read_pulses(given: str | os.PathLike[str]) -> tuple[Pulses, tuple[str, ...]]:
    """Also returns warnings. The table may be saved in any way that a recording's may."""
    with named_errors(path := find_table(given)):
        table = read_table(path)
        wanted = columns_of(column.channel.name for column in table.columns)
        return in_order(*plain_columns(table, wanted, _REMEDY)), table.warnings


def columns_of(names: Iterable[object]) -> tuple[str, ...]:
    """Those to read. A table that says nothing of a charge or a current holds stimuli that have neither."""
    is_electrical = any(_ELECTRICAL.search(str(name).casefold()) for name in names)
    return COLUMNS if is_electrical else COLUMNS[:1]


def pulses_at_events(
    data: Any, name: str, charge_uc: float, selection: Mapping[str, Any]
) -> tuple[Pulses, str]:
    """Return a pulse at each event of that name, and a note. `selection` has the options of `read`."""
    rate = selection.get("sample_rate_hz")
    time_unit = check_options(rate, selection.get("time_unit"))
    with named_errors(data):
        contents = open_data(data)
        stream = choose_stream(contents, selection.get("stream"), selection.get("channel"))
        span = selection.get("start_s"), selection.get("stop_s")
        line = sample_grid(stream, rate, time_unit, span)
        events = find_events(contents, line, choose_span(line, *span), name)
        if events.levels is not None:
            raise InputError(
                f"{events.name} is the setting of a continuous train, and gives no time of a pulse. Fit a "
                "stretch at rest, with --start and --stop, and give a recording under the train to --during."
            )
    # A file's events may span several streams, each of which sees only its own.
    times_s = np.unique(events.at[(events.at >= 0) & (events.at < line.length / line.sample_rate_hz)])
    taken_as = f"pulses of {charge_uc:g} µC" if charge_uc else "stimuli"
    note = f"Took {counted(len(times_s), 'event')} named {events.name} as {taken_as}."
    if others := len(events.at) - len(times_s):
        note += f" Left out {others:,} that repeat a time or lie outside the stream."
    return Pulses(times_s, np.full(len(times_s), float(charge_uc))), note


def in_order(times_s: np.typing.ArrayLike, charges_uc: np.typing.ArrayLike | None = None) -> Pulses:
    """Without charges, each is 0."""
    try:
        charges_uc = np.zeros(np.shape(times_s)) if charges_uc is None else charges_uc
        times, charges = np.asarray([times_s, charges_uc], np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "The pulses' time_s and charge_uc must be numbers, as many of one as of the other."
        ) from None
    if times.ndim != 1 or not np.isfinite(times + charges).all():
        raise InputError("The pulses need one finite time_s and charge_uc each.")
    order = np.argsort(times, kind="stable")
    if repeats := np.count_nonzero(np.diff(times[order]) == 0):
        raise InputError(
            f"{repeats:,} of the pulses have the same time_s as another. Were the times rounded, or rows "
            "repeated? Give each pulse once, to a millisecond or better."
        )
    return Pulses(times[order], charges[order])
