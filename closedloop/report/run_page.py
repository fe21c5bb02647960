"""The report of one run."""

from closedloop.analysis.run import Run
from closedloop.report.canvas import Drawing
from closedloop.report.page import filled
from closedloop.report.run_figures import RunFigures
from closedloop.report.run_title import title
from closedloop.report.summary import definitions, replayed_file, summary


def drawings(run: Run) -> dict[str, Drawing]:
    return RunFigures(run.scenario, run.metrics, run.pulses, run.traces).by_name()


def render(run: Run) -> str:
    return filled(
        "run.html",
        scenario=run.scenario,
        file=replayed_file(run.scenario),
        heading=title(run.scenario),
        summary=summary(run.metrics),
        definitions=definitions(run.metrics),
        figures=drawings(run),
        **run.metrics,
    )
