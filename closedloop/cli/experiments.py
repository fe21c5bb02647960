"""The commands that run the loop: `run` and `replay`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Table

import closedloop
from closedloop.cli import checks, console, options
from closedloop.core import storage
from closedloop.experiments.arguments import check_responds

if TYPE_CHECKING:
    from closedloop import Result
    from closedloop.analysis.run import RunMetrics
    from closedloop.scenario.model import Scenario


def run(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario: a TOML file, or the name of a shipped one.")
    ],
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run one closed-loop experiment, and compare it with its sham: the same run without stimulation."""
    values = checks.scenario(scenario, changes)

    def experiment(advance: Callable[[float], None]) -> "Result":
        loaded = closedloop.Scenario.load(scenario, values)  # first, as it imports less than the run
        return closedloop.run(loaded, progress=advance)

    _run_and_save(experiment, Path(scenario).stem, out, as_json)


@options.reads_a_recording
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording.", readable=False)],
    selection: options.Selection,
    band: options.Band = None,
    respond: Annotated[
        bool,
        typer.Option(
            "--respond", help="Let the recording respond to the pulses, through a fitted virtual patient."
        ),
    ] = False,
    patient: Annotated[
        str | None,
        typer.Option(
            "--patient", metavar="DIR", help="With --respond, use this fit. Default: a fit to the baseline."
        ),
    ] = None,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run the loop on a recording, and score where its pulses would have landed."""
    values = {f"source.{key}": value for key, value in selection.items()} | options.assignments(changes)
    checks.band(band)
    check_responds(patient, respond)
    if patient is not None:
        checks.scenario(patient)

    def experiment(advance: Callable[[float], None]) -> "Result":
        return closedloop.replay(
            file, band=band, values=values, respond=respond, patient=patient, progress=advance
        )

    _run_and_save(experiment, "replay", out, as_json)


def _run_and_save(experiment: Callable[..., "Result"], name: str, out: Path | None, as_json: bool) -> None:
    default = Path("results", name or "run")
    storage.check_free(out.expanduser() if out else storage.unused(default))
    with console.progress("Simulating") as advance:
        result = experiment(advance)
    with console.progress("Writing the report"):
        folder = result.save(out or storage.unused(default))
    if as_json:
        console.print_json(result.metrics)
    else:
        summarise(result.scenario, result.metrics)
        console.say(f"Report: {folder / 'report.html'}")
    for warning in result.metrics["warnings"]:
        console.warn(warning)


def summarise(scenario: "Scenario", metrics: "RunMetrics") -> None:
    from closedloop.report.run_title import title
    from closedloop.report.summary import overview

    description = title(scenario)
    shown = overview(description, metrics)
    if description:
        console.say(description, "bold")
    table = Table(show_header=False, box=None, padding=(0, 1))
    for label, value, detail in shown.tables[0].rows:
        table.add_row(console.plain(label), console.plain(value, "bold"), console.plain(detail, "dim"))
    console.out.print(table)
    for note in shown.notes:
        console.say(note, "dim")
