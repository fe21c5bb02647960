"""The choice of where runs are made."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

import joblib

from closedloop.core.errors import InputError
from closedloop.studies.workers import cluster, local
from closedloop.studies.workers.jobs import Backend

MAX_WORKERS = 1024


def choose(workers: int | None, scheduler: str | None, runs: int) -> AbstractContextManager[Backend]:
    """By default there is a process for each core, but no more than there are runs."""
    if workers is not None and (not isinstance(workers, int) or not 1 <= workers <= MAX_WORKERS):
        raise InputError(f"--workers {workers}: give 1 to {MAX_WORKERS:,}, or leave it out for all cores.")
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
        return cluster.connected(scheduler)
    workers = workers or joblib.cpu_count()
    if workers == 1:
        return nullcontext(local.in_this_process)
    # Two at least, since joblib would run one within this process, which a crash would then take down.
    return nullcontext(partial(local.in_processes, workers=max(2, min(workers, runs))))
