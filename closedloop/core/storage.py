"""Writing a folder or a file so that it appears whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from closedloop.core.errors import InputError
from closedloop.core.text import read_text


def check_free(folder: Path) -> None:
    """Refuse a place where a new folder cannot go, or would replace something."""
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} already exists, and nothing is ever replaced. Choose a new or empty folder."
        )
    if folder == Path.cwd():
        raise InputError(f"{folder} is the current folder, which cannot be swapped in whole. Name a new one.")
    parent = next(path for path in folder.parents if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"{folder} cannot be made: {parent} is not a writable folder. Choose another place.")


def unused(folder: Path, is_taken: Callable[[Path], bool] = os.path.lexists) -> Path:
    """`folder`, or if that is taken the first of `folder-2`, `folder-3` and so on that is not."""
    names = (folder.with_name(f"{folder.name}-{n}") if n > 1 else folder for n in count(1))
    return next(name for name in names if not is_taken(name))


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """Yield a hidden draft, which becomes `folder` if the block ends well and vanishes if not."""
    check_free(folder)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_of(folder)
    try:
        draft.mkdir()
        yield draft
        for path in filter(Path.is_file, draft.rglob("*")):
            _flush(path)
        check_free(folder)
        if folder.exists():
            folder.rmdir()  # Windows renames onto no folder, not even an empty one
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def replace_text(path: Path, text: str) -> None:
    """Write a text file, leaving any earlier one as it was if the writing fails."""
    draft = _draft_of(path)
    try:
        draft.write_text(text, encoding="utf-8")
        _flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def document(path: Path, newest: int, command: str) -> Iterator[Any]:
    """Yield a stored JSON document. If the block stumbles over it, it is called damaged.

    `newest` is the format that can be read, and `command` is the one that wrote it.
    """
    from jinja2 import TemplateError

    text = read_text(path)
    try:
        found = json.loads(text)
        if found["format"] > newest:
            raise InputError(
                f"{path} is newer than this release reads (format {newest}). Upgrade closedloop."
            )
        yield found
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, TemplateError):
        raise InputError(f"{path} is damaged. Run `closedloop {command}` again.") from None


def redraw(path: Path, newest: int, render: Callable[[Any], str], command: str) -> None:
    """Write the `report.html` beside a stored JSON document anew."""
    with document(path, newest, command) as found:
        page = render(found)
    replace_text(path.with_name("report.html"), page)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name[:64]}.{uuid.uuid4().hex[:8]}.partial")


def _flush(path: Path) -> None:
    # Some file systems report a full disk only here.
    with path.open("rb+") as file:
        os.fsync(file.fileno())
