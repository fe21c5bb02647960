"""Vendors' exports and the kinds of layout that they stand for, each written here in small."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import writers
from recordings.writers import MICROVOLTS, PATIENT, RATE, TIMES

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.survey import survey

A, B = MICROVOLTS[:, :600]
T, INDEX = TIMES[:600].round(3), np.arange(600)


def rows(*columns, between=","):
    """Columns that end early leave empty cells."""
    longest = max(map(len, columns))
    return [between.join(str(each[i]) if i < len(each) else "" for each in columns) for i in range(longest)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "a.txt"

    def save(*lines):
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return save


def check(recording, rate, samples):
    assert recording.sample_rate_hz == pytest.approx(rate, rel=1e-6)
    np.testing.assert_allclose(recording.samples, samples, atol=1e-4)


LABCHART = [
    "Interval=\t0.004 s",
    "TimeFormat=\tStartOfBlock",
    "ChannelTitle=\tAcc\tSTN",
    "Range=\t10 V\t2 mV",
]
UNITS = ["UnitName=\tg\t*", "TopValue=\t5\t*"]
BIOPAC = [f"{PATIENT}.acq", "4 msec/sample", "2 channels", "Acc", "g", "STN", "mV"]
DELSYS = "Label: {} Sampling frequency: {:e} Number of points: 9 start: 0 Unit: {} Domain Unit: s"
PLUX = {"00:07:80": {"column": ["nSeq", "DI", "STN"], "sampling rate": RATE, "comments": PATIENT}}
MILLIVOLTS = (A / 1000).round(6)
# Each gives A at 250 Hz, from the channel named first.
EXPORTS = {
    "labchart": ("STN", [*LABCHART, *UNITS, *rows(T, B, MILLIVOLTS, between="\t")]),
    "labchart without times": ("STN", [*LABCHART, *rows(B, A, between="\t")]),
    "labchart with commas": ("STN", [r.replace(".", ",") for r in (*LABCHART, *rows(T, B, A, between="\t"))]),
    "biopac": ("STN", [*BIOPAC, "CH1,CH9,", "600,600,", *rows(B, MILLIVOLTS, [])]),
    "biopac without counts": ("CH9", [*BIOPAC, "CH1,CH9,", *rows(B, MILLIVOLTS, [])]),
    "biopac in minutes": ("STN", [*BIOPAC, "min,CH1,CH9", ",600,600", *rows(T / 60, B, MILLIVOLTS)]),
    "delsys": (
        "STN",
        [
            *(DELSYS.format("EMG", 1000, "V"), DELSYS.format("STN", RATE, "mV"), "", 'X[s],"EMG",X[s],"STN"'),
            *rows(np.arange(2400) / 1000, MICROVOLTS[1, :2400], T, MILLIVOLTS),
        ],
    ),
    "trigno discover": (
        "STN (mV)",
        [
            *("Application:, Trigno Discover (2.1)", f"Sensor 0 ({PATIENT})", "sensor mode: 40"),
            "EMG Time Series (s), EMG (mV), STN Time Series (s), STN (mV)",
            *(", 500 Hz, , 250 Hz", ", 0.002 s, , 0.004 s, , Type, Name"),
            *rows(np.arange(1200) / 500, [*B, *B], T, MILLIVOLTS, [], ["General"], ["E1"], between=", "),
        ],
    ),
    "vicon": (
        "Analog 2",
        [
            *("Devices", "250", ",,Analog,", "Frame,Sub Frame,1,2", ",,V,mV"),
            *rows(INDEX // 5 + 1, INDEX % 5, B, MILLIVOLTS),
            *("", "Trajectories", "50", f",,{PATIENT}:Wrist,,", "Frame,Sub Frame,X,Y,Z", ",,mm,mm,mm"),
            *rows(INDEX[:120] + 1, [0] * 120, A[:120], B[:120], -A[:120]),
        ],
    ),
    "xsens": (
        "Acc_X",
        ["PacketCounter\tSampleTimeFine\tAcc_X", *rows(INDEX, (40 * INDEX - 9000) % 2**32, A, between="\t")],
    ),
    "xsens dot": ("Acc_X", ["PacketCounter,SampleTimeFine,Acc_X", *rows(INDEX, 4000 * INDEX, A)]),
    "openbci": (
        1,
        [
            *(
                "%OpenBCI Raw EEG Data",
                "%Number of channels = 8",
                "%Sample Rate = 250 Hz",
                ",".join(["0.0"] * 10),
            ),
            *rows(INDEX % 256, A, *[B] * 7, 1557936053329 + INDEX // 4 * 16),
        ],
    ),
    "opensignals": (
        "STN",
        [
            "# OpenSignals Text File Format",
            f"# {json.dumps(PLUX)}",
            "# EndOfHeader",
            *rows(INDEX % 16, [0] * 600, A, [], between="\t"),
        ],
    ),
    "actigraph": (
        "Accelerometer X",
        [
            "------------ Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 250 Hz -----------",
            *(f"Serial Number: {PATIENT}", "Epoch Period (hh:mm:ss) 00:00:00", "-" * 50),
            *("Accelerometer X,Accelerometer Y,Accelerometer Z", *rows(A, B, -B)),
        ],
    ),
    "a row of rates and a unit": ("b", ["Rate,250,250", "# Units: mV", "a,b", *rows(B, MILLIVOLTS)]),
    "a counter in twos": (None, ["# fs=250", "n,a", *rows(2 * INDEX % 256, A)]),
    "a slower channel by a counter": (
        "b",
        ["# fs=500", "n,a,b", *rows(np.arange(1200) % 256, [*B, *B], [c for a in A for c in (a, "")])],
    ),
    "a column of markers": (None, ["time,a,Marker", *rows(T, A, ["", 3, "", 4])]),
    "a clock for each channel": (3, ["t1 (s),a,t2 (s),b", *rows(T / 2, B, T, A)]),
    "a clock after each channel": ("b", ["a,time_a,b,time_b", *rows(B, T / 2, A, T)]),
    "clocks side by side": ("acc", ["t_lfp,t_acc,acc,lfp", *rows(T / 2, T, A, B)]),
    "a slower channel": (
        2,
        ["time,a,b", *rows(np.arange(1200) / 500, [*B, *B], [c for a in A for c in (a, "")])],
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_layout_gives_its_samples_at_their_rate(saved, name):
    channel, lines = EXPORTS[name]
    check(read(saved(*lines), channel=channel), RATE, A)
    assert PATIENT not in repr(survey(saved(*lines)))


@settings(max_examples=200)
@given(
    name=st.sampled_from(sorted(EXPORTS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 330),
            st.integers(0, 12),
            st.sampled_from(["", ",", "\t", "\n", "0", "e999", '"', "#* "]),
        ),
        min_size=1,
        max_size=3,
    ),
    length=st.integers(1, 400) | st.just(2500),
)
def test_a_mutated_export_is_read_or_refused_but_never_crashes(saved, name, edits, length):
    text = "\n".join(EXPORTS[name][1])[:length]
    for place, removed, junk in edits:
        text = text[:place] + junk + text[place + removed :]
    path = saved(text)
    try:
        outcome = not np.isinf(read(path, stream=0, channel=EXPORTS[name][0]).samples).any()
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


@pytest.mark.parametrize(
    "line",
    [
        *("# fs=250", "Sample Rate: 250.000 Hz", "Sampling frequency (Hz),250", "% samplingRate = 0,25 kHz"),
        *("// Update Rate: 250.0Hz", "Sample interval: 4 ms", "dt (s);0.004", '# {"sampling rate": 250}'),
    ],
)
def test_a_rate_in_a_header_line_is_used_and_can_be_overruled(saved, line):
    path = saved("# Stimulation rate: 130 Hz", line, "a,b", *rows(A, B))
    check(read(path, channel="a"), RATE, A)
    overruled = read(path, channel="a", sample_rate_hz=100)
    assert (overruled.sample_rate_hz, overruled.warnings) == (
        100,
        ("Used 100 Hz from --fs, although line 2 says 250 Hz.",),
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["# fs: 250", "# Sample rate: 500", "a", *rows(A)], "250 Hz on line 1 and 500 Hz on line 2"),
        (["Rate\t250\t100", "a", *rows(A)], "250 Hz on line 1 and 100 Hz on line 1"),
        (["# fs: 1,000 Hz", "a", *rows(A)], "1,000, which is ambiguous"),
        (["# fs: 250", "time,a", *rows(40 * INDEX, A)], "line 1 says 250 Hz, but.*names no unit"),
        (["time,a", *rows([*T[:300], *(1.2 + T[:300] / 2)], A)], r"from 250 to 500 Hz at 1\.2 s"),
    ],
)
def test_statements_of_the_rate_that_disagree_are_named(saved, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved(*lines))


def test_times_that_contradict_a_stated_rate_win_with_a_warning(saved):
    recording = read(saved("# fs: 500", "time (s),a", *rows(T, A)))
    check(recording, RATE, A)
    assert "Line 1 says 500 Hz" in recording.warnings[0]


def test_either_side_of_a_change_of_rate_can_be_read(saved):
    path = saved("time,a", *rows([*T[:300], *(1.2 + T[:300] / 2)], A))
    check(read(path, stop_s=1.2), 250, A[:300])
    check(read(path, start_s=1.2), 500, A[300:])


@given(
    bits=st.sampled_from([4, 8, 16]),
    first=st.integers(1, 400),
    at=st.integers(1, 580),
    lost=st.integers(1, 9),
    timed=st.booleans(),
)
def test_the_skips_of_a_counter_that_wraps_are_gaps(saved, bits, first, at, lost, timed):
    kept = (at > INDEX) | (at + lost <= INDEX)
    columns = [(INDEX - first) % 2**bits, A, *[1.6e12 + INDEX // 10 * 40] * timed]
    path = saved("# fs: 250", *rows(*(each[kept] for each in columns)))
    check(read(path), RATE, np.where(kept, A, np.nan))


def test_a_count_that_starts_again_at_no_power_of_two_shows_gaps_but_may_be_blocks(saved):
    kept = ~np.isin(INDEX, [70, 71])
    recording = read(saved("# fs: 250", "counter,a", *rows(INDEX[kept] % 201, A[kept])))
    check(recording, RATE, np.where(kept, A, np.nan))
    assert "separate blocks" in recording.warnings[0]


def test_empaticas_start_and_rate_are_not_samples(saved):
    check(read(saved("1500000000.000000", "64.000000", *rows(A))), 64, A)


def test_a_counter_and_unix_time_in_an_array_are_not_signals():
    kept = np.r_[:100, 110:600]
    array = np.array([INDEX % 256, A, 1.6e9 + INDEX // 8, INDEX * 0])[:3, kept]
    check(read(array, sample_rate_hz=RATE), RATE, np.where(np.isin(INDEX, kept), A, np.nan))


def test_rows_of_events_are_not_samples(saved):
    lines = rows(T, A, [])
    lines.insert(250, "0.998,,blink")
    path = saved("time,a,Elements", *lines)
    check(read(path), RATE, A)
    assert [(each.name, each.at.tolist()) for each in survey(path).streams[0].events] == [("blink", [1.0])]


def test_labchart_blocks_stay_apart_and_keep_their_comments(saved):
    second = rows(T, A, B, between="\t")
    second[250] += "\t#* stim on #2 left "
    path = saved(*LABCHART, *rows(T, B, A, between="\t"), *LABCHART, *second)
    check(read(path, stream=1, channel="STN"), RATE, B)
    events = [[(each.name, *each.at) for each in stream.events] for stream in survey(path).streams]
    assert events == [[], [("stim on", 1.0), ("left", 1.0)]]


def test_blocks_under_a_repeated_header_stay_apart(saved):
    check(read(saved("time,a", *rows(T, A), "time,a", *rows(T, B)), stream="block/1"), RATE, B)


def test_a_last_row_that_breaks_off_is_left_out_with_a_warning(saved):
    path = saved()
    path.write_text("\n".join(["time,a,b", *rows(T, A, B), "2.4,1"]))
    recording = read(path, channel="a")
    check(recording, RATE, A)
    assert "line 602" in recording.warnings[0]


STEPS = np.round(A * 100).astype(np.int16)
WAVE = {"title": "STN", "interval": 0.004, "scale": 1e-5, "offset": 0.002, "units": "mV", "start": 2.0}
# Each gives A at 250 Hz from the channel STN, to the precision of STEPS.
VARIABLES = {
    "own rate": {"ecog": MICROVOLTS[1], "fs": 1000.0, "STN": A, "fs_STN": 250.0},
    "own rate after": {"ecog": B, "ecogFs": 1000.0, "STN": A, "STN_sample_rate": 250.0},
    "own times": {"ecog": B, "t_ecog": T / 2, "STN": A, "t_STN": T},
    "eeglab": {
        "EEG": {
            "data": np.array([B, A]),
            "srate": 250.0,
            "chanlocs": np.array([("C3",), ("STN",)], [("labels", object)]),
        }
    },
    "spike2": {"a_Ch1": WAVE | {"values": A / 1000}, "a_Ch2": WAVE | {"values": B, "title": "Acc"}},
    "spike2 integers": {"a_Ch1": WAVE | {"values": STEPS - 200}},
    "alphaomega": {
        "STN": STEPS,
        "STN_KHz": 0.25,
        "STN_KHz_Orig": 44.0,
        "STN_BitResolution": 0.2,
        "STN_Gain": 20.0,
    },
    "biopac": {
        "data": np.array([B, A / 1000]).T,
        "isi": 4.0,
        "isi_units": "ms",
        "labels": ["Acc", "STN"],
        "units": ["g ", "mV"],
    },
    "labchart": {
        "data": np.concatenate([B, B[:100], A / 1e6]),
        "datastart": [[1, 601], [-1, 701]],
        "dataend": [[600, 700], [-1, 1300]],
        "samplerate": [[1000, 1000], [0, 250]],
        "titles": ["Acc", "STN"],
        "unittext": ["g", "V"],
        "unittextmap": [[1, 1], [-1, 2]],
    },
}


@pytest.mark.parametrize("name", VARIABLES)
def test_what_the_variables_beside_an_array_state_is_used(tmp_path, name):
    recording = read(writers.matlab(tmp_path, VARIABLES[name]), channel="STN")
    assert (recording.sample_rate_hz, recording.warnings) == (RATE, ())
    np.testing.assert_allclose(recording.samples, A, atol=0.0051)


def test_a_rate_that_may_be_another_arrays_is_doubted_and_fs_overrules_it(tmp_path):
    path = writers.matlab(tmp_path, {"lfp": MICROVOLTS[0], "acc": A, "fs": 1250.0})
    assert "give --fs" in read(path, channel="acc").warnings[0]
    check(read(path, channel="acc", sample_rate_hz=RATE), RATE, A)


def test_among_several_streams_fs_is_for_those_without_a_rate(tmp_path):
    path = writers.matlab(tmp_path, {"lfp": A, "fs_lfp": 500.0, "acc": B})
    assert [each.sample_rate_hz for each in survey(path, sample_rate_hz=100).streams] == [500, 100]


def test_newer_percept_surveys_come_after_the_streams_and_simultaneous_channels_pair(tmp_path):
    (entry,) = json.loads(writers.percept(tmp_path, lost=[5]).read_text())["BrainSenseTimeDomain"]
    newer = {"TimeDomainDatainMicroVolts": entry["TimeDomainData"], "TicksInMs": entry["TicksInMses"]}
    newer |= {"Channel": "STN", "Hemisphere": "Left", "SampleRateInHz": RATE}
    newer["GlobalPacketSizes"] = entry["GlobalPacketSizes"]
    other = entry | {"Channel": "B", "TimeDomainData": [-each for each in entry["TimeDomainData"]]}
    report = {
        "BrainSenseSurveysTimeDomain": [{"ElectrodeSurvey": [newer]}],
        "IndefiniteStreaming": [entry, other],
    }
    (path := tmp_path / "b.json").write_text(json.dumps(report))
    samples = read(path, stream=0).samples
    assert np.isnan(samples).sum() == 63
    check(read(path, channel="STN_LEFT"), RATE, samples)
    check(read(path, channel="B-STN"), RATE, -2 * samples)
    with pytest.raises(InputError, match="no channel"):
        read(path, channel="B-STN_LEFT")


def test_renamed_brainvision_files_are_found_and_a_bad_interval_is_one_channels(tmp_path):
    writers.brainvision(tmp_path, events=np.array([[100, 1]]))
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        (tmp_path / f"a{suffix}").rename(tmp_path / f"b{suffix}")
    with (tmp_path / "b.vmrk").open("ab") as markers:
        markers.write("Mk3=Bad Interval,geöffnet,501,250,2\n".encode("cp1252"))
    check(read(tmp_path / "b.vhdr", channel="STN"), RATE, MICROVOLTS[0])
    blanked = np.isnan(read(tmp_path / "b.vhdr", channel="ECoG").samples)
    assert np.flatnonzero(blanked).tolist() == list(range(500, 750))


def test_a_recorder_that_stopped_while_writing_leaves_the_whole_part(tmp_path):
    edf, xdf, eeg = (
        writers.edf(tmp_path),
        writers.xdf(tmp_path),
        writers.brainvision(tmp_path).with_suffix(".eeg"),
    )
    data = edf.read_bytes()
    edf.write_bytes(data[:236] + b"-1      " + data[244:-300])
    xdf.write_bytes(xdf.read_bytes() + b"\x04\xff\xff\x00\x00\x03\x00\x01")
    eeg.write_bytes(eeg.read_bytes()[:-3])
    for path, length in ((edf, 2750), (xdf, 3000), (eeg, 2999)):
        recording = read(path, channel="STN")
        np.testing.assert_allclose(recording.samples, MICROVOLTS[0, :length], atol=0.01)
        assert "cut short" in recording.warnings[0]


def test_a_bids_table_marks_a_bad_channel_which_is_then_not_recommended(tmp_path):
    path = writers.edf(tmp_path).rename(tmp_path / "sub-1_task-rest_ieeg.edf")
    best, other = (channel.name for _, channel in survey(path).ranked())
    (tmp_path / "sub-1_task-rest_channels.tsv").write_text(
        f"\ufeffname\tstatus\n{best}\tbad\n{other}\tgood\n", "utf-8"
    )
    assert "marked as bad" in read(path, channel=best).warnings[0]
    assert survey(path).ranked()[0][1].name == other


def test_a_warning_that_holds_for_many_channels_is_given_once(tmp_path):
    path = tmp_path / "a.fif"
    writers.raw(np.outer(np.arange(1, 31) * 1e5, A), [f"E{i}" for i in range(30)]).save(path, verbose="error")
    (warning,) = survey(path).streams[0].warnings
    assert warning.startswith("Channel E0 varies")
    assert warning.endswith("E12 and 17 more.")
