"""What goes under the figure of a run: its numbers, what they assume, its scenario and its warnings."""

import marimo as mo

from closedloop.analysis.patients import origins
from closedloop.analysis.run import Run, RunMetrics
from closedloop.lessons import page
from closedloop.report.summary import chance_level_deg


def below_figure(result: Run, file_name: str) -> mo.Html:
    file = mo.download(result.scenario.to_toml().encode(), file_name, label="Download the scenario")
    warnings = [page.notice(warning) for warning in result.metrics["warnings"]]
    return mo.vstack([mo.md(numbers(result.metrics)).style(display="block"), page.row(file), *warnings])


def numbers(metrics: RunMetrics) -> str:
    suppression = metrics["suppression"]
    chance_deg = chance_level_deg(
        metrics["targeting"]["noise_abs_error_deg"], metrics["rhythm"]["true_phase"]
    )
    shown = (
        ("Suppression of band power", suppression["band_power_db"], "{:z.1f} dB"),
        ("Mean phase error", metrics["targeting"]["mean_abs_error_deg"], "{:.1f}°"),
        ("Chance level", chance_deg, "{:.0f}°"),
        ("Pulses", metrics["stimulation"]["pulses"], "{:,}"),
        ("Power", metrics["stimulation"]["power_uw"], "{:.3g} µW"),
        ("Loop delay", metrics["latency"]["total_ms"], "{:.1f} ms"),
    )
    line = " · ".join(f"{label} **{'n/a' if x is None else form.format(x)}**" for label, x, form in shown)
    notes = [f"**{origins(metrics['patient'])}**"] if "patient" in metrics else []
    percents, decibels = suppression["amplitude_interval_percent"], suppression["band_power_interval_db"]
    if percents and decibels:
        notes.append(
            "The suppression's 95% interval, over time within this run, is {:z.1f} to {:z.1f}% of amplitude "
            "and {:z.1f} to {:z.1f} dB of band power.".format(*percents, *decibels).replace("-", "−")
        )
    return f"{line}\n\n{' '.join(notes)}"
