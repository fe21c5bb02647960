import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closedloop import InputError
from closedloop.core.pulse_log import PulseLog
from closedloop.core.timing import DeviceClock, EventQueue, Stage
from closedloop.core.values import Command, Pulse
from closedloop.devices.stimulator import Stimulator
from closedloop.devices.stimulator_settings import StimulatorSettings

MS = 1_000_000


def drive(arrivals, until_ms=3000, drift_ppm=0, **keys):
    """The pulses for commands that arrive at the given milliseconds, and the stimulator afterwards."""
    events, pulses = EventQueue(), []

    def output(pulse, repeats_ns):
        pulses.extend([pulse, *(replace(pulse, time_ns=time_ns) for time_ns in repeats_ns)])

    device = Stimulator(StimulatorSettings(**keys), events, DeviceClock(drift_ppm), output)
    for time_ms, command in arrivals:
        events.call_at(round(time_ms * MS), Stage.COMMAND_ARRIVAL, device.receive, [command])
    events.run_until(until_ms * MS)
    return pulses, device


def times_ms(pulses):
    return [pulse.time_ns / MS for pulse in pulses]


def test_charge_and_energy_of_a_clinical_setting():
    device = StimulatorSettings(amplitude_ma=3, pulse_width_us=60)
    assert device.charge_uc(3) == pytest.approx(0.18)
    assert 130 * device.energy_uj(3) == pytest.approx(70.2)


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"amplitude_ma": 11}, "max_amplitude_ma"),
        ({"amplitude_ma": 5, "pulse_width_us": 400}, "max_charge_density"),  # 33 µC/cm²
        ({"amplitude_ma": 10, "pulse_width_us": 900, "contact_area_cm2": 1}, "max_shannon_k"),  # k = 1.91
    ],
)
def test_an_unsafe_setting_is_refused_by_the_name_of_its_limit(keys, limit):
    with pytest.raises(InputError, match=limit):
        StimulatorSettings.from_dict(keys)


def test_commands_act_now_after_a_wait_or_at_their_time():
    pulses, _ = drive([(1, Command()), (10, Command(wait_ns=123)), (20, Command(at_ns=30 * MS + 7))])
    assert [pulse.time_ns for pulse in pulses] == [MS, 10 * MS + 123, 30 * MS + 7]


def test_device_time_runs_with_the_drifting_clock():
    pulses, _ = drive([(0, Command(at_ns=1001 * MS))], drift_ppm=1000)
    assert times_ms(pulses) == [1000]


@pytest.mark.parametrize(("rule", "expected"), [("drop", [20]), ("deliver", [10, 20])])
def test_a_command_is_late_one_nanosecond_after_its_time(rule, expected):
    pulses, device = drive(
        [(10, Command(at_ns=10 * MS - 1)), (20, Command(at_ns=20 * MS))], late_commands=rule
    )
    assert times_ms(pulses) == expected
    assert (device.late, device.delivered) == (1, 1)


def test_only_the_first_pulse_of_a_burst_is_aimed():
    pulses, _ = drive([(5, Command(target_deg=90))], burst_pulses=3, burst_rate_hz=200)
    assert times_ms(pulses) == [5, 10, 15]
    assert [pulse.target_deg for pulse in pulses] == [90, None, None]


def test_a_trigger_within_the_refractory_time_is_refused():
    pulses, device = drive([(time, Command()) for time in (0, 4, 5, 9, 10)], refractory_ms=5)
    assert times_ms(pulses) == [0, 5, 10]
    assert device.refused == 2


def test_a_train_ramps_up_and_down():
    arrivals = [(0, Command(train_hz=100)), (55, Command(train_hz=100, level=0))]
    pulses, _ = drive(arrivals, ramp_ms=40, amplitude_ma=4)
    assert times_ms(pulses) == list(range(0, 90, 10))
    assert [pulse.amplitude_ma for pulse in pulses] == pytest.approx([1, 2, 3, 4, 4, 4, 3, 2, 1])


def test_a_train_stops_when_its_lease_runs_out():
    pulses, _ = drive([(0, Command(train_hz=130)), (500, Command(train_hz=130))])
    assert times_ms(pulses) == pytest.approx(np.arange(195) * 1000 / 130, abs=1e-6)


def test_a_change_of_rate_takes_its_beat_from_the_last_pulse():
    pulses, _ = drive([(0, Command(train_hz=100)), (25, Command(train_hz=50))], until_ms=70)
    assert times_ms(pulses) == [0, 10, 20, 40, 60]


@pytest.mark.parametrize("drift_ppm", [-333, 0, 777])
def test_a_train_at_the_very_limit_loses_no_pulse(drift_ppm):
    _, device = drive([(0, Command(train_hz=250, lease_ns=3000 * MS))], drift_ppm=drift_ppm, refractory_ms=4)
    assert (device.delivered, device.withheld) == (1, 0)


wild = st.sampled_from([math.nan, math.inf, -math.inf, 1e300])
commands = st.builds(
    Command,
    at_ns=st.none() | st.integers(-MS, 1500 * MS) | wild,
    wait_ns=st.integers(-1, 5 * MS),
    level=st.floats(-8, 8) | wild,
    train_hz=st.none() | st.floats(0, 60) | wild,
)


@settings(max_examples=150)
@given(arrivals=st.lists(st.tuples(st.floats(0, 1200), commands), max_size=40), burst=st.integers(1, 30))
def test_no_commands_make_it_pass_a_limit_and_each_is_accounted_for(arrivals, burst):
    keys = {
        "max_rate_hz": 40,
        "refractory_ms": 3,
        "pulse_width_us": 400,
        "burst_pulses": burst,
        "ramp_ms": 50,
    }
    pulses, device = drive(arrivals, until_ms=1300, **keys)
    times = np.array(times_ms(pulses))
    assert all(abs(pulse.charge_uc) / 0.06 <= 30 + 1e-9 for pulse in pulses)
    assert (np.diff(times) > 3 - 1e-5).all()
    assert (times[40:] - times[:-40] > 1000 - 1e-5).all()
    assert device.delivered + device.late + device.refused + device.waiting == len(arrivals)


def test_a_programme_keeps_each_pulses_own_current_and_is_held_to_the_limits():
    currents_ma = {0: 1, 10: 1, 10.1: 1, 20: 2, 30: 11, 40: 2, 50: 2, 5000: 2}
    events, given_ma = EventQueue(), {}

    def output(pulse, repeats_ns):
        given_ma.update({time_ns / MS: pulse.amplitude_ma for time_ns in (pulse.time_ns, *repeats_ns)})

    device = Stimulator(StimulatorSettings(), events, DeviceClock(), output)
    programme = PulseLog()
    for ms, ma in currents_ma.items():
        programme.add(Pulse(round(ms * MS), ma, 0.06 * ma))
    device.play(programme)
    events.call_at(45 * MS, Stage.SAMPLE, lambda: given_ma.update(so_far=len(given_ma)))
    events.run_until(3000 * MS)
    assert given_ma == {0: 1, 10: 1, 20: 2, 40: 2, "so_far": 4, 50: 2}
    assert device.withheld == 1
