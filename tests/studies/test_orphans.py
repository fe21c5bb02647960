"""A worker ends with its parent on Windows too. `test_resuming.py` kills a real sweep on POSIX."""

import subprocess
import sys

# As on Windows, the worker has a handle to its parent, and a `getppid` that never changes.
SCRIPT = """
import multiprocessing, os, time

def work(parent, ready):
    from closedloop.studies.workers.local import _start_worker
    os.getppid = lambda: parent
    _start_worker(parent)
    ready.send("watching")
    time.sleep(60)
    print("outlived its parent", flush=True)

if __name__ == "__main__":
    context = multiprocessing.get_context("spawn")
    heard, ready = context.Pipe(duplex=False)
    worker = context.Process(target=work, args=(os.getpid(), ready))
    worker.start()
    ready.close()
    news = heard.recv()
    worker.join(0.2)
    print(news, worker.is_alive(), flush=True)
    os._exit(0)
"""


def test_a_worker_ends_with_its_parent_where_getppid_keeps_its_value(tmp_path):
    (tmp_path / "parent.py").write_text(SCRIPT)
    # The output ends only when the worker, which shares it, has gone too.
    done = subprocess.run([sys.executable, tmp_path / "parent.py"], capture_output=True, text=True)
    assert done.stdout == "watching True\n", done.stderr
    assert "outlived" not in done.stderr
