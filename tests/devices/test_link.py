import numpy as np
import pytest
from support import scenario

from closedloop.core.randomness import Streams
from closedloop.devices.link import CommandLink, LinkSettings
from closedloop.engine.timetable import Timetable
from closedloop.scenario.plan import Plan

PERIOD_NS = 10_000_000


def packet_delays_ms(numbers, **settings):
    """The delay of each message that arrives, by its number and in order of arrival."""
    timetable = Timetable(Plan.of(scenario(link=settings, duration_s=len(numbers) / 100, baseline_s=0)))
    arriving = sorted(np.flatnonzero(~timetable.lost).tolist(), key=timetable.arrival_ns)
    return {number: timetable.link_ns[number] / 1e6 for number in arriving}


def command_delays_ms(numbers, in_order=True, **settings):
    link = LinkSettings(in_order=in_order, **{f"command_{key}": value for key, value in settings.items()})
    channel = CommandLink(link, Streams(1))
    arrivals_ns = {number: channel.depart(1, number, number * PERIOD_NS) for number in numbers}
    arriving = sorted((number for number in numbers if arrivals_ns[number] is not None), key=arrivals_ns.get)
    return {number: (arrivals_ns[number] - number * PERIOD_NS) / 1e6 for number in arriving}


each_way = pytest.mark.parametrize("delays_ms", [packet_delays_ms, command_delays_ms])


@each_way
def test_each_direction_has_its_own_latency_jitter_and_loss(delays_ms):
    delays = np.array(list(delays_ms(range(10_000), latency_ms=20, jitter_ms=2, loss=0.1).values()))
    assert len(delays) == pytest.approx(9000, abs=100)
    assert (delays.mean(), delays.std()) == pytest.approx((20, 2), abs=0.07)


@each_way
def test_nothing_arrives_before_it_is_sent(delays_ms):
    assert min(delays_ms(range(100), jitter_ms=5).values()) == 0


@pytest.mark.parametrize("in_order", [True, False])
@each_way
def test_messages_overtake_only_where_allowed(in_order, delays_ms):
    order = list(delays_ms(range(500), latency_ms=50, jitter_ms=20, in_order=in_order))
    assert (order == sorted(order)) == in_order


def test_the_fate_of_a_message_does_not_depend_on_what_else_was_sent():
    settings = {"latency_ms": 5, "jitter_ms": 1, "loss": 0.3}
    every, some = command_delays_ms(range(9000), **settings), command_delays_ms(range(0, 9000, 7), **settings)
    assert some == {number: delay for number, delay in every.items() if number % 7 == 0}
