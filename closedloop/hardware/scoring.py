"""The analysis of a simulation, applied to what a live controller saw and did."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from closedloop.core.filters import phase_shifts
from closedloop.core.timing import DeviceClock
from closedloop.core.values import Floats, Pulse, Recording
from closedloop.hardware.control import Control
from closedloop.hardware.messages import Foreign
from closedloop.recordings.quality import check_scale
from closedloop.recordings.stream import counted

RECORDING = "recording.npz"

_REFERENCE = "The reference is the measured signal, so its noise and what pulses do to it count as error."


def close_record(loop: Control) -> None:
    """Make the loop that of a replay of its own recording, which is long enough to hold every pulse."""
    plan, source, ticks = loop.plan, loop.source, loop.ticks
    for pulse in loop.pulses if isinstance(source, Foreign) else _marked(loop):
        loop.log.pulses.add(pulse)
    samples = max(loop.next_index, ticks.index_at(max(loop.log.pulses.times_ns, default=-1)) + 1)
    loop.packets.in_flight = samples - loop.next_index
    loop.log.end_at(samples)
    gaps = [
        count for gap in loop.peer.port.gaps if (count := len(gap[: max(0, loop.next_index - gap.start)]))
    ]
    loop.packets.arrived -= sum(gaps)
    loop.packets.lost += sum(gaps)

    if isinstance(source, Foreign):
        channel, unit, notes = source.channel, source.unit, source.notes
        known = loop.log.measured[np.isfinite(loop.log.measured)]
        warnings = check_scale(known, channel, unit, "stream") if len(known) else []
        if gaps:
            warnings.append(
                f"The stream's time stamps show {counted(len(gaps), 'gap')}, with "
                f"{counted(sum(gaps), 'sample')} lost."
            )
        shift_deg = math.degrees(loop.amplifier.phase_shift(sum(plan.band_hz) / 2))
        note = (
            "No pulse was observed. They are scored as commanded, assuming the scenario's link delays and "
            f"its amplifier's phase shift of {shift_deg:+.1f}° in the middle of the band."
        )
    else:
        channel, unit, note = "signal", "", "Pulses are those that the patient marked."
        notes, warnings = (), []
    replay = {"source": {"kind": "replay", "path": RECORDING}, "duration_s": None}
    loop.plan = replace(
        plan,
        scenario=plan.scenario.with_values(replay),
        recording=Recording(
            _ahead_of_amplifier(loop),
            plan.sample_rate_hz,
            channel,
            unit,
            (*notes, note, _REFERENCE),
            tuple(warnings),
        ),
        duration_s=ticks.time_ns(samples) / 1e9,
        clock=DeviceClock(),
        stride=1,
        step_times=ticks,
    )


def _marked(loop: Control) -> Iterator[Pulse]:
    """The patient's pulses, each with the intent of the last one commanded. A target is claimed only once.

    The local stimulator runs without the link's delays, so none of its pulses is later than the real one.
    """
    commanded, stimulator = loop.pulses, loop.plan.scenario.stimulator
    slack_ns, at = stimulator.spacing_ns // 2, 0
    train_hz = target_deg = None
    for mark in sorted(loop.marks, key=lambda mark: mark.position):
        time_ns = round(mark.position / loop.ticks.rate_hz * 1e9)
        while at < len(commanded) and commanded[at].time_ns <= time_ns + slack_ns:
            train_hz, aim_deg = commanded[at].train_hz, commanded[at].target_deg
            target_deg = target_deg if aim_deg is None and train_hz is None else aim_deg
            at += 1
        yield Pulse(time_ns, mark.amplitude_ma, stimulator.charge_uc(mark.amplitude_ma), train_hz, target_deg)
        target_deg = None


def _ahead_of_amplifier(loop: Control) -> Floats:
    """The samples with the phase shift of the scenario's amplifier undone around the band.

    The policy aims at the rhythm ahead of those filters, so the reference must not lag with them.
    """
    samples, fs, (low, high) = loop.log.measured, loop.plan.sample_rate_hz, loop.plan.band_hz
    known = np.isfinite(samples)
    around_hz = np.linspace(low / 2, min(1.5 * high, 0.499 * fs), 129)
    shifts = phase_shifts(loop.amplifier.response, around_hz)
    if not shifts.any() or not known.any():
        return np.where(known, samples, np.nan)
    level, length = samples[known].mean(), fft.next_fast_len(len(samples), real=True)
    filled = np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known] - level)
    shift = np.interp(fft.rfftfreq(length, 1 / fs), [0, *around_hz, fs / 2], [0, *shifts, 0])
    undone = fft.irfft(fft.rfft(filled, length) * np.exp(-1j * shift), length)[: len(samples)]
    return np.where(known, undone + level, np.nan)
