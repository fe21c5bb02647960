"""What a command refuses before it imports Numba, SciPy, pandas or Matplotlib, which take seconds.

Each check is the one that the Python function makes later. Even NumPy and pydantic are imported only when a
check needs them, so that `--help` stays quick.
"""

import os
from pathlib import Path
from typing import Any

from closedloop.cli import options
from closedloop.scenario import catalogue


def scenario(name: str, changes: list[str] | None = None) -> dict[str, Any]:
    """Return the values of `--set`. Their keys are checked later, by the parts that own them."""
    values = options.assignments(changes)
    catalogue.read_scenario(name)
    return values


def recording(file: str | os.PathLike[str]) -> None:
    from closedloop.recordings.reader import check_file

    check_file(file)


def band(edges_hz: tuple[float, float] | None) -> None:
    if edges_hz is not None:
        from closedloop.core.settings import Band, check_as

        check_as(Band, "--band", "a low and a higher frequency, both finite and above 0 Hz", edges_hz)


def seed(number: int | None) -> None:
    if number is not None:
        from closedloop.core.settings import Seed, check_as

        check_as(Seed, "--seed", "a whole number of 0 or more, below 2^63", number)


def stimulation(pulses: str | None, charge_uc: float | None, during: Path | None) -> None:
    """What a fit is told of the stimulation."""
    from closedloop.recordings.pulses import check_events, find_table

    if charge_uc is not None:
        check_events(pulses, charge_uc, has_events=True)
    elif pulses is not None:
        find_table(pulses)
    if during:
        recording(during)


def current(table: Path | None, pulses: str | None, during: Path | None) -> None:
    if table is not None:
        from closedloop.experiments.arguments import check_current
        from closedloop.recordings.currents import find_table

        check_current(table, pulses, during)
        find_table(table)
