"""The command `export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import closedloop
from closedloop.cli import checks, console, options
from closedloop.core import storage


def export(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A TOML file, a shipped name, or an evaluation's folder."),
    ],
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write a scenario's controller as C for a microcontroller."""
    values = checks.scenario(scenario, changes)
    folder = out.expanduser() if out else storage.unused(Path("results", f"{Path(scenario).stem}-c"))
    storage.check_free(folder)
    loaded = closedloop.Scenario.load(scenario, values)
    from closedloop.firmware.exporting import Firmware

    with console.progress("Freezing the controller"):
        firmware = Firmware.of(loaded)
        firmware.save(folder)
    metrics = firmware.metrics
    if as_json:
        console.print_json(metrics | {"folder": str(folder)})
    else:
        memory = metrics["memory"]
        console.say(f"Exported {metrics['estimator']} and {metrics['policy']} as C99.", "bold")
        for note in metrics["frozen"]:
            console.say(f"Frozen: {note.replace('`', '')}")
        if cost := metrics["freezing"]:
            console.say(
                f"Freezing moves {cost['measure']} from {cost['as_written']:.2f} to {cost['frozen']:.2f}."
            )
        console.say(f"RAM: at most {memory['state_bytes']:,} bytes. Tables: {memory['table_bytes']:,} bytes.")
        _say_budget(metrics)
        console.say(f"To build and test it, see {folder / 'README.md'}")
    for warning in metrics["warnings"]:
        console.warn(warning)


def _say_budget(metrics: dict[str, Any]) -> None:
    deadline_us = metrics["requirements"]["deadline_us"]
    console.say(f"Deadline: {deadline_us:,.0f} µs from a packet's last sample to its answer.")
    console.say("Estimated budget, with no host:")
    for each in metrics["boards"]:
        remedy = f" Try {each['remedy']}" if each["remedy"] else ""
        console.say(
            f"  {each['board']}: {each['fault'] or 'fits'}. {each['cycles_needed']:,} of "
            f"{each['cycles_available']:,} cycles a sample, and up to {each['slowest_us']:,} µs.{remedy}"
        )
