"""The figures of a fit that show the response to a pulse."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from closedloop.analysis.documents.fit import FitDocument
from closedloop.core.values import Floats
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing


def drawings(document: FitDocument, unit: str) -> dict[str, Drawing]:
    figures = _ResponseFigures(document, unit)
    every: dict[str, Drawing] = {
        "held_out": partial(figures.held_out, is_wide=False),
        "held_out_wide": partial(figures.held_out, is_wide=True),
        "closed_loop": figures.closed_loop,
        "amplitude_response": partial(figures.kick, "amplitude"),
        "phase_response": partial(figures.kick, "phase"),
    }
    return {name: drawing for name, drawing in every.items() if name in document["curves"]}


@dataclass(frozen=True)
class _ResponseFigures:
    document: FitDocument
    unit: str

    def held_out(self, canvas: Canvas, is_wide: bool) -> None:
        pulse, curve = (
            self.document["pulse"],
            self.document["curves"]["held_out_wide" if is_wide else "held_out"],
        )
        scores, is_locked = pulse["held_out"], pulse["timing"] == "locked"
        for half, axes in enumerate(canvas.panels(style.WIDE, 3.3, 2, 2, share="y")):
            axes.axhline(0, color=style.GREY, linewidth=0.6)
            axes.plot(curve["x"], curve["real"][half], color=style.INK, label="Real")
            axes.plot(curve["x"], curve["patient"][half], color=style.BLUE, label="Patient")
            axes.plot(curve["x"], curve["real"][1 - half], "--", color=style.ORANGE, label="Plain average")
            name = ("first", "second")[half]
            axes.set(xlabel=f"Time after a pulse of the {name} half (ms)", xlim=(0, curve["x"][-1]))
        style.legend_above(axes)
        canvas.label_y("Mean forecast error (SD)" if is_locked else f"Average ({self.unit})")
        patient, plain = scores["patient_r2"], scores["plain_r2"]
        where = "In the band"
        if is_wide:
            patient, plain = scores["wide_patient_r2"], scores["wide_plain_r2"]
            where = "On forecast errors" if is_locked else "In a wide band"
        canvas.title(
            f"{where}, the patient's held-out R² is {patient:.2f}, and the plain average's is {plain:.2f}"
        )

    def closed_loop(self, canvas: Canvas) -> None:
        axes, pulse = canvas.panel(style.WIDE, 3.6), self.document["pulse"]
        points = len(self.document["curves"]["closed_loop"]["x"])
        # The circle is closed, so that 360° is drawn too.
        curve = {
            key: np.take(each, range(points + 1), -1, mode="wrap")
            for key, each in self.document["curves"]["closed_loop"].items()
        }
        curve["x"][-1] = 360
        self._with_interval(axes, curve["x"], curve["electrode"], curve["interval"], "At the electrode")
        label = "The rhythm itself" + (", as assumed" if pulse["effect"] == "unknown" else "")
        axes.plot(curve["x"], curve["rhythm"], "--", color=style.BLUE, label=label)
        axes.set(xlabel="Target phase (°)", ylabel="Suppression (dB)")
        if (best_deg := pulse["best_phase_deg"]) is None:
            canvas.title("No phase clearly lowers the band's power")
        else:
            axes.axvline(best_deg, color=style.GREY, linewidth=1, linestyle=":", ymax=0.82)
            fall = f"lowers the power at the electrode by {pulse['suppression_db']:.1f} dB"
            canvas.title(f"One pulse a cycle at {best_deg:.0f}° {fall}")
        style.legend_above(axes)

    def kick(self, name: str, canvas: Canvas) -> None:
        """`name` is "amplitude" or "phase"."""
        axes, curve = canvas.panel(style.HALF, 3.4), self.document["curves"][f"{name}_response"]
        phases_deg, values, ends = (np.array(curve[key]) for key in ("x", "fitted", "interval"))
        self._with_interval(axes, phases_deg, values, ends, "Fitted")
        if not (pulse := self.document["pulse"])["is_found"]:
            title = f"No clear change of {name}"
        elif name == "amplitude" and "effect" not in pulse:  # an earlier release's best phase was the kick's
            title = f"A pulse weakens the rhythm most near {pulse['best_phase_deg']:.0f}°"
        elif name == "amplitude":
            title = f"A kick changes the amplitude by up to {np.abs(curve['fitted']).max():.0f}%"
        else:
            title = f"A kick shifts the phase by up to {np.abs(curve['fitted']).max():.0f}°"
        label = "Change of amplitude (%)" if name == "amplitude" else "Advance of phase (°)"
        axes.set(xlabel="Phase of delivery (°)", ylabel=label)
        canvas.title(title)
        style.legend_above(axes)

    @staticmethod
    def _with_interval(axes: Axes, phases_deg: Floats, values: Floats, ends: Floats, label: str) -> None:
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.plot(phases_deg, values, color=style.VERMILION, label=label)
        axes.fill_between(
            phases_deg, *ends, color=style.VERMILION, alpha=0.2, linewidth=0, label="95% interval"
        )
        axes.set(xlim=(0, 360), xticks=range(0, 361, 90))
