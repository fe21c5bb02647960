"""The command that ranks the estimators."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

import closedloop
from closedloop.cli import checks, console, options
from closedloop.core import storage
from closedloop.experiments import arguments

if TYPE_CHECKING:
    from closedloop.report.overview import Overview


@options.reads_a_recording
def compare(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A recording, or a scenario's file or name.")],
    selection: options.Selection,
    band: options.Band = None,
    latency_ms: Annotated[
        float | None,
        typer.Option(
            "--latency-ms",
            metavar="MS",
            help="The latency at which to rank. Default: 20. If a scenario's packets, delays and jitter "
            "need a longer forecast, that is the default.",
        ),
    ] = None,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Rank the phase estimators on a recording or scenario. Without --band, the strongest peak is used."""
    folder = out.expanduser() if out else storage.unused(Path("results", "compare"))
    storage.check_free(folder)
    values = options.assignments(changes)
    checks.band(band)
    arguments.check_latency(latency_ms)
    if arguments.names_a_scenario(file):
        arguments.check_no_selection(file, selection)
        checks.scenario(file, changes)
    else:
        arguments.check_no_values(Path(file).name, values)
        checks.recording(file)
    fs = selection.pop("sample_rate_hz")
    with console.progress("Comparing") as advance:
        found = closedloop.compare(
            file, fs=fs, band=band, latency_ms=latency_ms, values=values, progress=advance, **selection
        )
        found.save(folder)
    if as_json:
        console.print_json(found.metrics)
    else:
        _summarise(found._overview())
        console.say(f"Report: {folder / 'report.html'}")
    for warning in found.metrics["warnings"]:
        console.warn(warning)


def _summarise(overview: "Overview") -> None:
    console.say(overview.lead[0], "bold")
    ((first, *headings), rows, _), table = overview.tables[0], Table(box=None, padding=(0, 1, 0, 0))
    table.add_column(first)
    for heading in headings:
        table.add_column(console.plain(heading), justify="right")
    for row in rows:
        table.add_row(*row)
    console.out.print(table)
    for note in overview.notes:
        console.say(note)
