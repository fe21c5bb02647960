"""The one check of a channel's quality: what is in it besides its rhythm, and what rhythm is left."""

from dataclasses import dataclass, field

import numpy as np

from closedloop.core.spans import bridged, covered, spans
from closedloop.core.spectrum import RHYTHMS_HZ, Peak, band_around, find_rhythms, welch
from closedloop.core.values import Floats, Recording
from closedloop.recordings.artefacts.lines import SteadyLine, find_lines, without_line
from closedloop.recordings.artefacts.mean_beat import beat_wave
from closedloop.recordings.artefacts.trains import RunningTrain, find_train
from closedloop.recordings.artefacts.unsteadiness import find_absences, find_jolts
from closedloop.recordings.heartbeat import Heartbeat, find_heartbeat
from closedloop.recordings.quality import MICROVOLTS

_LEAST_S = 4.0
_TREMOR_BELOW_HZ = 8.0  # a tremor may be as steady as a line, so only a voltage is searched there
_RIVAL_DB = 3.0  # by which a second peak may be lower than the first
_CLEAR_DB = 6.0
_SKIRT = 0.08  # of a line's frequency
_FLAT_DB = 2.0
_DROPOUT_S = 0.04
_WITH_PULSE_S = 0.05
_PULSE_S = (-0.004, 0.03)  # around a pulse, where its artefact would hide a heartbeat


@dataclass(frozen=True, kw_only=True)
class SignalCheck:
    """Jolts and absences are timed from the file's first sample, and beats from the recording's own."""

    sample_rate_hz: float
    unit: str
    peak: Peak | None = None  # without the heartbeat and the lines
    second_peak: Peak | None = None
    heartbeat: Heartbeat | None = None
    lines: tuple[
        SteadyLine, ...
    ] = ()  # that could be taken for a rhythm, or that outweigh the rest of the signal
    other_lines: tuple[SteadyLine, ...] = ()
    is_test_signal: bool = False  # `peak` is a line, with no background of a body
    train: RunningTrain | None = None
    stimulation_hz: float | None = None  # as the file states it or the train shows it
    jolts_s: Floats = field(default_factory=lambda: np.empty(0))
    absences_s: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def is_contaminated(self) -> bool:
        return bool(self.heartbeat or self.lines)


def check_signal_quality(
    recording: Recording,
    band_hz: tuple[float, float] | None = None,
    pulses_s: Floats | None = None,
    *,
    seeks_lines: bool = True,
    keeps_test_signal: bool = True,
) -> tuple[SignalCheck, Floats]:
    """Also returns the samples without the heartbeat and the lines. The rhythm is sought in `band_hz`.

    What keeps step with the pulses at `pulses_s` is their artefact or their effect, and is left alone.
    """
    samples, fs, within = recording.samples, recording.sample_rate_hz, band_hz or RHYTHMS_HZ
    known = samples[np.isfinite(samples)]
    if len(known) < max(_LEAST_S * fs, 40) or not 1e-30 < np.ptp(known) < 1e30:
        peak = next(iter(find_rhythms(samples, fs, within)), None)
        return SignalCheck(sample_rate_hz=fs, unit=recording.unit, peak=peak), samples

    train = find_train(samples, fs) if pulses_s is None else None
    heartbeat, cleaned = _without_heartbeat(samples, fs, pulses_s)
    lowest_hz = RHYTHMS_HZ[0] if recording.unit == MICROVOLTS else _TREMOR_BELOW_HZ
    found = find_lines(cleaned, fs, lowest_hz) if seeks_lines else []
    found = [each for each in found if pulses_s is None or not _in_step(each, pulses_s)]
    lines = [each for each in found if _matters(each, within, float(np.nanvar(cleaned)))]
    with_lines = cleaned
    for line in lines:
        cleaned = without_line(cleaned, fs, line)
    is_test_signal = (
        keeps_test_signal and bool(lines) and not train and _is_all_there_is(lines[0], cleaned, fs)
    )
    if is_test_signal:
        cleaned, found, lines = with_lines, [], []

    peaks = find_rhythms(cleaned, fs, within)
    # A mean beat is never quite the heartbeat, and what it leaves may pass for a weak peak.
    is_residue = heartbeat and peaks and peaks[0].height_db < _CLEAR_DB and within == RHYTHMS_HZ
    peak, others = (peaks[0], peaks[1:]) if peaks and not is_residue else (None, [])
    least_db = max(_CLEAR_DB, peak.height_db - _RIVAL_DB) if peak else np.inf
    around = band_around(peak, fs) if peak else None
    check = SignalCheck(
        sample_rate_hz=fs,
        unit=recording.unit,
        peak=peak,
        second_peak=next((each for each in others if each.height_db >= least_db), None),
        heartbeat=heartbeat,
        lines=tuple(lines),
        other_lines=tuple(each for each in found if each not in lines),
        is_test_signal=is_test_signal,
        train=train,
        stimulation_hz=(recording.current and recording.current.rate_hz)
        or (train.rate_hz if train else None),
        jolts_s=recording.start_s + find_jolts(cleaned, fs, around) if pulses_s is None else np.empty(0),
        absences_s=recording.start_s + find_absences(cleaned, fs, around) if around else np.empty((0, 2)),
    )
    return check, cleaned


def _without_heartbeat(
    samples: Floats, fs: float, pulses_s: Floats | None
) -> tuple[Heartbeat | None, Floats]:
    """Pulses and short dropouts are bridged for the search. What then keeps step with them is no heart."""
    starts, stops = spans(np.isnan(samples))
    is_long = stops - starts > _DROPOUT_S * fs
    holed, breaks_s = samples, [starts[~is_long] / fs]
    if pulses_s is not None:
        edges = np.ceil(np.add.outer(_PULSE_S, pulses_s) * fs).clip(0, len(samples)).astype(np.intp)
        holed = np.where(covered(edges[0], edges[1], len(samples)), np.nan, samples)
        if np.isfinite(holed).sum() < 0.6 * np.isfinite(samples).sum():
            holed = samples
        breaks_s.append(pulses_s)
    is_gap = covered(starts[is_long], stops[is_long], len(samples))
    heartbeat = find_heartbeat(np.where(is_gap, np.nan, bridged(holed)), fs)
    if not heartbeat or any(_follow(heartbeat.times_s, each) for each in breaks_s):
        return None, samples
    return heartbeat, samples - beat_wave(holed, fs, heartbeat.times_s)


def _matters(line: SteadyLine, band_hz: tuple[float, float], variance: float) -> bool:
    return line.frequency_hz <= max(RHYTHMS_HZ[1], band_hz[1]) or line.amplitude**2 > variance


def _follow(beats_s: Floats, pulses_s: Floats) -> bool:
    """Whether more beats come at one lag after a pulse than chance allows, as evoked responses do."""
    if not len(pulses_s):
        return False
    latest = np.maximum(np.searchsorted(pulses_s, beats_s + _WITH_PULSE_S) - 1, 0)
    lags_s = beats_s - pulses_s[latest]
    width_s = min(_WITH_PULSE_S, float(np.median(np.diff(pulses_s, append=np.inf))) / 8)
    return bool(np.mean(np.abs(lags_s - np.median(lags_s)) <= width_s) > 0.6)


def _in_step(line: SteadyLine, pulses_s: Floats) -> bool:
    return bool(abs(np.exp(2j * np.pi * line.frequency_hz * pulses_s).sum()) > 3 * np.sqrt(len(pulses_s)))


def _is_all_there_is(line: SteadyLine, rest: Floats, fs: float) -> bool:
    """Whether the line is a test signal or a synchronised model, which lack the 1/f background of a body.

    What is left is then white noise, or the line's own faint skirts.
    """
    spectrum = welch(rest, fs, min(RHYTHMS_HZ[1], 0.4 * fs))
    if spectrum is None or len(spectrum.density) < 16:
        return False
    frequencies_hz, density = spectrum.frequencies_hz[4:], spectrum.density[4:]
    levels = [np.median(each) for each in np.array_split(density, 4)]
    flat = 10 ** ((_FLAT_DB + 6 / np.sqrt(spectrum.averages)) / 10)
    is_faint = line.amplitude**2 / 2 > 10 * density.sum() * spectrum.frequencies_hz[1]
    order = frequencies_hz[density.argmax()] / line.frequency_hz
    is_skirt = abs(order - max(1, round(order))) <= _SKIRT
    return bool(
        max(levels) <= flat * min(levels)
        or (is_faint and is_skirt and levels[0] <= flat * np.median(density))
    )
