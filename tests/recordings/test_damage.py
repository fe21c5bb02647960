import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import writers
from recordings.writers import MICROVOLTS, PRECISION, RATE
from scipy.io import loadmat, savemat

from closedloop.core.errors import InputError
from closedloop.recordings import read

SELF_CONTAINED = [write for write in PRECISION if write not in (writers.csv, writers.brainvision)]


@pytest.mark.parametrize("write", SELF_CONTAINED)
def test_a_truncated_empty_or_foreign_file_is_refused(tmp_path, capfd, write):
    path = write(tmp_path)
    data = path.read_bytes()
    cuts = [data[: int(share * len(data))] for share in (0, 0.001, 0.3, 0.71)]
    for damaged in (*cuts, b"time,lfp\n0,1\n" * 50, np.random.default_rng(0).bytes(5000)):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"a\.\w+.*(empty|cut short|is not an? |binary data)"):
            read(path, channel=0, sample_rate_hz=RATE, stop_s=1)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("part", "size", "message"),
    [
        (".eeg", None, r"a\.eeg, which is missing"),
        (".eeg", 0, r"a\.eeg, which is empty"),
        (".eeg", 5, r"a\.eeg is cut short"),
        (".vhdr", 50, "names no DataFile"),
        (".vhdr", 300, "cut short"),
    ],
)
def test_an_incomplete_brainvision_recording_names_the_part_at_fault(tmp_path, part, size, message):
    path = writers.brainvision(tmp_path)
    if size is None:
        path.with_suffix(part).unlink()
    else:
        path.with_suffix(part).write_bytes(path.with_suffix(part).read_bytes()[:size])
    with pytest.raises(InputError, match=message):
        read(path, channel=0)


def test_markers_beyond_the_samples_reveal_a_cut_between_two_samples(tmp_path):
    path = writers.brainvision(tmp_path, events=np.array([[2900, 1]]))
    path.with_suffix(".eeg").write_bytes(path.with_suffix(".eeg").read_bytes()[:8000])
    with pytest.raises(InputError, match=r"cut short.*marker"):
        read(path, channel=0)


def test_eeglab_samples_beside_the_header_must_be_whole(tmp_path):
    path = writers.eeglab(tmp_path)
    fields = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    savemat(path, fields | {"data": "a.fdt"}, appendmat=False)
    with pytest.raises(InputError, match="missing"):
        read(path, channel=0)
    MICROVOLTS.T.astype("<f4").tofile(tmp_path / "a.fdt")
    np.testing.assert_allclose(read(path, channel=1).samples, MICROVOLTS[1], atol=1e-5)
    MICROVOLTS.T[:100].astype("<f4").tofile(tmp_path / "a.fdt")
    with pytest.raises(InputError, match=r"a\.fdt is cut short"):
        read(path, channel=0, stop_s=0.1)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.zip", b"PK\x03\x04....", "ZIP archive"),
        ("a.xls", b"time\tlfp\n", "suffix .txt"),
        ("a.acq", b"\x00\x01", "BIOPAC.*as text"),
        ("a.smrx", b"S64", "64-bit Spike2"),
        ("a.hea", b"100 2 360 650000", "header of a WFDB"),
        ("a.ahdr", b"Brain Vision", "BrainVision header"),
        ("a.json", b'{"colour": 1}', "another kind of JSON"),
        ("a.json", b'[{"RecordInfo": {}, "AccelData": []}]', "RawDataTD.json"),
        ("a.csv", b"\x93NUMPY\x01\x00", "suffix .npy"),
        ("a.csv", bytes(range(256)), "binary data"),
        ("A.VHDR", b"Brain Vision", "Rename it to A.vhdr"),
        ("a.eeg", b"\x01\x02", "a.vhdr is missing"),
        ("a.json", b'{"DiagnosticData": {}}', "only DiagnosticData"),
        ("a.edf", b"\xffBIOSEMI" + b" " * 300, "suffix .bdf"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
    ],
)
def test_a_file_of_another_type_is_named_for_what_it_is(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_what_is_not_a_file_is_refused(tmp_path):
    for data, message in ((tmp_path, "folder"), (tmp_path / "a.edf", "no such file"), ([1, 2], "is a list")):
        with pytest.raises(InputError, match=message):
            read(data)


JUNK = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b".",
    b" ",
    b"9",
    b"0",
    b"e99",
    b"e999",
    b"\xff",
    b"[",
    b"null",
    b":",
]


@pytest.mark.parametrize("write", [writers.csv, writers.percept, writers.edf, writers.xdf, writers.npy])
def test_a_mutated_file_is_read_or_refused_but_never_crashes(tmp_path, write):
    path = write(tmp_path)
    original = path.read_bytes()
    places = st.integers(-900, 900) | st.integers(
        0, len(original)
    )  # headers and packet fields lie at the ends

    @settings(max_examples=60)
    @given(st.lists(st.tuples(places, st.integers(0, 3), st.sampled_from(JUNK)), min_size=1, max_size=4))
    def mutate(edits):
        data = bytearray(original)
        for place, length, junk in edits:
            place %= len(data)
            data[place : place + length] = junk
        path.write_bytes(data)
        try:
            recording = read(path, channel=int(write is writers.csv), sample_rate_hz=RATE)
        except InputError as error:
            outcome = str(error).startswith(str(path))
        else:
            outcome = recording.samples.ndim == 1 and not np.isinf(recording.samples).any()
        assert outcome

    mutate()
