"""Signals that were streamed in the clinic, with the power and the current that the device logged."""

from dataclasses import dataclass, replace

import numpy as np

from closedloop.core import device_power
from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Recording
from closedloop.recordings.artefacts.check import check_signal_quality
from closedloop.recordings.formats.json_fields import field, number
from closedloop.recordings.formats.percept import PerceptContents, PowerLog, logged
from closedloop.recordings.implant.record import SIDES, PowerStream, Side
from closedloop.recordings.implant.settings import sensing_of
from closedloop.recordings.implant.timeline import valid_current, valid_power
from closedloop.recordings.quality import MICROVOLTS
from closedloop.recordings.sample_grid import SampleGrid
from closedloop.recordings.stream import MAX_SAMPLES, Stream

_HOP = 125  # samples between the device's windows, while it only senses
_USUAL_AVERAGING_MS = 3000.0


def side_of(stream: Stream) -> Side | None:
    return next((side for side in SIDES if side.upper() in stream.channels[0].name.upper()), None)


def power_stream(contents: PerceptContents, log: PowerLog, side: Side) -> PowerStream:
    stream, snapshot = contents.streams[log.stream_index], field(log.snapshot, side.title())
    if stream.sample_rate_hz != device_power.SAMPLE_RATE_HZ:
        raise InputError(f"{stream.name} is not sampled at 250 Hz, as a Percept's streams are.")
    grid = SampleGrid(stream, device_power.SAMPLE_RATE_HZ, stream.lost or {})
    if grid.length > MAX_SAMPLES:
        raise InputError(f"{stream.name} has more than the limit of {MAX_SAMPLES:,} samples, with its gaps.")
    samples = grid.load([0], 0, grid.length)[0]
    samples[np.isinf(samples)] = np.nan
    rate_hz = number(snapshot, "RateInHertz")
    check, _ = check_signal_quality(Recording(samples, device_power.SAMPLE_RATE_HZ, "", MICROVOLTS))
    return PowerStream(
        name=stream.name,
        sensing=sensing_of(snapshot, stream.channels[0].name),
        samples_uv=samples,
        logged_at_s=log.at_s,
        logged_power=valid_power(logged(log.points, side.title(), "LFP")),
        logged_ma=valid_current(logged(log.points, side.title(), "mA")),
        averaging_ms=number(snapshot, "AveragingDurationInMilliSeconds"),
        rate_hz=rate_hz,
        pulse_width_us=number(snapshot, "PulseWidthInMicroSecond"),
        heart_rate_bpm=check.heartbeat.rate_bpm if check.heartbeat else None,
        check=replace(check, stimulation_hz=rate_hz),
    )


def computed_power(stream: PowerStream) -> Floats:
    """What the device should have logged at each of its points, from the samples.

    The log repeats a value until the next average is complete, so an average ends where the value changes. It
    is NaN where the average needs samples that were lost, or that came before the stream began.
    """
    at_s, centre_hz = stream.logged_at_s, stream.sensing.frequency_hz
    if centre_hz is None:
        return np.full(len(at_s), np.nan)
    rate_hz = device_power.SAMPLE_RATE_HZ
    length = device_power.window_samples(rate_hz)
    averaging_s = (_USUAL_AVERAGING_MS if stream.averaging_ms is None else stream.averaging_ms) / 1000
    span = length + _HOP * (max(round(averaging_s * rate_hz / _HOP), 1) - 1)
    changes_s = at_s[1:][np.diff(stream.logged_power) != 0]
    changes_s = changes_s if len(changes_s) else at_s[:1]
    since_s = changes_s[np.maximum(np.searchsorted(changes_s, at_s, "right") - 1, 0)]
    every_s = max(averaging_s, _HOP / rate_hz)
    updates_s = since_s + every_s * np.floor((at_s - since_s) / every_s + 1e-6)  # two averages can be equal
    ends, which = np.unique(np.round(updates_s * rate_hz).astype(int) + 1, return_inverse=True)
    powers = [
        device_power.window_powers(stream.samples_uv[end - span : end], centre_hz, _HOP).mean()
        if span <= end <= len(stream.samples_uv)
        else np.nan
        for end in ends
    ]
    return np.array(powers)[which]


@dataclass(frozen=True)
class PowerCheck:
    """A stream's power as logged and as computed, at the points that have both."""

    stream: PowerStream
    at_s: Floats
    logged: Floats
    computed: Floats

    @classmethod
    def of(cls, stream: PowerStream, start_s: float = -np.inf, stop_s: float = np.inf) -> "PowerCheck":
        at_s, computed = stream.logged_at_s, computed_power(stream)
        both = ~np.isnan(computed + stream.logged_power) & (at_s >= start_s) & (at_s <= stop_s)
        return cls(stream, at_s[both], stream.logged_power[both], computed[both])

    @property
    def error_percent(self) -> float | None:
        return float(100 * (self.computed.mean() / self.logged.mean() - 1)) if len(self.at_s) else None
