"""The report of a fit: the patient beside its recording."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy import interpolate

from closedloop.analysis.documents.fit import FitDocument
from closedloop.core.spans import bridged
from closedloop.report import fit_response, fit_summary, style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.dose_figure import dose_panel
from closedloop.report.page import filled

_LOOKS = {"recording": (style.INK, "Recording"), "patient": (style.BLUE, "Patient")}


def render(document: FitDocument) -> str:
    return filled(
        "fit.html",
        title=fit_summary.title(document),
        headings=fit_summary.HEADINGS,
        rows=fit_summary.likeness_rows(document),
        responses=fit_summary.responses(document),
        figures=drawings(document),
        **document,
    )


def drawings(document: FitDocument) -> dict[str, Drawing]:
    figures = FitFigures(document)
    return {
        "signal": figures.traces,
        **fit_response.drawings(document, figures.unit),
        **({"dose_response": figures.dose_response} if "dose_response" in document else {}),
        "spectrum": figures.spectrum,
        "envelope": figures.envelope,
        "bursts": figures.bursts,
        "forecast": figures.forecast,
    }


@dataclass(frozen=True)
class FitFigures:
    document: FitDocument

    def traces(self, canvas: Canvas) -> None:
        panels, curve = canvas.panels(style.WIDE, 3.6, 2, share="xy"), self.document["curves"]["traces"]
        fine_s = np.linspace(curve["x"][0], curve["x"][-1], 3 * len(curve["x"]))
        for axes, (key, (colour, label)) in zip(panels, _LOOKS.items(), strict=True):
            samples = np.array(curve[key], float)
            smooth = interpolate.CubicSpline(curve["x"], bridged(samples))(fine_s)
            axes.plot(
                fine_s, smooth + 0 * np.interp(fine_s, curve["x"], samples), color=colour, linewidth=0.8
            )
            axes.set(ylabel=f"{label} ({self.unit})", xlim=(fine_s[0], fine_s[-1]))
        axes.set_xlabel("Time (s)")
        canvas.title("The patient draws new signal, so only its character should match")

    def spectrum(self, canvas: Canvas) -> None:
        axes = self._pair(canvas, "spectrum", "Frequency (Hz)", f"Power density (dB re 1 ({self.unit})²/Hz)")
        axes.axvspan(
            *self.document["rhythm"]["band_hz"], color=style.SKY, alpha=0.18, linewidth=0, label="Band"
        )
        self._finish(canvas, axes, "spectrum", "The spectra are {distance:.1f} dB apart")

    def envelope(self, canvas: Canvas) -> None:
        axes = self._pair(canvas, "envelope", f"Envelope ({self.unit})", "Time (%)")
        self._finish(canvas, axes, "spread", "The spread is {patient:.2f}, against {recording:.2f}")

    def bursts(self, canvas: Canvas) -> None:
        axes = self._pair(canvas, "bursts", "Length (ms)", "Bursts that are longer (%)")
        self._finish(canvas, axes, "bursts", "Bursts last {patient:,.0f} ms, against {recording:,.0f}")

    def forecast(self, canvas: Canvas) -> None:
        axes = self._pair(canvas, "forecast", "Horizon (ms)", "Mean absolute phase error (°)", "o-")
        axes.set_ylim(0, None)
        self._finish(canvas, axes, "forecast", "A cycle ahead: {patient:.0f}°, against {recording:.0f}°")

    def dose_response(self, canvas: Canvas) -> None:
        found = self.document["dose_response"]
        dose_panel(canvas, found["curve"], found["origin"], "rest")
        title = f"Band power changes by {found['change_db']:+.1f} dB at {found['tried_ma'][1]:g} mA"
        canvas.title(title.replace("-", "−"))
        canvas.legend(3)

    @property
    def unit(self) -> str:
        return style.literal(self.document["recording"]["unit"] or "a.u.")

    def _pair(self, canvas: Canvas, name: str, xlabel: str, ylabel: str, line: str = "-") -> Axes:
        axes, curve = canvas.panel(style.HALF, 3.4), self.document["curves"][name]
        for key, (colour, label) in _LOOKS.items():
            axes.plot(
                curve["x"], np.array(curve[key], float), line, color=colour, markersize=3.5, label=label
            )
        axes.set(xlabel=xlabel, ylabel=ylabel)
        return axes

    def _finish(self, canvas: Canvas, axes: Axes, measure: str, title: str) -> None:
        row = self.document["likeness"][measure]
        known = row["distance"] is not None
        canvas.title(f"{title.format(**row)}: {row['verdict']}" if known else "Not measured")
        style.legend_above(axes)
