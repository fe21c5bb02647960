"""The `tune` command."""

from pathlib import Path
from typing import Annotated

import typer

import closedloop
from closedloop.analysis.sweeps.measures import DECIBELS
from closedloop.cli import checks, console, options
from closedloop.cli.sweep import ResumableOut, Scheduler, Workers, resumable, show
from closedloop.core.errors import InputError
from closedloop.studies import resuming
from closedloop.studies.workers.arguments import check_workers


def tune(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario: a TOML file, or the name of a shipped one.")
    ],
    searched: Annotated[
        list[str] | None,
        typer.Option(
            "--search",
            metavar="KEY=LO:HI",
            help="A numeric key to search, and its range. A key that holds whole numbers gets only those. "
            "For a key of your own class, 0:3 means whole numbers, and 0.0:3.0 means any number.",
        ),
    ] = None,
    energy_uj: Annotated[
        float | None,
        typer.Option(
            "--max-energy-uj",
            metavar="UJ",
            help="The budget of total electrical energy delivered (TEED) for a whole run, in µJ.",
        ),
    ] = None,
    power_uw: Annotated[
        float | None,
        typer.Option(
            "--max-power-uw",
            metavar="UW",
            help="The budget of TEED per second after the baseline, in µW. Give this or --max-energy-uj.",
        ),
    ] = None,
    metric: Annotated[
        str,
        typer.Option(
            "--metric", help="What to maximise: suppression.band_power_db or suppression.amplitude_percent."
        ),
    ] = DECIBELS,
    trials: Annotated[
        int,
        typer.Option(
            "--trials", metavar="N", help="The most settings to try. The default suits two or three keys."
        ),
    ] = 100,
    seeds: options.SearchSeeds = 3,
    fresh_seeds: Annotated[
        int,
        typer.Option(
            "--fresh-seeds",
            metavar="N",
            help="How many further runs, with noise that the search did not see, score the best setting.",
        ),
    ] = 10,
    changes: options.Set = None,
    out: ResumableOut = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Search for the settings that suppress the oscillation most, within an energy budget."""
    from closedloop.studies.tuning.arguments import Budget, SearchRequest

    values, ranges = checks.scenario(scenario, changes), _ranges(searched)
    SearchRequest(ranges, Budget.of(energy_uj, power_uw), metric, trials, seeds, fresh_seeds)
    check_workers(workers, scheduler)
    if out:
        resuming.check_for_search(out.expanduser())

    from closedloop.studies.tuning.result import DOCUMENT

    default = Path("results", f"{Path(scenario).stem}-tuned")
    folder = out.expanduser() if out else resuming.unfinished_or_new(default, DOCUMENT)
    with resumable("Tuning", folder) as advance:
        found = closedloop.tune(
            scenario,
            ranges,
            max_power_uw=power_uw,
            max_energy_uj=energy_uj,
            metric=metric,
            values=values,
            trials=trials,
            seeds=seeds,
            fresh_seeds=fresh_seeds,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
        )
    if as_json:
        console.print_json(found.metrics | {"folder": str(folder)})
    else:
        overview = found._overview()
        console.say(overview.title, "bold")
        show(overview)
        console.say(f"Scenario: {folder / 'scenario.toml'}\nReport: {folder / 'report.html'}")
    for warning in found.metrics["warnings"]:
        console.warn(warning)


def _ranges(texts: list[str] | None) -> dict[str, tuple[float, float]]:
    ranges = {}
    for text in texts or []:
        key, _, span = (part.strip() for part in text.partition("="))
        ends = [options.parse_value(end.strip()) for end in span.split(":")]
        if not key or len(ends) != 2 or any(type(end) not in (int, float) for end in ends):
            raise InputError(f"--search {text}: give KEY=LOW:HIGH, as in stimulator.amplitude_ma=0.5:3.")
        if key in ranges:
            raise InputError(f"--search {key} is given twice. Give it one range.")
        ranges[key] = ends[0], ends[1]
    return ranges
