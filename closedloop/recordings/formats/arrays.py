"""Bare arrays, and the named variables of .npz and MATLAB files."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.counters import without_counters
from closedloop.recordings.formats.naming import is_time_name, subject_of, time_unit_in
from closedloop.recordings.stream import Channel, Clock, Contents, Stream, printable

_RATE_NAME = re.compile(r"fs|sf|sr|sfreq|srate|fsample|samp(le|ling)?(rate|freq|frequency)|rate")
_LABELS_NAME = re.compile(r"(ch|chan|channel)?(labels?|names)|channels")
_UNITS_NAME = re.compile(r"(ch|chan|channel)?units?")
_SHORT = 32  # arrays with fewer samples are settings, if the file has longer ones


def array_stream(
    array: NDArray[Any], name: str = "", labels: Sequence[str] = (), time_axis: int = -1
) -> Stream:
    """Make a stream of a vector or matrix. Time runs along `time_axis` if given, else the longer one."""
    if problem := _problem(array):
        raise InputError(f"holds {problem}. A recording is a vector or a matrix of real numbers.")
    notes: tuple[str, ...] = ()
    if time_axis >= 0:
        rows = array if time_axis == 1 else array.T
    else:
        rows = np.atleast_2d(array.squeeze())
        if len(rows) == rows.shape[1]:
            raise InputError(f"holds a square {_shape(rows)} matrix, so time could run either way.")
        if len(rows) > 1:
            along = "column" if len(rows) > rows.shape[1] else "row"
            notes = (f"Took each {along} of the {_shape(rows)} array as a channel.",)
        rows = rows.T if len(rows) > rows.shape[1] else rows
    if len(labels) != len(rows):
        labels = [name] if len(rows) == 1 and name else [str(index) for index in range(len(rows))]
    channels = [Channel(printable(label)) for label in labels]
    clock = None
    ends = (0, len(rows) - 1) if time_axis < 0 and len(rows) > 1 else ()
    if (end := next((end for end in ends if _rises(rows[end])), None)) is not None:
        channels[end] = replace(channels[end], problem="holds the times, not a signal")
        clock = _clock(rows[end], f"the array's channel {end}", time_unit_in(labels[end]))

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = np.empty((len(indices), stop - start))
        for row, index in zip(samples, indices, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs; extended precision
                row[:] = rows[index, start:stop]
            if isinstance(rows, np.ma.MaskedArray):
                row[np.broadcast_to(rows.mask, rows.shape)[index, start:stop]] = np.nan
        return samples

    return without_counters(
        Stream(name=name, channels=tuple(channels), length=rows.shape[1], load=load, clock=clock, notes=notes)
    )


def variable_streams(variables: dict[str, Any]) -> Contents:
    """Make a stream of each numeric array, with the rate, times and labels that are saved beside it.

    The fields of a structure are named `structure.field`.
    """
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and not _problem(value) and not _is_time(name, value)
    }
    arrays = {name: array for name, array in arrays.items() if max(array.shape) >= _SHORT} or arrays
    streams = [_variable_stream(name, array, variables) for name, array in arrays.items()]
    streams = [_doubting_shared_rate(each, streams) for each in streams]
    others = (f"{printable(name)} ({_describe(v)})" for name, v in variables.items() if name not in arrays)
    return Contents(streams, tuple(others))


def _doubting_shared_rate(stream: Stream, streams: list[Stream]) -> Stream:
    """Warn where one rate serves arrays of other names and lengths, which may have been sampled otherwise."""
    sharing = [each for each in streams if each.rate_source == stream.rate_source and not each.clock]
    longest = max(sharing, key=lambda each: each.length, default=stream)
    is_alike = re.sub(r"\d", "", longest.name) == re.sub(r"\d", "", stream.name)
    if not stream.rate_source or stream.clock or is_alike or longest.length < 1.5 * stream.length:
        return stream
    warning = (
        f"This array is much shorter than {longest.name}, yet takes its rate from {stream.rate_source} too. "
        "If it was sampled more slowly, give --fs."
    )
    return replace(stream, warnings=(*stream.warnings, warning))


def _variable_stream(name: str, array: NDArray[Any], variables: dict[str, Any]) -> Stream:
    # The fields of the array's own structure come before the variables at the top of the file.
    parent = name.rpartition(".")[0]
    scopes = dict.fromkeys((parent, ""))
    beside = [{k: v for k, v in variables.items() if k.rpartition(".")[0] == scope} for scope in scopes]
    # A structure beside the array may describe its channels, as EEGLAB's chanlocs does.
    within = {k: v for k, v in variables.items() if "." in k and ".".join(k.split(".")[:-2]) == parent}
    count = array.size // max(array.shape)
    labels = _texts(name, [*beside, within if count > 1 else {}], _LABELS_NAME, (count,))
    stream = array_stream(array, printable(name), labels)
    # One unit at the top of a file of several arrays could be that of any of them.
    is_sole = (
        sum(
            isinstance(v, np.ndarray) and v.size >= _SHORT and not _is_time(k, v)
            for k, v in beside[0].items()
        )
        < 2
    )
    if units := _texts(name, beside[:1], _UNITS_NAME, (count, 1), own_only=not is_sole):
        pairs = zip(stream.channels, cycle(units))
        stream = replace(stream, channels=tuple(replace(each, unit=printable(unit)) for each, unit in pairs))
    for scope in beside:
        numbers = {key: float(np.ravel(value)[0]) for key, value in scope.items() if _is_number(value)}
        rates = {printable(key): numbers[key] for key in _about(name, numbers, _RATE_NAME)}
        if len(set(rates.values())) == 1:
            key, rate = next(iter(rates.items()))
            stream = replace(stream, sample_rate_hz=rate, rate_source=f"the variable {key}")
        elif rates:
            each = " and ".join(f"{key} says {rate:g} Hz" for key, rate in rates.items())
            stream = replace(stream, rate_doubt=f"The variables disagree on the rate: {each}.")
        times = [
            _clock(value.ravel(), f"the variable {printable(key)}", time_unit_in(_field(key)))
            for key, value in sorted(scope.items(), key=lambda item: _claim_as_time(name, item[0]))
            if isinstance(value, np.ndarray) and not _problem(value) and _is_time(key, value)
            if value.size == stream.length == max(value.shape)
        ]
        if times:
            stream = replace(stream, clock=times[0])
        if rates or times:
            break
    return stream


def _about(name: str, keys: Iterable[str], kind: re.Pattern[str], own_only: bool = False) -> list[str]:
    """Return the variables of a kind that are named after an array, as `fs_acc`, or else those of all."""
    plain = {key: _plain(key).removesuffix("hz") for key in keys}
    # `fs_acc` is also that of `acc_x`, unless there is an `fs_acc_x`.
    for own in (_plain(name), *re.findall(r"[a-z]{2,}", _field(name).lower())):
        found = [
            key
            for key, text in plain.items()
            if any(kind.fullmatch(rest) for rest in {text.removeprefix(own), text.removesuffix(own)} - {text})
        ]
        if found:
            return found
    return [] if own_only else [key for key, text in plain.items() if kind.fullmatch(text)]


def _texts(
    name: str,
    scopes: list[dict[str, Any]],
    kind: re.Pattern[str],
    counts: tuple[int, ...],
    own_only: bool = False,
) -> list[str]:
    found = (np.ravel(scope[key]) for scope in scopes for key in _about(name, scope, kind, own_only))
    return next((list(text) for text in found if text.dtype.kind == "U" and len(text) in counts), [])


def _claim_as_time(name: str, key: str) -> tuple[bool, bool]:
    """Sort first the times that are named after the array, and then those named as times."""
    return not subject_of(_field(key)) & subject_of(_field(name)), not is_time_name(_field(key))


def _clock(times: NDArray[Any], label: str, unit: str | None) -> Clock:
    wide = np.asarray(times, dtype=np.int64 if times.dtype.kind in "iu" else np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        return Clock((wide - wide[0]).astype(np.float64), label, unit, float(wide[0]))


def _rises(values: NDArray[Any]) -> bool:
    """Tell whether values only ever rise, looking at the start first to spare reading a whole signal."""
    return len(values) >= _SHORT and all((part[1:] > part[:-1]).all() for part in (values[:1000], values))


def _is_time(name: str, array: NDArray[Any]) -> bool:
    return is_time_name(_field(name)) or (array.size == max(array.shape) and _rises(array.ravel()))


def _is_number(value: Any) -> bool:
    numeric = isinstance(value, int | float | np.number | np.ndarray)
    return numeric and np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf"


def _problem(array: NDArray[Any]) -> str:
    """Describe an array that cannot be a recording, or return nothing."""
    if array.dtype.kind not in "iuf":
        kinds = {"c": "complex numbers", "U": "text", "S": "text", "b": "true and false", "V": "records"}
        return f"an array of {kinds.get(array.dtype.kind, array.dtype.name)}"
    if array.size < 2:
        return "one number" if array.size else "an empty array"
    return f"a {_shape(array)} array" if array.squeeze().ndim > 2 else ""


def _describe(value: Any) -> str:
    """Say what a variable is without quoting it, since text may name a patient."""
    if isinstance(value, np.ndarray):
        return _problem(value) or f"{value.size} numbers"
    return "one number" if _is_number(value) else "text" if isinstance(value, str) else "not an array"


def _shape(array: NDArray[Any]) -> str:
    return " × ".join(map(str, array.shape))


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _plain(name: str) -> str:
    return _field(name).lower().replace("_", "")
