"""The `sweep` command."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from closedloop.cli import console, options
from closedloop.core.errors import InputError
from closedloop.scenario import catalogue
from closedloop.studies.resuming import check_for_sweep
from closedloop.studies.workers.arguments import check_workers

if TYPE_CHECKING:
    from closedloop.analysis.sweeps.outcome import Outcome
    from closedloop.report.overview import Overview

ResumableOut = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new folder, or one to resume. Default: in results/."),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="How many processes to use. Default: one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
]


def sweep(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario or a study: a TOML file, or a shipped name.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=A,B,C", help="Values to try, as in link.latency_ms=0,10,20."),
    ] = None,
    changes: options.Set = None,
    seeds: Annotated[
        int | None,
        typer.Option("--seeds", metavar="N", help="Runs of each condition, each with new noise. Default: 5."),
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            "--metric",
            help="What the main figure shows. Default: suppression.band_power_db. If the source does not "
            "respond, the default is the phase error. If the policy has no target phase either, it is "
            "the share of burst time that was stimulated.",
        ),
    ] = None,
    controls: Annotated[
        bool, typer.Option("--controls", help="Add two open-loop controls: yoked and matched-random.")
    ] = False,
    out: ResumableOut = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Run every combination of some settings, and report means with 95% confidence intervals."""
    from closedloop.studies.sweeps import arguments

    values, grid = options.assignments(changes), variations(vary)
    folder = out.expanduser() if out else Path("results", f"{Path(scenario).stem}-sweep")
    is_study = catalogue.is_study(arguments.read_start(catalogue.locate(scenario)))
    levels = arguments.varied(grid, values)
    if seeds is not None:
        arguments.check_seeds(seeds)
        if not is_study:  # whose own conditions are counted later
            arguments.check_size(math.prod(map(len, levels.values())), seeds)
    arguments.check_metric(metric)
    check_workers(workers, scheduler)
    check_for_sweep(folder)

    from closedloop.report.sweep_page import overview
    from closedloop.studies.sweeps.running import conduct
    from closedloop.studies.sweeps.study import Study

    study = Study.of(scenario, grid, values, seeds, metric, controls)
    with resumable("Sweeping", folder) as advance:
        outcome = conduct(study, folder, workers, scheduler, advance)
    summary = overview(outcome)
    if as_json:
        console.print_json(_document(outcome, folder))
    else:
        show(summary)
        console.say(f"Table: {folder / 'results.csv'}\nReport: {folder / 'report.html'}")
    for warning in summary.warnings:
        console.warn(warning)
    if outcome.failed:
        raise typer.Exit(1)


@contextmanager
def resumable(description: str, folder: Path) -> Iterator[Callable[[float], None]]:
    """Show the progress of work that keeps its runs in `folder`, and say so if it is cut short."""
    try:
        with redirect_stdout(sys.stderr), console.progress(description) as advance:
            yield advance
    except (KeyboardInterrupt, OSError) as error:
        is_interrupt = isinstance(error, KeyboardInterrupt)
        cause = "Interrupted" if is_interrupt else error
        console.error(f"{cause}. Finished runs are kept in {folder}, and the same command resumes.")
        raise typer.Exit(130 if is_interrupt else 1) from None


def variations(texts: list[str] | None) -> dict[str, list[Any]]:
    """The values of `--vary`, by key."""
    found = {}
    for text in texts or []:
        key, _, values = (part.strip() for part in text.partition("="))
        if not key or not values:
            raise InputError(f"--vary {text}: give KEY=A,B,C, as in --vary link.latency_ms=0,10,20.")
        if key in found:
            raise InputError(f"--vary {key} is given twice. Put all of its values in one list.")
        parts = _split(values)
        if "" in parts:
            raise InputError(f"--vary {text}: a value is empty. Remove the spare comma.")
        found[key] = [options.parse_value(part) for part in parts]
    return found


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside brackets, braces and quotes."""
    parts, start, depth, quote = [], 0, 0, ""
    for position, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'" and (depth or not text[start:position].strip()):
            quote = character
        elif character in "[{]}":
            depth += 1 if character in "[{" else -1
        elif character == "," and not depth:
            parts.append(text[start:position].strip())
            start = position + 1
    if depth or quote:
        raise InputError(f"--vary: {text} has an unmatched bracket or quote. Quote the option for the shell.")
    return [*parts, text[start:].strip()]


def show(overview: "Overview") -> None:
    """All but its title and its warnings."""
    for text in overview.lead:
        console.say(text)
    for headings, rows, caption in overview.tables:
        console.say(caption, "bold")
        table = Table(box=None, padding=(0, 1), pad_edge=False, header_style="dim")
        table.add_column(overflow="fold")
        for place, column in enumerate(headings[1:], 1):
            width = max(map(len, [*column.split(), *(row[place] for row in rows)]))
            table.add_column(console.plain(column), justify="right", overflow="fold", max_width=width)
        for row in rows:
            table.add_row(*map(console.plain, row))
        console.out.print(table)
    for note in overview.notes:
        console.say(note)


def _document(outcome: "Outcome", folder: Path) -> dict[str, Any]:
    from closedloop.analysis.metrics import as_json
    from closedloop.analysis.sweeps.findings import all_cautions, findings, findings_table
    from closedloop.core.cautions import warned

    manifest, means = outcome.manifest, {metric: outcome.means(metric) for metric in outcome.measures}
    return {
        "format": manifest.format,
        "folder": str(folder),
        "runs": manifest.runs,
        "failed": outcome.failed,
        "conditions": [
            {
                "values": cells,
                **outcome.responses[index],
                "metrics": {metric: means[metric][index]._asdict() for metric in means},
            }
            for index, cells in enumerate(manifest.conditions)
        ],
        "findings": as_json(findings_table(findings(outcome)).to_dict("records")),
        "intervals_over": outcome.ranges_over,
        **warned(all_cautions(outcome)),
    }
