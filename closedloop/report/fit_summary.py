"""A fit in words, for the terminal, a notebook and the top of its page."""

from collections.abc import Iterator

from closedloop.analysis.documents.fit import FitMetrics, PulseFindings, TitrationFindings
from closedloop.report.overview import Overview, Table
from closedloop.report.summary import Line

HEADINGS = "", "Recording", "Patient", "Distance", "Between halves", "Verdict"
# Each measure's name, and the forms of its value and of its distance.
MEASURES = {
    "spectrum": ("Spectrum", "", "{:.2f} dB"),
    "spread": ("Envelope's spread", "{:.2f}", "{:.3f}"),
    "bursts": ("Burst length", "{:,.0f} ms", "{:.0f}%"),
    "forecast": ("Forecast error", "{:.1f}°", "{:.1f}°"),
}


def overview(metrics: FitMetrics) -> Overview:
    tables = [Table(HEADINGS, likeness_rows(metrics)), Table((), responses(metrics))]
    return Overview(title(metrics), (), tables, metrics["recording"]["notes"], metrics["warnings"])


def title(metrics: FitMetrics) -> str:
    return f"A virtual patient fitted to {metrics['name']}, at {frequency_hz(metrics):.3g} Hz"


def frequency_hz(metrics: FitMetrics) -> float:
    """The patient's own. A fit of an earlier release holds only that of the recording's peak."""
    return metrics["rhythm"].get("frequency_hz", metrics["rhythm"]["peak_hz"])


def likeness_rows(metrics: FitMetrics) -> list[tuple[str, ...]]:
    rows = []
    for name, (label, value, distance) in MEASURES.items():
        row = metrics["likeness"][name]
        numbers = row["recording"], row["patient"], row["distance"], row["between_halves"]
        forms = value, value, distance, distance
        cells = (
            "–" if each is None else form.format(each) for each, form in zip(numbers, forms, strict=True)
        )
        rows.append((label, *cells, row["verdict"]))
    return rows


def _titration(found: TitrationFindings) -> str:
    low, high = found["change_interval_db"]
    said = (
        f"At {found['tried_ma'][1]:g} mA the band's power changes by {found['change_db']:+.1f} dB (95% CI "
        f"{low:+.1f} to {high:+.1f}). The dose-response curve is fitted to the titration."
    ).replace(" -", " −")
    for name, seconds, ends in (
        ("onset", found["onset_s"], found["onset_interval_s"]),
        ("washout", found["washout_s"], found["washout_interval_s"]),
    ):
        said += f" The {name} " + (
            f"takes {seconds:.2g} s ({ends[0]:.2g} to {ends[1]:.2g})." if ends else "is assumed."
        )
    return said


def responses(metrics: FitMetrics) -> list[Line]:
    pulse, train = metrics["pulse"], metrics["train"]
    depth = f"At full dose it lowers the band's power by {train['band_fall_db']:.1f} dB"
    if "dose_response" in metrics:
        depth = _titration(metrics["dose_response"])
    elif train["response"] == "fitted":
        depth += ", as recorded. The dose curve, onset and washout are assumed."
    else:
        depth += ", a published figure. To fit it, give --during or --current."
    return [
        Line(
            "Response to a pulse",
            pulse["response"] if pulse.get("is_found", True) else "not found",
            _pulse(pulse),
        ),
        *(_findings(pulse) if pulse.get("is_found") else ()),
        Line("Response to high-frequency DBS", train["response"], depth),
    ]


def _pulse(pulse: PulseFindings) -> str:
    if pulse["response"] == "assumed":
        return (
            f"Rest cannot show it. Each µC is taken to move the rhythm by {pulse['size_per_uc']:.2g} times "
            "its amplitude (source.pulse.size_per_uc), with the best phase at 180°. --pulses fits it."
        )
    charge_uc, timing = pulse["charge_uc"], pulse["timing"].replace("locked", "phase-locked")
    pulses = f"{pulse['pulses']:,} {timing} " + (f"pulses of {charge_uc:.3g} µC" if charge_uc else "stimuli")
    if not pulse["is_found"]:
        return f"The fit found no response to {pulses} (p = {pulse['p_value']:.2g})."
    parts, charge_uc = [], charge_uc or pulse["scenario_charge_uc"]
    if size := pulse["size_per_uc"]:
        size, least, most = (100 * charge_uc * each for each in (size, *pulse["size_interval_per_uc"]))
        delay = f"after {pulse['delay_ms']:.0f} ms" if pulse["delay_ms"] else "with no clear delay"
        parts.append(
            f"kicks the rhythm by {size:.0f}% of its amplitude (95% CI {least:.0f} to {most:.0f}), {delay}"
        )
    if pulse.get("wave_height"):
        parts.append("adds an evoked wave to the signal")
    return f"From {pulses}. In the patient, each {', and '.join(parts)}."


def _findings(pulse: PulseFindings) -> Iterator[Line]:
    """Of a response that was found. A fit of an earlier release has only the best phase."""
    if scores := pulse.get("held_out"):
        yield Line(
            "Check on held-out pulses",
            "passed" if scores["passes"] else "failed",
            f"From one half of the pulses, the patient predicts the other half's average with an R² of "
            f"{scores['patient_r2']:.2f}. A plain average gets {scores['plain_r2']:.2f}.",
        )
    if ends_deg := pulse["best_phase_interval_deg"]:
        early, late = (round(end) % 360 for end in ends_deg)
        over = "the fits that the session allows" if "effect" in pulse else "repeats of the session"
        yield Line(
            "Best phase", f"{pulse['best_phase_deg']:.0f}°", f"95% CI {early}° to {late}°, over {over}."
        )
    else:
        yield Line("Best phase", "none", f"None is given, since {pulse['no_best_phase']}.")
    if "effect" not in pulse:
        return
    least_db, most_db = pulse["suppression_interval_db"]
    where = "the best phase" if ends_deg else "the phase that seems best"
    yield Line(
        "Suppression at the electrode",
        f"{pulse['suppression_db']:.1f} dB",
        f"95% CI {least_db:.1f} to {most_db:.1f}, with one pulse a cycle at {where}.",
    )
    own_db, (low_db, high_db) = pulse["rhythm_suppression_db"], pulse["rhythm_suppression_interval_db"]
    verdict, rhythm = {
        "moved": (
            "moved",
            f"The rhythm itself is suppressed by {own_db:.1f} dB (95% CI {low_db:.1f} to {high_db:.1f}).",
        ),
        "covered": (
            "only covered",
            "An evoked wave is added to the signal. No change of the rhythm itself was seen.",
        ),
        "unknown": (
            "cannot tell",
            f"The rhythm itself may be suppressed by {low_db:.1f} to {high_db:.1f} dB. "
            f"The patient assumes {own_db:.1f} dB.",
        ),
    }[pulse["effect"]]
    yield Line("Rhythm moved or covered", verdict, rhythm)
