"""A student's file that cannot be fitted gets a reason. The browser's tests load one that can."""

import io
import tempfile

import numpy as np
import pybv
import pytest

from closedloop import InputError
from closedloop.lessons import upload


def npy(samples):
    file = io.BytesIO()
    np.save(file, samples)
    return file.getvalue()


NOISE = np.random.default_rng(1).standard_normal(20_000)


@pytest.fixture(autouse=True)
def leaves_nothing(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("files", "fields", "reason"),
    [
        ([("a.csv", b"")], {}, r"^a\.csv: is empty"),
        ([("a.pdf", b"%PDF-1.7")], {}, r"^a\.pdf: is a PDF document"),
        ([("a.edf", b"0       broken")], {}, r"^a\.edf: "),
        ([("a.npy", npy(NOISE))], {"--fs": " "}, r"^a\.npy: .*--fs"),
        ([("a.npy", npy(NOISE))], {"--fs": "1000"}, "no rhythm to fit"),
        ([("a.npy", npy(NOISE))], {"--fs": "1,000"}, "one number, such as 1000, not '1,000'"),
        ([("a.npy", npy(NOISE))], {"--band": "13"}, "two numbers"),
        ([("a.npy", npy(NOISE))], {"--fs": "100", "--band": "13 to 60.5"}, "--band 13 60.5 is not valid"),
        ([("a.npy", npy(NOISE))], {"--fs": "1000", "--channel": "STN"}, "STN"),
        ([("a.npy", npy(NOISE))], {"--fs": "1000", "--stream": "LFP"}, "LFP"),
        ([("a.npy", npy(NOISE * np.nan))], {"--fs": "1000"}, "For --start and --stop, run closedloop fit"),
        ([("a.npy", b"1"), ("b.npy", b"2")], {}, "one recording at a time"),
        ([("../a.csv", b"")], {}, r"^a\.csv: is empty"),
        ([("C:\\data\\a.csv", b"")], {}, r"^a\.csv: is empty"),
        ([("..", b"1")], {}, "cannot be stored"),
        ([("a" * 300, b"1")], {}, "cannot be stored"),
    ],
)
def test_a_bad_file_or_field_is_explained_without_the_temporary_folder(files, fields, reason, tmp_path):
    with pytest.raises(InputError, match=reason) as refusal:
        upload.fit(files, fields)
    assert str(tmp_path) not in str(refusal.value)


def test_a_header_is_read_with_the_files_that_it_names(tmp_path):
    folder = tmp_path / "recorded"
    pybv.write_brainvision(
        data=NOISE[None, :2500] * 1e-5, sfreq=1000, ch_names=["STN"], fname_base="a", folder_out=folder
    )
    with pytest.raises(InputError, match=r"has 2\.5 s of signal, too short"):
        upload.fit([(path.name, path.read_bytes()) for path in sorted(folder.iterdir())], {})
