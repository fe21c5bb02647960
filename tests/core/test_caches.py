"""A read-only install with no home. Permissions do not bind root, so files stand in the way of folders."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import scenario

import closedloop
from closedloop.core import caches

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="blocks the folders of POSIX")

VARIABLES = ["NUMBA_CACHE_DIR", "MPLCONFIGDIR", "CYTHON_CACHE_DIR"]
OTHERS = ["XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MNE_DONTWRITE_HOME"]
KERNEL = "from closedloop.core.kernels import wrap; print(round(wrap(7.0), 3), bool(wrap.stats.cache_path))"


@pytest.fixture
def python(tmp_path):
    """Runs Python on such an install. It must succeed, and leave no temporary file."""
    package, temporary = tmp_path / "site/closedloop", tmp_path / "tmp"
    shutil.copytree(Path(closedloop.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for path in [*package.rglob("__init__.py")]:
        path.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    temporary.mkdir()
    environment = {name: value for name, value in os.environ.items() if name not in VARIABLES + OTHERS}
    environment |= {"HOME": tmp_path / "home", "PYTHONPATH": package.parent, "TMPDIR": temporary}

    def call(*arguments, **variables):
        options = {"cwd": tmp_path, "env": environment | variables, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, *arguments], **options)
        assert done.returncode == 0, done.stderr
        assert list(temporary.iterdir()) == []
        return done

    return call


@pytest.mark.slow
def test_a_sweep_and_its_report_run_with_one_note(python, tmp_path):
    (tmp_path / "tone.toml").write_text(scenario().to_toml())
    options = ["--vary", "link.latency_ms=1,2", "--seeds", "1", "--workers", "2", "--out", "out", "--json"]
    done = python("-m", "closedloop", "sweep", "tone.toml", *options)
    assert json.loads(done.stdout)
    (note,) = [line for line in done.stderr.splitlines() if "cache" in line.lower()]
    assert all(name in note for name in VARIABLES)
    assert (tmp_path / "out/report.html").is_file()


@pytest.mark.slow
def test_numba_imported_first_and_brian2_find_their_folders(python):
    code = f"""
import numba, os
{KERNEL}
from brian2.codegen.runtime.cython_rt.extension_manager import get_cython_cache_dir
os.makedirs(get_cython_cache_dir())
"""
    done = python("-c", code)
    assert (done.stdout, len(done.stderr.splitlines())) == ("0.717 True\n", 1)


def test_the_notes_advice_keeps_the_caches_and_ends_the_note(python, tmp_path):
    done = python("-c", f"{KERNEL}; import matplotlib.figure", **dict.fromkeys(VARIABLES, tmp_path / "kept"))
    assert "Note" not in done.stderr
    assert list((tmp_path / "kept").rglob("*.nbi"))


def test_kernels_run_with_no_temporary_folder_either(python):
    done = python("-c", f"import tempfile; tempfile.tempdir = 'home'; {KERNEL}")
    assert (done.stdout, len(done.stderr.splitlines())) == ("0.717 False\n", 1)


@pytest.fixture
def home(tmp_path, monkeypatch):
    environment = {name: value for name, value in os.environ.items() if name not in VARIABLES + OTHERS}
    monkeypatch.setattr(os, "environ", environment | {"HOME": str(tmp_path)})
    return tmp_path


def test_a_writable_home_is_left_alone(home, caplog):
    before = dict(os.environ)
    caches.provide()
    assert (os.environ, list(home.iterdir()), caplog.messages) == (before, [], [])


def test_mne_is_kept_from_settings_that_it_could_not_lock(home):
    (home / ".mne").touch()
    caches.provide()
    assert os.environ["MNE_DONTWRITE_HOME"] == "true"
