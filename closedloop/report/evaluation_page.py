"""The report of an evaluation: the answer, and the figures that it rests on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FormatStrFormatter, LogLocator, NullFormatter

from closedloop.analysis.documents.evaluation import (
    Average,
    CohortDocument,
    EvaluationDocument,
    LatencyCurve,
    PatientDocument,
    Point,
    PowerPoint,
    Ranked,
    ResponseSensitivity,
)
from closedloop.core.values import Floats
from closedloop.policies import evaluated_kinds
from closedloop.report import evaluation_findings as findings
from closedloop.report import evaluation_summary as words
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.page import filled

_PALETTE = style.INK, style.VERMILION, style.ORANGE, style.BLUE, style.GREEN, style.PURPLE, style.SKY
_CONTROL_MARKERS = {"yoked": ("x", "Yoked"), "matched-random": ("+", "Matched-random")}
_SUPPRESSION = "Suppression (dB)"
_ASSUMED = " (assumed response)"  # a figure may be shown without its page
_DELAY_TICKS_MS = 0, 5, 10, 30, 100, 300, 1000


def render(document: EvaluationDocument) -> str:
    template = "evaluation.html" if document["kind"] == "patient" else "cohort.html"
    return filled(
        template, document=document, words=words, findings=findings, figures=drawings(document), **document
    )


def drawings(document: EvaluationDocument) -> dict[str, Drawing]:
    if document["kind"] == "cohort":
        return {"ranking": partial(_patients, document)} if document["ranking"] else {}
    figures, curves, sensitivity = (
        EvaluationFigures(document),
        document["power_curves"],
        document["sensitivity"],
    )
    return {
        "ranking": figures.ranking,
        **({"power": partial(figures.power, curves)} if curves else {}),
        **{f"latency.{each['policy']}": partial(figures.latency, each) for each in document["latency"]},
        **({"decibels": figures.decibels} if document["decibels"] else {}),
        **({"sensitivity": partial(figures.sensitivity, sensitivity)} if sensitivity else {}),
    }


@dataclass(frozen=True)
class EvaluationFigures:
    document: PatientDocument

    def ranking(self, canvas: Canvas) -> None:
        axes = _titled(canvas, f"The policies within {self.document['power_uw']:g} µW")
        rows = self.document["ranking"]
        for place, row in enumerate(rows):
            for kind, control in row["controls"].items():
                marker, label = _CONTROL_MARKERS[kind]
                axes.plot(
                    control["band_power_db"]["mean"], place + 0.42, marker, color=style.INK, label=label
                )
        _policy_bars(axes, rows)
        canvas.legend(2)

    def power(self, curves: list[PowerPoint], canvas: Canvas) -> None:
        axes = _titled(canvas, "Suppression against power")
        for kind in evaluated_kinds():
            points = [each for each in curves if each["policy"] == kind and each["power_uw"]]
            points.sort(key=lambda each: each["power_uw"])
            self._curve(axes, kind, [each["power_uw"] for each in points], points)
        axes.axvline(
            self.document["power_uw"], color=style.GREY, linestyle=":", label="Where they are ranked"
        )
        _logarithmic(axes, "Power spent (µW)")
        canvas.legend(2)

    def latency(self, curve: LatencyCurve, canvas: Canvas) -> None:
        kind, points, device_ms = curve["policy"], curve["points"], self.document["rig"]["delay_ms"]
        assumed = _ASSUMED if words.by_policy(self.document["ranking"])[kind]["response"] == "assumed" else ""
        axes = _titled(canvas, words.label(kind).capitalize() + assumed, style.HALF)
        at_stake: list[Point] = [
            {"band_power_db": each.get("feedback_gain_db") or each["band_power_db"]} for each in points
        ]
        self._curve(axes, kind, [each["delay_ms"] for each in points], at_stake, "Short packets, no jitter")
        is_gain = words.is_of_feedback(curve)
        for kept in curve["keeps"]:
            if kept["delay_ms"] is None:
                continue
            at = kept["delay_ms"], kept["share"] * at_stake[0]["band_power_db"]["mean"]
            axes.plot(*at, "|", color=style.INK, markersize=14)
            text = f"{kept['share']:.0%} at {words.milliseconds(at[0])}"
            axes.annotate(text, at, (4, 7), textcoords="offset points")
        if (own := words.by_policy(self.document["ranking"])[kind])["settings"] == curve["settings"]:
            on_device = own["controls"]["matched-random"]["lead_db"] if is_gain else own["band_power_db"]
            at = device_ms, on_device["mean"]
            axes.plot(*at, "*", color=style.INK, markersize=11, label="This device", clip_on=False)
        else:
            axes.axvline(device_ms, color=style.INK, linestyle=":", label="This device's delay")
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.set_xscale("symlog", linthresh=10, linscale=0.6)
        axes.xaxis.set(major_locator=FixedLocator(_DELAY_TICKS_MS), major_formatter=FormatStrFormatter("%g"))
        axes.set(
            xlabel="Loop delay (ms)",
            ylabel="Gain over the control (dB)" if is_gain else _SUPPRESSION,
            xlim=(0, None),
        )
        canvas.legend(2)

    def decibels(self, canvas: Canvas) -> None:
        steps = self.document["decibels"]
        assumed = _ASSUMED if self.document["responses"]["pulses"] == "assumed" else ""
        axes = _titled(canvas, f"Phase-locking, as each part of the loop is added{assumed}")
        for place, step in enumerate(steps):
            _bar(
                axes,
                place,
                step["band_power_db"],
                style.GREY if step["is_bound"] else style.BLUE,
                step["is_bound"],
            )
        _names_down(axes, [words.STEPS[step["step"]] for step in steps])

    def sensitivity(self, found: ResponseSensitivity, canvas: Canvas) -> None:
        axes = _titled(canvas, "If an assumed response were weaker or stronger")
        for kind in evaluated_kinds():
            points = [each for each in found["policies"] if each["policy"] == kind]
            scales = [each["scale"] for each in points]
            self._curve(axes, kind, *((scales, points) if len(points) != 1 else ([0.25, 4], 2 * points)))
        axes.set(xscale="log", xlabel="The response, as a multiple of what is assumed", ylabel=_SUPPRESSION)
        axes.set_xticks([0.25, 1, 4], ["¼", "1", "4"])
        axes.minorticks_off()
        canvas.legend(2)

    def _curve(
        self, axes: Axes, kind: str, xs: list[float], points: Sequence[Point], label: str = ""
    ) -> None:
        if not points:
            return
        is_assumed = words.by_policy(self.document["ranking"])[kind]["response"] == "assumed"
        label = label or words.label(kind).capitalize() + (" (assumed)" if is_assumed else "")
        mean, low, high = _ends([each["band_power_db"] for each in points])
        axes.plot(xs, mean, "o--" if is_assumed else "o-", color=_colour(kind), markersize=3.5, label=label)
        axes.fill_between(xs, low, high, color=_colour(kind), alpha=0.13, linewidth=0)


def _patients(document: CohortDocument, canvas: Canvas) -> None:
    axes = _titled(canvas, f"Each patient, and the mean, within {document['power_uw']:g} µW")
    for place, row in enumerate(document["ranking"]):
        own, shared = row["band_power_db"]["values"], words.shared_scores(row)["band_power_db"]["values"]
        below = np.full(len(own), place + 0.38)
        axes.plot(own, below, "o", color=style.INK, markersize=3.5, label="A patient's own settings")
        axes.plot(shared, below + 0.16, "x", color=style.GREY, markersize=4, label="One setting for all")
    _policy_bars(axes, document["ranking"])
    canvas.legend(2)


def _policy_bars(axes: Axes, rows: Sequence[Ranked]) -> None:
    for place, row in enumerate(rows):
        _bar(axes, place, row["band_power_db"], _colour(row["policy"]), row["response"] == "assumed")
    names = [
        words.label(row["policy"]).capitalize()
        + ("\n(assumed response)" if row["response"] == "assumed" else "")
        for row in rows
    ]
    _names_down(axes, names)


def _colour(kind: str) -> str:
    return _PALETTE[list(evaluated_kinds()).index(kind) % len(_PALETTE)]


def _titled(canvas: Canvas, title: str, width: float = 6.4) -> Axes:
    axes = canvas.panel(width, 3.5)
    canvas.title(title)
    return axes


def _ends(means: list[Average]) -> Floats:
    return np.array([[each[end] for each in means] for end in ("mean", "low", "high")], float)


def _bar(axes: Axes, place: int, mean: Average, colour: str, is_open: bool) -> None:
    """An open bar is a bound, or rests on an assumption."""
    centre, low, high = _ends([mean])[:, 0]
    look: dict[str, Any] = (
        {"facecolor": "white", "hatch": "///"} if is_open else {"facecolor": colour, "alpha": 0.7}
    )
    axes.barh(place, centre, 0.5, edgecolor=colour, **look)
    axes.errorbar(
        centre, place, xerr=[[centre - low], [high - centre]], color=style.INK, capsize=3, linewidth=1.6
    )


def _names_down(axes: Axes, names: list[str]) -> None:
    axes.axvline(0, color=style.GREY, linewidth=0.6)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=_SUPPRESSION, ylim=(len(names) - 0.3, -0.5))
    axes.use_sticky_edges = False
    axes.autoscale_view(scaley=False)


def _logarithmic(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=label, ylabel=_SUPPRESSION)
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())
