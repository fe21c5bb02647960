"""Write scenario-reference.md from the settings models. `make docs` runs this, and a test checks it."""

import ast
import inspect
import json
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Literal

from pydantic.fields import FieldInfo

from closedloop import Scenario
from closedloop.core.settings import Settings
from closedloop.days.scenario import PATIENTS, ChronicScenario
from closedloop.devices.presets import PRESETS, RIG_KEYS
from closedloop.scenario.overrides import FAMILIES

PAGE = Path(__file__).with_name("scenario-reference.md")

INTRODUCTION = """\
# Scenario reference

<!-- Generated from the settings models by `make docs`. Edit their docstrings, not this page. -->

This page lists every key of a scenario, which is the file that defines one experiment.
[Scenarios](scenarios.md) says how to write and change the keys, and the [glossary](glossary.md) defines
the terms. Only a replay's `path` must be given.

A key's name ends in its unit. *The signal's unit* is that of the source, such as µV. The *rhythm* is the
oscillation of interest. A *train* is high-frequency stimulation. Symbols such as K and σ² are those of
[the models' equations](models.md) and of [the estimators' papers](estimators.md#methods).
"""

_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def page() -> str:
    sections = {name: field.annotation for name, field in Scenario.model_fields.items() if _is_section(field)}
    lines = [INTRODUCTION, "## Top level\n", *_table(Scenario, skip=set(sections)), *_presets()]
    for name, model in sections.items():
        lines.append(f"## `[{name}]`\n")
        if name not in FAMILIES:
            lines += _table(model)
            continue
        family, default = FAMILIES[name]
        lines.append(f"`kind` is one of {', '.join(f'`{kind}`' for kind in family)}. Default: `{default}`.\n")
        for kind, settings in family.items():
            lines += [f"### {name} `{kind}`\n", *_table(settings, skip={"kind"})]
    return "\n".join([*lines, *_chronic()])


def _chronic() -> Iterator[str]:
    sections = {name: field for name, field in ChronicScenario.model_fields.items() if _is_section(field)}
    yield (
        "## Chronic scenarios\n\nThese are the keys of a [simulation of days](chronic.md). Its limits of "
        "current must be given.\n"
    )
    yield from _table(ChronicScenario, skip=set(sections))
    for name, field in sections.items():
        kinds = (
            {f" `{kind}`": model for kind, model in PATIENTS.items()}
            if name == "patient"
            else {"": field.annotation}
        )
        for kind, model in kinds.items():
            yield f"### chronic `[{name}]`{kind}\n"
            yield from _table(model, skip={"kind"})


def _is_section(field: FieldInfo) -> bool:
    return isinstance(field.annotation, type) and issubclass(field.annotation, Settings)


def _table(model: type[Settings], skip: frozenset[str] | set[str] = frozenset()) -> Iterator[str]:
    fields = {name: field for name, field in model.model_fields.items() if name not in skip}
    if not fields:
        yield "No other keys.\n"
        return
    yield "| Key | Default | Range | Meaning |\n|---|---|---|---|"
    for name in fields:
        yield from _rows(model, name)
    yield ""


def _rows(model: type[Settings], name: str, prefix: str = "") -> Iterator[str]:
    """A key's row, or those of a table's keys. A whole patient's stand once, under the source `fitted`."""
    field = model.model_fields[name]
    default = (
        None if field.is_required() or _is_section(field) else field.get_default(call_default_factory=True)
    )
    yield f"| `{prefix}{name}` | {_toml(default)} | {_range(field)} | {_meaning(model, name)} |"
    if _is_section(field) and name != "patient":
        for inner in field.annotation.model_fields:
            yield from _rows(field.annotation, inner, f"{prefix}{name}.")


def _presets() -> Iterator[str]:
    yield "## Device presets\n\nAn empty cell means the key's default.\n"
    yield f"| Key | {' | '.join(f'`{name}`' for name in PRESETS)} |"
    yield "|---" * (1 + len(PRESETS)) + "|"
    for key in RIG_KEYS:
        yield f"| `{key}` | {' | '.join(str(preset.get(key, '')) for preset in PRESETS.values())} |"
    yield ""


def _toml(value: object) -> str:
    if value is None:
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"


def _range(field: FieldInfo) -> str:
    if getattr(field.annotation, "__origin__", None) is Literal:
        return ", ".join(map(_toml, field.annotation.__args__))
    bounds = [(sign, getattr(rule, key, None)) for key, sign in _BOUNDS.items() for rule in field.metadata]
    return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)


def _meaning(model: type[Settings], name: str) -> str:
    """The key's docstring, or that of the nearest base class if only its default was changed."""
    bases = (base for base in model.__mro__ if issubclass(base, Settings))
    text = next(filter(None, (_docstrings(base).get(name) for base in bases)), None)
    if text is None:
        raise ValueError(f"{model.__name__}.{name} has no docstring.")
    return " ".join(text.split()).replace("|", r"\|")


@cache
def _docstrings(model: type[Settings]) -> dict[str, str]:
    """The text under each key. Pydantic can read these too, but would do so at the start of every command."""
    lines = ast.parse(inspect.getsource(model)).body[0].body
    return {
        key.target.id: text.value.value
        for key, text in pairwise(lines)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
