"""The terminal. Results go to standard output, all else to standard error, and no text is read as markup."""

import json
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from closedloop.cli.encoding import SPELL
from closedloop.core.progress import time_left

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_EVERY_S = 30


def plain(text: object, style: str = "") -> Text:
    """Text from a user or a file, with nothing left that a terminal would obey or could not encode."""
    shown = _CONTROL.sub("?", str(text))
    return Text(shown.encode(out.encoding, SPELL).decode(out.encoding), style)


def say(text: str, style: str = "") -> None:
    out.print(plain(text, style), soft_wrap=True)


def warn(message: str) -> None:
    err.print(plain("Warning:", "bold yellow"), plain(message), soft_wrap=True)


def error(message: str) -> None:
    err.print(plain("Error:", "bold red"), plain(message), soft_wrap=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    shown = Table(box=None, padding=(0, 1), header_style="dim")
    for place, heading in enumerate(headings):
        shown.add_column(plain(heading), justify="right" if place else "left", overflow="fold")
    for row in rows:
        shown.add_row(*map(plain, row))
    out.print(shown)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Yield the function that moves a bar from 0 to 1. Off a terminal, long work writes a line now and
    then."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
    )
    start_s = logged_s = time.monotonic()

    def advance(done: float) -> None:
        nonlocal logged_s
        now_s = time.monotonic()
        left = time_left(done, now_s - start_s)
        bar.update(task, total=1, completed=done, left=left)
        if not err.is_terminal and now_s - logged_s >= max(_LOG_EVERY_S, (now_s - start_s) / 10):
            logged_s = now_s
            err.print(f"{description}: {done:.0%}" + (f", {left}" if left else ""))

    with Progress(
        *columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=None, left="")
        yield advance
