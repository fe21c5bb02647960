"""How the steps of an evaluation get their runs.

A step is a generator: it yields the scenarios that it needs next, and is sent their scores. So each step
reads from top to bottom, while `together` lets many of them fill the workers at once.
"""

import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from closedloop.analysis.sweeps.measures import DECIBELS, ENERGY, ERROR, PERCENT, POWER
from closedloop.analysis.sweeps.stored import Ending
from closedloop.analysis.verdict import BURST_POINTS_PER_DB
from closedloop.core.errors import InputError
from closedloop.core.pulse_log import PulseLog
from closedloop.core.recent import Recent
from closedloop.core.values import Floats
from closedloop.policies.controls import ControlSettings
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan
from closedloop.studies import provenance
from closedloop.studies.evaluation.arguments import BURSTS, Goal
from closedloop.studies.workers.cache import Cache
from closedloop.studies.workers.jobs import CONTROL_DB, Donation, Job

T = TypeVar("T")
Key = tuple[str, int]  # the digest of a scenario, and a seed

_MOST_DONATED_PULSES = 2_000_000  # which take 80 MB

TIME_ON, DELAY, HORIZON = "stimulation.time_on_percent", "latency.total_ms", "estimation.horizon_ms"
PULSES_GIVEN, RATE, CHARGE = "stimulation.pulses", "stimulation.rate_hz", "stimulation.charge_uc"
IN_BURSTS, IN_LONG_BURSTS = "bursts.run.time_percent", "bursts.run.long_time_percent"
SHAM_IN_BURSTS, SHAM_IN_LONG_BURSTS = "bursts.sham.time_percent", "bursts.sham.long_time_percent"
METRICS = (
    *(
        DECIBELS,
        PERCENT,
        POWER,
        TIME_ON,
        ERROR,
        DELAY,
        HORIZON,
        PULSES_GIVEN,
        RATE,
        CHARGE,
        ENERGY,
        CONTROL_DB,
    ),
    *(IN_BURSTS, IN_LONG_BURSTS, SHAM_IN_BURSTS, SHAM_IN_LONG_BURSTS),
)


class RunFailed(ChildProcessError):
    """A run failed whose settings had worked before, so the cause may be the machine."""


@dataclass(frozen=True)
class Ask:
    scenario: Scenario
    seeds: range
    oracle_hz: float | None = None
    with_control: bool = False
    donates: bool = False  # whether controls may later play its pulses
    donor: Scenario | None = None  # for a control: the scenario of such an ask


@dataclass(frozen=True)
class Scores:
    """How an ask ended on each of its seeds."""

    endings: list[Ending]

    def __getitem__(self, metric: str) -> Floats:
        return np.array([each.metrics.get(metric) for each in self.endings], float)

    def mean(self, metric: str) -> float:
        return float(self[metric].mean())

    @property
    def burst_fall_percent(self) -> Floats:
        """Of the sham's time in bursts, in which a long burst counts twice. It is 0 for a sham with none."""
        run, sham = self[IN_BURSTS] + self[IN_LONG_BURSTS], self[SHAM_IN_BURSTS] + self[SHAM_IN_LONG_BURSTS]
        left: Floats = np.divide(run, sham, out=np.ones(len(sham)), where=sham > 0)
        return 100 * (1 - left)

    def benefit(self, goal: Goal) -> Floats:
        """What the policies are tuned for and judged by."""
        return self.burst_fall_percent / BURST_POINTS_PER_DB if goal.objective == BURSTS else self[DECIBELS]

    @property
    def error(self) -> str | None:
        reason = next((each.error for each in self.endings if each.error), None)
        return reason or (None if np.isfinite(self[DECIBELS]).all() else "a run gave no suppression")


Step = Generator[list[Ask], list[Scores], T]


def scores_of(*asks: Ask) -> Step[list[Scores]]:
    """For runs that must not fail."""
    found = yield list(asks)
    if error := next((each.error for each in found if each.error), None):
        raise RunFailed(f"A run failed: {error.rstrip('.')}")
    return found


def together(steps: Iterable[Step[T]]) -> Step[list[T]]:
    """Run steps side by side, and return what each returns."""
    running = dict(enumerate(steps))
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(running)
    while True:
        asked = {}
        for place, reply in replies.items():
            try:
                asked[place] = running[place].send(reply)
            except StopIteration as stop:
                results[place] = stop.value
        if not asked:
            return [results[place] for place in running]
        found = iter((yield [ask for asks in asked.values() for ask in asks]))
        replies = {place: [next(found) for _ in asks] for place, asks in asked.items()}


def by_name(steps: Mapping[Any, Step[T]]) -> Step[dict[Any, T]]:
    return dict(zip(steps, (yield from together(steps.values())), strict=True))


def work_of(plan: Plan) -> float:
    """Roughly a run's seconds on one core. Only its ratios matter: they weigh runs in the progress."""
    return 0.03 + 1e-6 * plan.steps + 0.007 * (plan.duration_s - plan.baseline_s)


class Runner:
    """Makes the runs. `progress` is told the share done of the work that no earlier attempt did."""

    def __init__(self, cache: Cache, planned: float, progress: Callable[[float], None]) -> None:
        self._cache, self._progress = cache, progress
        self._planned, self._done = planned, 0.0
        self._study = uuid.uuid4().hex
        self._seen: set[tuple[str, int, float | None]] = set()
        # These only save time: a control whose donor is not kept makes the same pulses for itself.
        self._donors = Recent[PulseLog](_MOST_DONATED_PULSES, len)

    def finish(self, step: Step[T]) -> T:
        found: Any = None
        while True:
            try:
                asks = step.send(found)
            except StopIteration as stop:
                result: T = stop.value
                return result
            found = self._score(asks)

    def _score(self, asks: list[Ask]) -> list[Scores]:
        endings: list[Any] = []
        jobs, works, keys = [], {}, {}
        for ask in asks:
            try:
                for job, work, key in self._jobs(ask, len(endings)):
                    jobs.append(job)
                    works[job.number], keys[job.number] = work, key
                endings += [None] * len(ask.seeds)
            except InputError as error:
                endings += [Ending(0, error=str(error))] * len(ask.seeds)
        with closing(self._cache(sorted(jobs, key=lambda job: str(job.sham)))) as ended:
            for ending in ended:
                if isinstance(ending, Donation):
                    self._donors.keep(keys[ending.number], ending.pulses)
                    ending = replace(ending, pulses=PulseLog())
                endings[ending.number] = ending
                self._done += works[ending.number]
                # The plan is an estimate, so the last tenth is stretched and never quite ends.
                share = self._done / max(self._planned, 1e-9)
                self._progress(share if share < 0.9 else 1 - 0.01 / (share - 0.8))
        remaining = iter(endings)
        return [Scores([next(remaining) for _ in ask.seeds]) for ask in asks]

    def _jobs(self, ask: Ask, first: int) -> Iterator[tuple[Job, float, Key]]:
        plan = Plan.of(ask.scenario.with_values({"seed": ask.seeds[-1]}))
        source, digest = provenance.digest_of_source(plan), provenance.digest_of_scenario(ask.scenario)
        software = provenance.versions() | provenance.own_code(ask.scenario)
        for number, seed in enumerate(ask.seeds, first):
            seeded = ask.scenario.model_copy(update={"seed": seed})
            job = Job(
                number,
                seeded,
                None,
                f"{source}-{seed}",
                software,
                ask.oracle_hz,
                ask.with_control,
                self._study,
                ask.donates,
                self._donated(ask, seed),
                scores_estimator=False,
            )
            work = 0 if (digest, seed, ask.oracle_hz) in self._seen else work_of(plan)
            self._seen.add((digest, seed, ask.oracle_hz))
            if self._cache.was_inherited(job):
                self._planned, work = self._planned - work, 0
            yield job, work, (digest, seed)

    def _donated(self, ask: Ask, seed: int) -> PulseLog | None:
        if ask.donor is None or not isinstance(control := ask.scenario.policy, ControlSettings):
            return None
        return self._donors.get((provenance.digest_of_scenario(ask.donor), control.donor_seed(seed)))
