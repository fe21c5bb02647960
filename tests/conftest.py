import gc
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from closedloop.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that no core is left with one at the end."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """Spare the garbage collector what is imported. Brian2 calls it for each run."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def blank_figures(monkeypatch):
    """For a test that reads no picture. A page's figures are made, but not laid out and turned into SVG."""
    monkeypatch.setattr("closedloop.report.page._source", lambda canvas: "")


@pytest.fixture
def rough_fits(monkeypatch):
    """For a test that does not judge the goodness of fit. Each candidate is simulated for less time."""
    monkeypatch.setattr("closedloop.fitting.matching._SIMULATED", 10_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and format samples, which is kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "recordings").is_dir():
        pytest.skip("the real recordings in ../shared are absent")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns its exit status and both of its outputs."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["closedloop", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return call
