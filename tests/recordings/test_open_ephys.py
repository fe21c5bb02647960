"""Events and samples share one clock, in every version of Open Ephys."""

import json
import struct

import numpy as np
import pytest
from recordings.systems import EVENTS_S, EXPECTED, STEP_UV, STEPS
from recordings.writers import RATE

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.pulses import pulses_at_events
from closedloop.recordings.survey import survey

PLACES = np.round(EVENTS_S * RATE).astype(int)


def device(folder, name="Board-100.Data", first=5000, shared=None, old=False, edges=6, kept=slice(None)):
    """Add a device's samples and TTL edges. `shared` turns its own seconds into those of all devices."""
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    signal, ttl = recording / "continuous" / name, recording / "events" / name / "TTL"
    numbers = first + np.arange(2048)[kept], first + (PLACES[:, None] + [0, 2]).ravel()[:edges]
    for place, each in zip((signal, ttl), numbers, strict=True):
        place.mkdir(parents=True)
        np.save(place / ("timestamps.npy" if old else "sample_numbers.npy"), each)
        if not old:
            np.save(place / "timestamps.npy", shared(each / RATE) if shared else np.full(len(each), -1.0))
    STEPS[0, kept].tofile(signal / "continuous.dat")
    np.save(ttl / ("channel_states.npy" if old else "states.npy"), np.tile([1, -1], 3)[:edges])
    path = recording / "structure.oebin"
    structure = json.loads(path.read_text()) if path.exists() else {"continuous": [], "events": []}
    channels = [{"channel_name": f"{name[0]}1", "bit_volts": STEP_UV, "units": "uV"}]
    structure["continuous"].append({"folder_name": f"{name}/", "sample_rate": RATE, "channels": channels})
    events = {"folder_name": f"{name}/TTL/", "channel_name": f"TTL {name[0]}", "sample_rate": RATE}
    structure["events"].append(events)
    path.write_text(json.dumps(structure))
    return folder


def times_s(folder, name, channel):
    return pulses_at_events(folder, name, 0.1, {"channel": channel})[0].times_s


@pytest.mark.parametrize(
    "layout",
    [
        {"old": True, "name": "Board-100.0"},
        {"shared": lambda s: s - 0.35},
        {"shared": lambda s: s + 0.0237},
        {"shared": None},
        {"shared": lambda s: s, "edges": 5},
    ],
    ids=["before 0.6", "synchronised", "second stream", "unsynchronised", "last edge high"],
)
def test_a_ttl_falls_on_the_sample_that_it_is_numbered_with(tmp_path, layout):
    np.testing.assert_allclose(times_s(device(tmp_path, **layout), "TTL B", "B1"), EVENTS_S)
    np.testing.assert_allclose(read(tmp_path).samples, EXPECTED[0])


def test_lost_samples_are_a_gap_and_do_not_move_later_events(tmp_path):
    device(tmp_path, kept=np.r_[:300, 340:2048])
    np.testing.assert_allclose(times_s(tmp_path, "TTL B", "B1"), EVENTS_S)
    samples = read(tmp_path).samples
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(300, 340))
    np.testing.assert_allclose(samples[340:], EXPECTED[0, 340:])


def test_the_events_of_another_device_are_placed_through_the_shared_clock(tmp_path):
    device(tmp_path, shared=lambda s: 1.001 * (s - 20) + 7)
    device(tmp_path, "Daq-102.Inputs", first=1000, shared=lambda s: s + 3.5)
    np.testing.assert_allclose(times_s(tmp_path, "TTL D", "B1"), (EVENTS_S + 0.5) / 1.001)


def test_the_events_of_a_device_that_was_not_synchronised_are_left_out(tmp_path):
    device(device(tmp_path, shared=lambda s: s), "Daq-102.Inputs")
    assert "TTL D of Daq-102.Inputs" in read(tmp_path, channel="B1").warnings[0]
    with pytest.raises(InputError, match=r"Its events are: TTL B\."):
        times_s(tmp_path, "TTL D", "B1")


def legacy(folder, pattern, events, states_rate=True):
    def header(**fields):
        return "".join(f"header.{key} = {value};\n" for key, value in fields.items()).encode().ljust(1024)

    for number, row in enumerate(STEPS, start=1):
        data = header(channel=f"'CH{number}'", sampleRate=RATE, bitVolts=STEP_UV)
        for index, block in enumerate(np.split(row, 2)):
            data += (
                struct.pack("<q2H", 5120 + index * 1024, 1024, 0) + block.astype(">i2").tobytes() + bytes(10)
            )
        (folder / f"{pattern.format(number)}.continuous").write_bytes(data)
    if events:
        edges = (
            struct.pack("<qh4BH", 5122 + at - 2 * up, 0, 3, 100, up, 0, 0) for at in PLACES for up in (1, 0)
        )
        (folder / f"{events}.events").write_bytes(
            header(**{"sampleRate": RATE} if states_rate else {}) + b"".join(edges)
        )


@pytest.mark.parametrize(
    ("pattern", "events", "states_rate"),
    [
        ("100_CH{}", "all_channels", True),
        ("100_{}", "all_channels", True),
        ("100_{}", None, True),
        ("100_Rhythm-Data_CH{}", "100_Rhythm-Data", False),
    ],
)
def test_the_older_format_is_read_under_each_versions_names(tmp_path, pattern, events, states_rate):
    legacy(tmp_path, pattern, events, states_rate)
    assert [each.channel_names for each in survey(tmp_path).streams] == [["CH1", "CH2"]]
    np.testing.assert_allclose(read(tmp_path, channel="CH2").samples, EXPECTED[1])
    if events:
        np.testing.assert_allclose(times_s(tmp_path, events, "CH1"), EVENTS_S)


@pytest.mark.parametrize("pattern", ["100_CH{}", "100_{}", "100_Rhythm_Data_CH{}"])
def test_a_second_experiment_is_a_second_stream_with_its_own_events(tmp_path, pattern):
    legacy(tmp_path, pattern, None)
    legacy(tmp_path, f"{pattern}_2", "all_channels_2")
    found = [(each.name, each.channel_names, len(each.events)) for each in survey(tmp_path).streams]
    assert found == [("250Hz/0", ["CH1", "CH2"], 0), ("250Hz/1", ["CH1", "CH2"], 1)]


@pytest.mark.parametrize(("old", "new", "cause"), [("]}", "", "not JSON"), ("0.25", "null", "bit_volts")])
def test_a_broken_structure_file_is_named(tmp_path, old, new, cause):
    path = next(device(tmp_path).glob("**/*.oebin"))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"structure\.oebin .*{cause}"):
        read(tmp_path)
