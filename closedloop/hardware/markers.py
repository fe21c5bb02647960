"""Replies and ends as the JSON text of LSL markers."""

import json
import math
from dataclasses import fields
from typing import Any

from closedloop.core.values import Command
from closedloop.hardware.messages import End, Malformed, Reply

_DEFAULTS = {field.name: field.default for field in fields(Command)}
_REALS = ("level", "train_hz", "target_deg")
_LONGEST_NAME = 30


def encode(message: Reply | End) -> str:
    if isinstance(message, End):
        return json.dumps({"end": "complete" if message.is_complete else "cut short"})
    commands = json.dumps(list(map(as_fields, message.commands))) if message.commands else "[]"
    return f'{{"index": {message.index}, "commands": {commands}, "compute_ns": {message.compute_ns}}}'


def as_fields(command: Command) -> dict[str, float] | None:
    """The fields that differ from their defaults. None if one is not a finite number."""
    given = {
        name: value for name, default in _DEFAULTS.items() if (value := getattr(command, name)) != default
    }
    if not all(map(math.isfinite, given.values())):
        return None
    return {name: float(value) if name in _REALS else int(value) for name, value in given.items()}


def decode(text: bytes) -> Reply | End | None:
    """None if it is neither."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return None
    match document:
        case {"index": int(index), "commands": list(commands)}:
            compute_ns = document.get("compute_ns", 0)
            if type(index) is type(compute_ns) is int and compute_ns >= 0:
                return Reply(index, list(map(_command, commands)), compute_ns)
        case {"end": outcome}:
            return End(outcome == "complete")
    return None


def _command(given: Any) -> Command:
    if not isinstance(given, dict):
        return Malformed(fault="not a JSON object")
    for name, value in given.items():
        if name not in _DEFAULTS:
            return Malformed(fault=f"the unknown field {name[:_LONGEST_NAME]!a}")
        is_number = type(value) is int or (type(value) is float and name in _REALS)
        if not (is_number and abs(value) < 2**63) and not (value is None is _DEFAULTS[name]):
            return Malformed(fault=f"{name} is not a {'finite' if name in _REALS else 'whole'} number")
    return Command(**given)
