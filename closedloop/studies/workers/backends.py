"""The choice of where runs are made."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

import joblib

from closedloop.studies.workers import cluster, local
from closedloop.studies.workers.arguments import check_workers
from closedloop.studies.workers.jobs import Backend


def choose(workers: int | None, scheduler: str | None, runs: int) -> AbstractContextManager[Backend]:
    """By default there is a process for each core, but no more than there are runs."""
    check_workers(workers, scheduler)
    if scheduler is not None:
        return cluster.connected(scheduler)
    workers = workers or joblib.cpu_count()
    if workers == 1:
        return nullcontext(local.in_this_process)
    # Two at least, since joblib would run one within this process, which a crash would then take down.
    return nullcontext(partial(local.in_processes, workers=max(2, min(workers, runs))))
