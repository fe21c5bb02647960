import IPython
import pytest

from closedloop.core import progress


@pytest.fixture
def notebook(monkeypatch):
    """What a cell would show, in turn. The clock moves only when the test moves it."""

    class Cell(list):
        kernel, now_s = object(), 0.0

        def update(self, content, **_):
            self.append(content["text/plain"])
            return self

    cell = Cell()
    monkeypatch.setattr(IPython, "get_ipython", lambda: cell)
    monkeypatch.setattr(IPython.display, "display", cell.update)
    monkeypatch.setattr(progress, "monotonic", lambda: cell.now_s)
    return cell


def work(cell, steps, given=None):
    with progress.watched("Fitting", given) as advance:
        for cell.now_s, done in steps:
            if done is None:
                raise KeyboardInterrupt
            advance(done)


def test_long_work_shows_a_bar_that_goes_even_if_it_is_interrupted(notebook):
    with pytest.raises(KeyboardInterrupt):
        work(notebook, [(0.5, 0.01), (2, 0.1), (2.01, 0.11), (10, 0.25), (11, None)])
    assert notebook == ["Fitting: 10%", "Fitting: 25%, about 30 s left", ""]


def test_short_work_and_a_callers_own_function_show_nothing(notebook):
    work(notebook, [(0.1, 0.5), (0.2, 1)])
    work(notebook, [(60, 0.5)], (seen := []).append)
    work(notebook, [(60, 0.5)], False)
    assert (notebook, seen) == ([], [0.5])


def test_ipython_in_a_terminal_shows_nothing(notebook):
    del type(notebook).kernel
    work(notebook, [(60, 0.5)])
    assert notebook == []
