"""What the parts of the reproduction share."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from closedloop.core.values import Floats
from closedloop.report import style

CLOSE_DEG = 15  # what is taken for "close" where the paper shows curves and gives no number
COLOURS = {
    "locking": style.GREEN,
    "nonresonant": style.VERMILION,
    "resonant": style.BLUE,
    "Hilbert": style.GREY,
}


class Claim(NamedTuple):
    claim: str
    paper: str
    here: str
    holds: bool


Part = tuple[Figure | None, list[Claim]]


def claims_table(claims: list[Claim]) -> str:
    rows = [f"| {c.claim} | {c.paper} | {c.here} | {'yes' if c.holds else 'no'} |\n" for c in claims]
    return "".join(["| Claim | Paper | Here | Holds |\n|---|---|---|---|\n", *rows])


def degrees_between(a: Floats, b: Floats) -> Floats:
    return np.degrees(np.angle(np.exp(1j * (a - b))))


def mean_error(a: Floats, b: Floats, where: np.ndarray) -> float:
    return float(np.abs(degrees_between(a, b))[where].mean())


def listed(errors: dict[str, float]) -> str:
    return ", ".join(f"{name} {error:.1f}°" for name, error in errors.items())
