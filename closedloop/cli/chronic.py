"""The command that simulates adaptive DBS over days."""

from pathlib import Path
from typing import Annotated

import typer

import closedloop
from closedloop.cli import console, options
from closedloop.core import storage
from closedloop.experiments.arguments import are_reports
from closedloop.scenario import catalogue


def chronic(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="REPORT.json...", help="One patient's Percept reports, or a chronic scenario."
        ),
    ],
    side: Annotated[
        str | None, typer.Option("--side", metavar="left|right", help="The hemisphere, where both have data.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a setting, as in implant.ramp_up_s=60. KEY= restores its default.",
        ),
    ] = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Simulate days of adaptive DBS (aDBS), and say what its thresholds, limits and ramps will do."""
    default, values = Path("results", "chronic"), options.assignments(changes)
    storage.check_free(out.expanduser() if out else storage.unused(default))
    if not are_reports(files, side):
        catalogue.read_chronic(files[0])
    with console.progress("Simulating days") as advance:
        found = closedloop.chronic(files, side=side, values=values, progress=advance)
    with console.progress("Writing the report"):
        folder = found.save(out or storage.unused(default))
    overview = found._overview()
    if as_json:
        console.print_json(found.metrics)
    else:
        scores, rules = overview.tables
        console.say(overview.title, "bold")
        console.say("\n\n".join(overview.lead) + "\n")
        console.table(scores.headings, scores.rows)
        console.say("".join(f"\n{name}: {rule}." for name, rule in rules.rows))
        for note in overview.notes:
            console.say(note, "dim")
        console.say(
            f"Scenario: {folder / 'scenario.toml'}\nReport, with all intervals: {folder / 'report.html'}"
        )
    for warning in overview.warnings:
        console.warn(warning)
