"""Values on their way into exported C."""

from typing import Any, NamedTuple

import numpy as np


class Wide(int):
    """A whole number of 64 bits."""


class Constant(NamedTuple):
    """`#define CL_<name> <value> /* <note> */`"""

    name: str
    value: Any  # a number, or nested lists and arrays of them; a complex number is a pair
    note: str = ""


def rounded_down(value: float) -> float:
    """To single precision, so that a value on its limit does not pass it."""
    single = np.float32(value)
    return float(single if float(single) <= value else np.nextafter(single, np.float32(0)))
