from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from closedloop.core.pulse_log import PulseLog
from closedloop.core.values import Pulse

KINDS = [Pulse(0, 1, 0.06), Pulse(0, 1, 0.06, 130), Pulse(0, 2, 0.12, 130), Pulse(0, 1, 0.06, target_deg=0)]


def log_of(kinds):
    log = PulseLog()
    for number, kind in enumerate(kinds):
        log.add(kind.at(10 * number))
    return log


@given(st.lists(st.sampled_from(KINDS), min_size=1, max_size=20))
def test_pulses_are_alike_until_anything_but_their_time_changes(kinds):
    expected = []
    for _, alike in groupby(kinds):
        count = len(list(alike))
        expected += [len(expected) + count] * count
    assert log_of(kinds).alike_until() == expected


def test_moved_pulses_keep_all_but_their_time():
    moved = log_of(KINDS).moved(np.array([3, 0, 2]), np.array([5, 6, 7]))
    assert list(moved) == [KINDS[3].at(5), KINDS[0].at(6), KINDS[2].at(7)]
