"""The report of a comparison of estimators."""

from functools import partial

from closedloop.analysis.documents.comparison import ComparisonDocument
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.page import filled

# Each estimator keeps its look from one report to the next. The paper's three are dashed.
_LOOKS = {
    "wiener": (style.BLUE, "o-"),
    "kalman": (style.VERMILION, "s-"),
    "cfir": (style.GREEN, "^-"),
    "echt": (style.ORANGE, "D-"),
    "ar": (style.PURPLE, "v-"),
    "resonant": (style.INK, "o--"),
    "nonresonant": (style.GREY, "s--"),
    "locking": (style.SKY, "^--"),
}


def render(comparison: ComparisonDocument) -> str:
    return filled("comparison.html", figures=drawings(comparison), **comparison)


def drawings(comparison: ComparisonDocument) -> dict[str, Drawing]:
    return {"error": partial(_error_against_latency, comparison)}


def _error_against_latency(comparison: ComparisonDocument, canvas: Canvas) -> None:
    axes, best = canvas.panel(style.WIDE, 4.4), comparison["estimators"][0]
    for row in comparison["estimators"]:
        colour, line = _LOOKS.get(row["kind"], (style.GREY, "x:"))
        points = [(each["latency_ms"], each["error_deg"]) for each in row["by_latency"]]
        axes.plot(*zip(*points, strict=True), line, color=colour, markersize=4, label=row["kind"])
    noise = [(each["latency_ms"], each.get("noise_error_deg")) for each in best["by_latency"]]
    if all(error is not None for _, error in noise):
        axes.plot(*zip(*noise, strict=True), ":", color=style.INK, label=f"{best['kind']}'s chance level")
    resolution_deg = comparison["resolution_deg"]
    axes.axhspan(0, resolution_deg, color=style.GREY, alpha=0.2, linewidth=0, label="References disagree")
    axes.axvline(comparison["latency_ms"], color=style.GREY, linewidth=0.6, linestyle=":", zorder=0)
    axes.set(xlabel="Latency (ms)", ylabel="Phase error above the median amplitude (°)", ylim=(0, None))
    canvas.title(
        f"At {comparison['latency_ms']:g} ms, {best['kind']} is closest, at {best['error_deg']:.1f}°; "
        f"zero-phase references differ by {resolution_deg:.1f}°"
    )
    canvas.legend(beside=True)
