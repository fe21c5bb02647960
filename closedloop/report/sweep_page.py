"""The report of a sweep, and its main figure as files for a paper."""

from pathlib import Path

import tomli_w

from closedloop.analysis.sweeps.findings import BRACKET, Finding, all_cautions, findings
from closedloop.analysis.sweeps.intervals import Mean
from closedloop.analysis.sweeps.layout import CurveLayout
from closedloop.analysis.sweeps.measures import (
    COVERED,
    DECIBELS,
    ERROR,
    MEASURES,
    NULLS,
    OTHER,
    OVER_DAYS,
    PERCENT,
    POWER,
)
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.core import storage
from closedloop.report import style
from closedloop.report.canvas import Drawing, drawn
from closedloop.report.overview import Overview, Table
from closedloop.report.page import filled
from closedloop.report.sweep_figures import SweepFigures, number

MOST_ROWS = 400
_MOST_SUMMARY_ROWS = 40


def write(outcome: Outcome, folder: Path) -> None:
    if main := next(iter(drawings(outcome).values()), None):
        figure = drawn(main)
        with style.house_style():
            figure.savefig(folder / "figure.svg", metadata={"Date": None})
            figure.savefig(folder / "figure.png", dpi=200)
    storage.replace_text(folder / "report.html", render(outcome))


def drawings(outcome: Outcome) -> dict[str, Drawing]:
    """By metric, the main one first. A heat map of that has no intervals, so its curves follow it."""
    figures, found = SweepFigures(outcome), {}
    for place, metric in enumerate(_shown(outcome)):
        found[metric] = figures.best(metric)
        if not place and figures.heat_map(metric):
            found["curves"] = figures.curves(metric)
    return {name: drawing for name, drawing in found.items() if drawing}


def render(outcome: Outcome) -> str:
    metrics = _shown(outcome)
    return filled(
        "sweep.html",
        title=title(outcome),
        manifest=outcome.manifest,
        origins=outcome.origins,
        cautions=[each.text for each in all_cautions(outcome)],
        ranges_over=outcome.ranges_over,
        run_warnings=outcome.run_warnings(),
        figures=list(drawings(outcome).values()),
        shows_error=ERROR in metrics and DECIBELS in metrics,
        findings=findings(outcome),
        tables=[table for table in (means_table(outcome), _differences_table(outcome)) if table.rows],
        most_rows=MOST_ROWS,
        in_words=in_words,
        common_changes=_common_changes(outcome),
        scenario=tomli_w.dumps(outcome.manifest.scenario),
        versions=outcome.manifest.versions,
    )


def title(outcome: Outcome) -> str:
    return outcome.manifest.description or f"A sweep of {', '.join(outcome.keys) or 'seeds'}"


def overview(outcome: Outcome) -> Overview:
    return Overview(
        title(outcome),
        lead=[outcome.origins] if outcome.origins else [],
        tables=[
            as_table(each)
            for each in (means_table(outcome), *findings(outcome))
            if 0 < len(each.rows) <= _MOST_SUMMARY_ROWS
        ],
        notes=[
            f"Runs: {outcome.manifest.runs:,}. ± is the 95% confidence interval over {outcome.ranges_over}."
        ],
        warnings=[
            *(each.text for each in all_cautions(outcome)),
            *(
                f"In {count:,} of {outcome.manifest.runs:,} runs, for example: {warning}"
                for warning, count in outcome.run_warnings()
            ),
        ],
    )


def as_table(finding: Finding) -> Table:
    rows = [(name, *map(in_words, means)) for name, means in finding.rows]
    return Table(["", *finding.columns], rows, finding.title)


def in_words(mean: Mean) -> str:
    """`mean ± half of the interval` or the mean with its bracket, or why there is no mean."""
    if mean.mean is None:
        return "–" if mean.note in ("no value", "out of range") else mean.note
    text = number(mean.mean)
    if mean.high is not None:
        half = number(mean.high - mean.mean, like=mean.mean)
        text += f" ± {half}" if half.strip("0.") else f" ± <{half[:-1]}1"
    text += "".join(f" ({note})" for note in mean.note.split("; ") if note.startswith(BRACKET))
    return f"{text} (n = {mean.seeds})" if mean.note.startswith("only") else text


def means_table(outcome: Outcome) -> Finding:
    layout, metrics = CurveLayout(outcome), []
    for metric in _shown(outcome):
        metrics += [
            each
            for each in (metric, outcome.chance_level(metric) or "")
            if each in outcome.measures and each != NULLS[OTHER]
        ]
    by_condition = zip(*map(outcome.means, metrics), strict=True)
    return Finding(
        "Means over seeds",
        "All metrics are in summary.csv.",
        [MEASURES[metric].label for metric in metrics],
        [(layout.name(index, outcome.keys), list(means)) for index, means in enumerate(by_condition)],
    )


def _differences_table(outcome: Outcome) -> Finding:
    layout, metrics = CurveLayout(outcome), _shown(outcome)
    names = (
        f"{layout.name(index, outcome.keys)}; minus {layout.name(reference, [key])}"
        for key, index, reference in outcome.pairs()
    )
    by_pair = zip(*map(outcome.differences, metrics), strict=True)
    return Finding(
        "Paired differences",
        "Each row is one condition, minus the same condition with a key's first value. The differences are "
        "paired by seed. The intervals are not corrected for multiple comparisons. All metrics are in "
        "differences.csv.",
        [MEASURES[metric].label for metric in metrics],
        [(name, list(means)) for name, means in zip(names, by_pair, strict=False)],
    )


def _shown(outcome: Outcome) -> list[str]:
    detection = () if ERROR in outcome.measures else (COVERED, OTHER)
    wanted = (outcome.metric, DECIBELS, PERCENT, *detection, ERROR, POWER, *OVER_DAYS)
    return list(dict.fromkeys(metric for metric in wanted if metric in outcome.measures))


def _common_changes(outcome: Outcome) -> dict[str, object]:
    first, *others = outcome.manifest.changes
    return {
        key: value
        for key, value in first.items()
        if key not in outcome.keys and all(key in other and other[key] == value for other in others)
    }
