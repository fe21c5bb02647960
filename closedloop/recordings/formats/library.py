"""Calling other people's parsers, which fail on damaged files and on some sound ones."""

import io
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import metadata

from closedloop.core.errors import InputError
from closedloop.recordings.stream import printable

_OWN = "closedloop"
_NAMES = {"neo": "Neo", "mne": "MNE", "numpy": "NumPy", "scipy": "SciPy"}


@contextmanager
def parsing(kind: str, quote: bool = True) -> Iterator[None]:
    """Turn whatever a parser raises into an InputError, and silence what it prints and warns of.

    An exception does not tell a damaged file from a fault of the library, so the message claims neither.
    Warnings may quote a patient's details, so each format makes its own checks of what matters to the signal.
    Where errors may too, leave out the `quote` of them.
    """
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = printable(error)[:200].rstrip(".") * quote or type(error).__name__
        raise InputError(
            f"cannot be read as {kind}: {_library_of(error)} stopped on it ({cause}). If the program that "
            "wrote it can open it, export it in another format, such as EDF. If not, it may be cut short: "
            "copy it again."
        ) from error


def _library_of(error: Exception) -> str:
    """The name and version of the first library that was called on the way to the error."""
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = (str(frame.f_globals.get("__name__", _OWN)).partition(".")[0] for frame in frames)
    package = next((each for each in packages if each != _OWN and each not in sys.stdlib_module_names), _OWN)
    try:
        return f"{_NAMES.get(package, package)} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return package
