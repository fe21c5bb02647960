"""Each real file against a read that shares no code with ours."""

import json
import struct

import numpy as np
import pyedflib
import pytest

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.reader import open_data

STN = "recordings/stn-beta/sub-testsub_ses-EphysMedOff_task-gripforce_run-0_"


def check(recording, rate, values, atol=1e-9):
    assert recording.sample_rate_hz == pytest.approx(rate, rel=1e-12)
    np.testing.assert_allclose(recording.samples, values, rtol=1e-7, atol=atol)


def test_an_array_saved_by_python_2_opens_without_a_warning(shared):
    path = shared / "recordings/cortex-beta/exampledata.npy"
    check(read(path, sample_rate_hz=1000), 1000, np.frombuffer(path.read_bytes()[-8 * 88_889 :]))


def test_an_array_with_channels_first_gives_its_rows(shared):
    path = shared / "recordings/stn-during-dbs/ecog_lfp_data.npy"
    check(read(path, sample_rate_hz=1000, channel=1), 1000, np.load(path)[1])


def test_a_bipolar_pair_is_the_difference_and_its_absurd_size_is_flagged(shared):
    stored = np.fromfile(shared / f"{STN}ieeg.eeg", "<f4").reshape(-1, 10).astype(float) * 0.1
    recording = read(shared / f"{STN}ieeg.vhdr", channel="LFP_RIGHT_1-LFP_RIGHT_2")
    check(recording, 1000, stored[:, 1] - stored[:, 2], atol=1e-6)
    assert "implausible" in recording.warnings[0]


@pytest.mark.parametrize(("index", "unit"), [(0, "µV"), (1, "µV"), (2, "µV"), (26, "BS"), (27, "µS")])
def test_brainvision_integers_are_scaled_to_the_headers_unit(shared, index, unit):
    stored = np.fromfile(shared / "formats/mne/test.eeg", "<i2").reshape(-1, 32)
    recording = read(shared / "formats/mne/test.vhdr", channel=index)
    check(recording, 1000, 0.5 * stored[:, index])
    assert recording.unit == unit


@pytest.mark.parametrize(
    "name", ["edf/test_generator.edf", "edf/test_generator.bdf", "mne/test_uneven_samp.edf"]
)
def test_every_edf_channel_keeps_its_own_rate(shared, name):
    path = shared / "formats" / name
    with pyedflib.EdfReader(str(path)) as file:
        for index, label in enumerate(file.getSignalLabels()):
            scale = 1e6 if file.getPhysicalDimension(index) == "V" else 1
            check(
                read(path, channel=label),
                file.getSampleFrequency(index),
                scale * file.readSignal(index),
                1e-6,
            )


def test_biosemi_samples_are_24_bit_integers(shared):
    path = shared / "formats/mne/test.bdf"
    data = path.read_bytes()
    low, high, digital_low, digital_high = (float(data[256 + 73 * at :][:8]) for at in (104, 112, 120, 128))
    stored = [int.from_bytes(data[256 * 74 + 3 * k :][:3], "little", signed=True) for k in range(2048)]
    check(read(path, channel="Fp1"), 2048, np.interp(stored, [digital_low, digital_high], [low, high]), 1e-6)


@pytest.mark.parametrize("name", ["rest_left", "rest_right", "postural_left", "postural_right"])
@pytest.mark.parametrize("rate", [None, 100])
def test_a_phones_jitter_is_not_taken_for_gaps(shared, name, rate):
    path = shared / f"recordings/phone-tremor/{name}_hand.csv"
    check(read(path, channel="3", sample_rate_hz=rate), 100, np.loadtxt(path, delimiter=",")[:, 3])


def test_the_resting_left_hand_trembles_most_along_z(shared):
    assert read(shared / "recordings/phone-tremor/rest_left_hand.csv", channel="dominant").channel == "3"


@pytest.mark.parametrize(
    ("name", "scrambled"),
    [
        ("recordings/percept/percept_signals_only.json", False),
        ("formats/percept/Report_Json_Session_Report_MOCK6.json", True),
        ("formats/percept/Report_Json_Session_Report_MOCK13.json", True),
    ],
)
def test_every_percept_entry_is_whole_and_scrambled_packets_are_flagged(shared, name, scrambled):
    report = json.loads((shared / name).read_bytes())
    sections = ("BrainSenseTimeDomain", "LfpMontageTimeDomain", "SenseChannelTests", "CalibrationTests")
    entries = {f"{s}/{i}": entry for s in sections for i, entry in enumerate(report.get(s, []))}
    streams = open_data(shared / name).streams
    assert [stream.name for stream in streams] == list(entries)
    for stream in streams:
        assert stream.load([0], 0, stream.length)[0].tolist() == entries[stream.name]["TimeDomainData"]
        assert (stream.sample_rate_hz, stream.lost, bool(stream.warnings)) == (250, {}, scrambled)


def test_a_channel_name_that_recurs_needs_a_stream(shared):
    with pytest.raises(InputError, match=r"4 streams.*--stream"):
        read(shared / "recordings/percept/percept_signals_only.json", channel="one_three_right")


def xdf_values(path, stream_id, layout):
    """Decode the sample chunks of one stream, as the XDF specification lays them out."""
    data, at, rows = path.read_bytes(), 4, []
    while at < len(data):
        start = at + 1 + data[at]
        at = start + int.from_bytes(data[at + 1 : start], "little")
        if struct.unpack_from("<HI", data, start) == (3, stream_id):
            cursor = start + 7 + data[start + 6]
            while cursor < at:
                cursor += 1 + data[cursor]
                rows.append(struct.unpack_from(layout, data, cursor))
                cursor += struct.calcsize(layout)
    return np.array(rows)


def test_xdf_markers_and_empty_streams_are_passed_over(shared):
    path = shared / "formats/xdf/minimal.xdf"
    check(read(path, channel=2), 10, xdf_values(path, 0, "<3h")[:, 2])
    check(read(shared / "formats/xdf/empty_streams.xdf"), 1, np.arange(10))


def test_an_xdf_clock_reset_leaves_one_gap_and_the_true_rate_is_used(shared):
    path = shared / "formats/xdf/clock_resets.xdf"
    recording = read(path, channel=4)
    missing = np.flatnonzero(np.isnan(recording.samples))
    np.testing.assert_array_equal(np.delete(recording.samples, missing), xdf_values(path, 2, "<8f")[:, 4])
    assert np.ptp(missing) + 1 == len(missing)
    assert recording.sample_rate_hz == pytest.approx(92.9, abs=0.2)  # pyxdf's effective rate
    assert "header says 100 Hz" in recording.warnings[0]


@pytest.mark.parametrize("name", ["testdouble", "testhdf5"])
def test_both_matlab_versions_give_scipys_test_vector(shared, name):
    check(read(shared / f"formats/mat/{name}_7.4_GLNX86.mat", sample_rate_hz=1), 1, np.pi / 4 * np.arange(9))


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("formats/mat/teststruct_7.4_GLNX86.mat", r"teststruct.doublefield\) of 3 samples"),
        (f"{STN}ieeg.json", "BIDS sidecar"),
        (f"{STN}channels.tsv", "low_cutoff.* of 10 samples"),
        ("formats/edf/LICENSE", "text but no table"),
    ],
)
def test_a_file_without_a_signal_is_told_what_it_holds(shared, name, holds):
    with pytest.raises(InputError, match=holds):
        read(shared / name)
