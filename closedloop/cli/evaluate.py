"""The `evaluate` command."""

from pathlib import Path
from typing import Annotated

import typer

import closedloop
from closedloop.cli import console, options
from closedloop.cli.sweep import ResumableOut, Scheduler, Workers, resumable


@options.reads_a_recording
def evaluate(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A recording, a session's folder, a patient or a scenario. Several are a cohort.",
        ),
    ],
    selection: options.Selection,
    device: Annotated[
        str | None,
        typer.Option(
            "--device",
            metavar="NAME",
            help="A preset, or a scenario file that gives its amplifier, artefact, link, controller, "
            "cleaning and stimulator limits. Default: the scenario's own rig, or the quick one that "
            "fit writes.",
        ),
    ] = None,
    power_uw: Annotated[
        float | None,
        typer.Option("--max-power-uw", metavar="UW", help="The budget. Without one, five powers are tried."),
    ] = None,
    band: options.Band = None,
    pulses: options.Pulses = None,
    charge_uc: options.Charge = None,
    during: options.During = None,
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="N", help="The seed of the fit and the first run.")
    ] = None,
    trials: Annotated[int, typer.Option("--trials", metavar="N", help="Candidates for each policy.")] = 30,
    seeds: Annotated[int, typer.Option("--seeds", metavar="N", help="Seeds for each candidate.")] = 2,
    fresh_seeds: Annotated[
        int, typer.Option("--fresh-seeds", metavar="N", help="New seeds on which the policies are scored.")
    ] = 6,
    changes: options.Set = None,
    out: ResumableOut = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Say which policy to use on a patient and a device, with which settings, and how much latency it
    bears."""
    from closedloop.studies.evaluation.result import DOCUMENT
    from closedloop.studies.evaluation.subjects import name_of
    from closedloop.studies.workers import cache

    name = Path(name_of(files[0])).stem if len(files) == 1 else "cohort"
    folder = (
        out.expanduser() if out else cache.unfinished_or_new(Path("results", f"{name}-evaluation"), DOCUMENT)
    )
    fit_options = {"fs": selection.pop("sample_rate_hz"), "band": band, "pulses": pulses, "during": during}
    with resumable("Evaluating", folder) as advance:
        found = closedloop.evaluate(
            files,
            device=device,
            max_power_uw=power_uw,
            values=options.assignments(changes),
            trials=trials,
            seeds=seeds,
            fresh_seeds=fresh_seeds,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
            seed=seed,
            charge_uc=charge_uc,
            **fit_options | selection,
        )
    overview = found._overview()
    if as_json:
        console.print_json(found.metrics | {"folder": str(folder)})
    else:
        console.say(overview.title, "bold")
        console.say("\n".join(overview.lead))
        for table in overview.tables:
            console.table(table.headings, table.rows)
        console.say("\n".join(overview.notes))
        if found.scenario:
            console.say(f"Scenario: {folder / 'scenario.toml'}")
        console.say(f"Report: {folder / 'report.html'}")
    for warning in overview.warnings:
        console.warn(warning)
    if found.metrics.get("left_out"):
        raise typer.Exit(1)
