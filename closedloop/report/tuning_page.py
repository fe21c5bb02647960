"""The report of a tuning: the winner on fresh seeds, and the candidates that it beat."""

from functools import partial

import pandas as pd

from closedloop.analysis.documents.tuning import TuningDocument
from closedloop.analysis.patients import origins
from closedloop.analysis.sweeps.findings import Finding
from closedloop.analysis.sweeps.intervals import Mean
from closedloop.analysis.sweeps.measures import MEASURES
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.overview import Overview
from closedloop.report.page import filled
from closedloop.report.sweep_figures import axis_label
from closedloop.report.sweep_page import as_table


def render(document: TuningDocument, trials: pd.DataFrame) -> str:
    figures = drawings(document, trials)
    return filled("tuning.html", overview=overview(document), figures=figures, versions=document["versions"])


def overview(document: TuningDocument) -> Overview:
    fresh, ((spent, most),) = document["fresh"], document["budget"].items()
    rows = {
        "Winner": fresh["winner"],
        "Scenario as given": fresh["start"],
        "Paired difference": fresh["difference"],
    }
    scores = Finding(
        f"On fresh seeds (n = {len(fresh['seeds'])}), with 95% confidence intervals",
        "",
        [MEASURES[metric].label for metric in fresh["winner"]],
        [(label, [Mean(**mean) for mean in row.values()]) for label, row in rows.items()],
    )
    return Overview(
        f"The best of {document['trials']:,} candidates within {most:g} {MEASURES[spent].unit}",
        lead=[", ".join(f"{key} = {value}" for key, value in document["winner"].items())],
        tables=[as_table(scores)],
        notes=[origins(document["patient"])] if "patient" in document else [],
        warnings=document["warnings"],
    )


def drawings(document: TuningDocument, trials: pd.DataFrame) -> dict[str, Drawing]:
    """The score against what was spent, and then against each searched key."""
    (spent,) = document["budget"]
    columns = {"budget": spent, **{key: key for key in document["winner"]}}
    return {name: partial(_candidates, document, trials, column) for name, column in columns.items()}


def _candidates(document: TuningDocument, trials: pd.DataFrame, column: str, canvas: Canvas) -> None:
    ((spent, most),) = document["budget"].items()
    winner = document["winner"] | document["search"]["winner"]
    (metric,) = document["search"]["winner"].keys() - {spent}
    axes, scored = canvas.panel(style.HALF, 3.8), trials.dropna(subset=[metric, spent])
    for rows, marker, colour, label in (
        (scored[scored[spent] <= most], "o", style.BLUE, "Within the budget"),
        (scored[scored[spent] > most], "x", style.GREY, "Over it"),
    ):
        if len(rows):
            axes.plot(rows[column], rows[metric], marker, color=colour, markersize=4, label=label)
    axes.plot(winner[column], winner[metric], "*", color=style.VERMILION, markersize=12, label="Winner")
    axes.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    if column == spent:
        axes.axvline(most, color=style.INK, linestyle=":", label="Budget")
        unit = MEASURES[spent].unit
        label, title = MEASURES[spent].label, f"The winner uses {winner[spent]:.3g} of {most:g} {unit}"
    else:
        label, title = axis_label(column), f"The winner has {column} = {winner[column]}"
    axes.set(xlabel=label, ylabel=f"{MEASURES[metric].label}, in the search")
    basis = f"\n{origins(document['patient'])}" if "patient" in document else ""
    canvas.title(style.literal(title + basis))
    canvas.legend(4)
