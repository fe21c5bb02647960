"""A real Dask scheduler and its workers, on loopback."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LoopbackCluster:
    def __init__(self, folder, stack):
        from distributed import Client

        self._folder, self._stack = folder, stack
        self._start("scheduler", "--port", "0")
        self.client = stack.enter_context(
            Client(scheduler_file=str(folder / "address.json"), timeout=120, set_as_default=False)
        )
        self.address = self.client.scheduler.address

    def add_worker(self, first_on_path=None):
        """Its address and its process, which nothing restarts."""
        before = set(self.client.nthreads())
        options = "--nthreads", "1", "--no-nanny", "--local-directory", "."
        process = self._start("worker", *options, first_on_path=first_on_path)
        self.client.wait_for_workers(len(before) + 1, timeout=120)
        (address,) = set(self.client.nthreads()) - before
        return address, process

    def _start(self, *arguments, first_on_path=None):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "address.json"]
        path = os.pathsep.join(map(str, filter(None, [first_on_path, os.environ.get("PYTHONPATH")])))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=self._folder, env=os.environ | {"PYTHONPATH": path}, **quiet)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@contextmanager
def loopback_cluster(folder):
    with ExitStack() as stack:
        yield LoopbackCluster(folder, stack)
