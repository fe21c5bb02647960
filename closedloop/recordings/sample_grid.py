"""A stream's rate, and where its stored samples fall on an even grid."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats
from closedloop.recordings.counters import skips
from closedloop.recordings.stamps import (
    WANDER_SAMPLES,
    GridFit,
    beyond_wander,
    fit_grid,
    fit_with_gaps,
    rate_changes,
)
from closedloop.recordings.stream import Clock, Events, Stream, counted, listing

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
IGNORE = "ignore"
PLAUSIBLE_RATES_HZ = (10.0, 50_000.0)
RATE_TOLERANCE = 0.01  # between a stated rate and the one that time stamps show

Span = tuple[float | None, float | None]  # --start and --stop


@dataclass
class SampleGrid:
    """Puts a stream on an even grid: by leaving gaps, or by interpolating between `positions`."""

    stream: Stream
    sample_rate_hz: float
    lost: dict[int, int]
    positions: Floats | None = None
    stamps_s: Floats | None = None  # the clock's readings, if the grid was fitted to them
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def length(self) -> int:
        if self.positions is not None:
            return int(self.positions[-1]) + 1
        return self.stream.length + sum(self.lost.values())

    def load(self, indices: list[int], start: int, stop: int) -> Floats:
        """Return the channels from grid point `start` up to `stop`, with NaN in the gaps."""
        if self.positions is None and not self.lost:
            return self.stream.load(indices, start, stop)
        samples = np.full((len(indices), stop - start), np.nan)
        edges = [0, *self.lost, self.stream.length]
        if self.positions is not None:
            stored, grid = self.stream.load(indices, 0, self.stream.length), np.arange(start, stop)
            for row, values in zip(samples, stored, strict=True):
                row[:] = np.interp(grid, self.positions, values)
            for after in self.lost:
                gap = np.searchsorted(grid, self.positions[after - 1 : after + 1])
                samples[:, gap[0] : gap[1]] = np.nan
            return samples
        shifts = np.cumsum([0, *self.lost.values()])
        firsts = np.maximum(edges[:-1], start - shifts)
        lasts = np.minimum(edges[1:], stop - shifts)
        seen = firsts < lasts
        if seen.any():
            first, last = int(firsts[seen][0]), int(lasts[seen][-1])
            places = np.arange(first, last) + np.repeat(shifts[seen] - start, (lasts - firsts)[seen])
            samples[:, places] = self.stream.load(indices, first, last)
        return samples

    def on_grid(self, events: Events) -> Events:
        """Return the events in seconds of the grid, which is what the samples' phase is measured on."""
        if events.in_samples:
            return replace(events, at=self._grid_times(events.at), in_samples=False)
        slope, offset_s = self._drift()
        return replace(events, at=(events.at - offset_s) / slope)

    def clock_times(self, places: Floats) -> Floats:
        """Return the times of stored samples by the stream's own clock, without its jitter."""
        slope, offset_s = self._drift()
        return slope * self._grid_times(places) + offset_s

    def _grid_times(self, places: Floats) -> Floats:
        if self.positions is not None:
            return np.interp(places, np.arange(len(self.positions)), self.positions) / self.sample_rate_hz
        missing = np.cumsum([0, *self.lost.values()])[np.searchsorted(list(self.lost), places, "right")]
        return np.asarray((places + missing) / self.sample_rate_hz)

    def _drift(self) -> tuple[float, float]:
        """Return the line from the grid's time to the clock's. A nominal rate is never quite the true one."""
        if self.stamps_s is None:
            return 1.0, 0.0
        grid_s = self._grid_times(np.arange(len(self.stamps_s), dtype=np.float64))
        slope, offset_s = np.polyfit(grid_s, self.stamps_s, 1)
        return float(slope), float(offset_s)


def sample_grid(
    stream: Stream, sample_rate_hz: float | None, time_unit: str | None, span: Span = (None, None)
) -> SampleGrid:
    """Reconcile what the file says about time with what the user says."""
    if stream.rate_source and not 0 < (stream.sample_rate_hz or 0) < np.inf:
        doubt = f"The rate in {stream.rate_source}, {stream.sample_rate_hz:g} Hz, is impossible."
        stream = replace(stream, sample_rate_hz=None, rate_source="", rate_doubt=doubt)
    if stream.clock is None or time_unit == IGNORE or stream.length < 2:
        line = _from_rate(stream, sample_rate_hz)
    else:
        _check_order(stream.clock, strict=stream.sample_rate_hz is None or stream.clock.exact)
        if stream.clock.unit != "samples" and (changes := rate_changes(stream.clock.stamps)):
            line = _at_one_rate(stream, stream.clock, changes, sample_rate_hz, time_unit, span)
        else:
            line = _from_clock(stream, stream.clock, sample_rate_hz, time_unit)
    line.warnings += [stream.rate_doubt] if stream.rate_doubt else []
    return line


def _from_rate(stream: Stream, given_hz: float | None) -> SampleGrid:
    rate, source = stream.sample_rate_hz, stream.rate_source
    if rate is None:
        if given_hz is None:
            doubt = f" {stream.rate_doubt}" if stream.rate_doubt else ""
            raise InputError(f"{_holds(stream)} but no sampling rate.{doubt} Give the rate in Hz with --fs.")
        return SampleGrid(stream, given_hz, stream.lost or {})
    if not 0 < rate < np.inf:
        raise InputError(f"states a sampling rate of {rate:g} Hz. The file is damaged: export it again.")
    if given_hz is None or abs(given_hz / rate - 1) <= 1e-4:
        notes = [f"Took the rate, {rate:g} Hz, from {source}."] if source else []
        return SampleGrid(stream, rate, stream.lost or {}, notes=notes)
    if not source:
        raise InputError(f"is sampled at {rate:g} Hz, but --fs says {given_hz:g}. Leave --fs out.")
    warning = f"Used {given_hz:g} Hz from --fs, although {source} says {rate:g} Hz."
    return SampleGrid(stream, given_hz, stream.lost or {}, warnings=[warning])


def _at_one_rate(
    stream: Stream,
    clock: Clock,
    changes: list[int],
    given_hz: float | None,
    time_unit: str | None,
    span: Span,
) -> SampleGrid:
    """Return the stretch of one rate that holds the span, with a gap in place of all before it."""
    edges = [0, *changes, stream.length]
    parts = [stream.part(first, stop) for first, stop in pairwise(edges)]
    fits = [fit_grid(clock.stamps[first:stop]) for first, stop in pairwise(edges)]
    unit = time_unit or clock.unit or _infer_unit(stream, clock, fits[0], given_hz or stream.sample_rate_hz)
    if unit == "samples":
        return _from_clock(stream, clock, given_hz, time_unit)
    starts_s = (clock.stamps[edges[:-1]] - clock.stamps[0]) * SECONDS[unit]
    index = int(np.searchsorted(starts_s, (span[0] or 0) + 1e-6, "right")) - 1
    if 0 <= index < len(changes) and (span[1] or np.inf) > starts_s[index + 1] + 1e-6:
        old_hz, new_hz = (1 / (fit.interval * SECONDS[unit]) for fit in fits[index : index + 2])
        at = f"{starts_s[index + 1]:.10g}"
        raise InputError(
            f"its rate changes from {old_hz:.6g} to {new_hz:.6g} Hz at {at} s "
            f"({clock.locate(changes[index])}). Choose one side with --stop {at} or --start {at}."
        )
    part = parts[max(0, index)]
    line = _from_clock(part, part.clock or clock, given_hz, unit)
    before = round(starts_s[max(0, index)] * line.sample_rate_hz)
    if line.positions is not None:
        line.positions += before
    elif before:
        line.lost = {0: before} | line.lost
    return line


def _holds(stream: Stream) -> str:
    names = [stream.channels[i].name for i in stream.signals if stream.channels[i].name != str(i)]
    named = f" ({listing(names, most=4)})" if names else ""
    return f"holds {counted(len(stream.signals), 'channel')}{named} of {counted(stream.length, 'sample')},"


def _from_clock(stream: Stream, clock: Clock, given_hz: float | None, time_unit: str | None) -> SampleGrid:
    nominal_hz = stream.sample_rate_hz
    unit_s = SECONDS.get(time_unit or clock.unit or "")
    fit = fit_grid(clock.stamps, nominal=1 / (nominal_hz * unit_s) if nominal_hz and unit_s else None)
    interpolate = (nominal_hz is None or clock.exact) and not fit.bursty
    fit = fit if interpolate else beyond_wander(clock.stamps, fit)
    fit, warnings = _with_counted_loss(stream, clock, fit)
    stated_hz = given_hz or nominal_hz
    unit = time_unit or clock.unit or _infer_unit(stream, clock, fit, stated_hz)
    if unit == "samples":
        if stated_hz is None:
            raise InputError(
                f"{_holds(stream)} but {clock.label} seems to count samples, so the rate is unknown. "
                "Give it in Hz with --fs, or, if those are times, their unit with --time-unit."
            )
        is_plain = np.median(np.diff(clock.stamps)) == 1 and np.diff(clock.stamps).min() >= 1
        result = _from_rate(replace(stream, lost=skips(clock.stamps) if is_plain else fit.lost), given_hz)
        result.notes.append(f"Took {clock.label} as a count of samples.")
        return result

    measured_hz = _tidy(1 / (fit.interval * SECONDS[unit]), fit, stream.length)
    result = SampleGrid(
        stream, measured_hz, fit.lost, stamps_s=clock.stamps * SECONDS[unit], warnings=warnings
    )
    is_guessed = not (time_unit or clock.unit)
    source = stream.rate_source or "the header"
    if stated_hz is None:
        guessed = " (the only plausible unit; --time-unit overrides it)" * is_guessed
        result.notes.append(f"Inferred {measured_hz:.8g} Hz from {clock.label}, read in {unit}{guessed}.")
    elif abs(measured_hz / stated_hz - 1) <= RATE_TOLERANCE:
        if given_hz is None and clock.exact and not fit.bursty and abs(measured_hz / stated_hz - 1) > 1e-5:
            result.notes.append(f"Used {measured_hz:.8g} Hz from {clock.label}; {source} says {stated_hz:g}.")
        elif measured_hz != stated_hz:
            result.sample_rate_hz = stated_hz
            result.notes.append(f"Used {stated_hz:g} Hz, where {clock.label} shows {measured_hz:.8g} Hz.")
    elif given_hz is None and is_guessed:
        raise InputError(
            f"{source} says {stated_hz:g} Hz, but {clock.label}, which names no unit, shows "
            f"{measured_hz:.6g} Hz if read in {unit}. Give its unit with --time-unit, or trust the stated "
            f"rate with --time-unit {IGNORE}."
        )
    elif given_hz is None:
        result.warnings.append(
            f"{source[0].upper()}{source[1:]} says {stated_hz:g} Hz, but {clock.label} shows "
            f"{measured_hz:.6g} Hz, which is used. To trust the stated rate and disregard the stamps and "
            f"their gaps, give --time-unit {IGNORE}."
        )
    else:
        raise InputError(
            f"{clock.label}, read in {unit}, shows {measured_hz:.6g} Hz, but --fs says {given_hz:g}. Leave "
            f"--fs out, correct the unit with --time-unit, or overrule the file with --time-unit {IGNORE}."
        )
    _settle_jitter(result, clock, fit, SECONDS[unit], interpolate)
    return result


def _with_counted_loss(stream: Stream, clock: Clock, fit: GridFit) -> tuple[GridFit, list[str]]:
    """Prefer the gaps that a counter shows, which are exact, unless the stamps contradict them."""
    if not stream.lost or stream.lost == fit.lost:
        return fit, []
    counted_fit = fit_with_gaps(clock.stamps, stream.lost, fit.bursty)
    if counted_fit.deviation <= 1.5 * fit.deviation + 0.25:
        return counted_fit, []
    return fit, [
        f"A counter skips {counted(sum(stream.lost.values()), 'sample')}, but {clock.label} shows "
        f"{sum(fit.lost.values()):,} missing, and is followed. To follow the counter, give "
        f"--time-unit {IGNORE}."
    ]


def _check_order(clock: Clock, strict: bool) -> None:
    """Refuse time that stands still or runs backwards. A device's stamps may jitter out of order."""
    remedy = f"To take the samples as evenly spaced in the order stored, give --fs and --time-unit {IGNORE}."
    if not (valid := np.abs(clock.stamps) < 1e18).all():
        raise InputError(
            f"{clock.label} has no valid time at {clock.locate(int(np.argmin(valid)))}. {remedy}"
        )
    steps = np.diff(clock.stamps)
    slack = 0.0 if strict else 100 * abs(float(steps.mean()))
    if steps.min() < -slack:
        where = clock.locate(int(np.argmax(steps < -slack)) + 1)
        raise InputError(f"{clock.label} runs backwards at {where}. Sort or split the file. {remedy}")
    if steps.mean() < 1e-15:
        raise InputError(f"{clock.label} never advances. {remedy}")


def _infer_unit(stream: Stream, clock: Clock, fit: GridFit, stated_hz: float | None) -> str:
    rates = {unit: 1 / (fit.interval * SECONDS[unit]) for unit in ("s", "ms", "us", "ns")}
    counts = abs(fit.interval - 1) < 1e-9
    if stated_hz is not None and not counts:
        return min(rates, key=lambda unit: abs(np.log(rates[unit] / stated_hz)))
    low, high = PLAUSIBLE_RATES_HZ
    units = [unit for unit, rate in rates.items() if 0.99 * low <= rate <= 1.01 * high]
    dated = [unit for unit in units if 0.9e9 < clock.origin * SECONDS[unit] < 4e9]  # Unix time
    if counts and not (dated and stated_hz is None):
        return "samples"
    lasting = [unit for unit in units if stream.length / rates[unit] >= 1]
    for choice in (units, dated, lasting):
        if len(choice) == 1:
            return choice[0]
    readings = " or ".join(f"{rates[unit]:.6g} Hz in {unit}" for unit in units or ("s", "ms"))
    raise InputError(
        f"{clock.label} steps by {fit.interval:.6g} and names no unit: that is {readings}. "
        f"Give the unit with --time-unit ({', '.join(SECONDS)}) or the rate with --fs."
    )


def _tidy(rate: float, fit: GridFit, length: int) -> float:
    """Return the roundest rate that the stamps cannot tell from `rate`."""
    drift = min(0.5, max(2 * fit.deviation, 1e-4))  # in samples, over the whole recording
    tolerance = min(1e-3, drift / (length + sum(fit.lost.values())))
    rounded = (round(rate, digits) for digits in range(9))
    return next((value for value in rounded if abs(value / rate - 1) <= tolerance), rate)


def _settle_jitter(result: SampleGrid, clock: Clock, fit: GridFit, unit_s: float, interpolate: bool) -> None:
    straying = (
        f"The stamps stray up to {1e3 * fit.deviation * fit.interval * unit_s:.3g} ms from an even grid"
    )
    if repeats := int(np.count_nonzero(np.diff(clock.stamps) == 0)):
        result.warnings.append(
            f"In {clock.label}, a time repeats the one before {counted(repeats, 'time')}. Each is taken as "
            "a new sample, which is right if times are rounded or batched, and wrong if rows are duplicated."
        )
    if fit.deviation > WANDER_SAMPLES and interpolate:
        result.positions = (clock.stamps - clock.stamps[0]) * unit_s * result.sample_rate_hz
        result.warnings.append(
            f"{straying}, so the signal was interpolated linearly between them. If the device sampled "
            f"evenly and only the stamps are uneven, give --fs and --time-unit {IGNORE}."
        )
    elif fit.deviation > 0.05:
        remarks = result.warnings if fit.deviation > WANDER_SAMPLES else result.notes
        remarks.append(f"{straying}. The samples are taken as evenly spaced, and keep their values.")
