"""The `evaluate` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import closedloop
from closedloop.cli import checks, console, options
from closedloop.cli.sweep import ResumableOut, Scheduler, Workers, resumable
from closedloop.core.arguments import check_positive
from closedloop.experiments.arguments import check_during
from closedloop.studies import resuming
from closedloop.studies.evaluation import arguments
from closedloop.studies.workers.arguments import check_workers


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
            "cleaning and stimulator limits. Default: the scenario's own device, or the fast device "
            "that fit writes.",
        ),
    ] = None,
    power_uw: Annotated[
        float | None,
        typer.Option(
            "--max-power-uw",
            metavar="UW",
            help="The budget of total electrical energy delivered (TEED) per second, in µW. Without it, five "
            "budgets are tried.",
        ),
    ] = None,
    objective: Annotated[
        str,
        typer.Option(
            "--objective",
            metavar="power|bursts",
            help="Tune for less band power, or for less time in bursts. Both are reported.",
        ),
    ] = "power",
    max_time_on_percent: Annotated[
        float,
        typer.Option(
            "--max-time-on", metavar="PERCENT", help="The largest duty cycle of an adaptive policy."
        ),
    ] = 60,
    band: options.Band = None,
    pulses: options.Pulses = None,
    charge_uc: options.Charge = None,
    during: options.During = None,
    during_stream: options.DuringStream = None,
    during_start_s: options.DuringStart = None,
    during_stop_s: options.DuringStop = None,
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="N", help="The seed of the fit and the first run.")
    ] = None,
    trials: Annotated[
        int, typer.Option("--trials", metavar="N", help="How many settings to try for each policy.")
    ] = 30,
    seeds: options.SearchSeeds = 2,
    fresh_seeds: Annotated[
        int,
        typer.Option(
            "--fresh-seeds",
            metavar="N",
            help="How many further runs, with noise that the search did not see, score the policies.",
        ),
    ] = 6,
    changes: options.Set = None,
    out: ResumableOut = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Find the best stimulation policy for a patient and a device, its settings, and the latency that it
    tolerates."""
    values = options.assignments(changes)
    fit_options = {"fs": selection.pop("sample_rate_hz"), "band": band, "pulses": pulses, "during": during}
    fit_options |= {"seed": seed, "charge_uc": charge_uc, **selection}
    part = check_during(during, during_stream, during_start_s, during_stop_s)
    fit_options |= {f"during_{key}": value for key, value in part.items()}
    arguments.Effort(trials, seeds, fresh_seeds)
    arguments.Goal(objective, max_time_on_percent)
    arguments.check_values(values)
    check_positive("--max-power-uw", power_uw)
    if device is not None:
        arguments.check_device(device)
    _check_patients(files, {name: value for name, value in fit_options.items() if value is not None})
    check_workers(workers, scheduler)
    if out:
        resuming.check_for_search(out.expanduser())

    from closedloop.studies.evaluation.result import DOCUMENT
    from closedloop.studies.evaluation.subjects import name_of

    name = Path(name_of(files[0])).stem if len(files) == 1 else "cohort"
    folder = (
        out.expanduser()
        if out
        else resuming.unfinished_or_new(Path("results", f"{name}-evaluation"), DOCUMENT)
    )
    with resumable("Evaluating", folder) as advance:
        found = closedloop.evaluate(
            files,
            device=device,
            max_power_uw=power_uw,
            objective=objective,
            max_time_on_percent=max_time_on_percent,
            values=values,
            trials=trials,
            seeds=seeds,
            fresh_seeds=fresh_seeds,
            out=folder,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
            **fit_options,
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


def _check_patients(files: list[str], fit_options: dict[str, Any]) -> None:
    checks.band(fit_options.get("band"))
    checks.seed(fit_options.get("seed"))
    arguments.check_cohort(len(files), fit_options)
    if len(files) > 1:  # a cohort goes on without a patient that cannot be read
        return
    if arguments.is_scenario(files[0]):
        checks.scenario(files[0])
    else:
        checks.recording(files[0])
        checks.stimulation(*(fit_options.get(name) for name in ("pulses", "charge_uc", "during")))
