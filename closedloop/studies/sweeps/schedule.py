"""Conditions checked before the first run, and turned into jobs."""

import json
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from closedloop import recordings
from closedloop.core.errors import InputError
from closedloop.core.values import Recording
from closedloop.days.scenario import ChronicScenario
from closedloop.engine.assembly import build_controller
from closedloop.engine.tape import Tape
from closedloop.policies.controls import CONTROLS, ControlSettings
from closedloop.scenario.model import Scenario, with_class_folders
from closedloop.scenario.plan import Plan
from closedloop.sources.replay import ReplaySettings
from closedloop.studies import provenance
from closedloop.studies.sweeps.study import Choice
from closedloop.studies.workers.jobs import Job


class Conditions(ABC):
    """Run number `c × seeds + s` is condition c on the seed s places after the scenario's own.

    Only a digest of each condition is kept, so memory does not grow.
    """

    def __init__(self, first_seed: int, seeds: int) -> None:
        self.seeds, self.first_seed = seeds, first_seed
        self.conditions: list[Choice] = []
        self.digests: list[str] = []
        self.recordings: dict[str, str] = {}  # digests by selection
        self.own_code: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self.conditions) * self.seeds

    @abstractmethod
    def add(self, condition: Choice) -> None:
        """Take in a condition, or raise an InputError if it cannot run."""

    @abstractmethod
    def jobs(self, done: Container[int] = ()) -> Iterator[Job]: ...

    def with_all(self, conditions: Sequence[Choice]) -> Self:
        for condition in conditions:
            try:
                self.add(condition)
            except InputError as error:
                cells = ", ".join(f"{key}={json.dumps(value)}" for key, value in condition.cells.items())
                raise InputError(f"With {cells}: {error}" if cells else str(error)) from None
        return self

    def check_seed(self, scenario: Scenario | ChronicScenario) -> None:
        if self.conditions and scenario.seed != self.first_seed:
            raise InputError("seed: conditions are paired by seed, so set it for all arms or for none.")
        scenario.with_values({"seed": scenario.seed + self.seeds - 1})

    def note(self, condition: Choice, first_seed: int, digest: str) -> None:
        self.first_seed = first_seed
        self.conditions.append(condition)
        self.digests.append(digest)


class Schedule(Conditions):
    """The runs of the engine. Only the latest recording is kept."""

    def __init__(self, base: Scenario, seeds: int) -> None:
        super().__init__(base.seed, seeds)
        self.base = base
        self._by_source: dict[str, list[int]] = defaultdict(list)
        self._responds: dict[str, bool] = {}
        self._read = lru_cache(maxsize=1)(self._read_anew)

    @classmethod
    def of(cls, base: Scenario, conditions: Sequence[Choice], seeds: int) -> "Schedule":
        return cls(base, seeds).with_all(conditions)

    def add(self, condition: Choice) -> None:
        self.check_seed(scenario := scenario_of(self.base, condition))
        plan = Plan.of(scenario, self._recording(scenario))
        source = provenance.digest_of_source(plan)
        self._try_building(plan, source)
        self._by_source[source].append(len(self.conditions))
        self.note(condition, scenario.seed, provenance.digest_of_scenario(scenario))

    def jobs(self, done: Container[int] = ()) -> Iterator[Job]:
        """The runs that are not done, those of one source and seed together."""
        for source, indices in self._by_source.items():
            for offset in range(self.seeds):
                sham = f"{source}-{offset}" if self._responds.get(source, True) else None
                for index in indices:
                    if (number := index * self.seeds + offset) not in done:
                        seeded = self.conditions[index] | Choice(changes={"seed": self.first_seed + offset})
                        scenario = scenario_of(self.base, seeded)
                        software = provenance.versions() | provenance.own_code(scenario)
                        yield Job(number, scenario, self._recording(scenario), sham, software)

    def _try_building(self, plan: Plan, source: str) -> None:
        """Some mistakes show only when a part is built. A crash in a user's class is left to its run."""
        self.own_code |= _imported(plan.scenario)
        try:
            if source not in self._responds:
                with Tape(plan) as tape:
                    self._responds[source] = tape.responds
            build_controller(plan.donor or plan, plan.build_amplifier())
        except InputError:
            raise
        except Exception:
            return

    def _recording(self, scenario: Scenario) -> Recording | None:
        if not isinstance(source := scenario.source, ReplaySettings):
            return None
        return self._read(ReplaySettings(path=source.path, **source.selection()))

    def _read_anew(self, source: ReplaySettings) -> Recording:
        recording = recordings.read(Path(source.path).expanduser().absolute(), **source.selection())
        chosen = [f"{key}={value}" for key, value in source.selection().items() if value is not None]
        name, digest = ", ".join([source.path, *chosen]), provenance.digest_of_recording(recording)
        if self.recordings.setdefault(name, digest) != digest:
            raise InputError(f"{source.path} changed during the sweep. Restore it, or start in a new folder.")
        return recording


def scenario_of(base: Scenario, condition: Choice) -> Scenario:
    """Each class gets a folder, since a worker's current one may differ from this process's."""
    scenario = _changed(base, condition.changes)
    if condition.control:
        # Blind pulses hit no phase, so a null would say nothing.
        scenario = scenario.with_values({"policy.kind": condition.control, "analysis.noise_null": False})
    return with_class_folders(scenario, condition.homes)


def _changed(base: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """As `with_values`, except that a control hands the policy's other keys to its donor."""
    if (control := CONTROLS.get(str(changes.get("policy.kind")))) is None or isinstance(
        base.policy, ControlSettings
    ):
        return base.with_values(changes)
    own = {
        key: value
        for key, value in changes.items()
        if key.startswith("policy.") and key.split(".")[1] in control.model_fields
    }
    return base.with_values({key: changes[key] for key in changes if key not in own}).with_values(own)


def _imported(scenario: Scenario) -> dict[str, str]:
    try:
        return provenance.own_code(scenario)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"a class's module fails to import ({type(error).__name__}: {error}). Fix it."
        ) from error
