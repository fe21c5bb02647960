"""The other formats of EEG and MEG that MNE reads."""

import importlib.util
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from closedloop.core.errors import InputError, missing_extra
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.raw import QUIET, raw_stream
from closedloop.recordings.stream import MAX_LOADED_BYTES, Contents, Stream, check_size, first_bytes

# Each format's name, its reader in `mne.io`, and the package that the reader needs.
FORMATS = {
    ".gdf": ("GDF", "read_raw_gdf", None),
    ".lay": ("Persyst", "read_raw_persyst", None),
    ".cnt": ("Neuroscan CNT", "read_raw_cnt", None),
    ".eeg": ("Nihon Kohden", "read_raw_nihon", None),
    ".nxe": ("eXimia", "read_raw_eximia", None),
    ".sqd": ("KIT", "read_raw_kit", None),
    ".con": ("KIT", "read_raw_kit", None),
    ".ds": ("CTF", "read_raw_ctf", None),
    ".mff": ("EGI MFF", "read_raw_egi", "mffpy"),
    ".cdt": ("Curry", "read_raw_curry", "curryreader"),
    ".nedf": ("Neuroelectrics NEDF", "read_raw_nedf", "defusedxml"),
}


def open_file(path: Path) -> Contents:
    import mne

    name, reader, package = FORMATS[path.suffix.lower()]
    if name == "Neuroscan CNT" and first_bytes(path, 4) in (b"RIFF", b"RF64"):
        raise InputError("is an ANT Neuro recording, which is not read. Export it as BrainVision or EDF.")
    if package and not importlib.util.find_spec(package):
        raise missing_extra(name, package, "formats")
    if name == "Curry":
        check_size(path.stat().st_size, MAX_LOADED_BYTES, name)
    with parsing(name, quote=False):
        raw, notes = (
            _cnt(path) if reader == "read_raw_cnt" else (getattr(mne.io, reader)(path, verbose=QUIET), ())
        )
        stream = _of_gdf(raw) if name == "GDF" else raw_stream(raw)
        if not stream.length:
            raise InputError("is cut short: it holds no samples. Copy it again.")
        raw.get_data(start=stream.length - 1, verbose=QUIET)  # a cut file has no last sample
    return Contents([replace(stream, notes=(*stream.notes, *notes))])


def _cnt(path: Path) -> tuple[Any, tuple[str, ...]]:
    """A Neuroscan file does not state the width of its samples, and MNE cannot always work it out."""
    from mne.io import read_raw_cnt

    try:
        return read_raw_cnt(path, verbose=QUIET), ()
    except RuntimeError as error:
        if "bytes per sample" not in str(error):
            raise
    options = (
        {"recompute_n_samples": True} if "recompute_n_samples" in signature(read_raw_cnt).parameters else {}
    )
    narrow = read_raw_cnt(path, data_format="int16", verbose=QUIET, **options)
    # A signal changes less in one sample than in two. Read at half its width, it alternates between channels.
    values = narrow.get_data(stop=min(narrow.n_times, 5000), verbose=QUIET)
    near, far = (np.abs(values[:, lag:] - values[:, :-lag]).mean(axis=1) for lag in (1, 2))
    ratio = np.median(near[far > 0] / far[far > 0])
    if not (ratio < 0.9 or ratio > 1.1):
        raise InputError(
            "does not say whether its samples have 16 or 32 bits, and they do not show it. Export it as EDF, "
            "or open it with mne.io.read_raw_cnt and its data_format, and give the Raw in Python."
        )
    raw = narrow if ratio < 1 else read_raw_cnt(path, data_format="int32", verbose=QUIET, **options)
    return raw, (
        f"The header does not give the width of a sample. They look like {16 if ratio < 1 else 32} bits.",
    )


def _of_gdf(raw: Any) -> Stream:
    """MNE calls every channel volts, and resamples the slower ones anew in each stretch that it loads."""
    header = raw._raw_extras[0]
    stream = raw_stream(raw, [("", 1.0) if factor == 1 else ("µV", 1e6) for factor in header["units"]])
    problem = "is sampled more slowly than the others, which is not read from GDF: export it as EDF"
    counts = header["n_samps"][header["sel"]]
    channels = (
        channel if count == counts.max() else replace(channel, problem=problem)
        for channel, count in zip(stream.channels, counts, strict=True)
    )
    return replace(stream, channels=tuple(channels))
