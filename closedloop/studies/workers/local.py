"""Runs on this machine's cores, through joblib."""

import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path

import joblib
from filelock import FileLock

from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.recent import Recent
from closedloop.engine.tape import Tape
from closedloop.studies.workers.jobs import DIED, Endings, Job
from closedloop.studies.workers.performing import perform, sham_of

_MOST_KEPT_STEPS = 2_000_000  # of all the shams that a process keeps, which is about 30 MB
_kept = Recent[Tape](_MOST_KEPT_STEPS, lambda tape: len(tape.signal))


def _kept_sham(job: Job, make: Callable[[], Tape]) -> Tape:
    """A search comes back to the same few seeds in every round."""
    return make() if job.study is None else _kept.made_once((job.study, job.sham), make)


def in_this_process(jobs: Iterable[Job]) -> Endings:
    latest: dict[str | None, Tape] = {}

    def sham() -> Tape:
        if job.sham not in latest:
            latest.clear()
            latest[job.sham] = _kept_sham(job, lambda: sham_of(job))
        return latest[job.sham]

    for job in jobs:
        yield perform(job, sham)


def in_processes(jobs: Iterable[Job], workers: int) -> Endings:
    """A dead worker takes the pool with it, so the runs then under way are tried again one at a time."""
    with tempfile.TemporaryDirectory(prefix="closedloop-", ignore_cleanup_errors=True) as folder:
        pool, waiting = _Pool(workers, Path(folder)), iter(jobs)
        while True:
            with suppress(BrokenProcessPool):
                yield from pool.run(waiting)
                if not pool.unfinished():
                    return
            for suspect in pool.unfinished():
                try:
                    yield from pool.run([suspect])
                except BrokenProcessPool:
                    yield Ending(suspect.number, error=DIED)
                    pool.forget(suspect.number)


class _Pool:
    """Workers share each sham through a file in `folder`, which goes when its last run has ended."""

    def __init__(self, workers: int, folder: Path) -> None:
        self._workers, self._folder = workers, folder
        self._under_way: dict[int, Job] = {}
        self._users: Counter[str | None] = Counter()
        self._latest_sham: str | None = None
        self._lock = threading.Lock()  # joblib takes jobs from a thread of its own

    def run(self, jobs: Iterable[Job]) -> Endings:
        parallel = joblib.Parallel(
            self._workers,
            backend="loky",
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        calls = (joblib.delayed(_perform)(job, self._folder, self._take(job)) for job in jobs)
        endings = parallel(calls)
        try:
            for ending in endings:
                self.forget(ending.number)
                yield ending
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib objects to being stopped early
                endings.close()

    def unfinished(self) -> list[Job]:
        with self._lock:
            return list(self._under_way.values())

    def forget(self, number: int) -> None:
        with self._lock:
            self._users[self._under_way.pop(number).sham] -= 1
            for sham in [
                each for each, users in self._users.items() if not users and each != self._latest_sham
            ]:
                del self._users[sham]
                for path in self._folder.glob(f"{sham}.*"):
                    path.unlink()

    def _take(self, job: Job) -> bool:
        """Note that the job is under way, and say whether it is the first of those that share its sham."""
        with self._lock:
            if job.number in self._under_way:
                return False
            is_first = job.sham not in self._users
            self._under_way[job.number], self._latest_sham = job, job.sham
            self._users[job.sham] += 1
            return is_first


def _perform(job: Job, folder: Path, is_first: bool) -> Ending:
    def sham() -> Tape:
        return _kept_sham(job, lambda: _shared_sham(job, folder))

    # The first job makes the sham before its own loop, so the others find it ready after theirs.
    if is_first and job.sham:
        with suppress(Exception, SystemExit):  # the run will meet the same fault, and report it
            sham()
    return perform(job, sham)


def _shared_sham(job: Job, folder: Path) -> Tape:
    path, draft = folder / f"{job.sham}.pickle", folder / f"{job.sham}.partial"
    with FileLock(folder / f"{job.sham}.lock"):
        if not path.exists():
            draft.write_bytes(pickle.dumps(sham_of(job)))
            draft.replace(path)
    tape: Tape = pickle.loads(path.read_bytes())
    return tape


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    # On Windows an orphan's `getppid` keeps its value, but there joblib hands each worker a handle to its
    # parent. Elsewhere it hands over none.
    process = multiprocessing.parent_process()
    if process is not None and process.sentinel is not None:
        process.join()
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
