"""The command that fits a virtual patient."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import closedloop
from closedloop.cli import checks, console, options
from closedloop.core import storage
from closedloop.experiments.arguments import check_during

if TYPE_CHECKING:
    from closedloop.analysis.documents.fit import FitMetrics


@options.reads_a_recording
def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, or a result's folder.", readable=False)
    ],
    selection: options.Selection,
    band: options.Band = None,
    pulses: options.Pulses = None,
    charge_uc: options.Charge = None,
    during: options.During = None,
    during_stream: options.DuringStream = None,
    during_start_s: options.DuringStart = None,
    during_stop_s: options.DuringStop = None,
    current: Annotated[
        Path | None,
        typer.Option(
            "--current",
            metavar="CSV",
            help="The current during a titration, as a table of time_s and amplitude_ma.",
            readable=False,
        ),
    ] = None,
    as_recorded: Annotated[
        bool,
        typer.Option(
            "--as-recorded",
            help="Do not remove a heartbeat, steady lines such as mains hum, or time under stimulation. "
            "Only warn of them.",
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="The random seed of the fit's search.")
    ] = 1,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Fit a virtual patient to a recording. A response to stimulation that the data do not show is assumed,
    and marked so."""
    default = Path("results", "fit")
    storage.check_free(out.expanduser() if out else storage.unused(default))
    checks.band(band)
    checks.seed(seed)
    checks.stimulation(pulses, charge_uc, during)
    check_during(during, during_stream, during_start_s, during_stop_s)
    checks.current(current, pulses, during)
    fs = selection.pop("sample_rate_hz")
    with console.progress("Fitting") as advance:
        found = closedloop.fit(
            file,
            fs=fs,
            band=band,
            pulses=pulses,
            charge_uc=charge_uc,
            during=during,
            during_stream=during_stream,
            during_start_s=during_start_s,
            during_stop_s=during_stop_s,
            current=current,
            as_recorded=as_recorded,
            seed=seed,
            progress=advance,
            **selection,
        )
    with console.progress("Writing the report"):
        folder = found.save(out or storage.unused(default))
    if as_json:
        console.print_json(found.metrics)
    else:
        _summarise(found.metrics)
        console.say(f"Patient: {folder / 'scenario.toml'}\nReport: {folder / 'report.html'}")
    for warning in found.metrics["warnings"]:
        console.warn(warning)


def _summarise(metrics: "FitMetrics") -> None:
    from closedloop.report import fit_summary

    console.say(fit_summary.title(metrics), "bold")
    console.table(fit_summary.HEADINGS, fit_summary.likeness_rows(metrics))
    for line in fit_summary.responses(metrics):
        console.say(f"{line.label}: {line.value}. {line.detail}")
    for note in metrics["recording"]["notes"]:
        console.say(note, "dim")
