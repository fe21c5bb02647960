"""Warnings with codes. People read the sentence, which may be reworded. Programs read the code."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple, TypedDict

RECORDING = "recording"  # whatever looks wrong in a recording or in its table of pulses
POOR_FIT = "poor-fit"
UNCODED = "uncoded"  # stored without a code

# Each of these stands for many findings, which only their sentences tell apart.
_GENERAL = RECORDING, POOR_FIT, UNCODED
_Kind = tuple[str, str]  # a code, and the letters of the sentence if the code is general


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


def cautions_of(document: Warned) -> list[Caution]:
    return paired(document["warnings"], document.get("warning_codes", ()))


def replace_warnings(document: Warned, cautions: Iterable[Caution]) -> None:
    document.update(warned(cautions))


def paired(texts: Sequence[str], codes: Sequence[str]) -> list[Caution]:
    """`codes` is empty where the sentences were stored without any."""
    return [Caution(*each) for each in zip(codes or [UNCODED] * len(texts), texts, strict=True)]


def of_recording(texts: Iterable[str]) -> list[Caution]:
    return [Caution(RECORDING, text) for text in texts]


def tally(runs: Sequence[Sequence[Caution]], said: Sequence[Caution] = ()) -> list[tuple[Caution, int]]:
    """An example of each kind of warning that is not among those `said`, and how many runs gave that kind."""
    # A resumed study may hold one warning both with its code and without.
    codes = {_letters(each): each.code for each in chain(said, *runs) if each.code != UNCODED}
    known = {_kind(each) for each in said}
    counts: Counter[_Kind] = Counter()
    examples: dict[_Kind, Caution] = {}
    for run in runs:
        coded = (
            each._replace(code=codes.get(_letters(each), UNCODED)) if each.code == UNCODED else each
            for each in run
        )
        kinds = {_kind(each): each for each in coded}
        counts.update(kinds.keys())
        for kind, example in kinds.items():
            examples.setdefault(kind, example)
    return [(example, counts[kind]) for kind, example in examples.items() if kind not in known]


def _kind(caution: Caution) -> _Kind:
    return caution.code, _letters(caution) if caution.code in _GENERAL else ""


def _letters(caution: Caution) -> str:
    """What stays the same when several runs give one warning, each with its own numbers."""
    return "".join(filter(str.isalpha, caution.text))
