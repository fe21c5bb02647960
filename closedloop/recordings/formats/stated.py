"""The sampling rate and the unit that the lines above a table state."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_BETWEEN = r"[ _]?(?:in )?[(\[]?(?P<before>{0})?[)\]]?[\s\"':=,;|]+(?:(?P<amid>{0})[\s\"',;|]+)?"
_START = r"^[\W_]*"
_RATE = re.compile(
    rf"(?:(?<![a-z])(?:sampl(?:e|ing)|update|output|scan|acquisition|recording|measurement)"
    r"[ _]?(?:rate|freq(?:uency)?)"
    rf"|abtastrate|{_START}(?:fs|sfreq|srate|rate|(?:data|frame)[ _]?rate))"
    rf"{_BETWEEN.format('k?hz')}{_NUMBER}[\s\"',;]*(?P<after>k?hz|k(?=s))?",
    re.IGNORECASE,
)
_TIME = "[uµμm]?s(?:ec(?:onds?)?)?\\b"
_INTERVAL = re.compile(
    rf"(?:(?<![a-z])sampl(?:e|ing)[ _]?(?:interval|period)|{_START}(?:dt|interval))"
    rf"{_BETWEEN.format(_TIME)}{_NUMBER}[\s\"',;]*(?P<after>{_TIME})?",
    re.IGNORECASE,
)
_MORE = re.compile(r"(?i)(?:[ \"',;]+\d[\d.]*(?: ?k?hz)?)+[ \"',;]*")
_UNIT = re.compile(r"(?i)\W*(?:(?:signal|data) )?units?\W+((?:[uµμmn]|micro|milli)?v(?:olts?)?|m?g)\W*")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PREFIXES = {"k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_MOST_LINES, _MOST_CHARACTERS = 500, 5000


@dataclass(frozen=True)
class Rate:
    """A stated rate, with its place for messages, or a sentence on why there is none."""

    hz: float | None = None
    source: str = ""
    doubt: str = ""


def stated_rate(lines: list[str]) -> Rate:
    found: dict[float, str] = {}
    for where, line in _numbered(lines):
        for match in (*_RATE.finditer(line), *_INTERVAL.finditer(line)):
            unit = (match["before"] or match["amid"] or match["after"] or "").lower()
            for text in _figures(match) if unit or match.re is _RATE else ():
                if match.re is _RATE and _is_ambiguous(text, unit):
                    return Rate(doubt=f"The rate on {where} is {text}, which is ambiguous.")
                if value := number(text) * _PREFIXES.get(unit[:1], 1.0):
                    found.setdefault(float(f"{value if match.re is _RATE else 1 / value:.12g}"), where)
    if found and max(found) > 1.001 * min(found):
        each = " and ".join(f"{hz:g} Hz on {where}" for hz, where in list(found.items())[:4])
        return Rate(doubt=f"The header states rates that disagree: {each}.")
    return Rate(*next(iter(found.items()))) if found else Rate()


def stated_unit(lines: list[str]) -> str:
    units = {match[1] for _, line in _numbered(lines) if (match := _UNIT.fullmatch(line))}
    return units.pop() if len(units) == 1 else ""


def _numbered(lines: list[str]) -> Iterator[tuple[str, str]]:
    for index, line in enumerate(lines[:_MOST_LINES]):
        yield f"line {index + 1}", " ".join(line[:_MOST_CHARACTERS].split())


def _figures(match: re.Match[str]) -> list[str]:
    """Return the number that was found and, on a line that has one for each column, the others."""
    line, text = match.string, match["number"]
    is_cell = line[: match.start("number")].rstrip(" ").endswith(",")
    rest = line[match.end("number") :].lower().removeprefix(" ").removeprefix("hz")
    others = re.findall(r"\d[\d.]*", rest) if _MORE.fullmatch(f" {rest}") else []
    return [*(text.split(",") if is_cell else [text]), *others]


def number(text: str) -> float:
    """Return a number whose last mark, a point or a comma, is the decimal one, or else 0."""
    try:
        return float(re.sub(r"[.,](?=.*[.,])", "", text).replace(",", "."))
    except ValueError:
        return 0.0


def _is_ambiguous(text: str, unit: str) -> bool:
    """1,000 Hz may be one or a thousand. No rate has the six digits that 250.000 would."""
    return bool(_GROUPED.fullmatch(text)) and not unit.startswith("k") and number(text) < 50
