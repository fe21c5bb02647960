"""The figure of a dose-response curve, for a fit and for a simulation of days."""

import numpy as np
from matplotlib.axes import Axes

from closedloop.analysis.documents.chronic import DoseCurve
from closedloop.report import style
from closedloop.report.canvas import Canvas


def dose_panel(canvas: Canvas, curve: DoseCurve, origin: str, reference: str) -> Axes:
    """`reference` names the current from which the change is counted."""
    axes, (change_db, low_db, high_db) = canvas.panel(style.HALF, 3.6), curve["change_db"]
    axes.fill_between(
        curve["current_ma"],
        low_db,
        high_db,
        color=style.VERMILION,
        alpha=0.2,
        linewidth=0,
        label="95% CI" if origin == "fitted" else "Range",
    )
    axes.plot(curve["current_ma"], change_db, color=style.VERMILION, label=origin.title())
    if curve["measured"]:
        axes.plot(*np.transpose(curve["measured"]), "o", color=style.INK, markersize=4, label="Titration")
    axes.set(xlabel="Current (mA)", ylabel=f"Change from {reference} (dB)")
    return axes
