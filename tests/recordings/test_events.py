import json
import struct

import numpy as np
import pytest
from recordings import writers
from recordings.writers import MICROVOLTS, RATE, TIMES

from closedloop.core.errors import InputError
from closedloop.experiments.sessions import read_session
from closedloop.recordings.survey import survey

PLACES = np.array([250, 333, 700, 1501, 2000, 2750])
TRIGGER = np.isin(np.arange(len(TIMES)), PLACES[:, None] + [0, 1]).astype(float)


def times_of(data, name, **selection):
    pulses = read_session(data, name, {"channel": "STN"} | selection, 0.2).pulses
    assert set(pulses.charges_uc) == {0.2}
    return pulses.times_s


def test_annotations_are_listed_and_become_pulses(tmp_path, cli):
    path = writers.brainvision(tmp_path, events=np.column_stack([PLACES, [1, 1, 2, 1, 1, 1]]))
    assert "Stimulus/S 1: 5 from 1 to 11 s" in cli("inspect", path).out
    listed = json.loads(cli("inspect", path, "--json").out)["events"]
    assert listed[1] == {"name": "Stimulus/S 2", "count": 1, "first_s": 2.8, "last_s": 2.8}
    np.testing.assert_allclose(times_of(path, "Stimulus/S  1", start_s=5), PLACES[3:] / RATE - 5)


def test_the_annotations_of_a_cropped_raw_count_from_its_first_sample():
    raw = writers.raw()
    raw.annotations.append(PLACES / RATE, 0, "pulse")
    np.testing.assert_allclose(times_of(raw.crop(2), "pulse"), PLACES[2:] / RATE - 2)


def test_each_code_of_an_event_channel_has_a_name():
    raw = writers.raw(np.array([MICROVOLTS[0], 1e6 * TRIGGER * np.where(TIMES < 5, 3, 8)]), ["STN", "STI"])
    raw.set_channel_types({"STI": "stim"}, on_unit_change="ignore")
    assert [each.name for each in survey(raw).streams[0].events] == ["STI", "STI/3", "STI/8"]
    np.testing.assert_allclose(times_of(raw, "STI/8"), PLACES[3:] / RATE)


@pytest.mark.parametrize("trigger", [TRIGGER, 5 - 5 * TRIGGER, 5 * TRIGGER + MICROVOLTS[1] / 200])
def test_a_trigger_among_the_signals_keeps_its_times_across_a_gap(tmp_path, trigger):
    table = np.delete(np.column_stack([TIMES, MICROVOLTS[0], trigger]), slice(400, 450), axis=0)
    np.savetxt(tmp_path / "a.csv", table, "%.3f", ",", header="time,STN,TTL", comments="")
    np.testing.assert_allclose(times_of(tmp_path / "a.csv", "TTL"), PLACES / RATE)
    np.testing.assert_allclose(survey(tmp_path / "a.csv").streams[0].events[0].at, PLACES / RATE)


def test_a_trigger_at_another_rate_and_start_is_put_on_the_signals_clock(tmp_path):
    signal = {"title": "STN", "interval": 1 / RATE, "start": 2.0, "values": MICROVOLTS[0]}
    trigger = {"title": "TTL", "interval": 0.001, "start": 2.5, "values": TRIGGER}
    path = writers.matlab(tmp_path, {"a": signal, "b": trigger, "c": {"title": "Key", "times": [3.0, 4.5]}})
    np.testing.assert_allclose(times_of(path, "TTL"), 0.5 + PLACES / 1000)
    np.testing.assert_allclose(times_of(path, "Key"), [1, 2.5])


def test_markers_follow_the_samples_of_a_stream_that_runs_off_its_nominal_rate(tmp_path):
    path = writers.xdf(tmp_path)
    info = "<info><name>Marks</name><channel_count>1</channel_count><nominal_srate>0</nominal_srate>"
    info += "<channel_format>string</channel_format></info>"
    marks = b"".join(struct.pack("<BdBB", 8, 500 + place / RATE, 1, 1) + b"p" for place in PLACES)
    chunks = struct.pack("<HI", 2, 2) + info.encode(), struct.pack("<HIBB", 3, 2, 1, len(PLACES)) + marks
    data = path.read_bytes().replace(b"<nominal_srate>250", b"<nominal_srate>251")
    path.write_bytes(data + b"".join(struct.pack("<BI", 4, len(each)) + each for each in chunks))
    np.testing.assert_allclose(times_of(path, "Marks") * 251, PLACES, atol=1e-3)


def test_percepts_amplitude_is_listed_but_gives_no_pulses(tmp_path, cli):
    path = writers.percept(tmp_path, FirstPacketDateTime="noon")
    points = [
        {"TicksInMs": (3_270_000 + 500 * i) % 3_276_800, "Left": {"mA": 1.5 * (i >= 16)}} for i in range(24)
    ]
    power = {"BrainSenseLfp": [{"FirstPacketDateTime": "noon", "LfpData": points}]}
    path.write_text(json.dumps(json.loads(path.read_text()) | power))
    (events,) = json.loads(cli("inspect", path, "--json").out)["events"]
    assert (events["levels"], events["times_s"]) == ([0, 1.5], pytest.approx([61 / RATE, 8 + 61 / RATE]))
    with pytest.raises(InputError, match="continuous train"):
        times_of(path, "Amplitude/Left")


@pytest.mark.parametrize("command", ["fit", "evaluate"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--pulses", "Stimulus/S 1"], "--charge-uc"),
        (["--charge-uc", "0.1"], "goes with --pulses NAME"),
        (["--pulses", "Stim", "--charge-uc", "0.1"], "Its events are: Stimulus/S 1"),
        (["--pulses", "ECoG", "--charge-uc", "0.1"], "does not step"),
        (["--pulses", "Stimulus/S 1", "--charge-uc", "nan"], "must be from"),
        (["--pulses", "Stimulus/S 1", "--charge-uc", "0.1"], "Only 6 pulses"),
    ],
)
def test_the_commands_say_what_is_wrong_with_named_pulses(tmp_path, cli, command, options, message):
    path = writers.brainvision(tmp_path, events=np.column_stack([PLACES, np.ones(6, int)]))
    done = cli(command, path, "--channel", "STN", *options)
    assert done.status == 2
    assert message in " ".join(done.err.split())
