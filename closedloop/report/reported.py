"""What all finished work offers: a summary in a notebook, figures and a report."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from closedloop.core.errors import InputError, suggest
from closedloop.report.overview import Overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from closedloop.report.canvas import Drawing


class Reported(ABC):
    """Matplotlib is slow to import, so every method that draws imports its own page when it is called."""

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes: one for each figure of the report, in its order."""
        return tuple(self._drawings())

    def plot(self, name: str | None = None, *, ax: Any = None) -> "Figure":
        """Draw a figure of the report, by default the first, and return it as a Matplotlib figure.

        `name` is one of `figures`. The figure's `savefig` writes SVG or PDF as vector graphics.

        With `ax` it is drawn on your axes, in your Matplotlib style, and their figure is returned. For a
        figure of several panels give a list with axes for each. A single subplot will do too: where it does
        not suit, being one for several or not polar, new axes take its place.
        """
        from closedloop.report.canvas import drawn

        if not (drawings := self._drawings()):
            raise InputError("There is no figure, since there are no values, or too many to tell apart.")
        if name is None:
            name = next(iter(drawings))
        if not isinstance(name, str):
            raise InputError(f"plot takes a figure's name, not {name!r:.60}. Give axes as ax=.")
        if name not in drawings:
            raise InputError(f"There is no figure {name!r:.60} here. {suggest(name, drawings)}")
        return drawn(drawings[name], ax)

    @abstractmethod
    def report(self) -> str:
        """The report, as one self-contained HTML page."""

    @abstractmethod
    def _drawings(self) -> dict[str, "Drawing"]: ...

    @abstractmethod
    def _overview(self) -> Overview: ...

    def _repr_html_(self) -> str:
        from closedloop.report.page import filled

        return filled("notebook.html", overview=self._overview(), figures=self.figures)
