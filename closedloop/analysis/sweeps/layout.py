"""How the conditions of a sweep fall into curves, and what to call them."""

import json
from dataclasses import dataclass
from typing import Any

from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.analysis.sweeps.stored import ARM, CONTROL, OWN

_POLICY_KEYS = (ARM, "policy", "policy.kind")
_DOSE_WORDS = (
    "amplitude_ma",
    "pulse_width_us",
    "burst_pulses",
    "rate_hz",
    "threshold",
    "percentile",
    "target",
)


@dataclass(frozen=True)
class Curve:
    """Conditions that differ in `key` alone, in rising order of it."""

    name: str
    key: str
    levels: list[float]
    conditions: list[int]
    control: str | None = None


class CurveLayout:
    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._cells = outcome, outcome.manifest.conditions
        self.levels = {key: self._distinct(key) for key in outcome.keys}
        self.varied = [key for key, levels in self.levels.items() if len(levels) > 1]
        numeric = [key for key in self.varied if all(map(_is_number, self.levels[key]))]
        self.numeric = sorted(numeric, key=lambda key: -len(self.levels[key]))
        # The numeric keys that every condition has, the one with most values first.
        self.axes = [key for key in self.numeric if all(key in cells for cells in self._cells)]

    def curves(self) -> list[Curve]:
        """Along the first axis. Empty if there is none."""
        return [self._curve(key, group) for key in self.axes[:1] for group in self._outcome.groups([key])]

    def dose_curves(self) -> list[Curve]:
        """A curve for each policy along the key that sets its dose. Empty unless each has such a key."""
        if not self.compares_policies:
            return []
        curves, placed = [], set[int]()
        for key in (key for key in self.numeric if _sets_the_dose(key)):
            for group in self._outcome.groups([key]):
                if len(group) > 1 and placed.isdisjoint(group):
                    curves.append(self._curve(key, group))
                    placed.update(group)
        return (
            sorted(curves, key=lambda curve: min(curve.conditions)) if len(placed) == len(self._cells) else []
        )

    def name(self, index: int, keys: list[str]) -> str:
        """A condition's values for the given keys, in words."""
        cells = self._cells[index]
        named = (
            self.words(key, cells[key])
            for key in keys
            if key in cells and (key, cells[key]) != (CONTROL, OWN)
        )
        return ", ".join(named) or ("the policy" if CONTROL in keys else "")

    def control(self, index: int) -> str | None:
        kind: str = self._cells[index].get(CONTROL, OWN)
        return None if kind == OWN else kind

    @property
    def compares_policies(self) -> bool:
        return any(key in self.varied for key in _POLICY_KEYS)

    def words(self, key: str, value: Any) -> str:
        if isinstance(value, dict):
            kinds = [level.get("kind") for level in self.levels[key] if isinstance(level, dict)]
            if "kind" in value and kinds.count(value["kind"]) == 1:
                return str(value["kind"])
            return (
                ", ".join(
                    self.words(inner, item) if inner == "kind" else f"{inner} {_text(item)}"
                    for inner, item in value.items()
                )
                or "default"
            )
        if key == CONTROL:
            return f"{value} control"
        short = key.rpartition(".")[2]
        if isinstance(value, str) and short in (ARM, "kind", "device"):
            return value
        is_ambiguous = sum(other.rpartition(".")[2] == short for other in self.levels) > 1
        return f"{key if is_ambiguous else short} = {_text(value)}"

    def _curve(self, key: str, group: list[int]) -> Curve:
        group = sorted(group, key=lambda index: self._cells[index][key])
        name = self.name(group[0], [other for other in self.varied if other != key])
        return Curve(name, key, [self._cells[index][key] for index in group], group, self.control(group[0]))

    def _distinct(self, key: str) -> list[Any]:
        return list({json.dumps(cells[key]): cells[key] for cells in self._cells if key in cells}.values())


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _sets_the_dose(key: str) -> bool:
    return key.startswith(("policy.", "stimulator.")) and key.endswith(_DOSE_WORDS)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "default" if value is None else value if isinstance(value, str) else json.dumps(value)
