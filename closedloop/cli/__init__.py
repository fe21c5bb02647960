"""The command line: thin commands over the Python API. Each imports the heavy packages only when it runs."""

import sys

import typer

from closedloop.cli import (
    chronic,
    compare,
    console,
    evaluate,
    experiments,
    export,
    fit,
    hardware,
    inspect,
    learn,
    stored,
    sweep,
    tune,
)
from closedloop.cli.encoding import spell_what_is_missing
from closedloop.cli.help import Commands
from closedloop.core.errors import InputError

app = typer.Typer(
    help="Simulate closed-loop deep brain stimulation (DBS): phase-locked DBS, adaptive DBS, and latency.",
    epilog="For research and teaching. Not a medical device.",
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(experiments.run)
app.command()(experiments.replay)
app.command()(fit.fit)
app.command()(evaluate.evaluate)
app.command()(chronic.chronic)
app.command()(export.export)
app.command()(compare.compare)
app.command()(inspect.inspect)
app.command()(sweep.sweep)
app.command()(tune.tune)
app.command()(hardware.patient)
app.command()(hardware.control)
app.command()(stored.scenarios)
app.command()(stored.report)
app.command()(learn.learn)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"closedloop {version('closedloop')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", help="Show the version.", callback=_show_version, is_eager=True
    ),
) -> None:
    pass


def main() -> None:
    """Exit with status 2 for a mistake in the input, 1 for a failure of the machine and 130 for Ctrl-C."""
    spell_what_is_missing()
    try:
        app(prog_name="closedloop")
    except InputError as error:
        console.error(str(error))
        sys.exit(2)
    except (OSError, MemoryError) as error:
        console.error(
            f"{error or 'Out of memory'}. No partial result was left, and no earlier one was changed."
        )
        sys.exit(1)
