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

# Pulses that follow noise alone are unrelated to a model's own phase, so their errors are uniform.
_UNRELATED_DEG = 90.0
_GATED_PERCENT = 80  # aimed pulses that are on for less of the time choose their moments


class Line(NamedTuple):
    label: str
    value: str
    detail: str


def summary(metrics: RunMetrics) -> list[Line]:
    dose, latency = metrics["stimulation"], metrics["latency"]
    return [
        _suppression(metrics["suppression"], is_live=session_role(metrics) == "control"),
        *_amplitude(metrics["suppression"], is_patient="patient" in metrics),
        *_settled(metrics["suppression"]),
        *_responses(metrics.get("patient")),
        *_targeting(metrics["targeting"], metrics["rhythm"]["true_phase"]),
        *(
            _detection(metrics.get("detection"))
            if metrics["targeting"]["mean_abs_error_deg"] is None or dose["time_on_percent"] < _GATED_PERCENT
            else ()
        ),
        Line(
            "Pulses",
            f"{dose['pulses']:,}",
            f"stimulation was on for {dose['time_on_percent']:.0f}% of the time (duty cycle)",
        ),
        Line(
            "Energy",
            f"{dose['energy_uj']:,.1f} µJ",
            f"total electrical energy delivered (TEED), at {dose['power_uw']:.3g} µW",
        ),
        Line(
            "Loop delay",
            f"{latency['total_ms']:.1f} ms",
            f"from signal to pulse, which is {latency['total_deg']:.0f}° of a cycle",
        ),
        *(_measured_times(metrics["hardware"]) if "hardware" in metrics else ()),
    ]


def overview(description: str, metrics: RunMetrics) -> Overview:
    notes = []
    if recording := metrics["recording"]:
        low, high = metrics["rhythm"]["band_hz"]
        scored = f"Scored {metrics['targeting']['pulses']:,} pulses in the band {low:g} to {high:g} Hz."
        notes = [scored, *recording["notes"]]
    lines = Table((), summary(metrics))
    notes += definitions(metrics)
    return Overview(description or "A closed-loop run", (), [lines], notes, metrics["warnings"])


def definitions(metrics: RunMetrics) -> list[str]:
    """Of the terms that this run's summary uses."""
    details = " ".join(line.detail for line in summary(metrics))
    terms = {
        "the sham": "The sham is the same run without stimulation.",
        "95% CI": "A 95% CI (confidence interval) covers the variation within this run only.",
        "chance level": "The chance level is the error of the same loop on noise with no oscillation.",
    }
    return [sentence for term, sentence in terms.items() if term in details]


def chance_level_deg(noise_deg: float | None, true_phase: str) -> float | None:
    """What the loop scores on surrogate noise, against the reference that scores the run itself."""
    return _UNRELATED_DEG if true_phase == "state" else noise_deg


def replayed_file(scenario: Scenario) -> str | None:
    """The name of the file that a run replayed, on whichever system it was made."""
    source = scenario.source
    if not isinstance(source, ReplaySettings) or source.path == IN_MEMORY:
        return None
    return PureWindowsPath(source.path).name


def _suppression(suppression: SuppressionMetrics, is_live: bool) -> Line:
    if (decibels := suppression["band_power_db"]) is None:
        return Line(
            "Suppression",
            "n/a",
            "a live stream has no sham" if is_live else "this source does not respond to stimulation",
        )
    detail = "fall in band power from the sham" if decibels >= 0 else "band power rose above the sham"
    detail += _confidence(suppression.get("band_power_interval_db"))
    return Line("Suppression", f"{decibels:z.1f} dB", detail)


def _amplitude(suppression: SuppressionMetrics, is_patient: bool) -> list[Line]:
    if (percent := suppression["amplitude_percent"]) is None:
        return []
    detail = "change in the oscillation's mean amplitude from the sham"
    if is_patient and (seen := suppression.get("envelope_percent")) is not None:
        detail += f"; {-seen:+z.0f}% in the band-passed signal, which includes background activity"
    return [Line("Amplitude", f"{-percent:+z.0f}%", detail)]


def _settled(suppression: SuppressionMetrics) -> list[Line]:
    if (settling_s := suppression.get("settling_s")) is None:
        return []
    detail = f"suppression in the second half of stimulation{_confidence(suppression['settled_interval_db'])}"
    return [
        Line(
            "Settled",
            f"{suppression['settled_db']:.1f} dB",
            f"{detail}; first reached after {settling_s:.1f} s",
        )
    ]


def _responses(patient: ResponseOrigins | None) -> list[Line]:
    if not patient:
        return []
    rows = (
        ("Pulse response", patient["pulse_response"], "single pulses"),
        ("DBS response", patient["train_response"], "high-frequency DBS"),
    )
    return [
        Line(
            label,
            origin,
            f"the effect of {what} {'was fitted to data' if origin == 'fitted' else 'was not measured'}",
        )
        for label, origin, what in rows
    ]


def _targeting(targeting: TargetingMetrics, true_phase: str) -> list[Line]:
    if targeting["mean_abs_error_deg"] is None:
        return [Line("Phase error", "n/a", "no scored pulse was aimed at a phase")]
    error = "mean distance from the target phase" + _confidence(targeting.get("mean_abs_error_interval_deg"))
    chance_deg = chance_level_deg(targeting.get("noise_abs_error_deg"), true_phase)
    error += "; not compared with noise" if chance_deg is None else f"; chance level {chance_deg:.0f}°"
    if (bias_deg := targeting["mean_error_deg"]) is None:
        bias = "pulses have no preferred phase"
    else:
        bias = f"pulses are {abs(bias_deg):.1f}° {'late' if bias_deg >= 0 else 'early'} on average"
    return [
        Line("Phase error", f"{targeting['mean_abs_error_deg']:.1f}°", error),
        Line(
            "Phase locking",
            f"{targeting['plv']:.2f}",
            f"from 0 (random) to 1 (always the same phase); {bias}",
        ),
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
        (
            "On outside bursts",
            found["other_percent"],
            found["other_interval_percent"],
            random["other_percent"],
        ),
    )
    return [
        Line(
            label,
            f"{percent:.0f}%",
            f"{chance:.0f}% if stimulation came at random times{_confidence(interval, '.0f')}",
        )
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


def _confidence(interval: Interval, form: str = "z.1f") -> str:
    return f" (95% CI {interval[0]:{form}} to {interval[1]:{form}})" if interval else ""
