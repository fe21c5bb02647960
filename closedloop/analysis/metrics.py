"""From the record of a loop and its sham to the traces, the table of pulses and the metrics."""

import math
import platform
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from closedloop.analysis.bursts import Bursts
from closedloop.analysis.cautions import cautions
from closedloop.analysis.cautions import sham as of_sham
from closedloop.analysis.detection import detection
from closedloop.analysis.jackknife import Jackknife
from closedloop.analysis.latency import latency
from closedloop.analysis.patients import patient_metrics
from closedloop.analysis.phase_search import phase_search
from closedloop.analysis.reference import Truth
from closedloop.analysis.response_curves import response_curves
from closedloop.analysis.run import Measurements, Run
from closedloop.analysis.standing import without_standing_part
from closedloop.analysis.stimulation import pulse_table, stimulated_spans, stimulation
from closedloop.analysis.suppression import REACH, Contrast, suppression
from closedloop.analysis.targeting import estimation, targeting
from closedloop.core.cautions import Caution, warned
from closedloop.core.filters import phase_shifts
from closedloop.core.kernels import kernel, on_even_grid, wrap
from closedloop.core.record import Output, Record
from closedloop.core.spans import spans
from closedloop.core.traces import Series, Traces
from closedloop.core.values import Floats
from closedloop.scenario.plan import Plan

FORMAT = 1

_PACKAGES = ("closedloop", "numpy", "scipy", "numba", "simpy")
_version = cache(version)  # each look-up searches the disk


class ChanceLevel(NamedTuple):
    """The mean absolute errors of the same loop on the signal's background, with no rhythm."""

    targeting_deg: float = math.nan
    estimation_deg: float = math.nan


NO_CHANCE_LEVEL = ChanceLevel()


def analyse(
    plan: Plan,
    record: Record,
    sham: Output | None,
    chance: ChanceLevel = NO_CHANCE_LEVEL,
    calm: slice | None = None,
) -> Run:
    """`sham` is None for a source that does not respond, and so is its own sham.

    A live source may respond yet has no sham: `calm` then gives the steps in which it was unstimulated.
    """
    band, fs, source = plan.band_hz, plan.step_times.rate_hz, record.source
    state = without_standing_part(source.rhythm, record.log, fs, band) if source.responds else source.rhythm
    truth = Truth.of(source.signal, state, fs, band, source.responds)
    unstimulated = Truth.of(sham.signal, sham.rhythm, fs, band, sham.responds) if sham else truth
    traces = _traces(plan, record, truth, sham, unstimulated)
    pulses = pulse_table(plan, record.log, truth)

    first = plan.step_times.count_before(plan.scored_from_ns)
    scored_s = plan.scored_from_ns / 1e9, plan.duration_s
    jackknife = Jackknife(*scored_s, band[0])
    contrast = Contrast(traces, first, REACH * band[1]) if sham else None
    bursts = Bursts.of(unstimulated.amplitude[calm or slice(first, None)], fs, plan.scenario.analysis)
    frequency_hz, may_respond = unstimulated.frequency_hz(first), bool(sham or calm)
    known_from_s, known_to_s = ((first + each) / fs for each in spans(np.isfinite(truth.phase[first:])))
    burst_s = 1.5 / plan.scenario.stimulator.burst_rate_hz
    metrics: Measurements = {
        "format": FORMAT,
        "targeting": targeting(pulses, bursts.median, jackknife, chance.targeting_deg),
        "suppression": suppression(traces, contrast, band, plan.baseline_s, jackknife),
        "stimulation": stimulation(plan, pulses),
        "estimation": estimation(
            traces, truth, plan.samples_before(plan.scored_from_ns), jackknife, chance.estimation_deg
        ),
        "rhythm": {
            "true_phase": truth.origin,
            "band_hz": band,
            "scored_s": scored_s,
            "known_percent": 100 * np.isfinite(truth.phase[first:]).sum() / max(1, plan.steps - first),
            "frequency_hz": frequency_hz,
            "stimulated_frequency_hz": truth.frequency_hz(first) if sham else math.nan,
            "median_amplitude": bursts.median,
            "spread": bursts.spread,
        },
        "bursts": {
            "threshold": bursts.threshold,
            "run": bursts.summary(truth.amplitude[first:]),
            "sham": bursts.summary(unstimulated.amplitude[first:]) if sham else None,
        },
        "detection": detection(
            None if may_respond or not len(pulses) else bursts.spans_s(truth.amplitude, first),
            (known_from_s, known_to_s),
            stimulated_spans(plan, pulses),
            jackknife,
        ),
        "response": (
            response_curves(
                pulses, truth, unstimulated if sham else None, band, (bursts.median, frequency_hz), burst_s
            )
            if may_respond
            else None
        ),
        "search": phase_search(record.phase_trials) if record.phase_trials else None,
        "latency": latency(plan, record, frequency_hz if frequency_hz > 0 else sum(band) / 2),
        "accounting": record.accounting,
        "recording": {"channel": recording.channel, "unit": recording.unit, "notes": list(recording.notes)}
        if (recording := plan.recording)
        else None,
        **patient_metrics(plan.scenario),
        "versions": versions(),
    }
    warnings = warned(
        [*cautions(plan, metrics, calm is not None), *_sham_cautions(plan, metrics, pulses, traces, contrast)]
    )
    return Run(
        plan.scenario,
        as_json({**metrics, **warnings}),
        pulses,
        traces,
        replicates=as_json(jackknife.replicates),
    )


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}}


def _sham_cautions(
    plan: Plan, metrics: Measurements, pulses: pd.DataFrame, traces: Traces, scored: Contrast | None
) -> Iterator[Caution]:
    if scored:
        yield from of_sham.unshared_noise(traces, pulses.time_s.min())
        if metrics["rhythm"]["true_phase"] == "hilbert":
            yield from of_sham.misplaced_band(scored, plan.band_hz, plan.recording is not None)
        # A fitted patient's band holds background by design, and its summary gives both changes.
        if "patient" not in metrics:
            yield from of_sham.unlike_envelope(
                scored, plan.band_hz, metrics["suppression"]["amplitude_percent"]
            )


def _traces(plan: Plan, record: Record, truth: Truth, sham: Output | None, unstimulated: Truth) -> Traces:
    log = record.log
    for series in (log.phase, log.amplitude, log.frequency):
        series[~log.valid] = np.nan
    # The estimator is not to blame for the amplifier's phase shift, which the controller knows.
    band_hz = np.linspace(*plan.scenario.estimator.band_hz, 65)
    if (shifts := phase_shifts(record.amplifier_response, band_hz)).any():
        _unshift(log.phase, log.frequency, band_hz, shifts)
    return Traces(
        step_rate_hz=truth.rate_hz,
        signal=record.source.signal,
        true_phase=truth.phase,
        true_amplitude=truth.amplitude,
        sham_signal=sham.signal if sham else None,
        sham_amplitude=unstimulated.amplitude if sham else None,
        spikes=record.source.spikes,
        sham_spikes=sham.spikes if sham else {},
        sample_rate_hz=truth.rate_hz / plan.stride,
        horizon_s=record.horizon_s,
        measured=log.measured,
        estimated_phase=log.phase,
        estimated_amplitude=log.amplitude,
        estimated_frequency=log.frequency,
    )


@kernel
def _unshift(phases: Series, frequencies_hz: Series, grid_hz: Floats, shifts: Floats) -> None:
    """Take from each phase the shift at its frequency."""
    for k, frequency_hz in enumerate(frequencies_hz):
        phases[k] = wrap(phases[k] - on_even_grid(frequency_hz, grid_hz, shifts))


def as_json(value: Any) -> Any:
    """The same in JSON's own types. A number that is not finite has no meaning, and becomes None."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
