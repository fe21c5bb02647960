"""A sweep on disk: `sweep.json` says what it is, and `runs.jsonl` gains a line as each run ends."""

import json
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.analysis.sweeps.stored import FORMAT, Ending, Manifest
from closedloop.core import storage
from closedloop.core.errors import InputError
from closedloop.studies import provenance
from closedloop.studies.resuming import LOCK, MANIFEST, check_for_sweep

ENDINGS = "runs.jsonl"

_OURS = "closedloop", provenance.CODE

ENDING = TypeAdapter(Ending)


def load(folder: Path) -> Outcome:
    manifest = read_manifest(folder)
    return Outcome.of(manifest, endings(folder, manifest.runs))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format"]) <= FORMAT:
            return Manifest.model_validate(document)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} is damaged. Restore it, or run the sweep in a new folder.") from None
    raise InputError(f"{path} has format {version}, and this release reads {FORMAT}. Upgrade closedloop.")


def _difference(new: Manifest, stored: Manifest) -> str | None:
    """Why runs of the two may not be mixed, if they may not."""
    packages = ({k: v for k, v in each.versions.items() if k not in _OURS} for each in (stored, new))
    if name := provenance.first_difference(*packages):
        return f"was begun with {name} {stored.versions.get(name)}, and this is {new.versions.get(name)}"
    if (new.first_seed, new.seeds) != (stored.first_seed, stored.seeds):
        return f"holds a different study, with {stored.seeds} seeds from {stored.first_seed}"
    if new.conditions != stored.conditions:
        return "holds a different study, with other varied keys or values"
    if new.digests != stored.digests:
        return "holds a different study, with other settings in its scenario"
    if name := provenance.first_difference(
        stored.recordings | stored.own_code, new.recordings | new.own_code
    ):
        return f"was begun before {name} changed"
    return None


@contextmanager
def claimed(folder: Path, manifest: Manifest) -> Iterator[None]:
    """Hold a new folder, or one with the same study, against other processes. A kill releases it."""
    check_for_sweep(folder)
    with locked(folder, "sweep"):
        stored = read_manifest(folder) if (folder / MANIFEST).exists() else manifest
        if difference := _difference(manifest, stored):
            raise InputError(f"{folder} {difference}. Choose a new folder with --out.")
        if stored.versions != manifest.versions:  # made by another closedloop
            if len(done := made(folder, stored.runs)) == stored.runs:
                manifest = manifest.model_copy(update={"versions": stored.versions})
            elif done:
                _set_aside(folder, len(done))
        storage.replace_text(folder / MANIFEST, manifest.model_dump_json(indent=1) + "\n")
        yield


def _set_aside(folder: Path, count: int) -> None:
    """Runs of two closedloops must not mix. The earlier ones become a sweep's folder of their own."""
    (earlier := storage.unused(folder / "earlier")).mkdir()
    shutil.copyfile(folder / MANIFEST, earlier / MANIFEST)
    (folder / ENDINGS).rename(earlier / ENDINGS)
    logging.getLogger("closedloop").warning(
        "This sweep was begun with another closedloop, so it starts again. Its %d runs are kept in %s.",
        count,
        earlier,
    )


def made(folder: Path, runs: int) -> set[int]:
    """The numbers of the runs that have ended well."""
    return {each.number for each in endings(folder, runs) if each.error is None}


def locked(folder: Path, work: str) -> AbstractContextManager[object]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another {work} is running in {folder}. Let it end, or choose another folder."
        ) from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another place.") from None


@contextmanager
def appending(path: Path) -> Iterator[Callable[[Any], None]]:
    """Yield the function that stores a line of JSON for good."""
    with path.open("ab+") as file:
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # a line cut short must not swallow the next
                file.write(b"\n")

        def store(entry: Any) -> None:
            file.write(json.dumps(entry).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())

        yield store


def endings(folder: Path, runs: int) -> Iterator[Ending]:
    """The latest ending of each run, in order of number. A broken line is a run that has not been made."""
    if not (folder / ENDINGS).exists():
        return
    with (folder / ENDINGS).open("rb") as file:
        starts, start = {}, 0
        for line in file:
            if (ending := _parse(line)) and 0 <= ending.number < runs:
                starts[ending.number] = start
            start += len(line)
        for number in sorted(starts):
            file.seek(starts[number])
            if ending := _parse(file.readline()):
                yield ending


def _parse(line: bytes) -> Ending | None:
    try:
        return ENDING.validate_python(json.loads(line))
    except ValueError:
        return None
