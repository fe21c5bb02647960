"""Parts of a recording are joined only where they agree, and sound files are not called damaged."""

import json
import struct
from importlib.metadata import version

import numpy as np
import pytest
from recordings import systems
from recordings.systems import EVENTS_S, EXPECTED, STEPS
from recordings.test_systems import _collected, pytestmark  # noqa: F401
from recordings.writers import RATE

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.pulses import pulses_at_events
from closedloop.recordings.survey import survey


def gaps(recording):
    return np.flatnonzero(np.isnan(recording.samples)).tolist()


def test_each_alphaomega_file_continues_its_own_recording(tmp_path):
    for file, start, hour, sign in (
        ("a1", 0, 9, 1),
        ("a2", 2048, 9, 2),
        ("b1", 0, 11, 3),
        ("b2", 2048, 11, -1),
    ):
        systems.alphaomega(tmp_path, file=file, start=start, hour=hour, sign=sign)
    for stream, signs in enumerate([(1, 2), (3, -1)]):
        samples = read(tmp_path, stream=stream, channel="LFP 01").samples
        np.testing.assert_allclose(samples, np.outer(signs, EXPECTED[0]).ravel(), atol=1e-4)
    pulses, _ = pulses_at_events(tmp_path, "Stim", 0.1, {"stream": 1, "channel": "LFP 01"})
    np.testing.assert_allclose(pulses.times_s, np.r_[EVENTS_S, EVENTS_S + 2048 / RATE], atol=1e-4)


def test_an_alphaomega_file_with_other_channels_is_another_recording(tmp_path):
    systems.alphaomega(tmp_path, names=["LFP 01"])
    systems.alphaomega(tmp_path, file="b", start=2048)
    assert [len(each.channels) for each in survey(tmp_path).streams] == [1, 2]


@pytest.mark.parametrize("pieces", [[(0, 2048)], [(0, 498), (500, 998), (1000, 2048)]])
def test_blackrock_has_gaps_for_short_pauses_and_keeps_an_event_that_came_late(tmp_path, pieces):
    events_s = [1.0, 3.001, 3.0, 6.0]
    path = systems.blackrock(tmp_path, pieces, events_s)
    recording = read(path, channel="STN")
    assert gaps(recording) == [498, 499, 998, 999] * (len(pieces) > 1)
    np.testing.assert_allclose(recording.samples[1000:], EXPECTED[0, 1000:])
    pulses, _ = pulses_at_events(path, "digital_input_port", 0.1, {"channel": "STN"})
    np.testing.assert_allclose(pulses.times_s, sorted(events_s))


def test_intan_opens_with_a_temperature_sensor_and_with_a_lost_block(tmp_path):
    recording = read(systems.intan(tmp_path, sensors=1, lost=512), channel="STN")
    assert gaps(recording) == list(range(512, 640))
    np.testing.assert_allclose(recording.samples[640:], EXPECTED[0, 640:], atol=0.2)


def test_spike2_channels_that_differ_by_a_sample_are_one_stream(tmp_path):
    samples = read(systems.spike2(tmp_path, is_uneven=True), channel="STN-ECoG").samples
    np.testing.assert_allclose(samples, (EXPECTED[0] - EXPECTED[1])[:-1], atol=1e-4)


def test_a_tdt_store_with_no_index_is_read_from_its_own_header(tmp_path):
    header = struct.pack("<Q3sB4s4H2BH12x", 0, b"SEV", 3, b"EEG1", 1, 1, 2, 0, 2, 24, 2)
    (systems.tdt(tmp_path) / "a_EEG1_Ch1.sev").write_bytes(header + STEPS[0].tobytes())
    recording = read(tmp_path, channel="EEG1 1")
    assert recording.sample_rate_hz == pytest.approx(24414.0625 / 24)
    np.testing.assert_array_equal(recording.samples, STEPS[0])


@pytest.mark.parametrize("timing", [{}, {"timestamps": 3 + np.arange(2048) / RATE}])
def test_the_invalid_times_of_nwb_are_gaps(tmp_path, timing):
    path = systems.nwb(tmp_path, invalid_s=[(2, 3), (-2, -1)], **timing)
    assert gaps(read(path, channel="STN", start_s=1)) == list(range(250, 500))


def test_an_nwb_series_with_a_row_for_each_channel_is_read_by_rows(tmp_path):
    import h5py

    with h5py.File(path := systems.nwb(tmp_path), "r+") as file:
        series = file["acquisition/LFP"]
        attributes = dict(series.pop("data").attrs)
        series.create_dataset("data", data=STEPS).attrs.update(attributes)
    np.testing.assert_allclose(read(path, channel="ECoG", start_s=1).samples, EXPECTED[1, 250:])


@pytest.mark.parametrize(("changed", "lengths"), [(0, [1024, 1024]), (1, [2048])])
def test_a_summit_stream_ends_where_the_contacts_of_one_of_its_channels_change(tmp_path, changed, lengths):
    def record(since_ms, moved):
        channels = [{"plusInput": 8 if key == moved else 4, "minusInput": 1} for key in range(4)]
        about = {"HostUnixTime": 1_600_000_000_000 + since_ms}
        return {"RecordInfo": about, "SensingConfig": {"timeDomainChannels": channels}}

    records = [record(-900, None), {"RecordInfo": {}}, record(128 * 32 - 60, changed)]
    (systems.summit(tmp_path).parent / "DeviceSettings.json").write_text(json.dumps(records)[:-1])
    assert [round(each.duration_s * RATE) for each in survey(tmp_path).streams] == lengths


@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_neuroscan_opens_although_its_header_does_not_count_the_samples(tmp_path, dtype):
    header, body = bytearray(900), STEPS.T.astype(dtype).tobytes()
    struct.pack_into("<H4xH", header, 370, 2, RATE)
    struct.pack_into("<i", header, 886, 900 + 150 + len(body))
    for number, name in enumerate([b"STN", b"ECoG"]):
        header += struct.pack("<10s9x2f32xf8xf", name, number, 1, 204.8, systems.STEP_UV)
    (tmp_path / "a.cnt").write_bytes(header + body + struct.pack("<B2i", 2, 0, 0))
    np.testing.assert_allclose(read(tmp_path / "a.cnt", channel="ECoG").samples, EXPECTED[1], atol=1e-3)


def test_what_a_library_prints_does_not_reach_the_json(tmp_path, capfd):
    assert len(read(systems.persyst(tmp_path, born="45/45/45"), channel="STN").samples) == 2048
    assert capfd.readouterr() == ("", "")


def test_a_librarys_own_exception_names_the_library_and_does_not_blame_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("neo.rawio.intanrawio.rhd_global_header_base", None)
    with pytest.raises(InputError, match=f"as Intan: Neo {version('neo')} stopped") as refusal:
        read(systems.intan(tmp_path))
    assert "damaged" not in str(refusal.value)
