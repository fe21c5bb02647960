"""What a fit found and how far to trust it: all that `fit.json` holds."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from closedloop.analysis.circular import wrapped
from closedloop.analysis.documents.fit import FitCurves, FitFindings, FitMeasure, PulseFindings
from closedloop.core.cautions import POOR_FIT, Caution
from closedloop.core.randomness import Streams
from closedloop.core.values import Complexes, Floats, Pulse
from closedloop.fitting import goodness_of_fit, statistics
from closedloop.fitting.goodness_of_fit import MEASURES, Profile
from closedloop.fitting.procedure import Fitted
from closedloop.fitting.sampling import SAMPLES_A_CYCLE
from closedloop.sources.base import SourceSetup
from closedloop.sources.fitted.doubt_codes import NO_RHYTHM
from closedloop.sources.fitted.free import FittedSettings
from closedloop.sources.fitted.oscillator import from_polar, soft

SEEDS = 6
AMPLE_CYCLES, AMPLE_PULSES = 300, 200

_MOST_SIMULATED = 100_000  # samples of the grid, for each seed
_SHOWN_CYCLES = 60
_WEAK_DB, _UNSTEADY_DB, _VAGUE_DEG, _NO_FALL_DB = 6.0, 6.0, 30.0, 1.0
_NOTABLE_SHARE = 0.2
_PHASES_DEG = np.arange(0, 361, 10)
_WEAKENED = 0.5  # soft(|u|²) at which the best phase is judged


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
            "height_db": rhythm.peak.height_db if rhythm.peak else None,
            "band_hz": grid.band_hz,
        },
        "likeness": goodness_of_fit.measures(rhythm.samples, recorded, simulated, grid),
        "pulse": pulse_findings(fitted),
        "train": {"response": fitted.patient.train.origin, "band_fall_db": fitted.fall.band_db},
    }
    return found, {
        "traces": {"x": np.arange(shown.start, shown.stop) / grid.rate_hz, **traces},
        **goodness_of_fit.curves(recorded, simulated, grid),
        **_response_curves(fitted),
    }


def pulse_findings(fitted: Fitted) -> PulseFindings:
    """Intervals are of 95%, over repeats of the session."""
    patient, response = fitted.patient, fitted.response
    pulse, lag = patient.pulse, 2 * math.pi * patient.frequency_hz * patient.pulse.delay_ms / 1000
    parts = [(1.0, pulse.direction_deg), pulse.linear, pulse.quadratic]
    best = float(_best_phase(np.array([from_polar(each) for each in parts]), lag))
    found: PulseFindings = {
        "response": pulse.origin,
        "size_per_uc": pulse.size_per_uc,
        "best_phase_deg": math.degrees(best) % 360 if pulse.size_per_uc else None,
        "delay_ms": pulse.delay_ms,
    }
    if response is None:
        return found
    sizes = np.abs(response.draws[:, 0]) / patient.amplitude
    phases_deg = np.degrees(best % (2 * math.pi) + wrapped(_best_phase(response.draws.T, lag) - best))
    charges_uc = response.artefact.pulses.charges_uc
    return {
        **found,
        "is_found": response.is_found,
        "p_value": response.p_value,
        "pulses": len(charges_uc),
        "charge_uc": float(np.median(np.abs(charges_uc))),
        "timing": "locked" if fitted.rhythm.is_paced else "random",
        "size_interval_per_uc": _interval(sizes).tolist()
        if response.is_found
        else [0.0, float(np.percentile(sizes, 95))],
        "best_phase_interval_deg": _interval(phases_deg).tolist() if response.is_found else None,
        "blanked_ms": 1000 * response.artefact.blank / fitted.session.recording.sample_rate_hz,
        "has_artefact_tail": bool(response.artefact.weights.any()),
    }


def doubts(fitted: Fitted) -> Iterator[Caution]:
    """What every user of the patient should know. None names a file or a channel."""
    rhythm, response, recording = fitted.rhythm, fitted.response, fitted.session.recording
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
    if response:
        yield from _doubts_of_pulse(fitted, pulse_findings(fitted))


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


def _doubts_of_pulse(fitted: Fitted, pulse: PulseFindings) -> Iterator[Caution]:
    response = fitted.response
    assert response is not None
    if not response.is_found:
        most = pulse["size_interval_per_uc"][1] * pulse["charge_uc"]
        yield Caution(
            "no-pulse-response",
            f"The fit found no response to a pulse (p = {response.p_value:.2g}), so single pulses do "
            f"nothing to this patient. One that moves the rhythm by up to {most:.1%} of its amplitude could "
            "have been missed.",
        )
    elif (ends_deg := pulse["best_phase_interval_deg"]) and (width_deg := np.ptp(ends_deg) / 2) > _VAGUE_DEG:
        yield Caution(
            "vague-best-phase",
            f"The best phase is known only to ±{width_deg:.0f}°. Four times the pulses would halve that.",
        )
    if pulse["pulses"] < AMPLE_PULSES:
        yield Caution(
            "few-pulses",
            f"The response rests on only {pulse['pulses']} pulses. Give {AMPLE_PULSES} or more if you can.",
        )
    if response.is_found and fitted.rhythm.is_paced:
        yield Caution(
            "locked-pulses",
            "The pulses kept step with the rhythm, so their response leans on the model and on the time "
            "without pulses. Confirm it with pulses at random times.",
        )
    if response.owed_to_deflection > _NOTABLE_SHARE:
        yield Caution(
            "pulse-deflection",
            "A small deflection that does not ring follows each pulse, and was counted as part of the "
            "response. If it is an artefact, the response's size and best phase are less certain than "
            "their intervals say.",
        )


def _change_db(samples: Floats, fitted: Fitted) -> float:
    grid = fitted.rhythm.grid
    band = statistics.BandPass(grid, np.isnan(samples))
    first, second = np.array_split(np.abs(band(np.nan_to_num(samples)))[band.known] ** 2, 2)
    return 10 * math.log10(second.mean() / first.mean())


def _simulated(fitted: Fitted, source: FittedSettings, seed: int) -> Floats:
    """On the grid, with the recording's length, and with its pulses if they came at random."""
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


def _best_phase(kicks: Complexes, lag: float) -> Floats:
    """The phase of delivery at which the first harmonic of the amplitude's response is lowest."""
    return np.asarray(np.angle(-(kicks[0] + _WEAKENED * kicks[2].conj())) - lag)


def _interval(draws: Floats) -> Floats:
    return np.asarray(np.percentile(draws, [2.5, 97.5], axis=0))


def _response_curves(fitted: Fitted) -> FitCurves:
    """What a usual pulse of the session does at once to a rhythm of the usual amplitude."""
    patient, response = fitted.patient, fitted.response
    if response is None:
        return {}
    unit = np.exp(1j * np.radians(_PHASES_DEG + 0.36 * patient.frequency_hz * response.delay_ms))
    powers = (math.sqrt(soft(1.0)) * unit) ** np.arange(3)[:, None]
    charge_uc = np.median(np.abs(response.artefact.pulses.charges_uc))
    after = 1 + charge_uc / patient.amplitude * np.vstack([response.kicks, response.draws]) @ powers / unit
    changes = {"amplitude_response": 100 * (np.abs(after) - 1), "phase_response": np.angle(after, deg=True)}
    return {
        name: {"x": _PHASES_DEG, "fitted": change[0], "interval": _interval(change[1:])}
        for name, change in changes.items()
    }
