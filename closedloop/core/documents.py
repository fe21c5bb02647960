"""What the stored documents share. Each is a `TypedDict`, so mypy holds its readers to its writer."""

import math
from typing import TypedDict

# A number that may have no meaning. It is then NaN or None while it is written, and None once it is stored.
Number = float | None


class Versioned(TypedDict):
    format: int
    versions: dict[str, str]  # by package


def or_nan(number: Number) -> float:
    """For arithmetic and comparisons, which NaN passes through."""
    return math.nan if number is None else number
