"""What is done to a session before it is fitted, so that no patient is fitted to an artefact.

stimulation: rest and train apart ──► heartbeat and lines removed ──► short dropouts bridged
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from closedloop.core.cautions import Caution
from closedloop.core.errors import InputError
from closedloop.core.spans import bridged, covered, spans
from closedloop.core.values import Floats, Pulses, Recording
from closedloop.fitting.session import SHORTEST_S, Session, check_signal
from closedloop.recordings.artefacts import cautions as words
from closedloop.recordings.artefacts.check import SignalCheck, check_signal_quality
from closedloop.recordings.artefacts.stimulation import StimulationCourse, stimulation_of

_DURING = "The recording of --during"
_SETTLING_S = 2.0  # after a step of current, for which its transient lasts
_EARLY_S = 1.0  # a step may be logged or found this late
_DROPOUT_CYCLES = 1 / 6  # across which a straight line stays close to a sinusoid
_LEAST_DROPOUTS = 5  # fewer cost little, and may be joins
_PURE_DB = 25.0  # a rhythm so high at rest may itself look like a line under the train
_PROBE = 32  # samples by which one recording is sought in another
_OVERRULE = "To fit it as it is, give `fit --as-recorded`."

Band = tuple[float, float] | None


class Screened(NamedTuple):
    session: Session
    during: Recording | None
    cautions: tuple[Caution, ...]


def screen(
    session: Session,
    band: Band,
    during: Recording | None = None,
    *,
    is_during_chosen: bool = False,
    as_recorded: bool = False,
) -> Screened:
    """Raise an InputError if no rhythm at rest is left. A titration is left whole, for its own fit.

    `is_during_chosen` tells that the user gave the times of `during`. `as_recorded` only warns.
    """
    check_signal(session.recording, "The recording")
    check, cleaned = _checked(session, band)
    stimulation, found = stimulation_of(session.recording, check), []
    if as_recorded:
        found = words.as_recorded(check, stimulation)
    else:
        if stimulation and stimulation.is_ever_on:
            whole = session.recording
            session, during, caution = _apart(session, during, stimulation)
            found.append(caution)
            if session.recording is not whole:
                check, cleaned = _checked(session, band)
        if not (band and session.pulses):  # a response can be fitted in a band that has no rhythm
            _require_rhythm(check)
    notes: list[str] = []
    if during:
        check_signal(during, _DURING)
        during = during if as_recorded else _under_train(during, notes)
        during = _without_overlap(during, session.recording, is_during_chosen, notes)
    if not as_recorded:
        found += _removed(check, "The recording")
        found += words.unsteadiness(check)
        session = replace(session, recording=replace(session.recording, samples=cleaned))
        if during:
            is_pure = check.is_test_signal or bool(check.peak and check.peak.height_db > _PURE_DB)
            own, samples = check_signal_quality(
                during, band, seeks_lines=not (session.is_simulated and is_pure), keeps_test_signal=is_pure
            )
            during = replace(during, samples=samples)
            found += _removed(own, _DURING)
    recording = session.recording
    if check.peak:
        recording = _bridged(recording, check.peak.frequency_hz, notes, "")
        during = during and _bridged(during, check.peak.frequency_hz, notes, " of --during")
    recording = replace(recording, notes=(*recording.notes, *notes))
    return Screened(replace(session, recording=recording), during, tuple(found))


def _checked(session: Session, band: Band) -> tuple[SignalCheck, Floats]:
    """A large population in step is as steady as a line, so none is sought in a simulation."""
    pulses_s = session.pulses.times_s if session.pulses else None
    return check_signal_quality(session.recording, band, pulses_s, seeks_lines=not session.is_simulated)


def _apart(
    session: Session, during: Recording | None, stimulation: StimulationCourse
) -> tuple[Session, Recording | None, Caution]:
    """Keep the longest stretch at rest. One under the train serves as `during`, if none is given."""
    whole, said = session.recording, f"The recording is not at rest: {stimulation.described}."
    if stimulation.is_titration:
        return session, during, Caution(words.UNDER_STIMULATION, said)
    if not (off_s := _settled(stimulation.off_s, whole)):
        raise InputError(
            f"{said} A patient fitted to it would be stimulated twice. Fit a recording without stimulation, "
            f"and give this one to --during. {_OVERRULE}"
        )
    rest = whole.part(*off_s)
    said += f" The rhythm is fitted from {_times(rest)}"
    if during is None and (on_s := _settled(stimulation.on_s, whole, 2 * SHORTEST_S)):
        during = whole.part(*on_s)
        said += f", and the response to high-frequency stimulation from {_times(during)}"
    if pulses := session.pulses:
        is_inside = (pulses.times_s >= off_s[0]) & (pulses.times_s < off_s[1])
        first_s = round(off_s[0] * whole.sample_rate_hz) / whole.sample_rate_hz
        pulses = Pulses(pulses.times_s[is_inside] - first_s, pulses.charges_uc[is_inside])
    session = replace(session, recording=rest, pulses=pulses)
    return session, during, Caution(words.UNDER_STIMULATION, f"{said}.")


def _settled(
    span_s: tuple[float, float] | None, whole: Recording, least_s: float = SHORTEST_S
) -> tuple[float, float] | None:
    """The stretch without the edges at which the current changed, if enough is left."""
    if span_s is None:
        return None
    first_s = span_s[0] + _SETTLING_S * (span_s[0] > 0)
    last_s = span_s[1] - _EARLY_S * (span_s[1] < whole.duration_s)
    return (first_s, last_s) if last_s - first_s >= least_s else None


def _times(part: Recording) -> str:
    return f"{part.start_s:.4g} to {part.start_s + part.duration_s:.4g} s"


def _under_train(during: Recording, notes: list[str]) -> Recording:
    """The part with stimulation, where that is known."""
    stimulation = stimulation_of(during, check_signal_quality(during)[0])
    if stimulation is None or len(stimulation.levels) == 1 == np.count_nonzero(stimulation.levels):
        return during
    if not (on_s := _settled(stimulation.on_s, during)):
        raise InputError(
            f"{_DURING} is not under a steady train: {stimulation.described}. Choose another, or a part with "
            "--during-stream, --during-start and --during-stop."
        )
    during = during.part(*on_s)
    notes.append(f"Took {_times(during)} of --during, since {stimulation.described}.")
    return during


def _without_overlap(during: Recording, rest: Recording, is_chosen: bool, notes: list[str]) -> Recording:
    """The samples are compared, so that a copy of the file or a slice of the array is known too."""
    if not (shared := _shared(rest.samples, during.samples)):
        return during
    first_s, last_s = (each / during.sample_rate_hz for each in shared)
    others = [
        each for each in ((0.0, first_s), (last_s, during.duration_s)) if each[1] - each[0] >= SHORTEST_S
    ]
    if is_chosen or len(others) != 1:
        raise InputError(
            f"{_DURING} shares {last_s - first_s:.4g} s with the recording at rest. Choose the part at rest "
            "with --start and --stop, and the part under the train with --during-start and --during-stop."
        )
    during = during.part(*others[0])
    notes.append(f"Took {_times(during)} of --during, since the remainder is the recording at rest.")
    return during


def _shared(rest: Floats, during: Floats) -> tuple[int, int] | None:
    """The first sample of `during` that is also one of `rest`, and the one after the last."""
    for shift in (*_shifts(rest, during), *(-each for each in _shifts(during, rest))):
        first, stop = max(0, shift), min(len(during), shift + len(rest))
        own, other = during[first:stop], rest[first - shift : stop - shift]
        if not (np.abs(own - other) > 0).any():
            return first, stop
    return None


def _shifts(sought: Floats, within: Floats) -> list[int]:
    """Where `sought` could begin within the other, going by its first samples that vary."""
    starts, stops = spans(np.isfinite(sought) & (np.diff(sought, prepend=np.nan) != 0))
    at = next(iter(starts[stops - starts >= _PROBE]), int(np.argmax(np.isfinite(sought))))
    probe = sought[at : at + _PROBE]
    places = np.arange(max(0, len(within) - len(probe) + 1))
    for offset in np.flatnonzero(np.isfinite(probe)):
        places = places[within[places + offset] == probe[offset]]
    return [int(place - at) for place in places[:_PROBE]]


def _require_rhythm(check: SignalCheck) -> None:
    if check.is_contaminated and not check.peak:
        held = " It also holds ".join(f"{what}." for _, what in words.artefacts(check))
        raise InputError(
            f"There is no rhythm to fit. The recording holds {held} Once that is removed, no clear peak is "
            "left. `closedloop inspect` lists the channels that have one. If you expect a weak rhythm, give "
            f"its --band. {_OVERRULE}"
        )


def _removed(check: SignalCheck, name: str) -> list[Caution]:
    return [
        Caution(code, f"{name} holds {what}. That was removed before the fit, but a device would sense it.")
        for code, what in words.artefacts(check)
    ]


def _bridged(recording: Recording, peak_hz: float, notes: list[str], which: str) -> Recording:
    samples, fs = recording.samples, recording.sample_rate_hz
    starts, stops = spans(np.isnan(samples))
    is_short = (stops - starts <= _DROPOUT_CYCLES * fs / peak_hz) & (starts > 0) & (stops < len(samples))
    if (count := np.count_nonzero(is_short)) < _LEAST_DROPOUTS:
        return recording
    longest_ms = 1000 * (stops - starts)[is_short].max() / fs
    notes.append(f"Bridged {count:,} dropouts{which} of up to {longest_ms:.3g} ms, far less than a cycle.")
    is_filled = covered(starts[is_short], stops[is_short], len(samples))
    return replace(recording, samples=np.where(is_filled, bridged(samples), samples))
