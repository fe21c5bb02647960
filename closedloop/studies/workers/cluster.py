"""Runs on a Dask cluster, whose workers need not share this machine's disk."""

import logging
import pickle
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.errors import InputError, missing_extra
from closedloop.core.values import Recording
from closedloop.engine.tape import Tape
from closedloop.studies.workers import roster
from closedloop.studies.workers.jobs import DIED, Backend, Endings, Job, failure
from closedloop.studies.workers.performing import perform, sham_of, unfitness

_CONNECT_S = 10
_LOOK_EVERY_S = 0.5  # for workers that have come or gone
_JOBS_PER_THREAD = 3
_MOST_LOSSES = 3  # of all the workers that a run was offered to

# Brian2 and the import of a user's class keep state for the whole process, which threads would share.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Backend]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "Dask", "cluster") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        _await_first_worker(client, address)
        workers = roster.Roster(client)
        workers.check_first()
        yield partial(_run, client, workers)


def _await_first_worker(client: Any, address: str) -> None:
    if client.nthreads():
        return
    patience_s = roster.PATIENCE_S
    logging.getLogger("closedloop").warning(
        "The cluster has no worker yet. Waiting %g s for one.", patience_s
    )
    try:
        client.wait_for_workers(1, timeout=patience_s)
    except TimeoutError:
        raise InputError(
            f"--scheduler {address}: no worker came in {patience_s:g} s. Start one with: "
            f"dask worker {address} --nthreads 1"
        ) from None


class _Attempt(NamedTuple):
    job: Job
    losses: int = 0
    workers: frozenset[str] = frozenset()  # to which it is offered

    @property
    def is_suspect(self) -> bool:
        """It may be what kills the workers, so its last attempt is made alone."""
        return self.losses == _MOST_LOSSES - 1


class _Unfit(NamedTuple):
    """A worker's answer to a run that it may not make."""

    address: str
    reason: str


def _run(client: Any, workers: roster.Roster, jobs: Iterable[Job]) -> Endings:
    """Only a few jobs per worker are out at a time, so neither this process nor the scheduler fills up."""
    fresh, offers = map(_Attempt, jobs), _Offers(client)
    waiting: deque[_Attempt] = deque()

    def is_waiting() -> bool:
        if not waiting and (attempt := next(fresh, None)):
            waiting.append(attempt)
        return bool(waiting)

    while is_waiting() or offers.out:
        threads = workers.threads()
        for lost in offers.withdraw_stranded(frozenset(threads)):
            if lost.is_suspect:
                yield Ending(lost.job.number, error=DIED)
            else:
                waiting.append(lost._replace(losses=lost.losses + 1))
        while is_waiting() and offers.has_room(waiting[0], sum(threads.values())):
            offers.make(waiting.popleft(), frozenset(threads))
        for attempt, answer in offers.answers():
            if isinstance(answer, _Unfit):
                workers.leave_out(*answer)
                waiting.append(attempt)
            else:
                yield answer


class _Offers:
    """The runs that are out. Each may go only to the workers that were fit when it was offered."""

    def __init__(self, client: Any) -> None:
        self.out: dict[Any, _Attempt] = {}  # by future
        self._client = client
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._previous: _Attempt | None = None
        self._recording = self._sham = None

    def has_room(self, attempt: _Attempt, threads: int) -> bool:
        if self.out and (attempt.is_suspect or next(iter(self.out.values())).is_suspect):
            return False
        return len(self.out) < _JOBS_PER_THREAD * threads

    def make(self, attempt: _Attempt, workers: frozenset[str]) -> None:
        """A recording and a sham are tasks of their own: sent or made once, and again if workers change."""
        job, submit = attempt.job, partial(self._client.submit, workers=sorted(workers), pure=False)
        previous = self._previous.job if self._previous and self._previous.workers == workers else None
        if job.recording is None:
            self._recording = None
        elif previous is None or job.recording is not previous.recording:
            # Scattering would spare the scheduler this copy, but scattered data dies with its worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._recording = submit(pickle.loads, pickle.dumps(job.recording))
        light = pickle.dumps(replace(job, recording=None))  # as bytes, which Dask does not look into
        if previous is None or job.sham != previous.sham:
            self._sham = submit(_sham, light) if job.sham else None
        future = submit(_perform, light, self._recording, self._sham)
        self.out[future] = self._previous = attempt._replace(workers=workers)
        future.add_done_callback(self._ended.put)

    def withdraw_stranded(self, fit: frozenset[str]) -> list[_Attempt]:
        """Those that Dask would hold for ever, since none of their workers is left."""
        stranded = [each for each, attempt in self.out.items() if not (attempt.workers & fit or each.done())]
        if stranded:
            self._client.cancel(stranded)
        return [self.out.pop(each) for each in stranded]

    def answers(self) -> Iterator[tuple[_Attempt, Ending | _Unfit]]:
        """The next answer, if one comes soon."""
        try:
            future = self._ended.get(timeout=_LOOK_EVERY_S)
        except Empty:
            return
        if future not in self.out:
            return
        try:
            answer = future.result(timeout=roster.FETCH_S if future.done() else _LOOK_EVERY_S)
        except Exception as error:
            if future.status == "error":
                answer = failure(self.out[future].job.number, error)
            elif isinstance(error, TimeoutError):  # it died with its worker, and is to be made again
                future.add_done_callback(self._ended.put)
                return
            else:
                raise ConnectionError(f"The Dask scheduler was lost, or cancelled a run ({error})") from None
        yield self.out.pop(future), answer


def _sham(job: bytes) -> Tape | None:
    """None if it fails: the fault may be this job's alone, so each run then tries for itself."""
    with _ONE_AT_A_TIME:
        try:
            return sham_of(pickle.loads(job))
        except (Exception, SystemExit):
            return None


def _perform(light: bytes, recording: Recording | None, sham: Tape | None) -> Ending | _Unfit:
    from distributed import get_worker

    job = replace(pickle.loads(light), recording=recording)
    with _ONE_AT_A_TIME:
        if reason := unfitness(job):
            return _Unfit(get_worker().address, reason)
        return perform(job, lambda: sham or sham_of(job))
