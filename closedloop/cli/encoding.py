"""Output in an encoding that lacks some of our characters, as Windows-1252 lacks the minus sign."""

import codecs
import io
import sys
import unicodedata

SPELL = "closedloop-spell"  # the name of the error handler, for `str.encode`

_SPELLINGS = {
    **dict.fromkeys("−–—─", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”″", '"'),
    **dict.fromkeys("µμ", "u"),
    "±": "+/-",
    "∓": "-/+",
    "×": "x",
    "·": "*",
    "°": " deg",
    "√": "sqrt ",
    "²": "^2",
    "Ω": "ohm",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "←": "<-",
    "…": "...",
}


def _spelling(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER") and name.count(" ") == 3:
        return name.split()[-1].lower()
    is_stray_byte = unicodedata.category(character) == "Cs"
    return "?" if is_stray_byte else character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL, _spell)


def spell_what_is_missing() -> None:
    """From now on, nothing that is printed can fail to be encoded."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL)


def print_toml(text: str) -> None:
    """A TOML file is UTF-8, whatever the platform's encoding for redirected output."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=SPELL)
    print(text, end="")
