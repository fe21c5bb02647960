"""The loop that needs no host, on a board whose clock is simulated and wraps in every run."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest
from firmware.workbench import SANITISED, counts_in
from support import TONE, scenario

import closedloop

pytestmark = pytest.mark.slow

SOURCE = TONE | {"frequency_hz": 20.37}  # whose target falls anywhere between two samples
RAMPING = {"kind": "percept-single", "ramp_up_s": 0.4, "onset_ms": 0, "hold_off_ms": 0, "least_level": 0.2}


class FakeBoard:
    def __init__(self, exported, values):
        export = exported(scenario({"source": SOURCE, "device": "embedded", "duration_s": 6} | values))
        self._program = export.folder / "fake_board"
        sources = [Path(__file__).with_name("fake_board.c"), *export.folder.glob("src/*.c")]
        flags = [*SANITISED.split(), "-O0", "-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Isrc"]
        subprocess.run(["cc", *flags, "-o", self._program, *sources, "-lm"], cwd=export.folder, check=True)
        self.input_high = export.firmware.metrics["requirements"]["input_high"]
        self.simulated = closedloop.run(export.frozen.plan.scenario)

    def run(self, step_us=100, jitter_us=0, hang_s=100, switch_s=(1,), gain=1):
        """The time and level of each trigger, and the counts."""
        times_us = [step_us, jitter_us, *(round(1e6 * each) for each in (hang_s, *switch_s))]
        signal = (gain * self.simulated.traces.measured).astype(np.float32).tobytes()
        done = subprocess.run(
            [self._program, *map(str, times_us)], input=signal, capture_output=True, timeout=60
        )
        assert done.returncode == 0, done.stderr.decode()
        edges = np.loadtxt(io.BytesIO(done.stdout), ndmin=2)
        assert edges[0].tolist() == [0, 0, 0], "it starts by setting the pin low"
        rises, falls = edges[1::2], edges[2::2]
        assert rises[:, 1].all()
        assert (falls[:, 0] - rises[: len(falls), 0] >= 100).all()
        return rises[:, 0] / 1e6, rises[:, 2], counts_in(done.stderr.decode())


@pytest.fixture(scope="module")
def locked(exported):
    return FakeBoard(exported, {"stimulator.burst_pulses": 3})


@pytest.fixture(scope="module")
def train(exported):
    """At the rate limit and the refractory time, with no room to spare."""
    limits = {"stimulator.max_rate_hz": 125, "stimulator.refractory_ms": 8, "stimulator.ramp_ms": 80}
    return FakeBoard(exported, {"policy": {"kind": "continuous", "rate_hz": 125}} | limits)


def test_every_trigger_is_a_simulated_pulse_across_the_wrap_of_the_clock(locked):
    times_s, levels, counts = locked.run()
    assert times_s == pytest.approx(locked.simulated.pulses.time_s, abs=25e-6)
    assert len(times_s) > 290
    assert set(levels) == {1}
    assert counts["triggers"] == len(times_s)
    assert [counts[key] for key in ("late", "withheld", "lost", "clipped")] == [0, 0, 0, 0]


def test_a_step_slower_than_the_deadline_drops_and_counts_the_commands_that_it_makes_late(locked):
    times_s, _, counts = locked.run(step_us=700)
    bursts_s = locked.simulated.pulses.time_s.to_numpy()[::3]
    is_late = (bursts_s - 200e-6 + 1e-9) % 1e-3 < 500e-6  # 200 µs is the earliest that a sample can aim at
    assert 30 < is_late.sum() == pytest.approx(counts["late"], abs=1)
    assert len(times_s) == pytest.approx(3 * (counts["commands"] - counts["late"]), abs=3)
    assert np.abs(times_s[::3, None] - bursts_s).min(axis=1).max() < 25e-6
    assert 700 <= counts["slowest_us"] <= 720


def test_the_output_is_on_only_after_the_switch_has_been_seen_open_and_then_closed(locked):
    assert not len(locked.run(switch_s=())[0])
    assert not len(locked.run(switch_s=(0,))[0])
    times_s = locked.run(switch_s=(0, 1, 2, 3, 4))[0]
    assert set(times_s.astype(int)) == {2, 4, 5}


def test_a_board_that_cannot_keep_up_switches_off_and_says_so(locked):
    times_s, _, counts = locked.run(step_us=1010)
    assert not len(times_s)
    assert counts["late"] > 20
    assert counts["lost"] > 0 == counts["on"]


def test_samples_that_the_timer_misses_and_samples_beyond_the_range_are_counted(locked):
    assert locked.run(jitter_us=1000)[2]["lost"] == pytest.approx(3000, rel=0.2)
    clipped = np.mean(np.abs(10 * locked.simulated.traces.measured) > locked.input_high)
    assert locked.run(gain=10)[2]["clipped"] / 6000 == pytest.approx(clipped, abs=0.01)


@pytest.mark.parametrize(
    "values",
    [
        {"policy.compensate_delay": False, "link.latency_ms": 3},
        {"stimulator.late_commands": "deliver", "link.packet_samples": 130, "link.latency_ms": 200},
    ],
    ids=["uncompensated", "far ahead"],
)
def test_other_aims_give_the_simulated_times(exported, values):
    board = FakeBoard(exported, values)
    times_s, _, counts = board.run()
    assert times_s == pytest.approx(board.simulated.pulses.time_s, abs=25e-6)
    assert len(times_s) > 90 > counts["late"] == counts["withheld"] == 0


def test_a_train_ramps_as_simulated_and_ends_with_its_lease_when_the_main_loop_hangs(train):
    times_s, levels, _ = train.run(hang_s=3.05)
    pulses = train.simulated.pulses
    assert times_s == pytest.approx(pulses.time_s[: len(times_s)], abs=150e-6)
    assert 2 * levels == pytest.approx(pulses.amplitude_ma[: len(levels)], abs=1e-5)
    assert levels[0] == pytest.approx(0.1)
    assert 4 - 0.0081 < times_s[-1] < 4.0  # a second after the last renewal


def test_a_jittery_timer_takes_no_trigger_past_a_limit(train):
    times_us = np.round(1e6 * train.run(jitter_us=150)[0])
    assert len(times_us) > 450
    assert np.diff(times_us).min() >= 8000
    assert (times_us[125:] - times_us[:-125]).min() >= 10**6


def test_the_rate_limit_holds_at_the_pin_where_the_refractory_time_would_allow_more(exported):
    board = FakeBoard(
        exported, {"policy": {"kind": "continuous", "rate_hz": 50}, "stimulator.max_rate_hz": 50}
    )
    times_us = np.round(1e6 * board.run(jitter_us=150)[0])
    assert len(times_us) > 240
    assert (times_us[50:] - times_us[:-50]).min() >= 10**6


def test_a_policy_starts_when_the_output_does_and_its_level_reaches_the_pin(exported):
    policy = RAMPING | {"threshold": 0.1, "startup_delay_ms": 700}
    board = FakeBoard(exported, {"policy": policy})
    times_s, levels, _ = board.run()
    assert 2 * levels == pytest.approx(board.simulated.pulses.amplitude_ma, abs=0.05)
    assert set(levels[times_s < 1.7]) == {0.2}
    times_s, levels, _ = board.run(switch_s=(1, 3, 4))
    assert levels[times_s < 3][-1] == 1
    assert set(levels[(times_s > 3) & (times_s < 4.7)]) == {0.2}
