"""How a search resumes: each run is kept under a digest of all that it depends on.

A search that is started again asks for the same runs in the same order, and finds those that it had finished.
Runs of another search are simply never found, so none can be mixed in.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.errors import InputError
from closedloop.studies import folder as disk
from closedloop.studies import provenance
from closedloop.studies.resuming import CACHE, LOCK, check_for_search
from closedloop.studies.workers.jobs import Backend, Endings, Job


class Cache:
    """A back end that makes only the runs which it does not hold, and keeps only the given metrics."""

    def __init__(
        self, run: Backend, metrics: Collection[str], path: Path, store: Callable[[Any], None]
    ) -> None:
        self._run, self._metrics, self._store = run, sorted(metrics), store
        self._endings: dict[str, Ending] = {}
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, LookupError, TypeError):  # a line cut short is a run not yet made
                entry = json.loads(line)
                self._endings[entry["key"]] = disk.ENDING.validate_python(entry["ending"])
        self._inherited = set(self._endings)

    def was_inherited(self, job: Job) -> bool:
        """Whether an earlier attempt made this run."""
        return bool(self._inherited) and self._key(job) in self._inherited

    def __call__(self, jobs: Iterable[Job]) -> Endings:
        wanted: dict[str, list[Job]] = {}
        for job in jobs:
            if (key := self._key(job)) in self._endings:
                yield replace(self._endings[key], number=job.number)
            else:
                wanted.setdefault(key, []).append(job)
        if not wanted:
            return
        keys = {same[0].number: key for key, same in wanted.items()}
        with closing(self._run(same[0] for same in wanted.values())) as endings:
            for whole in endings:
                key, metrics = keys[whole.number], {name: whole.metrics.get(name) for name in self._metrics}
                ending = replace(whole, metrics=metrics, replicates=None)
                if ending.error is None:  # the cause of a failure may have been the machine
                    kept = Ending(**{each.name: getattr(ending, each.name) for each in fields(Ending)})
                    self._endings[key] = kept
                    self._store({"key": key, "ending": asdict(kept)})
                yield from (replace(ending, number=job.number) for job in wanted[key])

    def _key(self, job: Job) -> str:
        recording = job.recording and provenance.digest_of_recording(job.recording)
        scenario = provenance.digest_of_scenario(job.scenario)
        parts = [scenario, recording, job.software, job.oracle_hz, self._metrics]
        return provenance.digest([*parts, "with control"] if job.with_control else parts)


@contextmanager
def cached(run: Backend, metrics: Collection[str], folder: Path) -> Iterator[Cache]:
    """Hold the folder against other processes, and keep the runs there. A mistake leaves no new folder."""
    check_for_search(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    is_held = False
    try:
        with disk.locked(folder, "search"), disk.appending(folder / CACHE) as store:
            is_held = True
            yield Cache(run, metrics, folder / CACHE, store)
    except InputError:
        if made and is_held:
            discard(folder)
            with suppress(OSError):
                for path in made:
                    path.rmdir()
        raise


def discard(folder: Path) -> None:
    for name in (CACHE, LOCK):
        (folder / name).unlink(missing_ok=True)
