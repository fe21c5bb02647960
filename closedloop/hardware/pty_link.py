"""The link by which a controller finds a patient's pseudo-terminal, and whether that patient is alive.

A killed patient leaves its link, and the system gives the terminal's name to the next program that wants
one. So the patient locks a file beside the link, which the system unlocks however the patient ends.
"""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from closedloop.core.errors import InputError

_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")  # on Linux and on macOS
_TRIES, _PAUSE_S = 5, 0.01  # a waiting controller holds the lock for an instant, to look at it


def is_pseudo_terminal(path: Path) -> bool:
    return bool(_PSEUDO_TERMINAL.fullmatch(os.path.realpath(path)))


def is_abandoned(link: Path) -> bool:
    if not (link.is_symlink() and is_pseudo_terminal(link)):
        return False
    try:
        with _lock_of(link).open("rb") as file:
            return _locks(file)
    except FileNotFoundError:  # another program's link
        return not link.exists()


@contextmanager
def claimed(link: Path) -> Iterator[Callable[[str], None]]:
    """Make the name free and keep it. What is yielded makes the link, given the terminal's name."""

    def point_at(terminal: str) -> None:
        with _named_errors(link):
            link.symlink_to(terminal)
        stack.callback(link.unlink, missing_ok=True)

    with ExitStack() as stack:
        with _named_errors(link):
            if os.path.lexists(link) and not _lock_of(link).exists() and not is_abandoned(link):
                raise InputError(f"--pty {link} exists. Give a new name in a writable folder.")
            file = stack.enter_context(_lock_of(link).open("ab"))
            for _ in range(_TRIES):
                if _locks(file):
                    break
                time.sleep(_PAUSE_S)
            else:
                raise InputError(f"--pty {link} is in use by another patient. Stop it, or give a new name.")
            stack.callback(_lock_of(link).unlink, missing_ok=True)
            if link.is_symlink() and is_pseudo_terminal(link):
                link.unlink()
        yield point_at


def _lock_of(link: Path) -> Path:
    return Path(f"{link}.closedloop-lock")


def _locks(file: IO[bytes]) -> bool:
    """Take the lock, until the file is closed, unless another holds it."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _named_errors(link: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"--pty {link}: {error.strerror}. Give a new name in a writable folder.") from None
