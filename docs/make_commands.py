"""Write commands.md from the command line's own help. `make docs` runs this, and a test checks it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from closedloop.cli import app

PAGE = Path(__file__).with_name("commands.md")

INTRODUCTION = """\
# Commands

<!-- Generated from the command line by `make docs`. Edit the help in closedloop/cli, not this page. -->

This page lists every command, with its options. The [tutorial](tutorial.md) shows the main ones in use, and
the [glossary](glossary.md) defines the terms. Most commands are also [Python functions](python.md).

`closedloop COMMAND --help` prints the same text, and `closedloop --version` prints the version.
"""


def page() -> str:
    lines = [INTRODUCTION]
    for name, command in typer.main.get_command(app).commands.items():
        lines += _section(name, command)
    return "\n".join(lines)


def _section(name: str, command: Any) -> Iterator[str]:
    arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
    yield f"## `{name}`\n\n{_line(command.help)}\n"
    yield f"```text\nclosedloop {name} {' '.join(arguments)} [OPTIONS]\n```\n"
    yield "| Argument or option | Default | Meaning |\n|---|---|---|"
    for each in command.params:
        default = "" if each.default is None or each.default is False else f"`{each.default}`"
        yield f"| `{_line(_typed(each))}` | {default} | {_line(each.help)} |"
    yield ""


def _typed(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {parameter.metavar or 'NAME'}"


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
