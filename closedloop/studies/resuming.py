"""Which folders a sweep or a search may begin or resume in. This file imports nothing slow."""

import os
from pathlib import Path

from closedloop.core import storage
from closedloop.core.errors import InputError

MANIFEST, CACHE, LOCK = "sweep.json", "cache.jsonl", ".lock"


def unfinished_or_new(folder: Path, last_file: str) -> Path:
    """The first of `folder`, `folder-2` and so on that is free, or whose search did not write its last
    file."""
    return storage.unused(
        folder,
        lambda each: os.path.lexists(each) and (not (each / CACHE).exists() or (each / last_file).exists()),
    )


def check_for_search(folder: Path) -> None:
    """Refuse a folder that is neither free nor left by a search."""
    if not (folder / CACHE).is_file() and not (folder.is_dir() and _is_unused(folder)):
        storage.check_free(folder)


def check_for_sweep(folder: Path) -> None:
    """Refuse a folder that is neither free nor left by a sweep."""
    if not (folder / MANIFEST).exists() and not _is_unused(folder):
        raise InputError(f"{folder} already exists and holds no sweep. Choose a new or empty folder.")


def _is_unused(folder: Path) -> bool:
    """Absent, or empty but for what a sweep leaves if it is killed as it starts."""
    if not folder.is_dir():
        return not folder.exists()
    return all(path.name == LOCK or path.name.startswith(f".{MANIFEST}.") for path in folder.iterdir())
