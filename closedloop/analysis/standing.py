"""Taking out of a model's state what fast pulses hold there, which is no part of the rhythm.

A strong train pins some of a population at one phase. That adds to its mean field a standing part and a
ripple at the train's rate. Elsewhere the state is left exactly as it is.
"""

import numpy as np
from numpy.typing import NDArray

from closedloop.core.filters import butterworth, zero_phase
from closedloop.core.logbook import Logbook
from closedloop.core.spans import covered, fast_runs

Rhythm = NDArray[np.complex64]

_FAST = 2.5  # pulses a cycle
_RUN = 8  # so many pulses in a row at that mean rate hold something still
_MARGIN_CYCLES = 12  # of the band's lower edge, for the filters to settle
_BLOCK = 1 << 18  # steps filtered at once, to bound the memory


def without_standing_part(
    state: Rhythm | None, log: Logbook, fs: float, band: tuple[float, float]
) -> Rhythm | None:
    times_s, centre_hz = np.array(log.pulses.times_ns) / 1e9, sum(band) / 2
    starts = fast_runs(times_s, _RUN, _FAST * centre_hz)
    if state is None or not len(starts):
        return state
    steps, cycle = (times_s * fs).astype(np.intp), round(fs / centre_hz)
    held = covered(steps[starts], steps[starts + _RUN] + cycle, len(state))
    in_train = steps[np.array(log.pulses.trains_hz) > 1.4 * _FAST * centre_hz]
    rippled = covered(in_train, in_train + round(cycle / _FAST) + 1, len(state))
    high_pass = butterworth(2, band[0] / 4, "highpass", fs)
    low_pass = butterworth(4, min(_FAST * centre_hz, 0.49 * fs), "lowpass", fs)
    rhythm, margin = state.copy(), round(_MARGIN_CYCLES * fs / band[0])
    for start in range(0, len(state), _BLOCK):
        own, first = slice(start, start + _BLOCK), max(0, start - margin)
        if held[own].any():
            around = state[first : start + _BLOCK + margin].copy()
            for sections, where in ((high_pass, held[own]), (low_pass, held[own] & rippled[own])):
                zero_phase(sections, around, min(margin, len(around) - 1))
                np.copyto(rhythm[own], around[start - first :][:_BLOCK], where=where)
    return rhythm
