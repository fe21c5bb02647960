"""Runs on a Dask cluster, whose workers need not share this machine's disk."""

import pickle
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.errors import InputError, missing_extra
from closedloop.core.values import Recording
from closedloop.engine.tape import Tape
from closedloop.studies.workers.jobs import Backend, Endings, Job, failure, perform, sham_of

_CONNECT_S = 10
_FIRST_WORKER_S = 120
_JOBS_PER_THREAD = 3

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
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: no worker came in {_FIRST_WORKER_S} s. Start one with: "
                f"dask worker {address} --nthreads 1"
            ) from None
        yield partial(_run, client)


def _run(client: Any, jobs: Iterable[Job]) -> Endings:
    """Only a few jobs per worker are out at a time, so neither this process nor the scheduler fills up."""
    from distributed import as_completed

    submitted, running = _submit(client, jobs), as_completed(loop=client.loop)
    numbers: dict[str, int] = {}
    while True:
        room = _JOBS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(numbers)
        for future, number in islice(submitted, max(0, room)):
            numbers[future.key] = number
            running.add(future)
        if not numbers:
            return
        future = next(running)
        number = numbers.pop(future.key)
        try:
            ending = future.result()
        except Exception as error:
            if future.status != "error":
                raise ConnectionError(f"The Dask scheduler was lost, or cancelled a run ({error})") from None
            ending = failure(number, error)
        yield ending


def _submit(client: Any, jobs: Iterable[Job]) -> Iterator[tuple[Any, int]]:
    """A recording and a sham are tasks of their own: sent or made once, and made again if a worker dies."""
    previous, recording, sham = None, None, None
    for job in jobs:
        if job.recording is None:
            recording = None
        elif previous is None or job.recording is not previous.recording:
            # Scattering would spare the scheduler this copy, but scattered data dies with its worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                recording = client.submit(pickle.loads, pickle.dumps(job.recording), pure=False)
        light = pickle.dumps(replace(job, recording=None))  # as bytes, which Dask does not look into
        if previous is None or job.sham != previous.sham:
            sham = job.sham and client.submit(_sham, light, pure=False)
        previous = job
        yield client.submit(_perform, light, recording, sham, pure=False), job.number


def _sham(job: bytes) -> Tape | None:
    """None if it fails: the fault may be this job's alone, so each run then tries for itself."""
    with _ONE_AT_A_TIME:
        try:
            return sham_of(pickle.loads(job))
        except (Exception, SystemExit):
            return None


def _perform(light: bytes, recording: Recording | None, sham: Tape | None) -> Ending:
    job = replace(pickle.loads(light), recording=recording)
    with _ONE_AT_A_TIME:
        return perform(job, lambda: sham or sham_of(job))
