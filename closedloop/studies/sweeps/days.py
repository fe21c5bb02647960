"""A sweep of a chronic scenario. Each run scores the programmed settings alone, and tunes nothing."""

from collections.abc import Container, Iterator

from closedloop.days.scenario import ChronicScenario
from closedloop.studies import provenance
from closedloop.studies.sweeps.schedule import Conditions
from closedloop.studies.sweeps.study import Choice
from closedloop.studies.workers.jobs import Job


class DaysSchedule(Conditions):
    def __init__(self, base: ChronicScenario, seeds: int) -> None:
        super().__init__(base.seed, seeds)
        self.base = base

    def add(self, condition: Choice) -> None:
        scenario = self.base.with_values(condition.changes)
        self.check_seed(scenario)
        self.note(condition, scenario.seed, provenance.digest_of_scenario(scenario))

    def jobs(self, done: Container[int] = ()) -> Iterator[Job]:
        for number in (number for number in range(len(self)) if number not in done):
            index, offset = divmod(number, self.seeds)
            scenario = self.base.with_values(
                self.conditions[index].changes | {"seed": self.first_seed + offset}
            )
            yield Job(number, scenario, None, None, provenance.versions())
