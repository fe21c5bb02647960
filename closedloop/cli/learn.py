"""The command that opens the interactive course: `learn`."""

import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from closedloop.cli import console
from closedloop.core.errors import InputError, missing_extra
from closedloop.lessons import syllabus


def learn(
    lesson: Annotated[
        str | None,
        typer.Argument(
            metavar="[LESSON]",
            help=f"Open this lesson directly: 1 to {len(syllabus.LESSONS)}, {', '.join(syllabus.PAGES)}.",
        ),
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            "--port", min=0, max=65535, metavar="PORT", help="The port on 127.0.0.1; 0 takes any free one."
        ),
    ] = 8720,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the address, and open nothing.")
    ] = False,
    worksheets: Annotated[
        Path | None,
        typer.Option(
            "--worksheets",
            metavar="FILE",
            help="Write the questions, without answers, as an HTML page to print. If a lesson is named, "
            "write only its questions. The course is not opened.",
            readable=False,
        ),
    ] = None,
) -> None:
    """Open the interactive lessons and the playground in a browser."""
    chosen = None if lesson is None else syllabus.find(lesson)
    if not find_spec("marimo"):
        raise missing_extra("The course", "marimo", "learn")
    if worksheets:
        _write_worksheets(chosen, worksheets.expanduser())
        return
    from closedloop.lessons import server

    path = f"{chosen.name}/" if chosen else ""
    with server.listen(port) as listener:
        address = f"http://{server.HOST}:{listener.getsockname()[1]}/{path}"
        console.say(f"The lessons are at {address}")
        console.say("Press Ctrl-C to stop.", "dim")
        if not no_browser:
            # Some browsers return only when they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve(listener)


def _write_worksheets(chosen: syllabus.Page | None, file: Path) -> None:
    from closedloop.lessons import worksheets

    if not (lessons := [each for each in syllabus.LESSONS if chosen in (None, each)]):
        raise InputError("The playground has no worksheet. Name a lesson, or none for all of them.")
    worksheets.save(lessons, file)
    console.say(f"Worksheets: {file}")
