"""Checks of a sweep's arguments that need no scenario.

This file imports nothing slow, so that the command can make the same checks before it loads the rest.
"""

import itertools
import json
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from closedloop.analysis.sweeps.measures import MEASURES
from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError, suggest
from closedloop.core.settings import plain
from closedloop.recordings.formats import is_recording_name
from closedloop.scenario import catalogue

MAX_CONDITIONS = 10_000
MAX_RUNS = 100_000


def read_start(path: Path) -> dict[str, Any]:
    """The keys of the scenario or the study that a sweep starts from."""
    try:
        return catalogue.read_toml(path)
    except InputError:
        if not is_recording_name(path):
            raise
        raise InputError(
            f"{path} looks like a recording, and a sweep starts from a scenario. Replay it first, with "
            f"`closedloop replay {shlex.quote(str(path))} --out DIR`, and then sweep that result's folder."
        ) from None


def check_seeds(seeds: int) -> None:
    if type(seeds) is not int or seeds < 1:
        raise must_be("--seeds", "a whole number of 1 or more", seeds)


def check_metric(metric: str | None) -> None:
    if metric and metric not in MEASURES:
        raise InputError(f"metric: {metric!r} is unknown. {suggest(metric, MEASURES)}")


def check_size(conditions: int, seeds: int) -> None:
    if conditions > MAX_CONDITIONS or conditions * seeds > MAX_RUNS:
        raise InputError(
            f"The sweep has {conditions:,} conditions and {conditions * seeds:,} runs, and the "
            f"limits are {MAX_CONDITIONS:,} and {MAX_RUNS:,}. Give fewer values or seeds, or split it."
        )


def varied(vary: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The levels of each varied key. `values` has the keys that are set."""
    if both := sorted(values.keys() & vary.keys()):
        raise InputError(f"{both[0]} is both set and varied. Keep one of the two.")
    return {key: levels_of(key, levels) for key, levels in vary.items()}


def levels_of(key: str, levels: Any) -> list[Any]:
    if key == "seed":
        raise InputError("seed: every condition gets the same seeds. Give --seeds N, and --set seed=FIRST.")
    if isinstance(levels, str | Mapping) or not isinstance(levels, Iterable):
        raise must_be(key, "a list of the values to try", levels)
    levels = [plain(level) for level in itertools.islice(levels, MAX_CONDITIONS + 1)]
    if not 0 < len(levels) <= MAX_CONDITIONS:
        raise InputError(f"{key}: give from 1 to {MAX_CONDITIONS:,} values to try.")
    seen = set()
    for level in levels:
        try:
            text = json.dumps(level, sort_keys=True, allow_nan=False)
        except (TypeError, ValueError):
            raise must_be(f"Each value of {key}", "a finite number, text, a list or a table", level) from None
        if (identity := repr(json.loads(text, parse_int=float))) in seen:
            raise InputError(f"{key}: {text:.60} is given twice. Remove one.")
        seen.add(identity)
    return list(levels)
