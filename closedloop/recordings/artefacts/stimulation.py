"""When high-frequency stimulation was on: as the file states it, or else as its artefact shows."""

from dataclasses import dataclass

import numpy as np

from closedloop.core.spans import spans
from closedloop.core.values import Flags, Floats, Recording, StatedCurrent
from closedloop.recordings.artefacts.check import SignalCheck
from closedloop.recordings.artefacts.trains import RATES_HZ, RunningTrain
from closedloop.recordings.stream import listing

_HELD_S = 4.0  # a level that lasts less is part of a ramp


@dataclass(frozen=True)
class StimulationCourse:
    """Each level holds from its edge to the next. It is in mA if it is stated, and otherwise 0 or 1."""

    edges_s: Floats
    levels: Floats
    described: str

    @property
    def is_ever_on(self) -> bool:
        return bool(self.levels.any())

    @property
    def is_titration(self) -> bool:
        """Whether the current is held at more than one level besides zero, or keeps changing."""
        is_on, lasts_s = self.levels > 0, np.diff(self.edges_s)
        is_held = is_on & (lasts_s >= _HELD_S)
        is_changing = np.count_nonzero(is_on) > 1 and lasts_s[is_held].sum() < lasts_s[is_on].sum() / 2
        return bool(len(np.unique(self.levels[is_held])) > 1 or is_changing)

    @property
    def off_s(self) -> tuple[float, float] | None:
        return self._longest(self.levels == 0)

    @property
    def on_s(self) -> tuple[float, float] | None:
        """The longest stretch at the highest level that is held."""
        held = self.levels[np.diff(self.edges_s) >= _HELD_S]
        return self._longest((self.levels > 0) & (self.levels >= held.max(initial=0)))

    def _longest(self, is_chosen: Flags) -> tuple[float, float] | None:
        firsts_s, lasts_s = (self.edges_s[each].tolist() for each in spans(is_chosen))
        return max(zip(firsts_s, lasts_s, strict=True), key=lambda each: each[1] - each[0], default=None)


def stimulation_of(recording: Recording, check: SignalCheck) -> StimulationCourse | None:
    """None if nothing tells of any. A stated current comes first: an implant at 0 mA leaves lines too."""
    if recording.current:
        return _stated(recording.current, recording.start_s, recording.duration_s)
    return _shown(check.train, recording) if check.train else None


def _stated(current: StatedCurrent, start_s: float, duration_s: float) -> StimulationCourse:
    first = max(0, int(np.searchsorted(current.times_s, 0, "right")) - 1)
    stop = max(first + 1, int(np.searchsorted(current.times_s, duration_s)))
    levels_ma = current.levels_ma[first:stop]
    edges_s = np.concatenate([[0], current.times_s[first + 1 : stop], [duration_s]])
    steps = [
        f"{level:g} mA until {start_s + end_s:.4g} s"
        for level, end_s in zip(levels_ma[:-1], edges_s[1:], strict=False)
    ]
    if len(steps) > 3:
        course = f"{levels_ma.min():g} to {levels_ma.max():g} mA, changed {len(steps):,} times"
    else:
        course = ", then ".join([*steps, f"{levels_ma[-1]:g} mA" + " throughout" * (not steps)])
    return StimulationCourse(edges_s, levels_ma, f"the file states a current of {course}")


def _shown(train: RunningTrain, recording: Recording) -> StimulationCourse:
    fs = recording.sample_rate_hz
    starts = np.append(0, np.flatnonzero(np.diff(train.is_on)) + 1)
    edges_s = np.append(starts, len(train.is_on)) * round(fs) / fs
    if recording.duration_s - edges_s[-1] < 2:
        edges_s[-1] = recording.duration_s
    levels = train.is_on[starts].astype(np.float64)
    in_file_s = recording.start_s + edges_s
    stretches = (f"from {in_file_s[at]:.0f} to {in_file_s[at + 1]:.0f} s" for at in np.flatnonzero(levels))
    when = "throughout" if levels.all() else listing(stretches, 3)
    # A stimulator is set in steps of 5 Hz, and its clock is not the recorder's.
    set_hz, measured_hz = 5 * round(train.rate_hz / 5), train.rate_hz
    rate = (
        f"about {set_hz} Hz ({measured_hz:.1f} Hz as sampled)" if abs(measured_hz / set_hz - 1) < 0.01 else ""
    )
    rate = rate or f"{measured_hz:.1f} Hz"
    if fs - measured_hz <= RATES_HZ[1]:
        rate += f", or at {fs - measured_hz:.0f} Hz, which looks the same,"
    return StimulationCourse(edges_s, levels, f"stimulation at {rate} runs {when}")
