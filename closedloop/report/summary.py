"""The headline figures in words, for the terminal, a notebook and the top of the page."""

from pathlib import PureWindowsPath
from typing import NamedTuple

from closedloop.analysis.detection import DetectionMetrics
from closedloop.analysis.documents.session import HardwareMetrics
from closedloop.analysis.jackknife import Interval
from closedloop.analysis.patients import ResponseOrigins
from closedloop.analysis.run import RunMetrics, session_role
from closedloop.analysis.suppression import SuppressionMetrics
from closedloop.analysis.targeting import TargetingMetrics
from closedloop.report.overview import Overview, Table
from closedloop.scenario.model import Scenario
from closedloop.sources.replay import IN_MEMORY, ReplaySettings

_GATED_PERCENT = 80  # aimed pulses that are on for less of the time choose their moments


class Line(NamedTuple):
    label: str
    value: str
    detail: str


def summary(metrics: RunMetrics) -> list[Line]:
    dose, latency = metrics["stimulation"], metrics["latency"]
    return [
        _suppression(metrics["suppression"], is_live=session_role(metrics) == "control"),
        *_settled(metrics["suppression"]),
        *_responses(metrics.get("patient")),
        *_targeting(metrics["targeting"], metrics["rhythm"]["true_phase"]),
        *(
            _detection(metrics.get("detection"))
            if metrics["targeting"]["mean_abs_error_deg"] is None or dose["time_on_percent"] < _GATED_PERCENT
            else ()
        ),
        Line("Pulses", f"{dose['pulses']:,}", f"on for {dose['time_on_percent']:.0f}% of the time"),
        Line("Energy", f"{dose['energy_uj']:,.1f} µJ", f"{dose['power_uw']:.3g} µW"),
        Line("Loop delay", f"{latency['total_ms']:.1f} ms", f"{latency['total_deg']:.0f}° of a cycle"),
        *(_measured_times(metrics["hardware"]) if "hardware" in metrics else ()),
    ]


def overview(description: str, metrics: RunMetrics) -> Overview:
    notes = []
    if recording := metrics["recording"]:
        low, high = metrics["rhythm"]["band_hz"]
        scored = f"Scored {metrics['targeting']['pulses']:,} pulses in the band {low:g} to {high:g} Hz."
        notes = [scored, *recording["notes"]]
    lines = Table((), summary(metrics))
    return Overview(description or "A closed-loop run", (), [lines], notes, metrics["warnings"])


def replayed_file(scenario: Scenario) -> str | None:
    """The name of the file that a run replayed, on whichever system it was made."""
    source = scenario.source
    if not isinstance(source, ReplaySettings) or source.path == IN_MEMORY:
        return None
    return PureWindowsPath(source.path).name


def _suppression(suppression: SuppressionMetrics, is_live: bool) -> Line:
    decibels, percent = suppression["band_power_db"], suppression["amplitude_percent"]
    if decibels is None or percent is None:
        return Line(
            "Suppression", "n/a", "a live stream has no sham" if is_live else "this source does not respond"
        )
    direction = "below" if percent >= 0 else "above"
    detail = _over_time(suppression.get("band_power_interval_db"))
    detail += f"amplitude {abs(percent):.0f}% {direction} the sham's"
    return Line("Suppression", f"{decibels:z.1f} dB", detail)


def _settled(suppression: SuppressionMetrics) -> list[Line]:
    if (settling_s := suppression.get("settling_s")) is None:
        return []
    detail = f"{_over_time(suppression['settled_interval_db'])}reached after {settling_s:.1f} s"
    return [Line("Settled", f"{suppression['settled_db']:.1f} dB", detail)]


def _responses(patient: ResponseOrigins | None) -> list[Line]:
    if not patient:
        return []
    pulse, train = patient["pulse_response"], patient["train_response"]
    return [
        Line("Responses", pulse if pulse == train else "mixed", f"to a pulse {pulse}, to a train {train}")
    ]


def _targeting(targeting: TargetingMetrics, true_phase: str) -> list[Line]:
    if targeting["mean_abs_error_deg"] is None:
        return [Line("Phase error", "n/a", "no scored pulse had a target")]
    noise_deg, bias_deg = targeting.get("noise_abs_error_deg"), targeting["mean_error_deg"]
    noise = "no null" if noise_deg is None else f"noise with no rhythm scores {noise_deg:.0f}°"
    if true_phase == "state" and noise_deg is not None and noise_deg < targeting["mean_abs_error_deg"]:
        # A model's own phase is harder to hit than that of its band, which is all that noise has.
        noise += " on an easier reference"
    locking = f"PLV {targeting['plv']:.2f}"
    return [
        Line(
            "Phase error",
            f"{targeting['mean_abs_error_deg']:.1f}°",
            _over_time(targeting.get("mean_abs_error_interval_deg")) + noise,
        ),
        Line("Locking", locking, "no preferred phase" if bias_deg is None else f"bias {bias_deg:+.1f}°"),
    ]


def _detection(found: DetectionMetrics | None) -> list[Line]:
    if not found:
        return []
    random = found["random"]
    rows = (
        (
            "Bursts covered",
            found["covered_percent"],
            found["covered_interval_percent"],
            random["covered_percent"],
        ),
        ("Other time on", found["other_percent"], found["other_interval_percent"], random["other_percent"]),
    )
    return [
        Line(label, f"{percent:.0f}%", f"{_over_time(interval, '.0f')}{chance:.0f}% at random times")
        for label, percent, interval, chance in rows
        if percent is not None
    ]


def _measured_times(hardware: HardwareMetrics) -> list[Line]:
    rows = ("Round trip", hardware.get("round_trip_ms")), ("Time to answer", hardware.get("answer_ms"))
    return [
        Line(label, f"{times['median']:.2f} ms", f"measured median; 99% within {times['p99']:.2f} ms")
        for label, times in rows
        if times
    ]


def _over_time(interval: Interval, form: str = "z.1f") -> str:
    return f"{interval[0]:{form}} to {interval[1]:{form}} over time; " if interval else ""
