"""The binary formats of acquisition systems, workbooks, and the Summit RC+S."""

import gc
import json
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import systems
from recordings.systems import EVENTS_S, EXPECTED, STEPS
from recordings.writers import PATIENT, RATE

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.pulses import pulses_at_events
from closedloop.recordings.survey import survey

# Some of Neo's readers leave their files to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module", autouse=True)
def _collected():
    yield
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


# Each writer, with the names of its two channels and of its events.
NAMED = {
    systems.spike2: ("STN", "ECoG", "Stim"),
    systems.alphaomega: ("LFP 01", "EMG 01", "Stim"),
    systems.blackrock: ("STN", "ECoG", None),
    systems.neuralynx: ("STN", "ECoG", "Events event_id=11 ttl=1"),
    systems.open_ephys: ("STN", "ECoG", None),
    systems.open_ephys_legacy: ("CH1", "CH2", None),
    systems.intan: ("STN", "ECoG", None),
    systems.tdt: ("LFP1 1", "LFP1 2", None),
    systems.nwb: ("STN", "ECoG", "Stim"),
    systems.poly5: ("STN", "ECoG", "TRIGGERS"),
    systems.summit: ("key0", "key2", None),
    systems.workbook: ("STN", "ECoG", None),
    systems.gdf: ("STN", "ECoG", None),
    systems.persyst: ("STN", "ECoG", "Stim"),
    systems.ahdr: ("STN", "ECoG", "Stim"),
}


@pytest.mark.parametrize("write", NAMED)
def test_each_format_gives_the_signal_and_its_events_and_no_identifier(tmp_path, capfd, write):
    path, (first, second, events) = write(tmp_path), NAMED[write]
    error = 0.2 if write is systems.intan else 1e-4
    whole, pair = read(path, channel=second), read(path, channel=f"{second}-{first}", start_s=1, stop_s=5)
    assert (whole.sample_rate_hz, whole.warnings) == (RATE, ())
    assert whole.unit == ("" if write in (systems.tdt, systems.workbook) else "µV")
    np.testing.assert_allclose(whole.samples, EXPECTED[1], rtol=0, atol=error)
    np.testing.assert_allclose(pair.samples, (EXPECTED[1] - EXPECTED[0])[250:1250], rtol=0, atol=error)
    if events:
        pulses, _ = pulses_at_events(path, events, 0.1, {"channel": first})
        np.testing.assert_allclose(pulses.times_s, EVENTS_S, rtol=0, atol=1e-5)
    assert PATIENT not in repr(whole) + repr(survey(path))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "write",
    [
        systems.spike2,
        systems.alphaomega,
        systems.blackrock,
        systems.intan,
        systems.nwb,
        systems.poly5,
        systems.workbook,
        systems.gdf,
    ],
)
def test_a_cut_or_foreign_file_is_refused(tmp_path, capfd, write):
    path = write(tmp_path)
    data = path.read_bytes()
    cuts = [data[: int(share * len(data))] for share in (0.001, 0.03, 0.3, 0.71, 0.95)]
    for damaged in (*cuts, f"{PATIENT},lfp\n0,1\n".encode() * 99, np.random.default_rng(0).bytes(50_000)):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"cut short|is not a") as refusal:
            read(path, channel=NAMED[write][0], stop_s=0.1)
        assert PATIENT not in str(refusal.value)
    assert capfd.readouterr() == ("", "")


def test_records_that_break_off_are_read_as_far_as_they_are_whole(tmp_path):
    path = systems.open_ephys_legacy(tmp_path) / "100_CH1.continuous"
    path.write_bytes(path.read_bytes()[:-100])
    recording = read(path, channel=0)
    np.testing.assert_allclose(recording.samples, EXPECTED[0, :1024])
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(("write", "name"), [(systems.tdt, "a.tev"), (systems.neuralynx, "CSC1.ncs")])
def test_a_folder_with_a_cut_file_is_refused(tmp_path, write, name):
    path = write(tmp_path) / name
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, channel=NAMED[write][0], stop_s=1)


def test_lost_blocks_are_never_filled_with_other_values(tmp_path):
    with pytest.raises(InputError, match="lost blocks"):
        read(systems.alphaomega(tmp_path, lost=512), channel=0)
    samples = read(systems.open_ephys_legacy(tmp_path, lost=True) / "100_CH1.continuous", channel=0).samples
    np.testing.assert_allclose(
        samples, np.r_[EXPECTED[0], EXPECTED[0, :1024], [np.nan] * 1024, EXPECTED[0, 1024:]]
    )


def test_the_segments_of_a_paused_recording_stay_apart(tmp_path):
    path = systems.spike2(tmp_path, pause_at=3)
    with pytest.raises(InputError, match="2 streams"):
        read(path, channel="STN")
    np.testing.assert_allclose(read(path, channel="STN", stream=1).samples, EXPECTED[0, 1536:], atol=1e-4)


def test_the_stamps_of_an_nwb_series_show_its_gaps(tmp_path):
    kept = np.r_[:500, 520:2048]
    recording = read(systems.nwb(tmp_path, STEPS[:, kept], timestamps=3 + kept / RATE), channel="STN")
    assert np.flatnonzero(np.isnan(recording.samples)).tolist() == list(range(500, 520))


@pytest.mark.parametrize("write", [systems.spike2, systems.nwb])
def test_one_channel_loads_without_the_others(tmp_path, write):
    steps = np.random.default_rng(0).integers(-999, 999, (64, 102_400), dtype="<i2")
    path = write(tmp_path, steps)
    read(path, channel="STN", stop_s=1)  # imports
    tracemalloc.start()
    samples = read(path, channel="ECoG").samples
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(samples, steps[1] * systems.STEP_UV, rtol=1e-6)
    assert peak < steps.nbytes / 2


@pytest.mark.parametrize(("name", "start"), [("a.smr", b"\x06\x00"), ("a.xlsx", b"PK")])
def test_a_file_past_its_limit_is_refused_by_its_size(tmp_path, name, start):
    with (tmp_path / name).open("wb") as file:
        file.write(start)
        file.truncate(3_000_000_000)
    with pytest.raises(InputError, match="the limit"):
        read(tmp_path / name)


def test_a_sheet_with_a_stray_cell_far_away_is_refused_before_it_is_unpacked(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="ZZ100000"):
        read(tmp_path / "a.xlsx")


def test_a_format_that_needs_the_extra_names_it(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    (tmp_path / "a.mff").mkdir()
    with pytest.raises(InputError, match=r"mffpy.*\[formats\]"):
        read(tmp_path / "a.mff")


@given(periods=st.integers(1, 700), start=st.integers(0, 900), gap=st.integers(1, 90), closed=st.booleans())
def test_poly5_gives_any_span_with_the_gap_that_its_counter_shows(
    tmp_path_factory, periods, start, gap, closed
):
    kept = np.r_[:1000, 1000 + gap : 2048]
    kept = kept if closed else kept[: len(kept) // periods * periods]
    path = systems.poly5(tmp_path_factory.mktemp("poly5"), kept, None if closed else 0, periods)
    recording = read(path, channel="STN", start_s=start / RATE)
    expected = np.where(np.isin(np.arange(2048), kept), EXPECTED[0], np.nan)
    np.testing.assert_array_equal(recording.samples, expected[start : kept[-1] + 1])
    assert any("cut short" in warning for warning in recording.warnings) != closed


@given(
    lost=st.sets(st.integers(1, 62), max_size=12) | st.just(set(range(3, 60))),
    late=st.lists(st.integers(0, 40), max_size=4),
    first_tick=st.integers(0, 65_535),
)
def test_summit_packets_that_are_lost_late_or_repeated_fall_into_place(
    tmp_path_factory, lost, late, first_tick
):
    kept = [index for index in range(64) if index not in lost]
    order = [*kept, kept[-2]]
    for place in late:
        order.insert(place + 3, order.pop(place % len(order)))
    samples = read(
        systems.summit(tmp_path_factory.mktemp("rcs"), order, first_tick).parent, channel=0
    ).samples
    np.testing.assert_allclose(samples, np.where(np.isin(np.arange(2048) // 32, kept), EXPECTED[0], np.nan))


def test_a_summit_session_that_ends_abruptly_gives_its_whole_packets(tmp_path):
    path = systems.summit(tmp_path)
    path.write_bytes(path.read_bytes()[:-200])
    recording = read(path, channel=0)
    np.testing.assert_allclose(recording.samples, EXPECTED[0, :-32])
    assert "63 whole packets" in recording.warnings[0]


def test_a_summit_change_of_rate_begins_a_stream_and_a_wild_time_is_a_gap(tmp_path):
    document = json.loads(systems.summit(tmp_path).read_text())
    packets = document[0]["TimeDomainData"]
    packets[5]["Header"]["timestamp"]["seconds"] = 0
    packets[-1]["SampleRate"] = 1
    (tmp_path / "a.json").write_text(json.dumps(document))
    assert [each.sample_rate_hz for each in survey(tmp_path / "a.json").streams] == [250, 500]
    samples = read(tmp_path / "a.json", stream=0, channel=0).samples
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(160, 192))


@pytest.mark.parametrize("write", [systems.poly5, systems.summit])
def test_a_mutated_file_is_read_or_refused_but_never_crashes(tmp_path, write):
    path = write(tmp_path)
    original = path.read_bytes()
    junk = st.binary(max_size=3) | st.sampled_from([b"0", b"9e99", b"null", b"[", b"}", b"-", b'"'])

    @settings(max_examples=80)
    @given(st.lists(st.tuples(st.integers(0, 1400), junk), min_size=1, max_size=4))
    def mutate(edits):
        data = bytearray(original)
        for place, value in edits:
            data[place : place + len(value)] = value
        path.write_bytes(data)
        try:
            outcome = not np.isinf(read(path, stream=0, channel=0).samples).any()
        except InputError as error:
            outcome = str(error).startswith(str(path))
        assert outcome

    mutate()
