"""The current of a titration, from a table with the columns `time_s` and `amplitude_ma`."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import StatedCurrent
from closedloop.recordings.columns import plain_columns
from closedloop.recordings.formats.delimited import read_table
from closedloop.recordings.reader import named_errors

COLUMNS = "time_s", "amplitude_ma"
MOST_MA = 25.5  # that an implant gives

_REMEDY = (
    "Name the columns time_s and amplitude_ma: seconds from the recording's first sample, and the current "
    "in mA from then on."
)


def find_table(given: str | os.PathLike[str]) -> Path:
    if not os.path.isfile(path := Path(given).expanduser()):  # noqa: PTH113 (never raises)
        raise InputError(f"--current {path}: there is no such file. Give a table of time_s and amplitude_ma.")
    return path


def read_current(given: Any) -> tuple[StatedCurrent, tuple[str, ...]]:
    """Also returns warnings. `given` is a file, or a table in memory. Its rows may be in any order."""
    if not isinstance(given, str | os.PathLike):
        try:
            columns = np.array([given[name] for name in COLUMNS], np.float64)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"current must be a file, or a table of numbers. {_REMEDY}") from None
        return _checked(columns), ()
    with named_errors(path := find_table(given)):
        table = read_table(path)
        return _checked(np.array(plain_columns(table, COLUMNS, _REMEDY))), table.warnings


def _checked(columns: np.typing.NDArray[np.float64]) -> StatedCurrent:
    """Where two rows have one time, as at the corners of a staircase, the later row holds."""
    if columns.ndim != 2 or not columns.size or not np.isfinite(columns).all():
        raise InputError("The current needs one finite time_s and amplitude_ma in each row.")
    times_s, levels_ma = columns[:, np.argsort(columns[0], kind="stable")]
    if levels_ma.min() < 0 < levels_ma.max():
        raise InputError("amplitude_ma has both signs. Give the size of the current.")
    if (levels_ma := np.abs(levels_ma)).max() > MOST_MA:
        raise InputError(
            f"amplitude_ma reaches {levels_ma.max():g}, and the most is {MOST_MA:g} mA. Is it in µA?"
        )
    is_last = np.append(np.diff(times_s) > 0, True)
    return StatedCurrent(times_s[is_last], levels_ma[is_last])
