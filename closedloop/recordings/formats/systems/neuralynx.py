"""Neuralynx's `.ncs`, with the events beside them, through Neo."""

from pathlib import Path

from neo.rawio import NeuralynxRawIO

from closedloop.core.errors import InputError
from closedloop.recordings.formats.systems import neo_reader
from closedloop.recordings.stream import Contents


def open_file(path: Path) -> Contents:
    folder = path if path.is_dir() else path.parent
    signals = sorted(folder.glob("*.[nN][cC][sS]")) if path.is_dir() else [path]
    for each in signals:
        neo_reader.check_start(each, "Neuralynx", rb"#+ ")
    if not (signals := [each for each in signals if each.stat().st_size >= 16_384 + 1044]):
        raise InputError("is cut short, or was never recorded to: it holds a header and no samples.")
    names = [each.name for each in (*signals, *sorted(folder.glob("*.nev")))]
    reader = NeuralynxRawIO(str(folder), include_filenames=names, gap_tolerance_ms=neo_reader.GAP_MS)
    return neo_reader.contents("Neuralynx", neo_reader.parsed(reader))
