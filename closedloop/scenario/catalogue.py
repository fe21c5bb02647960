"""Finding and reading scenario files, the user's and the shipped ones."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from closedloop.core.errors import InputError, suggest
from closedloop.core.text import LEGACY, read_text_and_encoding

MAX_FILE_BYTES = 3_000_000  # two years of Timeline fit

# Strings and comments, which are kept, or else what a web page or a chat adds to pasted text.
_PASTED = re.compile(
    r"(?P<kept>\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|\"(?:\\.|[^\"\\\n])*\"|'[^'\n]*'|#.*)"
    r"|(?P<space>[\u00a0\u2000-\u200a\u202f\u205f\u3000])|[\u200b-\u200f\u2060\ufeff]"
    r"|^[ \t]*(?:`{3,}|~{3,})[ \t]*\w*[ \t]*$",
    re.MULTILINE,
)


def scenarios(*, studies: bool = False) -> dict[str, str]:
    """The shipped scenarios, each name with its description. `run` and `Scenario.load` take these names.

    With `studies`, the shipped studies instead, whose names `sweep` takes.
    """
    paths = _in(_folder() / "studies") if studies else shipped()
    return {name: read_toml(path)["description"] for name, path in paths.items()}


def shipped() -> dict[str, Path]:
    """The shipped scenarios by name."""
    return _in(_folder())


def studies() -> dict[str, Path]:
    """The shipped studies by name."""
    return _in(_folder() / "studies")


def chronic() -> dict[str, Path]:
    """The shipped chronic scenarios by name."""
    return _in(_folder() / "chronic")


def _in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _folder() -> Path:
    """Inside an installed package, and beside a checkout's."""
    package = Path(__file__).parents[1]
    return package / "_scenarios" if (package / "_scenarios").is_dir() else package.parent / "scenarios"


def is_study(document: dict[str, Any]) -> bool:
    return not document.keys().isdisjoint(("scenario", "vary", "arms"))


def is_chronic(document: dict[str, Any]) -> bool:
    return "implant" in document


def check_format(document: Any, newest: int) -> None:
    version = document.get("format") if isinstance(document, Mapping) else None
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"format: {version} is newer than this release reads ({newest}). Upgrade closedloop."
        )


def locate(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that a user means: an existing file, a shipped name or a result's folder, in that order."""
    name, path = os.fspath(name_or_path), Path(name_or_path).expanduser()
    known = shipped() | studies() | chronic()
    for candidate in (path, known.get(name.removesuffix(".toml")), path / "scenario.toml"):
        if candidate and candidate.is_file():
            return candidate
    raise InputError(f"{name}: no such scenario file, nor a shipped scenario. {suggest(name, known)}")


def read_scenario(name_or_path: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """A scenario's file and its keys, which are not yet checked."""
    path = locate(name_or_path)
    document = read_toml(path)
    if is_study(document):
        raise InputError(f"{name_or_path} is a study. Run it with: closedloop sweep {name_or_path}")
    if is_chronic(document):
        raise InputError(
            f"{name_or_path} is a chronic scenario. Run it with: closedloop chronic {name_or_path}"
        )
    return path, document


def read_chronic(name_or_path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys of a chronic scenario, which are not yet checked."""
    if not is_chronic(document := read_toml(locate(name_or_path))):
        raise InputError(
            f"{name_or_path} is not a chronic scenario: it has no section [implant]. Give a Percept report, "
            f"a folder that `closedloop chronic` wrote, or the shipped {', '.join(chronic())}."
        )
    return document


def read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over {MAX_FILE_BYTES:,} bytes, too large for a scenario. Is it a recording?"
        )
    text, encoding = read_text_and_encoding(path)
    if encoding == LEGACY:
        logging.getLogger("closedloop").warning(
            "%s is not UTF-8, and was read as %s. Letters of other scripts will be garbled.", path, LEGACY
        )
    try:
        values = tomllib.loads(_PASTED.sub(lambda found: found["kept"] or " " * bool(found["space"]), text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_hint(text)}") from None
    if not values:
        raise InputError(f"{path} holds no keys. Start from a shipped one: closedloop scenarios NAME.")
    return values


def _hint(text: str) -> str:
    if re.search(r"=\s*[“”‘’„]", text):
        return ' It has curly quotation marks: retype them as ".'
    if "```" in text:
        return " It has a pasted code fence: keep only the lines between the ``` marks."
    return " Write a path that has backslashes in 'single quotes'." if "\\" in text else ""
