"""From the files that a student's browser sends to a fitted patient."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath

import closedloop
from closedloop.core.errors import InputError
from closedloop.experiments.fits import Fit

LARGEST_MB = 100
# The page's fields, under the flags by which the reader's and the fit's messages know them.
FIELDS = {"--fs": "Sample rate in Hz", "--channel": "Channel", "--stream": "Stream", "--band": "Band in Hz"}

_HEADERS = ".vhdr", ".ahdr", ".set", ".lay"  # of the formats that come as several files


def fit(
    files: Sequence[tuple[str, bytes]],
    fields: dict[str, str],
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """`files` are names with their contents, and `fields` what was typed, by flag. No copy is kept."""
    typed = {flag: fields.get(flag, "").strip() or None for flag in FIELDS}
    rate = _numbers(typed["--fs"], 1, "Give the sample rate as one number, such as 1000")
    band = _numbers(typed["--band"], 2, "Give the band as two numbers, such as 13 30")
    with tempfile.TemporaryDirectory(prefix="closedloop-") as folder:
        path = _main([_store(Path(folder), name, contents) for name, contents in files])
        try:
            return closedloop.fit(
                path,
                fs=rate[0] if rate else None,
                channel=typed["--channel"],
                stream=typed["--stream"],
                band=band,
                progress=progress,
            )
        except InputError as error:
            message = str(error).replace(f"{folder}{os.sep}", "")
    if others := sorted(set(re.findall(r"(?<=\s)--[a-z-]+", message)) - set(FIELDS)):
        message += f" For {' and '.join(others)}, run closedloop fit in a terminal."
    raise InputError(message)


def _numbers(text: str | None, count: int, advice: str) -> list[float] | None:
    if text is None:
        return None
    # A comma is refused, since 1,000 is a thousand to some and one to others.
    if not re.fullmatch(r"(?:\s*(?:-|–|to)\s*|\s+)".join([r"(\d+(?:\.\d+)?)"] * count), text):
        raise InputError(f"{advice}, not {text!r:.40}.")
    return [float(number) for number in re.findall(r"[\d.]+", text)]


def _store(folder: Path, name: str, contents: bytes) -> Path:
    """The name says the format, and a header finds its data by name, so it is kept, less any folder."""
    path = folder / PureWindowsPath(name).name
    try:
        with path.open("xb") as file:
            file.write(contents)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{name!r:.80} cannot be stored ({reason}). Give it another name.") from None
    return path


def _main(paths: list[Path]) -> Path:
    chosen = paths if len(paths) == 1 else [path for path in paths if path.suffix.lower() in _HEADERS]
    if len(chosen) != 1:
        raise InputError(
            "Load one recording at a time: one file, or a header such as a .vhdr with the files it names."
        )
    return chosen[0]
