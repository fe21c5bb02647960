"""A fit in words, for the terminal, a notebook and the top of its page."""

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
    return f"A virtual patient fitted to {metrics['name']}, at {metrics['rhythm']['peak_hz']:.3g} Hz"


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
        depth += ", a published figure. --during or --current fits it."
    return [
        Line("Response to a pulse", pulse["response"], _pulse(pulse)),
        Line("Response to a train", train["response"], depth),
    ]


def _pulse(pulse: PulseFindings) -> str:
    if pulse["response"] == "assumed":
        return (
            f"Rest cannot show it. Each µC is taken to move the rhythm by {pulse['size_per_uc']:.2g} times "
            "its amplitude (source.pulse.size_per_uc), with the best phase at 180°. --pulses fits it."
        )
    pulses = f"{pulse['pulses']:,} {'phase-locked' if pulse['timing'] == 'locked' else 'random'} pulses"
    if not pulse["is_found"]:
        return f"The fit found no response to {pulses} (p = {pulse['p_value']:.2g})."
    size, (least, most) = pulse["size_per_uc"], pulse["size_interval_per_uc"]
    early, late = (round(end) % 360 for end in pulse["best_phase_interval_deg"] or ())
    delay = f"after {pulse['delay_ms']:.0f} ms" if pulse["delay_ms"] else "with no clear delay"
    return (
        f"From {pulses}: each µC moves the rhythm by {size:.3g} ({least:.3g} to {most:.3g}) times its "
        f"amplitude, {delay}. The best phase is {pulse['best_phase_deg']:.0f}° ({early}° to {late}°). "
        "Intervals are of 95%, over repeats of the session."
    )
