"""Where a figure is drawn: on a figure of its own, wide or for a phone, or on a user's axes."""

import io
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpecBase

from closedloop.core.errors import InputError
from closedloop.report import style

_NARROW = 4.3  # inches, at which text keeps about its size on a screen of 390 px
_STACKED = 0.75  # of its height, for a panel that moves from beside another to below it
_TITLE_LETTERS_AN_INCH, _LEGEND_LETTERS_AN_INCH = 11, 12


class Picture(Figure):
    """A figure that pyplot does not hold, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with style.house_style():
            self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


class Canvas:
    """A figure of its own. A drawing first asks for its panels, and ends by giving the title."""

    figure: Figure

    def __init__(self, *, is_narrow: bool = False, is_for_page: bool = False) -> None:
        self.is_narrow, self.is_for_page = is_narrow, is_for_page
        self.finding = ""  # the title, before it is folded
        self._width, self._columns = 0.0, 1
        self._panels: list[Axes] = []

    def panel(self, width: float, height: float, *, polar: bool = False) -> Axes:
        return self.panels(width, height, polar=polar)[0]

    def panels(
        self,
        width: float,
        height: float,
        count: int = 1,
        columns: int = 1,
        *,
        share: str = "",
        polar: bool = False,
        **ratios: Sequence[float],
    ) -> list[Axes]:
        """Axes, row by row. `share` holds "x" or "y" for what they share, and `ratios` go to the grid."""
        rows = -(-count // columns)
        if self.is_narrow:
            width = min(width, _NARROW)
            if columns > 1:
                height, rows, columns, ratios = _STACKED * height * count / rows, count, 1, {}
        self._columns = columns
        self._panels = self._make(width, height, count, (rows, columns), polar, ratios)
        first, *others = self._panels
        for axes in others:
            for name in share:
                with suppress(ValueError):  # a user's axes may share with others already
                    getattr(axes, f"share{name}")(first)
        if self._owns_panels:
            for place, axes in enumerate(self._panels):
                if "x" in share and place < count - columns:
                    axes.tick_params(labelbottom=False)
                if "y" in share and place % columns:
                    axes.tick_params(labelleft=False)
        return self._panels

    def label_y(self, label: str) -> None:
        """Label the panels that begin a row."""
        for axes in self._panels[:: self._columns if self._owns_panels else 1]:
            axes.set_ylabel(label)

    def title(self, text: str) -> None:
        self.finding = text.replace("\n", " ").replace(r"\$", "$")
        self.figure.suptitle(self._folded(text), x=0.01, ha="left")
        # Each further line gets room of its own, and takes none from the panels.
        added = self._folded(text).count("\n") - text.count("\n")
        self.figure.set_figheight(self.figure.get_figheight() + 0.18 * added)

    def legend(self, most_columns: int = 6, *, beside: bool = False) -> None:
        """One legend for all panels, clear of the data. Lines that only explain a style come last."""
        if not (named := self._named()):
            return
        if beside and not self.is_narrow:
            self.figure.legend(named.values(), named.keys(), loc="outside right center")
            return
        fitting = int(self._width * _LEGEND_LETTERS_AN_INCH // (max(map(len, named)) + 5))
        columns = min(most_columns, max(1, fitting))
        self.figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=columns)
        if self.is_narrow:
            self.figure.set_figheight(self.figure.get_figheight() + 0.2 * (len(named) // columns))

    @property
    def _owns_panels(self) -> bool:
        return True

    def _make(
        self,
        width: float,
        height: float,
        count: int,
        shape: tuple[int, int],
        polar: bool,
        ratios: Mapping[str, Any],
    ) -> list[Axes]:
        self.figure, self._width = Picture(figsize=(width, height)), width
        return _filled(self.figure, self.figure.add_gridspec(*shape, **ratios), count, polar)

    def _folded(self, text: str) -> str:
        letters = max(20, int(self._width * _TITLE_LETTERS_AN_INCH))
        if max(map(len, text.split("\n"))) > letters:
            text = text.replace(",\n", ", ")  # a break within a sentence was chosen for a wider figure
        return "\n".join(textwrap.fill(line, letters) for line in text.split("\n"))

    def _named(self) -> dict[str, Artist]:
        named: dict[str, Artist] = {}
        for axes in self._panels:
            handles, labels = axes.get_legend_handles_labels()
            named |= zip(labels, handles, strict=True)
        return dict(sorted(named.items(), key=lambda item: _is_empty_line(item[1])))


class GivenAxes(Canvas):
    """A user's axes: one for each panel, or one that gives up its place to as many as are needed."""

    def __init__(self, given: Any) -> None:
        super().__init__()
        self._given: list[Axes] = list(np.ravel(np.array(given, object)))
        if not (self._given and all(isinstance(each, Axes) for each in self._given)):
            raise InputError(f"ax: {given!r:.60} is not valid. Give Matplotlib axes, or a list of them.")
        self.figure = self._given[0].figure.figure  # the whole, if that is a subfigure

    def title(self, text: str) -> None:
        first = self._panels[0]
        self.finding, own = text, first.get_title() or first.get_title("left")
        first.set_title("")
        first.set_title(f"{self._folded(text)}\n{own}".rstrip(), loc="left", fontsize="medium")

    def legend(self, most_columns: int = 6, *, beside: bool = False) -> None:
        if named := self._named():
            place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if beside else {}
            self._panels[-1].legend(named.values(), named.keys(), fontsize="small", **place)

    @property
    def _owns_panels(self) -> bool:
        return self._panels[0] not in self._given

    def _make(
        self,
        width: float,
        height: float,
        count: int,
        shape: tuple[int, int],
        polar: bool,
        ratios: Mapping[str, Any],
    ) -> list[Axes]:
        first = self._given[0]
        self._width = first.bbox.width / self.figure.dpi
        if len(self._given) == count and all((each.name == "polar") == polar for each in self._given):
            return self._given
        if len(self._given) > 1 or (place := first.get_subplotspec()) is None:
            needs = f"{count} panels" if count > 1 else f"one {'polar' if polar else 'Cartesian'} panel"
            raise InputError(f"ax: this figure has {needs}. Give axes for each, or a single subplot.")
        parent = first.figure
        first.remove()
        return _filled(parent, place.subgridspec(*shape, **ratios), count, polar)


Drawing = Callable[[Canvas], None]


def drawn(drawing: Drawing, ax: Any = None) -> Figure:
    """A figure of its own is in the house style, and one on given axes in the user's."""
    if ax is not None:
        drawing(given := GivenAxes(ax))
        return given.figure
    with style.house_style():
        drawing(canvas := Canvas())
    return canvas.figure


def _filled(figure: Any, grid: GridSpecBase, count: int, polar: bool) -> list[Axes]:
    return [figure.add_subplot(grid[place], polar=polar) for place in range(count)]


def _is_empty_line(handle: Artist) -> bool:
    return hasattr(handle, "get_xdata") and not np.size(handle.get_xdata())
