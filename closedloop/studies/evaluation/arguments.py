"""Checks of an evaluation's arguments that need no patient.

This file imports nothing slow, so that the command can make the same checks before it loads the rest.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from closedloop.core.arguments import check_count
from closedloop.core.errors import InputError, suggest
from closedloop.devices.presets import PRESETS
from closedloop.scenario import catalogue

MAX_PATIENTS, MOST_FRESH_SEEDS = 200, 1000
OBJECTIVES = BAND_POWER, BURSTS = "power", "bursts"

_SET_BY_THE_SEARCH = "policy", "stimulator.burst_pulses"


@dataclass(frozen=True)
class Effort:
    trials: int = 30  # candidate settings for each policy
    seeds: int = 2
    fresh_seeds: int = 6

    def __post_init__(self) -> None:
        check_count("--trials", self.trials, 4, 1000)
        check_count("--seeds", self.seeds, 1, 100)
        check_count("--fresh-seeds", self.fresh_seeds, 3, MOST_FRESH_SEEDS)


@dataclass(frozen=True)
class Goal:
    """What the policies are tuned for, and the largest duty cycle of one that follows the amplitude."""

    objective: str = BAND_POWER
    max_time_on_percent: float = 60.0

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective must be power or bursts, but is {self.objective!r:.60}.")
        limit = self.max_time_on_percent
        if isinstance(limit, bool) or not isinstance(limit, Real) or not 5 <= limit <= 100:
            raise InputError(f"--max-time-on must be a percentage from 5 to 100, but is {limit!r:.60}.")
        object.__setattr__(self, "max_time_on_percent", float(limit))


def check_values(values: Mapping[str, Any]) -> None:
    for key in values:
        if key in _SET_BY_THE_SEARCH or key.startswith("policy."):
            raise InputError(f"{key}: an evaluation searches the policies and their settings. Leave it out.")


def check_cohort(patients: int, fit_options: Collection[str]) -> None:
    if not 0 < patients <= MAX_PATIENTS:
        raise InputError(f"An evaluation takes 1 to {MAX_PATIENTS} patients, and {patients:,} were given.")
    if patients > 1 and (own := next((name for name in ("pulses", "during") if name in fit_options), None)):
        raise InputError(
            f"--{own} belongs to one recording. Fit each patient first, and evaluate those folders."
        )


def check_device(given: str | os.PathLike[str]) -> None:
    if isinstance(given, str) and given in PRESETS:
        return
    try:
        catalogue.locate(given)
    except InputError:
        raise InputError(
            f"--device {given}: no such preset or scenario file. {suggest(os.fspath(given), PRESETS)}"
        ) from None


def is_scenario(given: str | os.PathLike[str]) -> bool:
    """Not so for a recording, nor for a result, which is fitted as a session."""
    path = Path(given).expanduser()
    if path.is_dir():
        return (path / "scenario.toml").is_file() and not (path / "metrics.json").is_file()
    is_name = not path.exists() and not path.suffix and len(path.parts) == 1
    return is_name or path.suffix.lower() == ".toml"
