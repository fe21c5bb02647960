"""The commands that read what is stored: `scenarios` and `report`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

import closedloop
from closedloop.cli import console, options
from closedloop.cli.encoding import print_toml
from closedloop.core.text import read_text
from closedloop.experiments.arguments import check_result_has
from closedloop.scenario import catalogue


def scenarios(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="Print this scenario or study, as a start for your own."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the shipped scenarios and studies, or print one."""
    if name is not None:
        path = catalogue.locate(name)
        if not as_json:
            print_toml(read_text(path))
        elif catalogue.is_study(document := catalogue.read_toml(path)) or catalogue.is_chronic(document):
            console.print_json(document)
        else:
            console.print_json(closedloop.Scenario.load(path).model_dump(exclude_none=True))
        return
    by_command = {"run": catalogue.shipped(), "sweep": catalogue.studies(), "chronic": catalogue.chronic()}
    listing = [
        {"name": each, "description": catalogue.read_toml(path)["description"], "command": command}
        for command, paths in by_command.items()
        for each, path in paths.items()
    ]
    if as_json:
        console.print_json(listing)
        return
    table = Table(show_header=False, box=None)
    table.add_column(style="dim", no_wrap=True)
    table.add_column(style="bold", no_wrap=True)
    for entry in listing:
        table.add_row(entry["command"], entry["name"], entry["description"])
    console.out.print(table)


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="The folder that a command wrote.", readable=False),
    ],
    as_json: options.Json = False,
) -> None:
    """Draw the report.html of a stored folder again."""
    page = folder.expanduser() / "report.html"
    if not any(page.parent.glob("*.json")):  # every kind of folder has such a document
        check_result_has(page.with_name("metrics.json"))
    from closedloop.studies.loading import redraw

    redraw(page.parent)
    if as_json:
        console.print_json({"report": str(page)})
    else:
        console.say(f"Report: {page}")
