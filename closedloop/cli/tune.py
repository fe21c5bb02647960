"""The `tune` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import closedloop
from closedloop.analysis.sweeps.measures import DECIBELS, ENERGY, MEASURES, POWER
from closedloop.cli import console, options
from closedloop.cli.sweep import ResumableOut, Scheduler, Workers, resumable, show
from closedloop.core.errors import InputError

if TYPE_CHECKING:
    from closedloop.studies.tuning import Tuned


def tune(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a shipped name.")],
    searched: Annotated[
        list[str] | None,
        typer.Option("--search", metavar="KEY=LO:HI", help="A key to search, and its range."),
    ] = None,
    energy_uj: Annotated[
        float | None, typer.Option("--max-energy-uj", metavar="UJ", help="The budget, for a whole run.")
    ] = None,
    power_uw: Annotated[
        float | None, typer.Option("--max-power-uw", metavar="UW", help="The budget, as a mean power.")
    ] = None,
    metric: Annotated[str, typer.Option("--metric", metavar="NAME", help="The suppression to maximise.")] = DECIBELS,
    trials: Annotated[int, typer.Option("--trials", metavar="N", help="The most candidates to try.")] = 100,
    seeds: Annotated[int, typer.Option("--seeds", metavar="N", help="Seeds for each candidate.")] = 3,
    fresh_seeds: Annotated[
        int, typer.Option("--fresh-seeds", metavar="N", help="New seeds on which the winner is scored.")
    ] = 10,
    changes: options.Set = None,
    out: ResumableOut = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Search keys for the most suppression within an energy budget."""
    from closedloop.studies import backends, cache, tuning

    budgets = [
        tuning.Budget(name, most)
        for name, most in ((ENERGY, energy_uj), (POWER, power_uw))
        if most is not None
    ]
    if len(budgets) != 1:
        raise InputError("Give one budget: --max-energy-uj for a whole run, or --max-power-uw.")
    loaded = closedloop.Scenario.load(scenario, options.assignments(changes))
    search = tuning.Search(loaded, _ranges(searched), budgets[0], metric, trials, seeds, fresh_seeds)
    default = Path("results", f"{Path(scenario).stem}-tuned")
    folder = out.expanduser() if out else cache.unfinished_or_new(default, "tuning.json")
    cache.check_usable(folder)
    with (
        backends.choose(workers, scheduler, search.population * seeds) as run,
        resumable("Tuning", folder) as advance,
    ):
        tuned = tuning.tune_in(folder, search, run, advance)
    if as_json:
        console.print_json(tuned.report | {"folder": str(folder)})
    else:
        _summarise(tuned, fresh_seeds)
        console.say(f"Scenario: {folder / 'scenario.toml'}")
    for warning in tuned.report["warnings"]:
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


def _summarise(tuned: "Tuned", fresh_seeds: int) -> None:
    from closedloop.analysis.patients import origins
    from closedloop.analysis.sweeps.findings import Finding

    console.say(f"The best of {tuned.report['trials']:,} candidates", "bold")
    for key, value in tuned.report["winner"].items():
        console.say(f" {key} = {value}")
    names = {"winner": "Winner", "start": "Scenario as given", "difference": "Paired difference"}
    columns = [MEASURES[metric].label for metric in tuned.fresh["winner"]]
    rows = [(names[name], list(means.values())) for name, means in tuned.fresh.items()]
    show(Finding(f"On fresh seeds (n = {fresh_seeds}), with 95% confidence intervals", "", columns, rows))
    if "patient" in tuned.report:
        console.say(origins(tuned.report["patient"]))
