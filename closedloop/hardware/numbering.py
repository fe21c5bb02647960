"""Numbering the samples of a stream that has only time stamps, by the rule that files are read with.

Samples may be pushed singly, in bursts or in chunks, with the sender's stamps or LSL's. One that is later
than usual is held until the stamps catch up or the step has lasted.

- Stamps that are computed for each sample show a loss of 1 sample. After the first second, nothing is held.
- Stamps read from a clock show a loss of twice the jitter of the promptest stamps; of 2 or 3 samples in
  bursts and chunks; and of 10 ms at the start. The samples after it are held for 32 samples or six bursts or
  chunks; up to four times that for a small loss, and at most 2 s.

Where one stamp dates a burst or chunk, the gap can be misplaced within it, and a sample or two wrong in
length. A sender that pauses and never catches up looks like one that lost samples.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from closedloop.core.values import Floats
from closedloop.recordings.stamps import (
    EXACT_SAMPLES,
    LEAST_WINDOW,
    SHORTEST_GAP_IN_BATCHES,
    Floor,
    GridFit,
    beyond_wander,
    fit_grid,
    seams,
)

_LONGEST_GAP_S = 60.0  # a longer step is a clock that was set
_LATEST_S = 1e15
_LEARNING_S = 1.0  # before which the stamps' habits are too little known to call any step a gap
_LONGEST_WAIT_S = 2.0
_YOUNG_WINDOWS = 16  # in which chance may not yet have shown itself
_YOUNG_GAP_S = 0.01  # the shortest until then
_REMEMBERED = 8192  # samples, or as many windows as it takes to grow up
_PLAIN = 8  # times chance: a larger step need last only one window
_PATIENT_WINDOWS = 4


class Numbering:
    """Samples are counted. Their stamps only tell where some are missing.

    A late sample may follow a loss, or be one of a burst. Only later stamps can tell, so it is held until
    one is back on the floor of lateness, or the step has lasted. No sample is given a doubtful number.
    """

    def __init__(self, sample_rate_hz: float, faults: Counter[str]) -> None:
        self._fs, self._faults = sample_rate_hz, faults
        faults.update(timestamps_backward=0, timestamps_leaping=0)
        self._fit = GridFit(1 / sample_rate_hz, {}, np.inf, False)
        self._held = self._held_s = self._past_s = np.empty(0)  # the past is moved up to close its gaps
        self._floor_s = np.nan  # when the last sample given out would have been stamped, if promptly
        self._count, self._next_fit = 0, 2 * LEAST_WINDOW
        self.gaps: list[range] = []  # the numbers of the lost samples

    @property
    def is_holding(self) -> bool:
        return bool(len(self._held))

    @property
    def burst_samples(self) -> int | None:
        """How many samples come in a burst, if they come so."""
        return self._floor.batch if self._fit.bursty and self._floor.batch > 2 else None

    def stamp_s(self, ahead: float) -> float:
        """The time, on the stamps' clock, so many samples after the last one given out."""
        return self._floor_s + ahead * self._fit.interval

    def fill_gaps(self, samples: Floats, stamps_s: Floats) -> Floats:
        """The samples whose numbers are now certain, with a NaN for each that is missing."""
        stamps_s = self._mended(stamps_s)
        self._held = np.concatenate([self._held, samples])
        self._held_s = np.concatenate([self._held_s, stamps_s])
        self._count += len(samples)
        if self._count >= self._next_fit:
            self._next_fit = self._count + min(self._count // 2, _REMEMBERED)
            self._refit(with_held=False)
        return self._settle(is_final=False)

    def rest(self) -> Floats:
        """The samples still held, numbered as well as they can be now that no more will come."""
        return self._settle(is_final=True)

    def _mended(self, stamps_s: Floats) -> Floats:
        """Count the stamps that run backwards, replace those that are no time, and follow a clock's leap."""
        stamps_s = np.where(np.abs(stamps_s) < _LATEST_S, stamps_s, np.nan)
        known_s = self._held_s if len(self._held_s) else self._past_s
        steps_s = np.diff(stamps_s, prepend=known_s[-1] if len(known_s) else stamps_s[0])
        self._faults["timestamps_backward"] += int(np.count_nonzero(steps_s < 0))
        if (is_sound := np.abs(steps_s) <= _LONGEST_GAP_S).all():
            return stamps_s
        self._faults["timestamps_leaping"] += int(np.count_nonzero(steps_s > _LONGEST_GAP_S))
        elapsed_s = np.cumsum(np.where(is_sound, steps_s, self._fit.interval))
        if np.isnan(stamps_s[-1]):
            return np.asarray((known_s[-1] if len(known_s) else 0.0) + elapsed_s)
        start_s = stamps_s[-1] - elapsed_s[-1]
        if len(known_s):
            self._held_s = self._held_s + (start_s - known_s[-1])
            self._move_past(start_s - known_s[-1])
        return np.asarray(start_s + elapsed_s)

    def _settle(self, is_final: bool) -> Floats:
        certain = [np.empty(0)]
        while len(self._held):
            if not len(self._past_s):
                certain.append(self._give(1))
                continue
            lateness = (self._held_s - self._floor_s) / self._fit.interval - np.arange(1, len(self._held) + 1)
            is_prompt = lateness <= self._floor.threshold
            if self._is_exact and not is_prompt.all():
                self._refit()
            if len(prompt := np.flatnonzero(is_prompt)):
                certain.append(self._give(prompt[-1] + 1))
            elif is_final or self._is_exact or self._has_lasted(lateness):
                certain += self._judge()
            else:
                break
        return np.concatenate(certain)

    @property
    def _floor(self) -> Floor:
        return self._fit.floor

    @property
    def _is_exact(self) -> bool:
        return self._fit.deviation < EXACT_SAMPLES and self._has_learnt

    def _has_lasted(self, lateness: Floats) -> bool:
        """Whether the held samples have stopped catching up, and for long enough."""
        floor, step = self._floor, lateness.min()
        is_plain = step > _PLAIN * floor.chance and not self._is_young
        wait = floor.window * (1 if is_plain else _PATIENT_WINDOWS) + 2 * (floor.batch - 1)
        level = len(lateness) - np.argmax(lateness <= step + floor.threshold)
        if self._has_learnt and level >= _LONGEST_WAIT_S * self._fs:
            return True
        if level < wait or not self._has_learnt:
            return False
        earlier, later = np.array_split(lateness[-floor.window :], 2)
        return not len(later) or bool(earlier.min() - later.min() < len(later) / 2)

    @property
    def _has_learnt(self) -> bool:
        return self._count >= _LEARNING_S * self._fs

    @property
    def _is_young(self) -> bool:
        return self._count < _YOUNG_WINDOWS * self._floor.window

    def _judge(self) -> list[Floats]:
        """Give out the held samples up to the first loss among them, or else enough to set a new floor."""
        given, window = len(self._past_s), self._floor.window
        lost = {at: count for at, count in self._refit().items() if at >= given}
        if not lost or (first := min(lost)) > given + max(window, len(self._held) - window):
            return [self._give(window)]
        certain = []
        for at in (at for at in lost if at <= first + 2 * (self._floor.batch - 1)):  # a batch may part a loss
            certain += [self._give(at - given), np.full(lost[at], np.nan)]
            start = self._count - len(self._held) + sum(map(len, self.gaps))
            self.gaps.append(range(start, start + lost[at]))
            self._move_past(lost[at] * self._fit.interval)
            given = at
        return [*certain, self._give(1)]

    def _refit(self, with_held: bool = True) -> dict[int, int]:
        """Apply the rule to the remembered stamps, and return its gaps."""
        stamps_s = np.concatenate([self._past_s, self._held_s]) if with_held else self._past_s
        if len(stamps_s) < 2 or np.median(np.diff(stamps_s)) < 0 or stamps_s[-1] <= stamps_s[0]:
            return {}
        stamps_s = stamps_s - stamps_s[0]
        fit = fit_grid(stamps_s, nominal=1 / self._fs)
        readings = len(seams(np.diff(stamps_s), 1 / self._fs))
        if (self._is_young or readings < _YOUNG_WINDOWS) and fit.deviation >= EXACT_SAMPLES:
            fit = fit_grid(stamps_s, max(SHORTEST_GAP_IN_BATCHES, _YOUNG_GAP_S * self._fs), 1 / self._fs)
        if fit.interval * self._fs < 0.5:  # they are all of one burst, or are no times
            return {}
        fit = beyond_wander(stamps_s, fit)
        self._fit = fit if self._has_learnt else replace(fit, interval=1 / self._fs)
        self._find_floor()
        return fit.lost

    def _give(self, count: int) -> Floats:
        given, self._held = self._held[:count], self._held[count:]
        remembered = max(_REMEMBERED, _YOUNG_WINDOWS * self._floor.window)
        self._past_s = np.concatenate([self._past_s[-remembered:], self._held_s[:count]])
        self._held_s = self._held_s[count:]
        self._find_floor()
        return given

    def _move_past(self, by_s: float) -> None:
        self._past_s, self._floor_s = self._past_s + by_s, self._floor_s + by_s

    def _find_floor(self) -> None:
        if len(recent_s := self._past_s[: -self._floor.window - 1 : -1]):
            self._floor_s = float((recent_s + np.arange(len(recent_s)) * self._fit.interval).min())
