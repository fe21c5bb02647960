"""The rules of each vendor's exports to text or MATLAB, one file each.

A vendor's `from_lines` or `from_variables` returns None for what is not its own.
"""

from typing import Any

from closedloop.recordings.formats.vendors import (
    actigraph,
    alphaomega,
    biopac,
    delsys,
    empatica,
    labchart,
    openbci,
    opensignals,
    spike2,
    vicon,
    xsens,
)
from closedloop.recordings.stream import Contents

_OF_TEXT = actigraph, biopac, delsys, empatica, labchart, openbci, opensignals, vicon, xsens
_OF_MATLAB = alphaomega, biopac, labchart, spike2


def from_lines(lines: list[str]) -> Contents | None:
    return next(filter(None, (vendor.from_lines(lines) for vendor in _OF_TEXT)), None)


def from_variables(variables: dict[str, Any]) -> Contents | None:
    return next(filter(None, (vendor.from_variables(variables) for vendor in _OF_MATLAB)), None)
