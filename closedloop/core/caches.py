"""Somewhere for other packages to write, where neither the install nor the home folder can be written.

Each of them takes its folder from the environment, so one process settles it for all that it starts.
"""

import atexit
import logging
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


def provide() -> None:
    """Give each package that has no folder for its cache a temporary one, which ends with this process.

    The caches hold code, so they do not go under a lasting name that another user could take first.
    """
    if _is_unwritable(mne := _at_home(".mne")) and (mne is None or os.access(mne, os.F_OK)):
        os.environ["MNE_DONTWRITE_HOME"] = "true"  # even to read its settings, MNE writes a lock beside them
    if not (variables := _without_folders()):
        return
    try:
        folder = tempfile.mkdtemp(prefix="closedloop-caches-")
    except OSError:
        note_unkept()
        return
    atexit.register(_remove, folder, os.getpid())
    os.environ.update({name: str(Path(folder, name.lower())) for name in variables})
    _note(
        "Note: the usual folders for caches cannot be written, so they are made anew at each start. "
        f"To keep them, name a writable folder in {', '.join(variables)}."
    )


@cache
def note_unkept() -> None:
    """Say, once, that not even a temporary folder will do."""
    _note("Note: compiled code cannot be kept. To start faster, name a writable folder in NUMBA_CACHE_DIR.")


def _note(text: str) -> None:
    logging.getLogger("closedloop").warning(text)


def _without_folders() -> list[str]:
    """The variable of each package that would find nowhere to write. Cython compiles for Brian2."""
    caches = _named("XDG_CACHE_HOME") or _at_home(".cache")
    settings = _named("XDG_CONFIG_HOME") or _at_home(".config")
    numba = [_named("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__", caches and caches / "numba"]
    matplotlib = [_named("MPLCONFIGDIR") or (each and each / "matplotlib") for each in (caches, settings)]
    shared = _named("XDG_CACHE_HOME")
    cython = shared / "cython" if shared and os.access(shared, os.F_OK) else _at_home(".cython")
    lacking = {
        "NUMBA_CACHE_DIR": all(map(_is_unwritable, numba)),
        "MPLCONFIGDIR": any(map(_is_unwritable, matplotlib)),
        "CYTHON_CACHE_DIR": _is_unwritable(_named("CYTHON_CACHE_DIR") or cython),
    }
    return [name for name, is_lacking in lacking.items() if is_lacking]


def _named(variable: str) -> Path | None:
    return Path(value).absolute() if (value := os.environ.get(variable)) else None


def _at_home(name: str) -> Path | None:
    try:
        return Path.home() / name
    except RuntimeError:  # a container's user may be in no list of users
        return None


def _is_unwritable(folder: Path | None) -> bool:
    """Whether `folder` can neither be written nor made. This makes nothing."""
    for each in (folder, *folder.parents) if folder else ():
        if os.access(each, os.F_OK):
            return not (each.is_dir() and os.access(each, os.W_OK | os.X_OK))
    return True


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)
