"""The check of where runs are asked to be made.

This file imports nothing slow, so that a command can make the same checks before it loads the rest.
"""

from closedloop.core.arguments import check_count
from closedloop.core.errors import InputError

MAX_WORKERS = 1024


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is None:
        return
    check_count("--workers", workers, 1, MAX_WORKERS)
    if scheduler is not None:
        raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
