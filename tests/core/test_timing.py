"""Many times at once, against exact fractions."""

import math
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.timing import DeviceClock

DRIFTS_PPM = st.sampled_from([0, 80, -33.3])


@given(
    DRIFTS_PPM, st.sampled_from([250, 1000, 4096]), st.lists(st.integers(0, 10**13), min_size=1, max_size=40)
)
def test_a_time_splits_into_its_tick_and_the_rest(drift_ppm, rate_hz, times_ns):
    period_ns = 10**9 / (rate_hz * (1 + Fraction(drift_ppm) / 10**6))
    steps, offsets_s = DeviceClock(drift_ppm).ticks(rate_hz).split(times_ns)
    assert steps.tolist() == [time_ns // period_ns for time_ns in times_ns]
    assert offsets_s.tolist() == [math.floor(time_ns % period_ns) / 1e9 for time_ns in times_ns]


@given(DRIFTS_PPM, st.floats(0.01, 1000), st.integers(0, 10_000), st.integers(0, 40))
def test_beats_are_within_two_nanoseconds_of_exact_however_many_are_asked_for(
    drift_ppm, rate_hz, first, count
):
    clock, counts = DeviceClock(drift_ppm), range(first, first + count)
    period_ns = 10**9 / (Fraction(rate_hz) * (1 + Fraction(drift_ppm) / 10**6))
    beats_ns = clock.beats_ns(7, counts, rate_hz)
    assert all(abs(time_ns - 7 - k * period_ns) < 2 for k, time_ns in zip(counts, beats_ns, strict=True))
    assert beats_ns == [clock.beats_ns(7, range(k, k + 1), rate_hz)[0] for k in counts]
