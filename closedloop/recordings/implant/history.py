"""Which band and contacts each point of a Timeline was measured with.

A point does not say. The groups' settings are known at each visit, and the event log has the moments at which
the patient selected another group. Settings change only at a visit, so those that a visit began with have
held since the visit before.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.core.values import Floats, Integers
from closedloop.recordings.formats.json_fields import items, moment, text
from closedloop.recordings.implant.record import UNKNOWN_SENSING, Sensing, Side
from closedloop.recordings.implant.settings import active_group, group_name, sensing_in


@dataclass(frozen=True)
class GroupsUntil:
    """The groups as they were up to a moment."""

    at_s: float
    groups: list[dict[str, Any]]
    is_history: bool = False  # from GroupHistory, which does not say whether a visit began or ended with them


@dataclass(frozen=True, order=True)
class GroupSwitch:
    at_s: float
    old: str
    new: str


def past_groups(document: Any, visit_s: float) -> list[GroupsUntil]:
    history = ((moment(text(each, "SessionDate")), each) for each in items(document, "GroupHistory"))
    found = [GroupsUntil(at_s, items(each, "Groups"), True) for at_s, each in history if at_s is not None]
    began_with = items(document, "Groups", "Initial") or items(document, "Groups", "Final")
    return [each for each in (*found, GroupsUntil(visit_s, began_with)) if each.groups]


def switches(document: Any) -> list[GroupSwitch]:
    return [
        GroupSwitch(at_s, group_name(each, "OldGroupId") or "", new)
        for each in items(document, "DiagnosticData", "EventLogs")
        if (new := group_name(each, "NewGroupId")) and (at_s := moment(text(each, "DateTime"))) is not None
    ]


class SensingHistory:
    def __init__(self, states: Sequence[GroupsUntil], changes: Sequence[GroupSwitch], side: Side) -> None:
        self._states = sorted(states, key=lambda each: each.at_s)
        self._changes = sorted(set(changes))
        self._state_times = [each.at_s for each in self._states]
        self._change_times = [each.at_s for each in self._changes]
        self._side = side

    def label(self, at_s: Floats) -> tuple[list[Sensing], Integers]:
        """Return each sensing that occurs, and for each moment its index among them."""
        edges = np.sort(self._state_times + self._change_times)
        _, firsts, periods = np.unique(np.searchsorted(edges, at_s, "right"), True, True)
        found = [self._at(float(at_s[first])) for first in firsts]
        kinds = list(dict.fromkeys(found))
        return kinds, np.array([kinds.index(each) for each in found], np.int64)[periods]

    def is_in_doubt(self, first_s: float, last_s: float) -> bool:
        """Whether the Timeline spans a visit of GroupHistory that differs in sensing from the one before."""
        for before, state in zip(self._states, self._states[1:], strict=False):
            is_within = first_s < state.at_s < last_s
            if is_within and state.is_history and before.is_history and before.at_s <= first_s:
                old, new = (sensing_in(active_group(each.groups), self._side) for each in (before, state))
                if old and new and not old.may_be(new):
                    return True
        return False

    def _at(self, at_s: float) -> Sensing:
        if not self._states:
            return UNKNOWN_SENSING
        index = min(bisect_right(self._state_times, at_s), len(self._states) - 1)
        name = self._selected(at_s, index)
        if name is None:
            return sensing_in(active_group(self._states[index].groups), self._side) or UNKNOWN_SENSING
        # A group may have been deleted, or have had its sensing removed, before the next report was made.
        for state in (self._states[index], *reversed(self._states[:index]), *self._states[index + 1 :]):
            for group in state.groups:
                if group_name(group) == name and (sensing := sensing_in(group, self._side)):
                    return sensing
        return UNKNOWN_SENSING

    def _selected(self, at_s: float, state: int) -> str | None:
        """The group that the log has as active, if it has a change between the visits on either side."""
        after = bisect_right(self._change_times, at_s)
        since_s = self._state_times[state - 1] if state else -np.inf
        if after and self._change_times[after - 1] >= since_s:
            return self._changes[after - 1].new
        if after < len(self._changes) and self._change_times[after] <= self._state_times[state]:
            return self._changes[after].old or None
        return None
