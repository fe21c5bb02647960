"""Finding the table in a text file: its delimiter, decimal mark, header and first and last rows."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from closedloop.core.errors import InputError
from closedloop.recordings.formats.cells import MISSING, is_number, is_value, proves_decimal
from closedloop.recordings.formats.naming import is_time_name
from closedloop.recordings.stream import printable

SPACES = " "
COMMENT = ("#", "%", "//")
_SAMPLE_LINES = 300
_LEAST_TO_JUDGE = 20  # values below a lone 0
_NO_TABLE = "holds text but no table of numbers. Is it the right file?"
_UNIT = re.compile(
    r"(?i)[(\[]?([uµμmn]?(s|sec|v)|seconds|m?g|[\w°]+/\(?s.{0,2}|(?:milli|micro)?volts?|no_units|a\.?u\.?|-|)[)\]]?"
)
_PERSONAL = re.compile(r"(?i)patient|subject|participant|\bname\b|birth|\bdob\b|serial|\bs/?n\b")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str | None  # None where no number settles it
    width: int
    names: list[str] | None
    header: str | None  # the line of names as written
    first: int  # the index of the first line of values
    stop: int  # and of the line after the last
    notes: tuple[str, ...] = ()
    end: int | None = None  # of the table's part of the file, if another part follows


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = re.split(" +", line) if delimiter == SPACES else line.split(delimiter)
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT) and not line.lstrip().startswith(MISSING[-5:])


def find_layout(lines: list[str]) -> Layout:
    sample = _sample(lines)
    delimiter = _delimiter(sample)
    if delimiter == "," and _is_one_column_with_decimal_commas(lines, sample):
        delimiter = ";"
    rows = [row for row in (split(line, delimiter) for line in sample) if any(map(is_value, row))]
    if not rows:
        raise InputError(_NO_TABLE)
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    valued = [i for i in range(width) if 2 * sum(is_value(row[i]) for row in rows) >= len(rows)]
    if delimiter == SPACES and 2 * len(valued) < width:  # prose with the odd number in it
        raise InputError(_NO_TABLE)

    def holds_values(index: int, least: int) -> bool:
        row = split(lines[index], delimiter)
        cells = [row[i] for i in valued if i < len(row)]
        values = sum(map(is_value, cells))
        filled = values + sum(cell in MISSING for cell in cells)
        present = values or any(len(cell) > 1 and cell[-1] != "-" and cell in MISSING for cell in cells)
        return len(row) >= least and not is_comment(lines[index]) and bool(present) and filled == len(cells)

    first = next((i for i in range(len(lines)) if holds_values(i, max(valued, default=0) + 1)), None)
    if first is None:
        raise InputError(_NO_TABLE)
    stop = next(i for i in reversed(range(len(lines))) if holds_values(i, 1)) + 1
    while first and _is_faulty_row(lines, first - 1, delimiter, width, valued):
        first -= 1
    first = _skip_preamble(lines, first, stop, delimiter, width, valued)
    if width == 1 and _is_headed_by_zero(lines, first, stop, delimiter):
        note = f"Took the 0 on line {first + 1} for the column's name, as pandas writes it, not for a sample."
        return Layout(delimiter, _decimal(rows), width, None, None, first + 1, stop, (note,))
    names, header = _header(lines[:first], delimiter, width, valued)
    return Layout(delimiter, _decimal(rows), max(width, len(names or ())), names, header, first, stop)


def known_layout(lines: list[str], first: int, end: int, delimiter: str, names: list[str]) -> Layout:
    """Describe rows that are known to lie from `first` up to `end`, under these names."""
    filled = (
        i for i in reversed(range(first, end)) if re.search(r"\d", lines[i]) and not is_comment(lines[i])
    )
    stop = next(filled, -1) + 1
    if not stop:
        raise InputError(f"has no samples below the header that ends on line {first}. Is it cut short?")
    rows = [split(line, delimiter) for line in _sample(lines[first:stop])]
    decimal = _decimal([row for row in rows if len(row) == len(rows[0])])
    return Layout(delimiter, decimal, len(names), list(map(printable, names)), None, first, stop, end=end)


def _sample(lines: list[str]) -> list[str]:
    """Return lines from all through the file, so that no preamble outvotes the table."""
    step = 1 + 2 * (len(lines) // (2 * _SAMPLE_LINES))  # odd, as every other line may be blank
    sample = [line for line in lines[::step] if re.search(r"\d", line) and not is_comment(line)]
    return sample or [line for line in lines if re.search(r"\d", line) and not is_comment(line)][:1000]


def _delimiter(sample: list[str]) -> str:
    for delimiter in "\t;|":
        if 2 * sum(len(split(line, delimiter)) > 1 for line in sample) > len(sample):
            return delimiter

    def numbers(delimiter: str) -> float:
        cells = [cell for line in sample for cell in split(line, delimiter) if cell not in MISSING]
        values = (is_value(cell) and not cell.endswith(",") and cell.count(",") < 2 for cell in cells)
        return sum(values) / max(1, len(cells))

    spaced = 2 * sum(len(split(line, SPACES)) > 1 for line in sample) > len(sample)
    if 2 * sum("," in line for line in sample) <= len(sample):
        return SPACES if spaced else ","
    return SPACES if spaced and numbers(SPACES) > numbers(",") else ","


def _decimal(rows: list[list[str]]) -> str | None:
    marks = [mark for mark in ".," if any(proves_decimal(mark, cell) for row in rows for cell in row)]
    if marks or len(rows) < 20:
        return marks[0] if len(marks) == 1 else None
    # Decimals that always have three digits are never whole: 998 beside 1.002 groups thousands.
    for column in zip(*rows, strict=True):
        numbers = [cell for cell in column if is_number(cell)]
        if any("." in cell for cell in numbers) and any(re.fullmatch(r"-?[1-9]\d\d", n) for n in numbers):
            return ","
    return None


def _is_one_column_with_decimal_commas(lines: list[str], sample: list[str]) -> bool:
    """Tell whether lines such as 12,5 are one number or two, and refuse where nothing tells."""
    pair = re.compile(r"\s*([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?\s*")
    rows = [line for line in sample if all(is_number(cell) for cell in split(line, ","))]
    matches = [match for match in map(pair.fullmatch, rows) if match]
    pairs = [(match[1], match[2]) for match in matches if match[2]]
    if len(matches) < len(rows) or not pairs:
        return False
    if any(whole == "-0" or re.match(r"0\d", part) for whole, part in pairs):
        return True
    first = next(i for i, line in enumerate(lines) if pair.fullmatch(line))
    if above := [line for line in lines[:first] if line.strip() and not is_comment(line)]:
        return len(split(above[-1], ",")) == 1
    wholes = [int(whole.replace("−", "-")) for whole, _ in pairs]
    if wholes == sorted(set(wholes)):
        return False
    raise InputError(
        f"line {first + 1} is {printable(lines[first])}, which is two whole numbers or one with a decimal "
        "comma. Settle it with a first line that names the columns, such as `a,b` or `signal`."
    )


def _is_faulty_row(lines: list[str], index: int, delimiter: str, width: int, valued: list[int]) -> bool:
    """Tell whether a line just above the values is more of them, misspelled, rather than their names."""
    row = split(lines[index], delimiter)
    if len(row) != width or is_comment(lines[index]):
        return False
    cells = [row[i] for i in valued]
    faulty = [cell for cell in cells if cell not in MISSING and not is_value(cell)]
    if not faulty or not all(re.search(r"(?<![\w.])\d", cell) and "=" not in cell for cell in faulty):
        return False
    if any(map(is_value, cells)) or not any(re.search(r"[^\W\d]", cell) for cell in faulty):
        return True
    named_above = index > 0 and bool(lines[index - 1].strip()) and not is_comment(lines[index - 1])
    return named_above and all(re.search(r"\d[.,]\d", cell) and ":" not in cell for cell in faulty)


def _skip_preamble(
    lines: list[str], first: int, stop: int, delimiter: str, width: int, valued: list[int]
) -> int:
    """Move past lines that only look like values: settings above the header, or numbered columns."""
    for index in range(first + 1, min(first + 50, first + (stop - first) // 2)):
        row = split(lines[index], delimiter)
        named = len(row) == width > 1 and all(row[i] not in MISSING and not is_value(row[i]) for i in valued)
        if named and not is_comment(lines[index]) and lines[index] not in lines[:first]:
            return next((i for i in range(index + 1, stop) if lines[i].strip()), first)
    row = split(lines[first], delimiter)
    labels = row[1:] if row[0] == "" else row
    counting = any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1))
    if counting and len(row) > 1 and not any(line.strip() for line in lines[:first]):
        below = split(lines[min(first + 1, stop - 1)], delimiter)
        # 0,1 is as likely to be a cosine at time 0, if the next time is a little later.
        timed = len(row) == 2 and row[0] and re.match(r"0[.,]0\d*[1-9]|\d+$|[\d.,]+[eE]-", below[0])
        return first + (not timed and any(re.search("[.,]", cell) for cell in below))
    return first


def _is_headed_by_zero(lines: list[str], first: int, stop: int, delimiter: str) -> bool:
    """Tell whether a single column begins with a 0 that is plainly its name.

    It is if it lies farther from the other values than they span. It also is if it alone lacks decimals,
    unless they lead smoothly back to it, as those of a sine do.
    """
    if lines[first].strip() not in ("0", '"0"'):
        return False
    if any(line.strip() and not is_comment(line) for line in lines[:first]):
        return False

    def below() -> Iterator[tuple[float, bool]]:
        for line in islice(lines, first + 1, stop):
            cell = split(line, delimiter)[0]
            try:
                value = float(cell.replace(",", "."))
            except ValueError:
                continue
            if math.isfinite(value):
                yield value, cell.lstrip("+-").isdigit()

    start = [value for value, _ in islice(below(), _LEAST_TO_JUDGE)]
    if len(start) < _LEAST_TO_JUDGE:
        return False
    bend = 2 * max(abs(a - 2 * b + c) for a, b, c in zip(start, start[1:], start[2:], strict=False))
    could_be_sample = abs(start[1] - 2 * start[0]) <= bend < abs(start[0])
    low = high = start[0]
    for value, is_whole in below():
        low, high, could_be_sample = min(low, value), max(high, value), could_be_sample or is_whole
        if could_be_sample and max(low, -high) <= high - low:
            return False
    return True


def _header(
    above: list[str], delimiter: str, width: int, valued: list[int]
) -> tuple[list[str] | None, str | None]:
    """Return the columns' names, with their units if the next line gives them, and their line."""
    lines = [line for line in above if re.search(r"\w", line) and not line.lower().startswith("sep=")]
    lines = [line for line in lines if not is_comment(line)][-2:][::-1] + lines[-1:]
    candidates = [(_names(line, delimiter, width, valued), line) for line in lines]
    names, line = candidates[0] if candidates else (None, None)
    if names and len(candidates) > 2 and candidates[1][0] and all(map(_UNIT.fullmatch, names)):
        bare = (unit.strip("()[]") if unit.startswith(("(", "[")) else unit for unit in names)
        units = [f" ({unit})" if unit.strip("-") else "" for unit in bare]
        return [name + unit for name, unit in zip(candidates[1][0], units, strict=False)], candidates[1][1]
    if names is None and candidates:
        names, line = candidates[-1]
    return (names, line) if names else (None, None)


def _names(line: str, delimiter: str, width: int, valued: list[int]) -> list[str] | None:
    """Return the names on a line, or None if it is a title or a setting."""
    text = line.lstrip().lstrip("#%/") if is_comment(line) else line
    names = split(text, delimiter)
    if len(names) == width - 1 > 1 and text.lstrip().startswith('"') and valued[-1:] == [width - 1]:
        names = ["", *names]  # R leaves the column of row numbers unnamed
    if delimiter == SPACES and len(names) != width:
        names = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text)
        names = names if len(names) == width else re.split(r"\s{2,}|\t", text.strip())
    while len(names) > width and not names[-1]:
        names.pop()
    filled = sum(map(bool, names))
    if len(names) == width - 1 > 1:
        names = [*names, ""]  # the rows end with a delimiter
    if (
        is_comment(line)
        and not any(map(is_time_name, names))
        and any(re.search(r"\w [^\W\d]", n) for n in names)
    ):
        return None  # a sentence that happens to have as many parts as there are columns
    prose = is_comment(line) or delimiter == SPACES or filled <= 2
    if names[0].endswith("=") or (prose and (_PERSONAL.search(text) or re.search("[:=]", names[0]))):
        return None
    if len(names) < width or (filled == 1 and names[0] and any(valued)):
        return None
    if len(names) > width and (prose or width == 1):
        return None
    return [printable(name) for name in names]
