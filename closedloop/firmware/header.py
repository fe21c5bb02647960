"""Named constants, and the C header that defines them."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closedloop.core.c_values import Constant, Wide

_WIDTH = 108
_LONGEST_QUOTE = 200


class Verbatim(str):
    """C text, which must never be a user's."""


@dataclass
class Part:
    """What an estimator or a policy adds to the firmware."""

    sources: list[str] = field(default_factory=list)  # in c/src, without their suffix
    constants: list[Constant] = field(default_factory=list)
    buffers: int = 0  # floats of state, beyond a few scalars

    def define(self, name: str, value: Any, note: str = "") -> None:
        self.constants.append(Constant(name, value, note))

    def value(self, name: str, default: Any = 0) -> Any:
        return next((each.value for each in self.constants if each.name == name), default)

    @property
    def table_bytes(self) -> int:
        return sum(each.value.nbytes // 2 for each in self.constants if isinstance(each.value, np.ndarray))


def quoted(text: str) -> str:
    """A user's text as one line of ASCII that cannot end a comment, a line or a block of Markdown code."""
    line = json.dumps(text[:_LONGEST_QUOTE])
    return line.replace("*", r"\u002a").replace("`", r"\u0060").replace("??", r"?\u003f")


def header(guard: str, comment: Iterable[str], groups: Mapping[str, Iterable[Constant]]) -> str:
    lines = ["/* " + "\n * ".join(comment) + " */", f"#ifndef {guard}", f"#define {guard}"]
    for title, constants in groups.items():
        lines += ["", f"/* {title} */", *map(_definition, constants)]
    return "\n".join([*lines, "", "#endif", ""])


def _definition(constant: Constant) -> str:
    head, value = f"#define CL_{constant.name}", _literal(constant.value)
    note = f" /* {constant.note} */" if constant.note else ""
    if value.startswith("-"):
        value = f"({value})"
    if len(line := f"{head} {value}{note}") <= _WIDTH:
        return line
    rows = textwrap.wrap(value, _WIDTH - 4, break_long_words=False, break_on_hyphens=False)
    return " \\\n    ".join([head + note, *rows])


def _literal(value: Any) -> str:
    match value:
        case Verbatim():
            return value
        case Wide():
            return f"INT64_C({value:d})"
        case int() | np.integer() | np.bool_():
            return str(int(value))
        case float():
            return f"{np.float32(value)!s}f" if math.isfinite(value) else "NAN"
        case complex():
            return _literal([value.real, value.imag])
        case list() | tuple() | np.ndarray():
            return "{" + ", ".join(map(_literal, value)) + "}"
    raise TypeError(f"{value!r} has no form in C")
