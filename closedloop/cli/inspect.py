"""The command that says what a recording holds, and how to replay it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.cells import cell_len, set_cell_size

import closedloop
from closedloop.cli import console, options
from closedloop.core import storage
from closedloop.core.errors import InputError

if TYPE_CHECKING:
    from closedloop import Inspection
    from closedloop.report.overview import Table

_PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".html")


@options.reads_a_recording
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording.", readable=False)],
    selection: options.Selection,
    plot: Annotated[
        Path | None,
        typer.Option(
            "--plot",
            metavar="FILE",
            help="Draw the figures to a .png, .svg or .pdf file. An .html file gets the whole report.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what is in a recording: its streams, channels, gaps, spectral peaks and events.

    For a Percept report, also show the Timeline, the settings, the patient's events and the device's power.
    """
    plot = plot and _plot_path(plot)
    found = closedloop.inspect(file, fs=selection.pop("sample_rate_hz"), **selection)
    if plot:
        _save_plot(found, plot)
    if as_json:
        console.print_json(found.metrics)
    else:
        _show(found, plot)


def _plot_path(path: Path) -> Path:
    path = path.expanduser()
    if path.suffix.lower() not in _PLOT_SUFFIXES or path.is_dir():
        raise InputError(f"--plot {path}: give a file that ends in one of {', '.join(_PLOT_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}. Create it, or choose another.")
    return path


def _save_plot(found: "Inspection", path: Path) -> None:
    from closedloop.report.canvas import drawn
    from closedloop.report.inspection import all_in_one
    from closedloop.report.style import house_style

    if path.suffix.lower() == ".html":
        storage.replace_text(path, found.report())
    elif drawing := all_in_one(found._survey, found._implant):
        with house_style():
            drawn(drawing).savefig(path, dpi=120)
    else:
        raise InputError(
            f"--plot {path}: the report has no signal and no Timeline to draw. Leave out --plot."
        )


def _show(inspection: "Inspection", plot: Path | None) -> None:
    from closedloop.report import inspection_implant
    from closedloop.report import inspection_summary as words

    found, report = inspection._survey, inspection._implant
    if found.stream_count == 1:
        stream = found.ranked()[0][0]
        name = f"{stream.name}: " if stream.name else ""
        console.say(f"{name}{stream.sample_rate_hz:.8g} Hz, {stream.duration_s:.6g} s", "bold")
    if found.streams:
        _show_table(words.channels(found))
    else:
        console.say(words.NO_SIGNAL)
    if events := words.events(found):
        console.say("Events", "bold")
        console.say("\n".join(events))
    for table in inspection_implant.tables(report):
        console.say(f"\n{table.caption}", "bold")
        _show_table(table)
    for note in (*words.notes(found), *report.notes):
        console.say(note, "dim")
    for warning in (*words.warnings(found), *(each.text for each in report.cautions)):
        console.warn(warning)
    if plot:
        console.say(f"Plot: {plot}")
    if report.has_timeline:
        console.say(f"\n{words.DAYS}")
        console.say(inspection.metrics["chronic_command"], "bold")
    if found.streams:
        console.say(f"\n{words.verdict(found)}")
        console.say(inspection.metrics["command"], "bold")


def _show_table(table: "Table") -> None:
    """Names are typed back as options, so lines may run long but a name is never folded or cut."""
    headings, rows, _ = table
    widths = [max(map(cell_len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        line = "  ".join(set_cell_size(cell, width) for cell, width in zip(row, widths, strict=True))
        console.say(line.rstrip(), "bold" if row is headings else "")
