"""Workers that are odd, lack a plug-in or go away, on a real Dask cluster on loopback."""

import shutil
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from dask_support import loopback_cluster
from studies_support import own_module, quick

import closedloop
from closedloop.studies.workers import roster

pytest.importorskip("distributed")

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures")]

VARY = {"link.jitter_ms": [0, 1, 2, 3]}


@pytest.fixture
def cluster(tmp_path_factory):
    with loopback_cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def assert_is_that_of_one_process(table, start, vary=VARY):
    assert table.error.isna().all()
    pd.testing.assert_frame_equal(table, closedloop.sweep(start, vary, seeds=2, workers=1), check_exact=True)


def warning_about(address, caplog):
    (message,) = [each for each in caplog.messages if each.startswith(f"The worker {address} is left out")]
    return message


def test_workers_with_other_software_are_named_and_get_no_run(cluster, tmp_path, caplog):
    (metadata := tmp_path / "other_scipy/scipy-1.14.99.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: scipy\nVersion: 1.14.99\n")
    package = shutil.copytree(
        Path(closedloop.__file__).parent,
        tmp_path / "other_commit/closedloop",
        ignore=shutil.ignore_patterns("*.nb?"),
    )
    with (package / "policies/pi.py").open("a") as file:
        file.write("_SLOWEST_HZ = 2.0\n")
    (tmp_path / "no_package/closedloop").mkdir(parents=True)
    (tmp_path / "no_package/closedloop/__init__.py").touch()
    odd = {name: cluster.add_worker(tmp_path / name)[0] for name in ("other_commit", "no_package")}
    cluster.add_worker()

    def join_late(done):
        if done and "other_scipy" not in odd:
            odd["other_scipy"] = cluster.add_worker(tmp_path / "other_scipy")[0]
        elif done and not any(odd["other_scipy"] in each for each in caplog.messages):
            time.sleep(1)  # so that the sweep outlasts the newcomer's check

    vary = {"link.jitter_ms": list(range(10))}
    table = closedloop.sweep(quick(), vary, seeds=2, scheduler=cluster.address, progress=join_late)
    assert_is_that_of_one_process(table, quick(), vary)
    assert "scipy (1.14.99, not" in warning_about(odd["other_scipy"], caplog)
    assert "another version of closedloop-code" in warning_about(odd["other_commit"], caplog)
    assert "cannot load this closedloop" in warning_about(odd["no_package"], caplog)


def test_a_worker_without_the_plug_in_is_named_and_another_makes_its_runs(
    cluster, tmp_path, monkeypatch, caplog
):
    """The client and the second worker find the module on their paths. The first worker does not."""
    monkeypatch.syspath_prepend(tmp_path)
    (empty := tmp_path / "empty").mkdir()
    start = quick({"policy": {"kind": f"{own_module(tmp_path)}:Moody", "folder": empty}})
    lacking, _ = cluster.add_worker()
    with monkeypatch.context() as patch:
        patch.setattr(roster, "PATIENCE_S", 0.5)
        with pytest.raises(ConnectionError, match=f"{lacking} was left out. .* no module 'own_"):
            closedloop.sweep(start, VARY, seeds=2, scheduler=cluster.address)

    caplog.clear()
    cluster.add_worker(tmp_path)
    assert_is_that_of_one_process(closedloop.sweep(start, VARY, seeds=2, scheduler=cluster.address), start)
    assert "cannot load your class on its own machine" in warning_about(lacking, caplog)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_without_its_last_worker_a_sweep_says_so_ends_and_resumes(
    cluster, cli, tmp_path, monkeypatch, caplog
):
    (tmp_path / "fuse").touch()
    policy = {"kind": f"{own_module(tmp_path)}:Moody", "folder": tmp_path, "fuse": tmp_path / "fuse"}
    start = quick({"policy": policy | {"mood": "dies", "only_at": 0.8}})
    (tmp_path / "start.toml").write_text(start.to_toml(), encoding="utf-8")
    monkeypatch.setattr(roster, "PATIENCE_S", 1)
    cluster.add_worker()
    command = "sweep", "start.toml", "--vary=policy.level=0.2,0.4,0.6,0.8", "--seeds=2", "--out=out"
    done = cli(*command, "--scheduler", cluster.address)
    assert done.status == 1
    assert "no worker that can make runs. Waiting 1 s for one." in caplog.text
    assert "the same command resumes" in done.err
    runs = tmp_path / "out/runs.jsonl"
    assert 0 < len(runs.read_bytes().splitlines()) < 8

    assert cli(*command, "--workers=1").status == 0
    assert len(runs.read_bytes().splitlines()) == 8


def test_a_worker_that_replaces_the_last_takes_over_its_runs(cluster, monkeypatch):
    monkeypatch.setattr(roster, "FETCH_S", 2)  # an answer may die with the worker
    _, first = cluster.add_worker()

    def replace_it(done):
        if done and first.poll() is None:
            cluster.add_worker()
            first.kill()
            first.wait()

    table = closedloop.sweep(quick(), VARY, seeds=2, scheduler=cluster.address, progress=replace_it)
    assert_is_that_of_one_process(table, quick())
