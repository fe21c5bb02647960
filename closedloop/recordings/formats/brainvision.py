"""BrainVision: a .vhdr header, an .eeg file of samples and a .vmrk file of markers.

MNE decodes the samples. It stumbles on renamed files and on markers in a legacy code page, and forgets
which channel a marker is for. So it is handed a tidied header, and the markers are read here.
"""

import re
import tempfile
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from closedloop.core.errors import InputError
from closedloop.core.text import read_text
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.formats.raw import QUIET, raw_stream
from closedloop.recordings.stream import MAX_TEXT_BYTES, Contents, check_size, printable, stopped_early

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MARKER = re.compile(r"(?m)^Mk\d+=([^,\n]*),([^,\n]*), *(\d+) *(?:, *(\d*) *(?:, *(\d*))?)?")
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n"


def open_file(path: Path) -> Contents:
    path = _header_of(path)
    check_size(path.stat().st_size, MAX_TEXT_BYTES, "a header")
    text = read_text(path).partition("[Comment]")[0]
    header = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+) *=(.*)$", text)}
    if "datafile" not in header:
        raise InputError("is not a BrainVision header, or is cut short: it names no DataFile.")
    notes: list[str] = []
    data = _part(path, header["datafile"], ".eeg", notes)
    markers = _part(path, header.get("markerfile", ""), path.suffix.replace("hdr", "mrk"), notes)
    with parsing("BrainVision"):
        warnings = _check_samples(data, header, hidden=path.suffix == ".ahdr")
        raw = _raw(text, path.suffix, data)
        if markers.is_file():
            _annotate(raw, markers)
        elif header.get("markerfile"):
            warnings.append("Its file of markers is missing, so pauses and bad stretches cannot be found.")
        units = []
        for number, channel in enumerate(raw.info["chs"], start=1):
            unit = [*header[f"ch{number}"].split(","), "", "", ""][3] or "µV"
            # MNE keeps the factor from the header's unit to its own as the channel's range.
            units.append(("" if unit == "n/a" else printable(unit), 1 / channel["range"]))
        stream = raw_stream(raw, units)
    return Contents([replace(stream, notes=(*notes, *stream.notes), warnings=tuple(warnings))])


def _header_of(path: Path) -> Path:
    headers = [path] if path.suffix.endswith("hdr") else [path.with_suffix(s) for s in (".vhdr", ".ahdr")]
    if header := next((each for each in headers if each.is_file()), None):
        return header
    raise InputError(f"is only a part of a BrainVision recording: its header {headers[0].name} is missing.")


def _part(header: Path, stated: str, suffix: str, notes: list[str]) -> Path:
    """Return the file that the header names or, if the set was renamed, the one of the header's name."""
    named = header.parent / stated.replace("$b", header.stem)
    if named.is_file() or not stated:
        return named
    suffixes = (PureWindowsPath(stated).suffix, suffix)
    beside = next((each for s in suffixes if (each := header.with_name(header.stem + s)).is_file()), None)
    if beside:
        notes.append(
            f"Used the {beside.suffix} file of the header's name, since the one it names is missing."
        )
    return beside or named


def _raw(text: str, suffix: str, data: Path) -> Any:
    import mne

    own = f"\nCodepage=UTF-8\nDataFile={data.absolute()}\nMarkerFile=none.vmrk"
    text = re.sub(r"(?im)^(Codepage|DataFile|MarkerFile) *=.*$", "", text)
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, f"header{suffix}")
        header.write_text(
            re.sub(r"(?i)\[Common Infos\]", lambda found: found[0] + own, text), encoding="utf-8"
        )
        Path(folder, "none.vmrk").write_text(_NO_MARKERS, encoding="utf-8")
        return mne.io.read_raw_brainvision(header, verbose=QUIET)


def _annotate(raw: Any, path: Path) -> None:
    """Also refuses samples that end before the markers do, the only sign of a cut between two samples."""
    import mne

    check_size(path.stat().st_size, MAX_TEXT_BYTES, "a file of markers")
    markers, rate, length = _MARKER.findall(read_text(path)), raw.info["sfreq"], int(raw.n_times)
    if (last := max((int(marker[2]) for marker in markers), default=0)) > length + 1:
        raise InputError(
            f"is cut short: it has {length:,} samples, but a marker at sample {last:,}. Copy it again "
            f"or, if it was shortened on purpose, delete the late markers from {printable(path.name)}."
        )
    rows = [
        (
            (int(place) - 1) / rate,
            int(size or 0) / rate,
            f"{kind}/{text}".replace(r"\1", ",").rstrip("/"),
            raw.ch_names[int(channel) - 1 : int(channel)] if int(channel or 0) else [],
        )
        for index, (kind, text, place, size, channel) in enumerate(markers)
        if index or kind != "New Segment"
    ]
    if rows:
        onsets, durations, texts, channels = zip(*rows, strict=True)
        raw.set_annotations(mne.Annotations(onsets, durations, texts, ch_names=channels), verbose=QUIET)


def _check_samples(data: Path, header: dict[str, str], hidden: bool) -> list[str]:
    """Refuse samples that are absent or incomplete, and return warnings. MNE would read what there is.

    The samples of an .ahdr header have one `hidden` channel more than it lists.
    """
    name = printable(data.name)
    if not data.is_file():
        raise InputError(
            f"its samples are in {name}, which is missing. Put that file beside the header or, "
            "if the files were renamed, correct the header's DataFile line."
        )
    size = data.stat().st_size
    if not size:
        raise InputError(f"its samples should be in {name}, which is empty. Copy that file again.")
    if header.get("usebigendianorder", "").upper() == "YES":
        raise InputError("has big-endian samples, which are not supported. Export it again without them.")
    is_multiplexed = header.get("dataorientation") != "VECTORIZED"
    if header.get("dataformat") == "ASCII" and not is_multiplexed:
        raise InputError(
            "has vectorised ASCII samples, which are not read. Export it as binary or multiplexed."
        )
    if header.get("dataformat") != "BINARY" or header.get("binaryformat") not in _SAMPLE_BYTES:
        return []
    frame = _SAMPLE_BYTES[header["binaryformat"]] * (int(header["numberofchannels"]) + hidden)
    # A recorder writes one sample of all channels after another, and no count of them.
    may_be_unclosed = is_multiplexed and "datapoints" not in header
    if size < frame * int(header.get("datapoints", 1)) or (size % frame and not may_be_unclosed):
        raise InputError(
            f"{name} is cut short: its {size:,} bytes are not the whole samples of "
            f"{header['numberofchannels']} channels that the header describes. Copy that file again."
        )
    return [stopped_early(f"its {size // frame:,} whole samples")] if size % frame else []
