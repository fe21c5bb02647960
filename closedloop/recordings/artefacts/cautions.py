"""What the check of signal quality found, in words that name no file and no channel."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

from closedloop.core.cautions import Caution
from closedloop.core.spans import bridged
from closedloop.core.spectrum import RHYTHMS_HZ, band_around
from closedloop.core.values import Recording
from closedloop.recordings.artefacts.check import SignalCheck, check_signal_quality
from closedloop.recordings.artefacts.lines import SteadyLine, explanation
from closedloop.recordings.artefacts.stimulation import StimulationCourse, stimulation_of
from closedloop.recordings.stream import counted, listing

HEARTBEAT, LINE, UNDER_STIMULATION = "heartbeat", "steady-line", "under-stimulation"
CHECKED_S = 600.0  # of a recording that is only replayed or inspected
_FASTEST_HZ = 4000

_last_replayed: list[tuple[Recording, tuple[float, float], list[Caution]]] = []  # a study replays it often


def of_replay(recording: Recording, band_hz: tuple[float, float]) -> list[Caution]:
    """For a signal that is used as it was recorded, as a device would use it."""
    for known, known_hz, found in _last_replayed:
        if known is recording and known_hz == band_hz:
            return found
    within = min(RHYTHMS_HZ[0], band_hz[0]), max(RHYTHMS_HZ[1], band_hz[1])
    check, _ = check_signal_quality(beginning(recording, CHECKED_S), within)
    found = as_recorded(check, stimulation_of(recording, check))
    _last_replayed[:] = [(recording, band_hz, found)]
    return found


def beginning(recording: Recording, duration_s: float) -> Recording:
    """What is quick to check: so many seconds, at no more than 4 kHz."""
    fs = recording.sample_rate_hz
    samples, stride = recording.samples[: round(duration_s * fs)], math.ceil(fs / _FASTEST_HZ)
    if stride == 1 or np.count_nonzero(is_known := np.isfinite(samples)) < fs:
        return replace(recording, samples=samples)
    slower = signal.resample_poly(bridged(samples), 1, stride, padtype="mean")
    slower[np.flatnonzero(~is_known) // stride] = np.nan
    return replace(recording, samples=slower, sample_rate_hz=fs / stride)


def as_recorded(check: SignalCheck, stimulation: StimulationCourse | None) -> list[Caution]:
    left = f"the rhythm is at {check.peak.frequency_hz:.1f} Hz" if check.peak else "no clear rhythm is left"
    without = "Without it" if len(check.lines) + bool(check.heartbeat) == 1 else "Without the artefacts"
    advice = (
        "It is an artefact, but an estimator or a threshold follows it as it would an oscillation. "
        f"{without}, {left}."
    )
    found = [Caution(code, f"The signal holds {what}. {advice}") for code, what in artefacts(check)]
    if stimulation and stimulation.is_ever_on:
        found.append(Caution(UNDER_STIMULATION, f"The recording is not at rest: {stimulation.described}."))
    return [*found, *unsteadiness(check)]


def artefacts(check: SignalCheck) -> list[Caution]:
    """Each kind that can be removed, as a phrase for a sentence."""
    found = []
    if check.heartbeat:
        found.append(Caution(HEARTBEAT, f"a heartbeat (ECG) of {check.heartbeat.rate_bpm:.0f} a minute"))
    if check.lines:
        found.append(Caution(LINE, lines_in_words(check.lines, check)))
    return found


def lines_in_words(lines: tuple[SteadyLine, ...], check: SignalCheck) -> str:
    cause = explanation(lines[0], check.sample_rate_hz, check.stimulation_hz)
    cause = f"which {cause} would explain" if cause else "which no usual mains or stimulation rate explains"
    others = listing((hertz(each.frequency_hz) for each in lines[1:]), 5)
    return f"a steady line at {hertz(lines[0].frequency_hz)}, {cause}" + f", and more at {others}" * bool(
        others
    )


def hertz(frequency_hz: float) -> str:
    return f"{frequency_hz:.2f}".removesuffix("0") + " Hz"


def unsteadiness(check: SignalCheck) -> Iterator[Caution]:
    """What is named, and never removed."""
    if check.is_test_signal:
        yield Caution(
            "test-signal",
            "The signal is a steady sinusoid with no 1/f background. It is taken as the rhythm of a test "
            "signal or a model. If it came from a body, it is an artefact.",
        )
    if len(check.jolts_s):
        yield Caution(
            "jolts",
            f"The signal has {counted(len(check.jolts_s), 'jolt')}, as from movement, at "
            f"{listing((f'{each:.1f} s' for each in check.jolts_s), 5)}. A jolt can be mistaken for a "
            "burst. Choose a calm part with --start and --stop.",
        )
    if len(check.absences_s):
        lasts_s = np.diff(check.absences_s)
        first_s, last_s = check.absences_s[np.argmax(lasts_s)]
        yield Caution(
            "intermittent-rhythm",
            f"The rhythm comes and goes. It is nearly absent for {lasts_s.sum():.0f} s in all, and longest "
            f"from {first_s:.0f} to {last_s:.0f} s. A mean describes neither state. Choose one with "
            "--start and --stop.",
        )
    if check.peak and (second := check.second_peak):
        yield Caution(
            "second-peak",
            f"Beside the peak at {check.peak.frequency_hz:.1f} Hz (+{check.peak.height_db:.0f} dB) there is "
            f"a second at {second.frequency_hz:.1f} Hz (+{second.height_db:.0f} dB). To choose it, give "
            "--band {:g} {:g}.".format(*band_around(second, check.sample_rate_hz)),
        )
