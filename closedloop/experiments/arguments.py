"""Checks of an experiment's arguments that need no signal.

This file imports nothing slow, so that a command can make the same checks before it loads the experiment.
"""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError
from closedloop.scenario import catalogue

MAX_LATENCY_MS = 500


def names_a_scenario(name: str) -> bool:
    path = Path(name).expanduser()
    if path.suffix == ".toml" or (path / "scenario.toml").is_file():
        return True
    return not path.is_file() and (name in catalogue.shipped() or not (path.suffix or path.exists()))


def check_no_selection(scenario_name: object, selection: Mapping[str, Any]) -> None:
    if any(value is not None for value in selection.values()):
        raise InputError(
            f"{scenario_name} is a scenario, and --fs, --channel, --stream, "
            "--time-unit, --start and --stop are for recordings. Change its keys with --set."
        )


def check_no_values(recording_name: str, values: Mapping[str, Any] | None) -> None:
    if values:
        raise InputError(f"--set changes a scenario, and {recording_name} is not one. Leave it out.")


def are_reports(paths: Sequence[str | os.PathLike[str]], side: object) -> bool:
    """Whether `chronic` is given an implant's reports, as opposed to one scenario."""
    if side is not None and str(side).strip().lower() not in ("left", "right"):
        raise must_be("--side", "left or right", side)
    scenarios = [each for each in paths if names_a_scenario(os.fspath(each))]
    if scenarios and len(paths) > 1:
        raise InputError(f"{scenarios[0]} is no report. Give one patient's reports, or a single scenario.")
    if scenarios and side is not None:
        raise InputError(
            "--side chooses a hemisphere of a report, and a scenario has only one. Leave it out."
        )
    for path in () if scenarios else paths:
        if not os.path.isfile(os.path.expanduser(path)):  # noqa: PTH111, PTH113 (these never raise)
            raise InputError(
                f"{path}: there is no such file. Give a Percept report, whose name ends in .json."
            )
    return not scenarios


def check_current(current: object, pulses: object, during: object) -> None:
    if current is not None and (pulses is not None or during is not None):
        raise InputError("--current describes a titration with a train, so leave out --pulses and --during.")


def check_latency(latency_ms: float | None) -> None:
    if latency_ms is not None and not 0 <= latency_ms <= MAX_LATENCY_MS:
        raise must_be("--latency-ms", f"from 0 to {MAX_LATENCY_MS}", latency_ms)


def check_responds(patient: object, respond: bool) -> None:
    if patient is not None and not respond:
        raise InputError("--patient gives the dynamics by which a replay responds. Add --respond.")


def check_during(
    during: object, stream: str | int | None, start_s: float | None, stop_s: float | None
) -> dict[str, Any]:
    """Return the reader's options that were given for `--during` alone."""
    options = {"stream": stream, "start_s": start_s, "stop_s": stop_s}
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        flag = f"--during-{key.removesuffix('_s')}"
        if during is None:
            raise InputError(
                f"{flag} chooses a part of --during. Give that file too, even if it is the same."
            )
        if key != "stream" and not 0 <= float(value) < math.inf:
            raise must_be(flag, "a finite number of seconds from the first sample, 0 or more", value)
    if stop_s is not None and stop_s <= (start_s or 0):
        raise InputError("Put --during-start before --during-stop.")
    return given


def check_result_has(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path.parent} is not a result: it has no {path.name}. Give the folder that a run wrote."
        )
