"""A sweep from start to end: check it, make the runs that its folder lacks, and write the tables.

Every condition is checked before the first run. Conditions share a sham if their source, step rate, clock
drift, duration and seed are the same.
"""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from closedloop.analysis.sweeps.findings import findings, findings_table
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.analysis.sweeps.stored import Manifest
from closedloop.core.progress import watched
from closedloop.days.scenario import ChronicScenario
from closedloop.scenario.model import Scenario
from closedloop.studies import folder as disk
from closedloop.studies import provenance
from closedloop.studies.sweeps.days import DaysSchedule
from closedloop.studies.sweeps.schedule import Conditions, Schedule
from closedloop.studies.sweeps.study import Study
from closedloop.studies.tables import write_csv
from closedloop.studies.workers import backends


def sweep(
    scenario: Scenario | ChronicScenario | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    seeds: int | None = None,
    controls: bool = False,
    metric: str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run every combination of the values in `vary` on the same seeds, and return a row for each run.

    `scenario` is as in `run` or `chronic`, or a study. `seeds` is their number, by default 5.
    `values` changes keys in every run, as `Scenario.with_values` does.
    With `controls`, each condition also runs as its yoked and its matched-random control.
    With `out`, runs are stored as they end, the same call resumes, and tables and a report are written.
    `closedloop.load(out)` then has the means and the figures, of which the first shows `metric`.
    `workers` is the number of processes, by default one a core; `scheduler` is a Dask address to use
    instead. `progress` is as in `run`. A run that fails has its reason under `error`.
    """
    study = Study.of(scenario, vary, values, seeds, metric, controls)
    with (
        tempfile.TemporaryDirectory(prefix="closedloop-") as scratch,
        watched("Sweeping", progress) as advance,
    ):
        folder = Path(scratch if out is None else out).expanduser()
        outcome = conduct(study, folder, workers, scheduler, advance, publish=out is not None)
    if outcome.failed:
        warnings.warn(outcome.cautions()[0].text, RuntimeWarning, stacklevel=2)
    return outcome.results_table()


def conduct(
    study: Study,
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
    publish: bool = True,
) -> Outcome:
    """Runs that failed before are tried again, since the cause may have been the machine."""
    base, seeds = study.base, study.seeds
    schedule: Conditions = (
        DaysSchedule(base, seeds) if isinstance(base, ChronicScenario) else Schedule(base, seeds)
    )
    schedule.with_all(study.conditions())
    report, total = progress or (lambda done: None), len(schedule)
    with backends.choose(workers, scheduler, total) as run, disk.claimed(folder, _manifest(study, schedule)):
        done = disk.made(folder, total)
        report(len(done) / total)
        if len(done) < total:
            with disk.appending(folder / disk.ENDINGS) as store, closing(run(schedule.jobs(done))) as endings:
                for count, ending in enumerate(endings, len(done) + 1):
                    store(asdict(ending))
                    report(count / total)
        outcome = disk.load(folder)
        if publish:
            _publish(outcome, folder)
    return outcome


def _manifest(study: Study, schedule: Conditions) -> Manifest:
    return Manifest(
        description=study.description,
        metric=study.metric,
        first_seed=schedule.first_seed,
        seeds=schedule.seeds,
        scenario=study.base.model_dump(mode="json", exclude_none=True),
        conditions=[condition.cells for condition in schedule.conditions],
        changes=[condition.changes for condition in schedule.conditions],
        digests=schedule.digests,
        versions=provenance.versions(),
        recordings=schedule.recordings,
        own_code=schedule.own_code,
    )


def _publish(outcome: Outcome, folder: Path) -> None:
    from closedloop.report import sweep_page  # Matplotlib is slow to import

    write_csv(outcome.results_table(), folder / "results.csv")
    write_csv(outcome.summary_table(), folder / "summary.csv")
    write_csv(outcome.differences_table(), folder / "differences.csv")
    if found := findings(outcome):
        table = findings_table(found)
        write_csv(
            table.assign(responses=outcome.origins) if outcome.origins else table, folder / "findings.csv"
        )
    sweep_page.write(outcome, folder)
