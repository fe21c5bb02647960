"""Warnings with codes. People read the sentence, which may be reworded. Programs read the code."""

from collections.abc import Iterable
from typing import NamedTuple, TypedDict


class Caution(NamedTuple):
    code: str  # lower-case words joined by hyphens, such as "no-rhythm"; once released it never changes
    text: str


class Warned(TypedDict):
    """The warnings of a stored document. Code k belongs to sentence k."""

    warnings: list[str]
    warning_codes: list[str]


def warned(cautions: Iterable[Caution]) -> Warned:
    found = list(cautions)
    return {"warnings": [each.text for each in found], "warning_codes": [each.code for each in found]}
