"""What a sweep is to run, from a study file, from arguments or from both."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from closedloop.analysis.sweeps.stored import ARM, CONTROL, OWN
from closedloop.core.errors import InputError
from closedloop.core.settings import Settings, plain
from closedloop.days.scenario import ChronicScenario
from closedloop.policies.controls import CONTROLS
from closedloop.scenario import catalogue
from closedloop.scenario.model import Scenario
from closedloop.scenario.paths import anchored
from closedloop.scenario.plugins import names_a_class
from closedloop.studies.sweeps.arguments import (
    check_metric,
    check_seeds,
    check_size,
    levels_of,
    read_start,
    varied,
)

FORMAT = 1


Values = dict[str, Any]  # by dotted key


class ArmFile(Settings):
    name: str = Field(min_length=1)
    """What the tables and figures call the arm."""
    set: Values = Field(default_factory=dict)
    """Keys that this arm changes."""
    vary: Values = Field(default_factory=dict)
    """Keys that this arm alone varies."""


class StudyFile(Settings):
    format: int = Field(FORMAT, ge=1)
    """The version of the file format."""
    description: str = ""
    """The title of the report."""
    scenario: str = Field(min_length=1)
    """A shipped name, or a path from this file's folder."""
    seeds: int = Field(5, ge=1)
    """How many seeds each condition gets, counting up from the scenario's."""
    metric: str | None = None
    """What the main figure shows."""
    set: Values = Field(default_factory=dict)
    """Keys changed in every condition."""
    vary: Values = Field(default_factory=dict)
    """A list of values for each key. Every combination is a condition."""
    arms: list[ArmFile] = Field(default_factory=list)
    """Named alternatives, each crossed with `vary`."""
    controls: bool | Values = False
    """Whether each condition is also run as its yoked and its matched-random control. A table of lists, by
    varied key or by `arm`, chooses the conditions that are."""


@dataclass(frozen=True)
class Choice:
    """`cells` is how the table shows a choice, and `changes` is what it does to the scenario."""

    cells: Values = field(default_factory=dict)
    changes: Values = field(default_factory=dict)
    homes: dict[str, str] = field(default_factory=dict)  # for each class named, the folder it was named in
    control: str | None = None  # the kind of control that takes the place of the condition's policy

    @classmethod
    def of(cls, cells: Values, changes: Mapping[str, Any], folder: Path) -> "Choice":
        """Relative paths among the changes start at `folder`."""
        kinds = [kind for kind in _dotted(changes).values() if names_a_class(kind)]
        changes = anchored(changes, folder, lambda table: {"path": None, "folder": None})
        return cls(cells, changes, dict.fromkeys(kinds, str(folder)))

    def __or__(self, other: "Choice") -> "Choice":
        tables = self.cells | other.cells, self.changes | other.changes, self.homes | other.homes
        return Choice(*tables, other.control or self.control)


@dataclass(frozen=True)
class ConditionGrid:
    """Every combination of one choice from each axis, on top of a fixed one."""

    fixed: Choice
    axes: dict[str, list[Choice]]

    @classmethod
    def of(cls, values: Mapping[str, Any], vary: Mapping[str, Any], folder: Path) -> "ConditionGrid":
        axes = {
            key: [Choice.of({key: level}, {key: level}, folder) for level in levels]
            for key, levels in varied(vary, values).items()
        }
        return cls(Choice.of({}, values, folder), axes)

    def __or__(self, other: "ConditionGrid") -> "ConditionGrid":
        """`other` wins, whether it sets a key that this grid varies or the reverse."""
        axes = {key: axis for key, axis in self.axes.items() if key not in other.fixed.changes}
        return ConditionGrid(self.fixed | other.fixed, axes | other.axes)

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[Choice]:
        for choices in itertools.product(*self.axes.values()):
            combined = self.fixed
            for choice in choices:
                combined |= choice
            yield combined


@dataclass(frozen=True)
class Study:
    """A grid for each arm, or a single one."""

    base: Scenario | ChronicScenario
    grids: list[ConditionGrid]
    description: str
    seeds: int = StudyFile.model_fields["seeds"].default
    metric: str | None = None
    controls: dict[str, list[Any]] | None = None  # the values of the conditions that get them

    @classmethod
    def of(
        cls,
        start: Scenario | ChronicScenario | str | os.PathLike[str],
        vary: Mapping[str, Iterable[Any]] | None = None,
        values: Mapping[str, Any] | None = None,
        seeds: int | None = None,
        metric: str | None = None,
        controls: bool = False,
    ) -> "Study":
        """Start from a scenario or a study file, and lay the arguments over it."""
        study = _starting_from(start)
        if vary is not None and not (isinstance(vary, Mapping) and all(isinstance(key, str) for key in vary)):
            raise InputError('vary takes a list for each key, as in {"link.latency_ms": [0, 10, 20]}.')
        given = ConditionGrid.of(values or {}, vary or {}, Path.cwd())
        study = replace(
            study,
            grids=[grid | given for grid in study.grids],
            seeds=study.seeds if seeds is None else plain(seeds),
            metric=metric or study.metric,
            controls={} if controls else study.controls,
        )
        check_seeds(study.seeds)
        check_metric(study.metric)
        check_size(sum(grid.size for grid in study.grids), study.seeds)
        return study

    def conditions(self) -> list[Choice]:
        own = [condition for grid in self.grids for condition in grid]
        if self.controls is None:
            return own
        found = []
        for condition in own:
            found.append(condition | Choice({CONTROL: OWN}))
            if self._gets_controls(condition):
                found += [condition | Choice({CONTROL: kind}, control=kind) for kind in CONTROLS]
        if len(found) == len(own):
            raise InputError(
                "controls: no condition gets one. Choose values that occur, and a policy that stimulates."
            )
        check_size(len(found), self.seeds)
        return found

    def _gets_controls(self, condition: Choice) -> bool:
        """A control needs none, and nor does a policy that gives no pulses."""
        if isinstance(self.base, ChronicScenario):
            raise InputError(
                "controls: a chronic scenario has none. Each run is compared with continuous DBS."
            )
        policy = condition.changes.get("policy")
        kind = policy.get("kind") if isinstance(policy, Mapping) else self.base.policy.kind
        is_chosen = all(condition.cells.get(key) in values for key, values in (self.controls or {}).items())
        return is_chosen and condition.changes.get("policy.kind", kind) not in ("none", *CONTROLS)


def _starting_from(start: Scenario | ChronicScenario | str | os.PathLike[str]) -> Study:
    if not isinstance(start, Scenario | ChronicScenario):
        if not isinstance(start, str | os.PathLike):
            raise InputError(f"A sweep starts from a Scenario, a name or a path, not {start!r:.60}.")
        path = catalogue.locate(start)
        if catalogue.is_study(document := read_start(path)):
            return _from_file(document, path.absolute().parent)
        start = _load(path)
    return Study(start, [ConditionGrid(Choice(), {})], description="")


def _load(path: Path) -> Scenario | ChronicScenario:
    is_chronic = catalogue.is_chronic(catalogue.read_toml(catalogue.locate(path)))
    return ChronicScenario.load(path) if is_chronic else Scenario.load(path)


def _from_file(document: Values, folder: Path) -> Study:
    catalogue.check_format(document, FORMAT)
    file = StudyFile.from_dict(document)
    names = [arm.name for arm in file.arms]
    if len(set(names)) < len(names):
        raise InputError(f"arms: two are named {max(names, key=names.count)!r}. Give each its own name.")
    common = ConditionGrid.of(_dotted(file.set), _dotted(file.vary), folder)
    grids = [
        ConditionGrid(Choice({ARM: arm.name}), {})
        | common
        | ConditionGrid.of(_dotted(arm.set), _dotted(arm.vary), folder)
        for arm in file.arms
    ]
    beside = folder / Path(file.scenario).expanduser()
    shipped = catalogue.shipped() | catalogue.chronic()
    base = _load(beside if beside.is_file() else shipped.get(file.scenario, beside))
    chosen = {} if isinstance(file.controls, bool) else _dotted(file.controls)
    controls = None if file.controls is False else {key: levels_of(key, each) for key, each in chosen.items()}
    return Study(base, grids or [common], file.description, file.seeds, file.metric, controls)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Values:
    """TOML reads `link.loss = 0` as a table within a table, which must not replace the whole link."""
    values: Values = {}
    for key, value in table.items():
        values |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return values
