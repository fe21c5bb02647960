"""Losses in another program's stream, as its time stamps show them live and in a file."""

import json
from collections import Counter

import numpy as np
import pytest
from hardware.rigs import assert_totals_add_up
from hardware.senders import STAMPS, WAYS, pushes
from hypothesis import given
from hypothesis import strategies as st
from recordings.writers import xdf_of
from support import scenario

from closedloop import InputError, recordings
from closedloop.core.values import Command
from closedloop.hardware import folder as disk
from closedloop.hardware.control import Control
from closedloop.hardware.lsl_control import ControlPort
from closedloop.hardware.messages import Ready, Reply
from closedloop.hardware.numbering import Numbering
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.scoring import close_record
from closedloop.hardware.sessions import plan_for

LOST = [*range(1500, 1530), *range(3000, 3010), *range(4500, 4800)]


def joined(pushed):
    return tuple(map(np.concatenate, zip(*pushed, strict=True)))


def numbered(numbers, stamps_s, rate_hz=500, size=13):
    """Each sample holds its true number. They are pulled in pieces that ignore how they were pushed."""
    numbering, cuts = Numbering(rate_hz, faults := Counter()), range(size, len(numbers), size)
    pulls = zip(np.split(numbers.astype(float), cuts), np.split(stamps_s, cuts), strict=True)
    samples = np.concatenate([*(numbering.fill_gaps(*pull) for pull in pulls), numbering.rest()])
    assert [n for gap in numbering.gaps for n in gap] == np.flatnonzero(np.isnan(samples)).tolist()
    return samples, faults


def both_ways(numbers, stamps_s, folder, rate_hz=500):
    path = xdf_of(folder, stamps_s, numbers[None] + 0.5 * (numbers % 2), rate_hz, [("C3", "", "")])
    return numbered(numbers, stamps_s, rate_hz)[0], np.floor(recordings.read(path).samples)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("way", WAYS)
def test_a_sender_that_drifts_and_stalls_loses_no_sample(way, stamps, tmp_path):
    numbers, stamps_s = joined(pushes(way, stamps, drift_ppm=-800, stalls=4, late_ms=1))
    for samples in both_ways(numbers, stamps_s, tmp_path):
        np.testing.assert_array_equal(samples, numbers)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("way", WAYS)
def test_real_losses_show_where_and_as_long_as_they_were(way, stamps, tmp_path):
    numbers, stamps_s = joined(pushes(way, stamps, LOST, drift_ppm=300))
    is_blurred = way == "ragged" or (way, stamps) == ("bursts", "none")  # a stamp dates a whole batch
    is_clear = np.abs(numbers[:, None] - np.array(LOST)).min(axis=1) > 16 * is_blurred
    for samples in both_ways(numbers, stamps_s, tmp_path):
        places = np.flatnonzero(np.isfinite(samples))
        np.testing.assert_array_equal(samples[places], numbers)
        assert np.abs(np.diff((places - numbers)[is_clear], prepend=0)).max() <= is_blurred


def test_bursts_of_a_fast_stream_are_not_even_runs_with_gaps_between(tmp_path):
    numbers, stamps_s = joined(pushes("bursts", "none", rate_hz=5000, seconds=3))
    for samples in both_ways(numbers, stamps_s, tmp_path, 5000):
        np.testing.assert_array_equal(samples, numbers)


@pytest.mark.parametrize("chunk", [1, 50, 500])
def test_a_sender_that_sleeps_after_each_push_is_slow_but_loses_nothing(chunk):
    numbers = np.arange(4000)
    pauses_s = chunk / 500 + 1e-4 + np.random.default_rng(0).exponential(5e-5 * chunk**0.5, 4000 // chunk)
    stamps_s = np.repeat(np.cumsum(pauses_s), chunk) + numbers % chunk / 500
    np.testing.assert_array_equal(numbered(numbers, stamps_s, size=max(10, chunk))[0], numbers)


@pytest.mark.parametrize(("rate_hz", "digits"), [(256, 6), (750, 4), (750, 5), (499.83, 5)])
def test_rounded_stamps_are_not_taken_for_chunks_and_show_a_single_lost_sample(rate_hz, digits, tmp_path):
    numbers = np.delete(np.arange(3000), 2000)
    for samples in both_ways(numbers, (numbers / rate_hz).round(digits), tmp_path, rate_hz):
        assert np.flatnonzero(np.isnan(samples)).tolist() == [2000]


@given(st.sets(st.integers(100, 2900), max_size=8))
def test_exact_stamps_show_every_lost_sample(lost):
    kept = np.setdiff1d(np.arange(3000), list(lost))
    samples, _ = numbered(kept, 5e5 + kept / 999.83, 1000, size=50)
    np.testing.assert_array_equal(samples, [np.nan if n in lost else n for n in range(3000)])


@pytest.mark.parametrize(("way", "stamps", "lost"), [("bursts", "none", ()), ("chunks", "exact", LOST)])
def test_no_sample_waits_for_the_next_burst_or_after_a_loss_that_exact_stamps_show(way, stamps, lost):
    numbering, (numbers, stamps_s) = Numbering(500, Counter()), joined(pushes(way, stamps, lost))
    cuts = np.flatnonzero(np.diff(stamps_s) > 0.01) + 1
    for burst in zip(np.split(numbers.astype(float), cuts), np.split(stamps_s, cuts), strict=True):
        assert numbering.fill_gaps(*burst)[-1] == burst[0][-1]


def test_stamps_that_jitter_leap_or_are_no_times_move_no_sample_and_are_counted():
    numbers = np.arange(3000)
    jitter_s = np.repeat(np.random.default_rng(0).uniform(0, 0.008, 300), 10)
    stamps_s = numbers / 1000 + jitter_s + 3600 * (numbers >= 2000)
    samples, faults = numbered(numbers, stamps_s, 1000)
    np.testing.assert_array_equal(samples, numbers)
    assert faults == {"timestamps_backward": (np.diff(stamps_s) < 0).sum(), "timestamps_leaping": 1}
    for odd_s in (numbers * 0.0, numbers * np.nan, -stamps_s, np.where(numbers % 65, stamps_s, np.inf)):
        np.testing.assert_array_equal(numbered(numbers, odd_s, 1000)[0], numbers)


def outlet_of(pylsl, name, *channels):
    info = pylsl.StreamInfo(name, "EEG", len(channels), 500, "double64", name)
    labels, units, kinds = map(list, zip(*channels, strict=True))
    info.set_channel_labels(labels)
    info.set_channel_units(units)
    info.set_channel_types(kinds)
    return pylsl.StreamOutlet(info)


def test_control_records_a_stream_of_bursts_in_volts_in_microvolts_with_its_one_loss(pylsl, name):
    outlet = outlet_of(pylsl, name, ("C3", "volts", "EEG"), ("C4", "mV", "EEG"))
    numbers = np.setdiff1d(np.arange(2100), range(1200, 1245))
    microvolts = 20 * np.cos(2 * np.pi * np.arange(2100) / 25)
    with ControlPort(pylsl, name, "C3-C4", 10) as port:
        peer = Peer(port, "source", Patience(300, 300))
        source = peer.await_hello()
        port.send(Ready())
        for n in numbers:  # every 30 ms, on a clock of its own
            outlet.push_sample([1e-6 * (microvolts[n] + 7), 7e-3], 1e7 + n // 15 * 0.03 + n % 15 * 1e-5)
        plan = plan_for(scenario({"link.packet_samples": 10}), source)
        (loop := Control(plan, peer, source)).serve(lambda status: None)
        marker = json.loads(port._foreign.describe(Reply(0, [Command(at_ns=4 * 10**9)])))
    # The last sample of a burst is the one whose stamp is true.
    assert marker["commands"][0]["at_lsl_s"] == pytest.approx(1e7 + (2000 - 14) / 500, abs=1e-3)
    close_record(loop)
    result = disk.score(loop, loop.plan)
    microvolts[1200:1245] = np.nan
    np.testing.assert_allclose(result.traces.measured, microvolts[:2000], atol=1e-9)
    assert_totals_add_up(metrics := result.metrics)
    assert (metrics["accounting"]["samples"]["lost"], metrics["recording"]["unit"]) == (45, "µV")
    assert "Converted channel C3 from volts to µV." in metrics["recording"]["notes"]
    assert "1 gap, with 45 samples lost" in (warnings := " ".join(metrics["warnings"]))
    assert "link.packet_samples = 15" in warnings


def test_channels_of_different_units_are_not_subtracted(pylsl, name):
    outlet = outlet_of(pylsl, name, ("C3", "uV", "EEG"), ("X", "g", "Misc"))
    with ControlPort(pylsl, name, "C3-X", 10) as port, pytest.raises(InputError, match="µV and g"):
        Peer(port, "source", Patience(300, 300)).await_hello()
    del outlet


@pytest.mark.parametrize(
    ("unit", "kind", "factor"), [("0", "eeg", 1e6), ("-3", "dbs", 1e3), ("0", "misc", 1)]
)
def test_a_saved_stream_of_mne_lsl_has_the_unit_that_it_has_live(unit, kind, factor, tmp_path):
    values = np.cos(np.arange(100.0))
    path = xdf_of(tmp_path, np.arange(100) / 500, values[None], 500, [("C3", unit, kind)])
    np.testing.assert_allclose(recordings.read(path).samples, factor * values, rtol=1e-6)
