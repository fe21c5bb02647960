"""The report of a simulation of days. It opens with what the programmed settings do."""

import pandas as pd

from closedloop.analysis.documents.chronic import ChronicDocument
from closedloop.report import chronic_summary as words
from closedloop.report.chronic_figures import drawings
from closedloop.report.page import filled


def render(document: ChronicDocument, table: pd.DataFrame) -> str:
    return filled(
        "chronic.html",
        title=words.title(document),
        lead=words.lead(document),
        research_only=words.RESEARCH_ONLY,
        method=words.method(document),
        rules=words.rules_table(document),
        tables={period: words.scores_table(document, period) for period in ("all", "day", "night")},
        figures=drawings(document, table),
        **document,
    )
