"""One module for each file format, and the choice among them.

A format's `open_file(path)` returns its `Contents`. Its errors leave out the file's name, which
the reader adds.

A recorder that stopped while writing leaves a readable part, which is given with a warning: in text,
BrainVision, XDF, Summit RC+S, Open Ephys's older format, and EDF or Poly5 whose header was never completed. A
file that holds less than its header promises is refused, as is a cut file of another format. A cut within a
table's last cell is not seen.

A file cut exactly between two rows, or a BrainVision file cut between two samples after its last marker,
cannot be told from a shorter recording.
"""

import importlib
from pathlib import Path

from closedloop.core.errors import InputError
from closedloop.recordings.formats import systems
from closedloop.recordings.stream import Contents, first_bytes

_MODULES = {
    "brainvision": ".vhdr .vmrk .eeg .ahdr .amrk",
    "edf": ".edf .bdf",
    "fif": ".fif .fif.gz",
    "eeglab": ".set .fdt",
    "xdf": ".xdf",
    "matlab": ".mat",
    "npy": ".npy .npz",
    "documents": ".json",
    "workbook": ".xlsx .xlsm .xlsb .xls .ods",
    "nwb": ".nwb",
    "poly5": ".poly5",
    "acquisition": " ".join(systems.SUFFIXES),
    "mne_formats": ".gdf .lay .cnt .nxe .sqd .con .cdt .nedf",
}
_BY_SUFFIX = {suffix: module for module, suffixes in _MODULES.items() for suffix in suffixes.split()}

# Formats that are known but not read, each with the way out.
_NOT_OFFERED = {
    ".acq": "a BIOPAC AcqKnowledge file. Save it from AcqKnowledge as text, MATLAB or EDF",
    ".smrx": "a 64-bit Spike2 file. Export it from Spike2 as .smr or MATLAB",
    ".s2rx": "the settings of a Spike2 file. Give the .smr file beside it",
    ".adicht": "a LabChart file. Export it from LabChart as text or MATLAB",
    ".hea": "the header of a WFDB record. Convert the record to EDF, as WFDB's mit2edf does",
    ".hpf": "a Delsys EMGworks file. Export it as CSV",
    ".c3d": "a C3D file of motion capture. Export it as CSV",
    ".gt3x": "an ActiGraph file. Export its raw data as CSV",
    ".cwa": "an Axivity file. Export its raw data as CSV",
    ".mtb": "an Xsens file. Export it from MT Manager as text",
    ".trc": "a Micromed recording or a TRC file of markers. Export it as EDF or CSV",
    ".plx": "a Plexon file. Export the continuous channels to MATLAB",
    ".pl2": "a Plexon file. Export the continuous channels to MATLAB",
    ".abf": "an Axon file. Export it as text",
    ".tdms": "a LabVIEW TDMS file. Export it as CSV",
    ".mefd": "a MEF 3 session. Convert it to EDF",
    ".nev": "a file of events. Give the Blackrock or Neuralynx signal beside it",
    ".parquet": "a Parquet table. Save it as CSV",
}

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")

# What a file with any other suffix is, if it is not text.
_SIGNATURES = {
    b"\x93NUMPY": "a NumPy array. Give it the suffix .npy",
    b"MATLAB ": "a MATLAB file. Give it the suffix .mat",
    b"XDF:": "an XDF file. Give it the suffix .xdf",
    b"\xffBIOSEMI": "a BDF file. Give it the suffix .bdf",
    b"PK\x03\x04": "a ZIP archive or a workbook. Unpack it, or give it the suffix .xlsx",
    b"\xd0\xcf\x11\xe0": "an Office document. If it is a workbook, give it the suffix .xls",
    b"POLY SAMPLE": "a Poly5 file. Give it the suffix .poly5",
    b"GDF ": "a GDF file. Give it the suffix .gdf",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x89HDF": "an HDF5 file. If it is NWB, give it the suffix .nwb, and otherwise save the signal as .npy",
    b"%PDF": "a PDF document, not a recording",
    b"\x89PNG": "an image, not a recording",
    b"RIFF": "a sound or video file. Save the signal as .npy",
}


def is_recording_name(path: Path) -> bool:
    return path.name.lower().endswith((*_BY_SUFFIX, *_TABLE_SUFFIXES))


def open_file(path: Path, needs_signal: bool = True) -> Contents:
    from closedloop.recordings.formats.bids import with_sidecars

    path, module = format_of(path)
    contents: Contents = importlib.import_module(f"{__name__}.{module}").open_file(path)
    if not contents.refusal:
        return with_sidecars(path, contents)
    if needs_signal:
        raise InputError(contents.refusal)
    return contents


def format_of(path: Path) -> tuple[Path, str]:
    """The file to open and the module that reads it, which is not imported here."""
    if path.suffix.lower() in _NOT_OFFERED and path.exists():
        what, _, remedy = _NOT_OFFERED[path.suffix.lower()].partition(". ")
        raise InputError(f"is {what}, which is not read. {remedy}.")
    try:
        if (path / "RawDataTD.json").is_file():
            path = path / "RawDataTD.json"
        return path, _of_folder(path) if path.is_dir() else _of_file(path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def _of_folder(path: Path) -> str:
    return "mne_formats" if path.suffix.lower() in (".ds", ".mff") else "acquisition"


def _of_file(path: Path) -> str:
    if not path.is_file():
        raise InputError("no such file." if not path.exists() else "is not an ordinary file.")
    head, name = first_bytes(path, 32), path.name.lower()
    if not head:
        raise InputError("is empty (0 bytes). Copy or export it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("is only a Git LFS pointer. Fetch the file itself with `git lfs pull`.")
    if name.endswith((".vhdr", ".ahdr", ".set")) and not path.suffix.islower():  # MNE insists
        raise InputError(f"needs its suffix in lower case. Rename it to {path.stem}{path.suffix.lower()}.")
    if name.endswith(".eeg") and head.startswith((b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2")):  # Nihon Kohden
        return "mne_formats"
    if module := next((module for suffix, module in _BY_SUFFIX.items() if name.endswith(suffix)), None):
        return module
    for signature, description in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"is {description}.")
    headers = (path.with_suffix(suffix) for suffix in (".lay", ".vhdr", ".hea") if name.endswith(".dat"))
    if header := next((each for each in headers if each.is_file()), None):
        raise InputError(f"holds only samples, which the header {header.name} describes. Give that file.")
    return "text"
