"""Warnings that there may be no rhythm, or none where it was looked for."""

from collections.abc import Iterator

from closedloop.analysis.run import Measurements
from closedloop.core.cautions import Caution, of_recording
from closedloop.core.documents import or_nan
from closedloop.core.spectrum import find_peak
from closedloop.core.values import Floats
from closedloop.recordings.artefacts.cautions import of_replay
from closedloop.scenario.plan import Plan

_LEAST_KNOWN_PERCENT = 80


def cautions(plan: Plan, metrics: Measurements) -> Iterator[Caution]:
    if plan.recording:
        yield from of_recording(plan.recording.warnings)
        yield from of_replay(plan.recording, plan.band_hz)
        yield from no_peak(plan.recording.samples, plan.recording.sample_rate_hz, plan.band_hz)
    if (known_percent := metrics["rhythm"]["known_percent"]) < _LEAST_KNOWN_PERCENT:
        yield Caution(
            "phase-partly-known",
            f"The true phase is known for only {known_percent:.0f}% of the scored time, because it is "
            "unknown around each gap and end. The scores rest on that part.",
        )

    frequency_hz = or_nan(metrics["rhythm"]["frequency_hz"])
    for key, (low, high) in {"estimator": plan.scenario.estimator.band_hz, "analysis": plan.band_hz}.items():
        if frequency_hz < low or frequency_hz > high:
            yield Caution(
                "rhythm-outside-band",
                f"The rhythm is at {frequency_hz:.3g} Hz, outside {key}.band_hz ({low:g} to {high:g} Hz).",
            )
            break
    stimulated_hz = or_nan(metrics["rhythm"]["stimulated_frequency_hz"])
    low, high = plan.band_hz
    if low <= frequency_hz <= high and (stimulated_hz < low or stimulated_hz > high):
        yield Caution(
            "rhythm-leaves-band",
            f"Under stimulation the oscillation's frequency is {stimulated_hz:.3g} Hz, outside the band, so "
            "band power may overstate the suppression. Read suppression.amplitude_percent beside it.",
        )


def no_peak(samples: Floats, fs: float, band: tuple[float, float]) -> Iterator[Caution]:
    if not find_peak(samples, fs, band):
        yield Caution(
            "no-peak",
            "No peak stands out of the recording's spectrum in {:g} to {:g} Hz. Band-passed noise has a "
            "phase that can be forecast too, so a small phase error does not prove an oscillation.".format(
                *band
            ),
        )
