"""What a fit found and how far to trust it: all that `fit.json` holds."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from closedloop.analysis.documents.fit import FitCurves, FitFindings, FitMeasure
from closedloop.core.cautions import POOR_FIT, Caution
from closedloop.core.randomness import Streams
from closedloop.core.values import Floats, Pulse
from closedloop.fitting import goodness_of_fit, pulse_findings, statistics
from closedloop.fitting.goodness_of_fit import MEASURES, Profile
from closedloop.fitting.procedure import Fitted
from closedloop.fitting.sampling import SAMPLES_A_CYCLE
from closedloop.sources.base import SourceSetup
from closedloop.sources.fitted.doubt_codes import NO_RHYTHM
from closedloop.sources.fitted.free import FittedSettings

SEEDS = 6
AMPLE_CYCLES = 300

_MOST_SIMULATED = 100_000  # samples of the grid, for each seed
_SHOWN_CYCLES = 60
_WEAK_DB, _UNSTEADY_DB, _NO_FALL_DB = 6.0, 6.0, 1.0


def assess(
    fitted: Fitted, source: FittedSettings, progress: Callable[[float], None]
) -> tuple[FitFindings, FitCurves]:
    """The patient is run as `source`, on random numbers that the fit has not seen."""
    rhythm, grid, recording = fitted.rhythm, fitted.rhythm.grid, fitted.session.recording
    signals, profiles = [], []
    for seed in range(1, SEEDS + 1):
        signals.append(_simulated(fitted, source, seed))
        profiles.append(Profile.of(signals[-1], grid))
        progress(seed / SEEDS)
    recorded, simulated = Profile.of(rhythm.samples, grid), Profile.mean(profiles)
    shown = _shown(rhythm.samples)
    traces = {"recording": rhythm.samples[shown], "patient": signals[0][: shown.stop - shown.start]}
    found: FitFindings = {
        "recording": {
            "channel": recording.channel,
            "unit": recording.unit,
            "duration_s": recording.duration_s,
            "notes": list(recording.notes),
            "cycles": statistics.usable_cycles(rhythm.samples, grid),
        },
        "rhythm": {
            "peak_hz": grid.peak_hz,
            "frequency_hz": fitted.patient.frequency_hz,
            "height_db": rhythm.peak.height_db if rhythm.peak else None,
            "band_hz": grid.band_hz,
        },
        "likeness": goodness_of_fit.measures(rhythm.samples, recorded, simulated, grid),
        "pulse": pulse_findings.findings(fitted),
        "train": {"response": fitted.patient.train.origin, "band_fall_db": fitted.fall.band_db},
    }
    return found, {
        "traces": {"x": np.arange(shown.start, shown.stop) / grid.rate_hz, **traces},
        **goodness_of_fit.curves(recorded, simulated, grid),
        **pulse_findings.curves(fitted),
    }


def doubts(fitted: Fitted) -> Iterator[Caution]:
    """What every user of the patient should know. None names a file or a channel."""
    rhythm, recording = fitted.rhythm, fitted.session.recording
    if rhythm.peak is None:
        yield Caution(
            NO_RHYTHM,
            "No peak stands out of the recording's spectrum in this band: the patient's rhythm is fitted to "
            "noise.",
        )
    elif rhythm.peak.height_db < _WEAK_DB:
        yield Caution(
            "weak-rhythm",
            f"The rhythm is only {rhythm.peak.height_db:.1f} dB above the background, so the fit can hardly "
            "tell the two apart.",
        )
    if (cycles := statistics.usable_cycles(rhythm.samples, rhythm.grid)) < AMPLE_CYCLES:
        yield Caution(
            "few-cycles",
            f"The likeness rests on {cycles:.0f} cycles, too few to show slow changes. "
            f"Fit {math.ceil(AMPLE_CYCLES / rhythm.grid.peak_hz) + 2} s or more if you can.",
        )
    if recording.is_clipped:
        yield Caution(
            "recording-clipped",
            "The recording looks clipped, so the patient's bursts are too low and its harmonics may be "
            "false.",
        )
    if abs(change_db := _change_db(rhythm.samples, fitted)) > _UNSTEADY_DB:
        yield Caution(
            "unsteady-rhythm",
            f"The rhythm's power changes by {change_db:+.0f} dB between the recording's halves. The patient "
            "has no such trend: fit a steady part, or give source.drift.",
        )
    if fitted.patient.train.origin == "fitted" and fitted.fall.band_db < _NO_FALL_DB:
        yield Caution(
            "no-train-response",
            f"Under the train the band's power changed by {-fitted.fall.band_db:+.1f} dB, which is no clear "
            "fall. An artefact in the band, or another gain, would hide one.",
        )
    yield from pulse_findings.doubts(fitted)


def poor_measures(table: dict[str, FitMeasure]) -> Iterator[Caution]:
    for name, row in table.items():
        if row["verdict"] == "poor":
            label, unit, close = MEASURES[name]
            unit = " dB" if unit == "dB" else unit
            yield Caution(
                POOR_FIT,
                f"The fit is poor in {label.lower()}: {row['distance']:.3g}{unit} from the recording, where "
                f"{close:g}{unit} would be close.",
            )


def _change_db(samples: Floats, fitted: Fitted) -> float:
    grid = fitted.rhythm.grid
    band = statistics.BandPass(grid, np.isnan(samples))
    first, second = np.array_split(np.abs(band(np.nan_to_num(samples)))[band.known] ** 2, 2)
    return 10 * math.log10(second.mean() / first.mean())


def _simulated(fitted: Fitted, source: FittedSettings, seed: int) -> Floats:
    """On the grid, with the recording's length, and with the kicks of its pulses if they came at random."""
    source = source.model_copy(update={"pulse": source.pulse.model_copy(update={"wave_per_uc": []})})
    rhythm, grid = fitted.rhythm, fitted.rhythm.grid
    count = min(
        np.count_nonzero(np.isfinite(rhythm.samples)) if rhythm.is_paced else len(rhythm.samples),
        _MOST_SIMULATED,
    )
    stride = math.ceil(1000 / source.step_ms / grid.rate_hz)
    rate_hz, steps = stride * grid.rate_hz, stride * int(count)
    patient, parts, done = source.build(SourceSetup(rate_hz, steps, Streams(seed))), [], 0
    for time_s, charge_uc in zip(*rhythm.pulses, strict=True):
        if (step := math.floor(time_s * rate_hz) + 1) < steps:
            parts.append(patient.advance(step - done)[0])
            patient.stimulate(Pulse(round(1e9 * time_s), math.nan, charge_uc), time_s - (step - 1) / rate_hz)
            done = step
    return grid.resampled(np.concatenate([*parts, patient.advance(steps - done)[0]]), rate_hz)


def _shown(samples: Floats) -> slice:
    """A stretch around the middle of what is known."""
    known, length = np.flatnonzero(np.isfinite(samples)), _SHOWN_CYCLES * SAMPLES_A_CYCLE
    length = min(length, len(known))
    start = min(max(0, int(known[len(known) // 2]) - length // 2), len(samples) - length)
    return slice(start, start + length)
