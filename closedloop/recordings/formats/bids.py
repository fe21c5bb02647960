"""What the tables beside a BIDS recording say of its channels and events."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop.core.errors import InputError
from closedloop.recordings.formats.delimited import read_lines
from closedloop.recordings.stream import Contents, by_name, printable


def with_sidecars(path: Path, contents: Contents) -> Contents:
    if not (name := re.fullmatch(r"(sub-.+)_(?:i?eeg|meg|emg)\.[\w.]+", path.name)):
        return contents
    warnings: list[str] = []
    channels, marks = (
        _rows(path.with_name(f"{name[1]}_{kind}.tsv"), warnings) for kind in ("channels", "events")
    )
    bad = {printable(row.get("name")) for row in channels if row.get("status", "").lower() == "bad"}
    marks = [row for row in marks if re.fullmatch(r"-?\d{1,9}(\.\d*)?([eE]-\d+)?", row.get("onset", ""))]
    kinds = (
        next((row[key] for key in ("trial_type", "value") if row.get(key, "n/a") != "n/a"), "")
        for row in marks
    )
    events = by_name(kinds, np.array([row["onset"] for row in marks], np.float64))
    names = {each.name for each in events}
    streams = [
        replace(
            stream,
            channels=tuple(replace(each, bad=each.bad or each.name in bad) for each in stream.channels),
            events=(*events, *(each for each in stream.events if each.name not in names)),
            warnings=(*stream.warnings, *warnings),
        )
        for stream in contents.streams
    ]
    return replace(contents, streams=streams)


def _rows(path: Path, warnings: list[str]) -> list[dict[str, str]]:
    if not path.is_file():
        return []
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(read_lines(path)[0], delimiter="\t")]
    except (InputError, csv.Error):
        rows = []
    rows = [row for row in rows if any(row)]
    names = [cell.lower() for cell in rows[0]] if rows else []
    if not {"name", "onset"} & set(names):
        warnings.append(
            f"The {path.name.rpartition('_')[2]} beside it is not a BIDS table, and was not used."
        )
        return []
    return [dict(zip(names, row, strict=False)) for row in rows[1:]]
