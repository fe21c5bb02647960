from closedloop.core.pulse_log import PulseLog
from closedloop.core.recent import Recent
from closedloop.core.values import Pulse


def test_the_oldest_donors_are_forgotten_once_there_are_too_many_pulses():
    kept, ten = Recent(25, len), PulseLog()
    ten.add(Pulse(0, 1, 0.06), range(1, 10))
    for seed in (1, 2, 1, 3):
        kept.keep(("loop", seed), ten)
    assert [kept.get(("loop", seed)) for seed in (1, 2, 3)] == [ten, None, ten]
