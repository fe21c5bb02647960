"""Calling other people's parsers on files that may be damaged."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from closedloop.core.errors import InputError
from closedloop.recordings.stream import printable


@contextmanager
def parsing(kind: str, quote: bool = True) -> Iterator[None]:
    """Turn whatever a parser raises into an InputError, and silence its warnings.

    Parsers promise no particular exception for a damaged file. Their warnings may quote a patient's
    details, so each format makes its own checks of what matters to the signal. Where their errors may
    too, leave out the `quote` of them.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = printable(error)[:200].rstrip(".") * quote or type(error).__name__
        raise InputError(
            f"cannot be read as {kind}: it is cut short, damaged or of another type ({cause}). "
            "Copy or export it again."
        ) from error
