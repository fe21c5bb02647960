"""How figures look, and how they get into a page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7"
GREY, INK = "#8C8C8C", "#222222"

WIDE, HALF = 10.0, 4.9  # inches

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "figure.titlesize": 10.5,
    "figure.titleweight": "bold",
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "svg.hashsalt": "closedloop",  # the same figure gives the same file
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this. It leaves the caller's Matplotlib settings as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a user's unit may be in any script
        yield


def literal(text: str) -> str:
    """A user's text, escaped so that Matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


def legend_above(axes: Axes) -> None:
    """Put the legend in one row in room made at the top, clear of the data."""
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.22 * (high - low))
    axes.legend(loc="upper right", ncols=5, borderaxespad=0, frameon=False)


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", dpi=figure.dpi, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
