"""Checks of a single number, worded alike for every flag and its argument in Python."""

import math

from closedloop.core.errors import InputError


def must_be(flag: str, wanted: str, value: object) -> InputError:
    shown = repr(float(value)).removesuffix(".0") if isinstance(value, float) else repr(value)
    return InputError(f"{flag} must be {wanted}, but is {shown:.60}.")


def check_count(flag: str, value: object, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise must_be(flag, f"a whole number from {least:,} to {most:,}", value)


def check_positive(flag: str, value: object) -> None:
    """None passes, as it means that the flag was not given."""
    if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
        raise must_be(flag, "a finite number above 0", value)
