"""From the columns of a table to streams: one for each clock and each block."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings import counters
from closedloop.recordings.formats import cells, clocks, naming
from closedloop.recordings.formats.clocks import COUNTER, POOR, SIGNAL, TIME
from closedloop.recordings.formats.delimited import Column, TextTable
from closedloop.recordings.sample_grid import SECONDS
from closedloop.recordings.stream import (
    ELSEWHERE,
    TELLS_TIME,
    Clock,
    Events,
    Integers,
    Stream,
    by_name,
    counted,
)

_EMPTY = "is empty"
_MARKERS = "holds markers, not a signal"
_MOST_KINDS = 1000  # of events in a column


def table_streams(table: TextTable) -> list[Stream]:
    """Every stream has all of the table's columns, so that an index means the same in each."""
    with np.errstate(over="ignore", invalid="ignore"):  # absurd times are refused later, by line
        ranks = [clocks.rank_as_clock(column, index) for index, column in enumerate(table.columns)]
        if SIGNAL not in ranks and POOR in ranks and _is_sawtooth(table.columns[ranks.index(POOR)]):
            ranks[ranks.index(POOR)] = SIGNAL
        _set_aside(table.columns, ranks)
        _refuse_row_of_settings(table)
        owners, doubts = _signals_by_clock(table.columns, ranks)
        table = replace(table, warnings=(*table.warnings, *doubts))
        groups = [
            (time, signals, rows)
            for time, owned in owners.items()
            for signals, rows in _by_rows(
                table, time, owned, is_alone=sum(rank >= TIME for rank in ranks) < 2
            )
        ]
        streams = [_stream(table, ranks, *group, is_alone=len(groups) == 1) for group in groups]
    return [
        block
        for stream, (*_, rows) in zip(streams, groups, strict=True)
        for block in _blocks(table, stream, rows)
    ]


def _is_sawtooth(column: Column) -> bool:
    """Tell whether only its shape makes a column a counter. With nothing to count, it is the signal."""
    name = column.channel.name
    return not (column.role or naming.is_counter_name(name)) and counters.counts_samples(column.values)


def _set_aside(columns: list[Column], ranks: list[int]) -> None:
    """Give a problem to each column that is not a signal, and mark those of one value."""
    for column, rank in zip(columns, ranks, strict=True):
        problem = (
            TELLS_TIME if rank else column.channel.problem or _EMPTY * bool(np.isnan(column.values).all())
        )
        if not problem and _holds_markers(column):
            problem = _MARKERS
        is_named = not column.channel.name.isdigit() and not naming.is_event_name(column.channel.name)
        faulty = not rank and (column.channel.faulty or (is_named and problem == _EMPTY))
        column.channel = replace(column.channel, problem=problem, faulty=faulty)
    signals = [column for column in columns if not column.channel.problem]
    if not signals:
        reasons = "; ".join(f"column {each.channel.name} {each.channel.problem}" for each in columns[:6])
        raise InputError(f"holds no signal: {reasons}.")
    flat = [column for column in signals if np.nanmin(column.values) == np.nanmax(column.values)]
    for column in flat if len(flat) < len(signals) else ():
        column.channel = replace(column.channel, constant=True)


def _holds_markers(column: Column) -> bool:
    return naming.is_event_name(column.channel.name) and bool(np.isnan(column.values).mean() > 0.5)


def _refuse_row_of_settings(table: TextTable) -> None:
    """Refuse a first row that gives every channel one number far from its values, such as a count."""
    signals = [each.values for each in table.columns if not (each.channel.problem or each.channel.constant)]
    row = int(np.argmax(np.isfinite(signals[0])))
    first = signals[0][row]
    if len(table.lines) < 50 or not first or first % 1 or any(values[row] != first for values in signals):
        return
    rests = [values[np.isfinite(values)][1:] for values in signals]
    is_far = all(len(rest) and abs(first - np.median(rest)) > 20 * np.ptp(rest) for rest in rests)
    is_count = first == len(rests[0]) and first > 2 * np.abs(rests[0]).max()
    if is_count or (is_far and (len(signals) > 1 or first > 1e9)):
        raise InputError(
            f"line {table.lines[row]} gives every channel {first:.15g}, far from all its other values. It "
            "seems to be a count, a date or a setting, not a sample. Delete that line."
        )


def _signals_by_clock(
    columns: list[Column], ranks: list[int]
) -> tuple[dict[int | None, list[int]], list[str]]:
    """Return the signals that each column of times is for, and any doubt."""
    signals = [index for index, column in enumerate(columns) if not column.channel.problem]
    best = int(np.argmax(ranks))
    if ranks[best] <= POOR:
        return {None: signals}, []
    times = [
        index
        for index, (column, rank) in enumerate(zip(columns, ranks, strict=True))
        if rank >= TIME and (column.role or naming.mentions_time(column.channel.name))
    ]
    others = [
        i for i in times if i != best and (columns[i].role or clocks.disagree(columns[best], columns[i]))
    ]
    if not others or best not in times:
        return {best: signals}, []
    meant = [index for index, each in enumerate(columns) if index in signals or each.channel.faulty]
    by_place = [next((time for time in reversed(times) if time < index), None) for index in meant]
    if meant[0] < times[0]:
        by_place = [next((time for time in times if time > index), None) for index in meant]
    by_word = [_namesake(columns, index, times) for index in meant]
    owners = next((each for each in (by_word, by_place) if set(each) == set(times)), None)
    if owners is None and columns[best].role and None not in by_place:
        owners = by_place
    if owners is None:
        one, other = columns[best].channel.name, columns[others[0]].channel.name
        return {best: signals}, [
            f"The columns {one} and {other} give different times, and {one} is used for every channel. If "
            "they belong to different channels, put each just before its own."
        ]
    found: dict[int | None, list[int]] = {}
    for index in signals:
        own = columns[owners[meant.index(index)] or 0].values
        same = next(time for time in times if np.array_equal(columns[time].values, own, equal_nan=True))
        found.setdefault(same, []).append(index)
    return found, []


def _namesake(columns: list[Column], signal: int, times: list[int]) -> int | None:
    """Return the one column of times that is named after a signal, as `t_acc` is after `acc_x`."""
    words = naming.subject_of(columns[signal].channel.name)
    found = [time for time in times if set() < naming.subject_of(columns[time].channel.name) <= words]
    return found[0] if len(found) == 1 else None


def _by_rows(
    table: TextTable, time: int | None, signals: list[int], is_alone: bool
) -> list[tuple[list[int], Integers]]:
    """Return the rows that are samples. Signals that fill only every so many have rows of their own."""
    columns = table.columns
    if time is None:
        return [(signals, np.arange(len(table.lines)))]
    filled = np.any([~np.isnan(columns[i].values) for i in signals], axis=0)
    timed = ~np.isnan(columns[time].values) | columns[time].unread
    if is_alone:
        timed |= np.any([~np.isnan(column.values) for column in columns], axis=0)
    # A row with a time and no value is a gap, unless it is there for its text.
    texts = [_texts(table, index).notna().to_numpy() for index in _event_columns(table, filled)]
    usual = np.flatnonzero(filled | (timed & ~np.any(texts, axis=0)))
    groups: dict[bytes, tuple[list[int], Integers]] = {}
    for index in signals:
        rows = np.flatnonzero(~np.isnan(columns[index].values))
        steps = np.diff(rows)
        step = np.median(steps) if len(rows) >= 20 else 1
        is_slower = step >= 2 and np.mean(np.abs(steps - step) <= (step > 2)) > 0.9 and timed[rows].all()
        rows = rows if is_slower else usual
        groups.setdefault(b"" if rows is usual else rows.tobytes(), ([], rows))[0].append(index)
    return list(groups.values())


def _texts(table: TextTable, index: int) -> Any:
    text = table.cells[index].astype(str).str.strip()
    return text.mask(table.cells[index].isna() | text.isin(cells.MISSING))


def _event_columns(table: TextTable, is_sample: Any) -> list[int]:
    """Return the columns of text that is there now and then, by their name or in rows without values."""
    found = []
    for index, column in enumerate(table.columns):
        if column.unread and column.channel.problem != TELLS_TIME and not column.channel.faulty:
            written = _texts(table, index).notna().to_numpy()
            is_meant = naming.is_event_name(column.channel.name) or not (written & is_sample).any()
            found += [index] * bool(is_meant and written.mean() < 0.5)
    return found


def _events(table: TextTable, signals: list[int], rows: Integers) -> tuple[Events, ...]:
    """An event on a row of its own is put at the next sample."""
    filled = np.any([~np.isnan(table.columns[i].values) for i in signals], axis=0)
    marks = [_texts(table, index).dropna() for index in _event_columns(table, filled)]
    for column, index in zip(table.columns, table.cells, strict=True):
        if column.channel.problem == _MARKERS:
            codes = table.cells[index][~np.isnan(column.values)].map(
                lambda code: str(code).removesuffix(".0")
            )
            marks.append(f"{column.channel.name}/" + codes.astype(str))
    places = np.searchsorted(table.lines[rows], [line for line, _ in table.comments])
    return by_name((text for _, text in table.comments), places, in_samples=True) + tuple(
        events
        for each in marks
        if each.nunique() <= _MOST_KINDS
        for events in by_name(each, np.searchsorted(rows, each.index), in_samples=True)
    )


def _stream(
    table: TextTable, ranks: list[int], time: int | None, signals: list[int], rows: Integers, is_alone: bool
) -> Stream:
    columns = table.columns
    channels = tuple(
        replace(each.channel, problem=ELSEWHERE, constant=False)
        if not each.channel.problem and i not in signals
        else each.channel
        for i, each in enumerate(columns)
    )

    def load(indices: list[int], start: int, stop: int) -> Floats:
        return np.array([columns[i].values[rows[start:stop]] + columns[i].origin for i in indices])

    stream = Stream(
        name="" if is_alone else channels[signals[0]].name,
        channels=channels,
        length=len(rows),
        load=load,
        events=_events(table, signals, rows),
        notes=tuple(table.notes),
        warnings=table.warnings,
    )
    # What a header says of the table as a whole may not hold for one of its several clocks.
    if rate := columns[signals[0]].rate or (table.rate if is_alone else None):
        stream = replace(stream, sample_rate_hz=rate.hz, rate_source=rate.source, rate_doubt=rate.doubt)
    counting = (each for each, rank in zip(columns, ranks, strict=True) if rank in (POOR, COUNTER))
    counts = (clocks.counts_of(each, rows) for each in counting if not each.role)
    if (counter := next((each for each in counts if each is not None), None)) is not None:
        stream = replace(stream, lost=counters.skips(counter))
    if time is None:
        return replace(stream, warnings=(*stream.warnings, *_restarts(columns, ranks)))
    clock = clocks.clock_of(columns[time], rows, table.lines, counts=ranks[time] == COUNTER)
    _refuse_stacked_channels(table.cells, clock)
    if clock.unit == "samples" and not is_alone:
        # The counter numbers the table's rows, of which a slower channel has every so many.
        stride = float(np.median(np.diff(rows)))
        clock = replace(clock, stamps=clock.stamps / stride)
        if table.rate.hz:
            stream = replace(stream, sample_rate_hz=table.rate.hz / stride, rate_source=table.rate.source)
    stream = replace(stream, clock=replace(clock, exact=columns[time].role is None))
    if clock.unit in SECONDS:
        stream = replace(stream, start_s=clock.origin * SECONDS[clock.unit])
    return stream


def _restarts(columns: list[Column], ranks: list[int]) -> list[str]:
    """Warn of a counter that starts again, where nothing else tells whether blocks were joined."""
    for column, rank in zip(columns, ranks, strict=True):
        if rank != SIGNAL and not column.role and counters.counts_samples(column.values):
            falls = counted(int(np.count_nonzero(np.diff(column.values) < 0)), "time")
            return [
                f"The count in column {column.channel.name} starts again {falls}. The rows are taken as one "
                "unbroken recording: if they are separate blocks, choose one with --start and --stop."
            ]
    return []


def _blocks(table: TextTable, stream: Stream, rows: Integers) -> list[Stream]:
    """Split a stream where the header comes again and the time starts anew."""
    edges = [at for at in np.unique(np.searchsorted(table.lines[rows], table.headers)) if 0 < at < len(rows)]
    if not edges:
        return [stream]
    if stream.clock is None:
        warning = (
            f"The header comes again on line {table.headers[0]}, and the rows around it are taken as one "
            "recording. If they are separate blocks, choose one with --start and --stop."
        )
        return [replace(stream, warnings=(*stream.warnings, warning))]
    stamps = stream.clock.stamps
    edges = [0, *(int(at) for at in edges if stamps[at] < stamps[at - 1]), len(rows)]
    if len(edges) == 2:
        return [stream]
    return [
        replace(stream.part(first, stop), name=f"{stream.name or 'block'}/{block}", block=block)
        for block, (first, stop) in enumerate(pairwise(edges))
    ]


def _refuse_stacked_channels(table: Any, clock: Clock) -> None:
    """Refuse a table with a row for each channel at each time, which would read as one faster channel."""
    count = int(np.argmax(clock.stamps != clock.stamps[0]))
    if count > 1 and len(table) >= 4 * count:
        for index in table:
            labels = table[index].iloc[: 4 * count].astype(str).tolist()
            if len(set(labels)) == count and labels == labels[:count] * 4:
                raise InputError(
                    f"has {count} rows for each time, which column {index} seems to assign to channels. "
                    "Give each channel a column of its own or, if it only counts samples, delete that column."
                )
