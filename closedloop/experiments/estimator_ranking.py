"""Every estimator on one signal, under one score: calibrated on the first half and judged on the second."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from closedloop import estimators
from closedloop.analysis.cautions.rhythm import no_peak
from closedloop.analysis.cautions.scores import like_noise
from closedloop.analysis.documents.comparison import (
    ComparisonDocument,
    EstimatorRow,
    ReferenceRow,
    ScoresAtLatency,
)
from closedloop.analysis.metrics import as_json
from closedloop.analysis.reference import hilbert_reference
from closedloop.analysis.rivals import rival_references
from closedloop.analysis.scores import Scorer
from closedloop.core.cautions import Caution, of_recording, warned
from closedloop.core.documents import or_nan
from closedloop.core.errors import InputError
from closedloop.core.progress import Progress
from closedloop.core.values import Complexes, Estimate, Floats, Recording
from closedloop.engine.assembly import build_controller
from closedloop.engine.tape import run_sham
from closedloop.estimators.auto import find_band
from closedloop.estimators.base import EstimatorSettings
from closedloop.estimators.oscillator import OscillatorSettings
from closedloop.experiments.arguments import MAX_LATENCY_MS
from closedloop.experiments.surrogate import NoiseScorer
from closedloop.recordings.artefacts.cautions import of_replay
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan

FORMAT = 1
LATENCIES_MS = (0.0, 10.0, 20.0, 30.0, 40.0, 50.0)
USUAL_LATENCY_MS = 20.0
MAX_SAMPLES = 4_000_000
LEAST_SCORED = 0.8  # the share of the second half below which a ranking gets a warning


@dataclass(frozen=True)
class ComparedSignal:
    """A signal to compare on. `clean` is the same signal ahead of any amplifier, at the same instants."""

    measured: Floats
    clean: Floats
    fs: float
    band: tuple[float, float]
    state: Complexes | None = None  # the source's own rhythm, where it has one
    amplifier_shift: float = 0.0  # radians in the middle of the band
    band_is_found: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    device_ms: float | None = None  # how far ahead the scenario's loop must forecast

    @classmethod
    def of_recording(cls, recording: Recording, band: Sequence[float] | None = None) -> "ComparedSignal":
        """Without a band, it is found in the first half."""
        samples, fs = recording.samples, recording.sample_rate_hz
        _check_size(len(samples), fs, "--start and --stop")
        settings = EstimatorSettings.from_dict(
            {"kind": "", "band_hz": find_band(samples[: len(samples) // 2], fs) if band is None else band}
        )
        settings.check_rate(fs, "the recording's sample rate")
        notes = (f"Channel {recording.channel}.", *recording.notes)
        return cls(
            samples,
            samples,
            fs,
            settings.band_hz,
            None,
            0.0,
            band is None,
            notes,
            (*_doubts(recording, settings.band_hz), *no_peak(samples, fs, settings.band_hz)),
        )

    @classmethod
    def of_scenario(cls, scenario: Scenario) -> "ComparedSignal":
        """The scenario's source without stimulation, as its amplifier samples it."""
        plan = Plan.of(scenario)
        _check_size(plan.samples, plan.sample_rate_hz, "--set duration_s")
        tape, amplifier = run_sham(plan, lambda done: None), plan.build_amplifier()
        band = plan.scenario.estimator.band_hz
        return cls(
            amplifier.process(tape.signal),
            tape.signal[:: plan.stride],
            plan.sample_rate_hz,
            band,
            None if tape.rhythm is None else tape.rhythm[:: plan.stride].astype(np.complex128),
            amplifier.phase_shift(sum(band) / 2),
            scenario.estimator.finds_band,
            ("The source runs unstimulated through the amplifier, whose phase shift is undone.",),
            _doubts(plan.recording, band) if plan.recording else (),
            _forecast_ms(plan),
        )


def _doubts(recording: Recording, band: tuple[float, float]) -> tuple[Caution, ...]:
    return *of_recording(recording.warnings), *of_replay(recording, band)


def _forecast_ms(plan: Plan) -> float:
    """That of a phase-locked policy that compensates for the scenario's packets, delays and jitter."""
    aiming = {"policy": {"kind": "phase-locked"}, "estimator.kind": "resonant", "cleaning": {}}
    plain = replace(plan, scenario=plan.scenario.with_values(aiming))
    return round(1000 * build_controller(plain, plan.build_amplifier()).horizon_s, 1)


def compare(
    subject: ComparedSignal,
    latency_ms: float | None = None,
    progress: Progress | None = None,
    name: str = "a signal",
) -> ComparisonDocument:
    """Return what `comparison.json` holds. The estimators are ranked by their error at `latency_ms`.

    That is by default the usual one, or the device's where it is longer. `name` says what was compared.
    """
    device_ms = min(subject.device_ms or 0.0, MAX_LATENCY_MS)
    latency_ms = max(USUAL_LATENCY_MS, device_ms) if latency_ms is None else latency_ms
    fs, band, half = subject.fs, subject.band, len(subject.measured) // 2
    hilbert = hilbert_reference(subject.clean, fs, band)
    truth = hilbert if subject.state is None else subject.state
    latencies = sorted({*LATENCIES_MS, latency_ms})
    scorers = {ms: Scorer(truth, fs, band, half, ms / 1000) for ms in latencies}

    noise = NoiseScorer(subject.measured, fs, band, half)
    rows: list[EstimatorRow] = []
    phases, refusals = {}, {}
    for done, kind in enumerate(estimators.KINDS, start=1):
        by_latency: list[ScoresAtLatency] = []
        fastest_s = math.inf
        try:
            options = _best_options(kind, subject)
            for ms, scorer in scorers.items():
                estimate, seconds = _run(kind, options, subject, ms)
                by_latency.append(
                    {"latency_ms": ms, **scorer.scores(estimate, hilbert), **noise.scores(kind, options, ms)}
                )
                fastest_s = min(fastest_s, seconds)
                if ms == latency_ms:
                    phase = estimate.phase.copy()
        except InputError as error:
            refusals[kind] = error
            continue
        phases[kind], cost_ns = phase, 1e9 * fastest_s / len(subject.measured)
        ranked = by_latency[latencies.index(latency_ms)]
        rows.append(
            {"kind": kind, "options": options, **ranked, "cost_ns": cost_ns, "by_latency": by_latency}
        )
        if progress:
            progress(done / len(estimators.KINDS))
    if not rows:
        raise next(iter(refusals.values()))

    references = _references(subject, hilbert, scorers[latency_ms], phases)
    scored_s = scorers[latency_ms].scored_s
    document: ComparisonDocument = {
        "format": FORMAT,
        "name": name,
        "sample_rate_hz": fs,
        "duration_s": len(subject.measured) / fs,
        "scored_s": scored_s,
        "band_hz": band,
        "band_is_found": subject.band_is_found,
        "true_phase": "hilbert" if subject.state is None else "state",
        "latency_ms": latency_ms,
        "device_latency_ms": subject.device_ms,
        "estimators": sorted(rows, key=lambda row: row["error_deg"]),
        "references": references,
        "resolution_deg": float(np.median([each["disagreement_deg"] for each in references])),
        "notes": [*subject.notes, *_device_note(subject, latency_ms), *_options_note(rows)],
        **warned(
            [
                *subject.warnings,
                *_device_warning(subject, latency_ms),
                *(
                    _noise_warning(min(rows, key=lambda row: row["error_deg"]))
                    if subject.state is None
                    else ()
                ),
                *_scant_warning(scored_s, (len(subject.measured) - half) / fs),
                *(
                    Caution("estimator-left-out", f"{kind} is left out. {why}")
                    for kind, why in refusals.items()
                ),
            ]
        ),
        "versions": {each: version(each) for each in ("closedloop", "numpy", "scipy", "numba")},
    }
    stored: ComparisonDocument = as_json(document)
    return stored


def _device_note(subject: ComparedSignal, latency_ms: float) -> list[str]:
    if subject.device_ms is None or subject.device_ms > latency_ms:
        return []
    return [f"The scenario's packets, delays and jitter need a forecast of {subject.device_ms:g} ms."]


def _device_warning(subject: ComparedSignal, latency_ms: float) -> list[Caution]:
    if subject.device_ms is None or subject.device_ms <= latency_ms:
        return []
    return [
        Caution(
            "device-delay-ignored",
            f"The device's delay does not count in this ranking at {latency_ms:g} ms: its packets, delays "
            f"and jitter need a forecast of {subject.device_ms:g} ms.",
        )
    ]


def _noise_warning(best: EstimatorRow) -> Iterator[Caution]:
    low_deg, high_deg = or_nan(best["error_low_deg"]), or_nan(best["error_high_deg"])
    interval = (low_deg, high_deg) if high_deg > 0 else None
    return like_noise(
        f"The error of {best['kind']}", best["error_deg"], interval, or_nan(best["noise_error_deg"])
    )


def _scant_warning(scored_s: float, half_s: float) -> list[Caution]:
    if scored_s >= LEAST_SCORED * half_s:
        return []
    return [
        Caution(
            "little-scored",
            f"The ranking rests on only {scored_s:.3g} s of the second half's {half_s:.3g} s, since its "
            "last second, gaps and their surroundings are not scored. Give a longer signal, or one with "
            "fewer gaps.",
        )
    ]


def _best_options(kind: str, subject: ComparedSignal) -> dict[str, float]:
    """Fix an oscillator's frequency if that serves the first half better, as it does for weak rhythms.

    The other methods make such choices themselves as they calibrate.
    """
    if not issubclass(estimators.KINDS[kind], OscillatorSettings):
        return {}
    baseline = subject.measured[: len(subject.measured) // 2]
    reference = hilbert_reference(baseline, subject.fs, subject.band)

    def agreement(options: dict[str, float]) -> float:
        phase = estimators.create(kind, subject.fs, subject.band, **options).process(baseline).phase
        return float(np.nansum(np.real(reference * np.exp(-1j * phase))))

    choices: list[dict[str, float]] = [{}, {"adaptation_gain": 0.0}]
    return max(choices, key=agreement)


def _run(
    kind: str, options: dict[str, float], subject: ComparedSignal, latency_ms: float
) -> tuple[Estimate, float]:
    """The estimates of the whole signal, and the seconds that they took."""
    estimator = estimators.create(kind, subject.fs, subject.band, latency_ms / 1000, **options)
    estimator.calibrate(subject.measured[: len(subject.measured) // 2])
    start = time.perf_counter()
    estimate = estimator.process(subject.measured)
    seconds = time.perf_counter() - start
    estimate.phase -= subject.amplifier_shift
    return estimate, seconds


def _options_note(rows: list[EstimatorRow]) -> list[str]:
    fixed = ", ".join(row["kind"] for row in rows if row["options"])
    note = (
        "These ran with estimator.adaptation_gain = 0, which fixes their frequency and did better on the "
        f"first half: {fixed}."
    )
    return [note] if fixed else []


def _references(
    subject: ComparedSignal, hilbert: Complexes, scorer: Scorer, phases: dict[str, Floats]
) -> list[ReferenceRow]:
    """How far each other reference is from the truth, and which estimator would win under it."""

    def row(name: str, rhythm: Complexes) -> ReferenceRow:
        errors = {kind: scorer.error_deg(phase, rhythm) for kind, phase in phases.items()}
        best = min(errors, key=errors.__getitem__)
        apart = scorer.disagreement_deg(rhythm)
        return {"name": name, "disagreement_deg": apart, "best": best, "best_error_deg": errors[best]}

    rows = [] if subject.state is None else [row("Butterworth of order 2", hilbert)]
    rows += [row(*rival) for rival in rival_references(subject.clean, subject.fs, subject.band)]
    return [each for each in rows if math.isfinite(each["disagreement_deg"])]


def _check_size(samples: int, fs: float, remedy: str) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"The signal has {samples:,} samples, and a comparison takes up to {MAX_SAMPLES:,}. "
            f"Keep {MAX_SAMPLES / fs:,.0f} s or less with {remedy}."
        )
