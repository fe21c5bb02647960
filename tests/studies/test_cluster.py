"""Sweeps on a real Dask scheduler and workers, on loopback."""

import sys

import pandas as pd
import pytest
from dask_support import loopback_cluster
from studies_support import LEAST_EFFORT, evaluate_only, own_module, quick, replay

import closedloop
from closedloop import InputError

pytest.importorskip("distributed")

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler, and its two workers, which nothing restarts."""
    with loopback_cluster(tmp_path_factory.mktemp("cluster")) as started:
        workers = [started.add_worker(), started.add_worker()]
        yield started.address, [process for _, process in workers]


def test_an_evaluation_on_dask_is_that_of_one_worker(cluster, monkeypatch):
    evaluate_only(monkeypatch, "amplitude-triggered", "phase-locked")
    effort = {"max_power_uw": 1, **LEAST_EFFORT}
    start = quick({"duration_s": 2})
    there = closedloop.evaluate(start, **effort | {"workers": None, "scheduler": cluster[0]})
    assert there.metrics == closedloop.evaluate(start, **effort).metrics


def test_dask_gives_the_table_of_one_worker_and_makes_each_sham_once(cluster, tmp_path):
    counted = {
        "kind": f"{own_module(tmp_path)}:Counted",
        "folder": str(tmp_path),
        "log": str(tmp_path / "log"),
    }
    vary = {"source": [quick().source.model_dump(), counted], "link.jitter_ms": [0, 1, 2]}
    table = closedloop.sweep(quick(), vary, seeds=2, scheduler=cluster[0])
    assert (tmp_path / "log").read_text().count("sham") == 2
    pd.testing.assert_frame_equal(
        table, closedloop.sweep(quick(), vary, seeds=2, workers=1), check_exact=True
    )


def test_workers_replay_a_recording_that_they_cannot_read(cluster, tmp_path):
    start, vary = replay(tmp_path), {"link.jitter_ms": [0, 1, 2]}
    expected = closedloop.sweep(start, vary, seeds=2, workers=1)

    def remove(done):  # first called before any run is sent
        (tmp_path / "lfp.npy").unlink(missing_ok=True)

    table = closedloop.sweep(start, vary, seeds=2, scheduler=cluster[0], progress=remove)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_worker_killed_halfway_loses_nothing(cluster, tmp_path):
    (tmp_path / "fuse").touch()
    policy = {"kind": f"{own_module(tmp_path)}:Moody", "folder": tmp_path, "fuse": tmp_path / "fuse"}
    start = quick({"policy": policy | {"mood": "dies", "only_at": 0.5}})
    vary = {"policy.level": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}
    table = closedloop.sweep(start, vary, seeds=2, scheduler=cluster[0])
    assert sum(worker.poll() is not None for worker in cluster[1]) == 1
    pd.testing.assert_frame_equal(table, closedloop.sweep(start, vary, seeds=2, workers=1), check_exact=True)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\.\[cluster\]"):
        closedloop.sweep(quick(), scheduler="tcp://127.0.0.1:0")
