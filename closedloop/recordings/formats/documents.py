"""A JSON file: of a Percept, of a Summit RC+S, or of another kind, which is named."""

import json
from pathlib import Path
from typing import Any

from closedloop.core.errors import InputError
from closedloop.core.text import read_text
from closedloop.recordings.formats import percept, summit
from closedloop.recordings.stream import MAX_TEXT_BYTES, Contents, check_size, listing, printable


def open_file(path: Path) -> Contents:
    check_size(path.stat().st_size, MAX_TEXT_BYTES, "JSON")
    text = read_text(path)
    if found := summit.contents(text, path.parent):
        return found
    try:
        document = json.loads(text)
        if isinstance(document, list) and len(document) == 1:
            document = document[0]
        found = percept.contents(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"is cut short or is not JSON ({error.msg.removesuffix(' at')} at line {error.lineno}, "
            f"column {error.colno}). Copy or export it again."
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("is JSON of a depth or with numbers that no recording has.") from None
    if found is not None:
        return found
    if percept.is_report(document):
        return percept.PerceptContents([], refusal=_what_it_is(document, path), document=document)
    raise InputError(_what_it_is(document, path))


def _what_it_is(document: Any, path: Path) -> str:
    first = document[0] if isinstance(document, list) and document else document
    keys = list(first) if isinstance(first, dict) else []
    sections = listing(map(printable, keys), most=30)
    if percept.is_report(document):
        return (
            f"holds no Percept time-domain signal, only {sections}. Trends and spectra have no phase: export "
            "a session with BrainSense streaming, a survey or a channel test."
        )
    if "RecordInfo" in keys:
        return "is a Summit RC+S file without the time-domain signal. Give the session's RawDataTD.json."
    if {"SamplingFrequency", "TaskName", "BIDSVersion"} & set(keys):
        return (
            "is a BIDS sidecar, which describes a recording and holds no samples. Give the recording beside "
            f"it, such as {path.stem}.vhdr or .edf."
        )
    return (
        f"is another kind of JSON{f', with the keys {sections}' * bool(keys)}. Only Medtronic's Percept and "
        "Summit RC+S files are read: save the signal as CSV."
    )
