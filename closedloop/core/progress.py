"""How far long work has got: the time that is left, and a bar in a notebook."""

import html
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

Progress = Callable[[float], None]  # takes the share done, from 0 to 1
REPORTS = 100  # of progress, in one piece of work

_FIRST_ESTIMATE_S = 5
_QUIET_S, _EVERY_S = 1.0, 0.25  # work that ends sooner shows no bar, so a loop of short runs leaves no trace


def time_left(done: float, elapsed_s: float) -> str:
    if not 0 < done < 1 or elapsed_s < _FIRST_ESTIMATE_S:
        return ""
    left_s = elapsed_s * (1 - done) / done
    if left_s < 90:
        return f"about {10 * math.ceil(left_s / 10)} s left"
    return f"about {left_s / 60:.0f} min left" if left_s < 7200 else f"about {left_s / 3600:.1f} h left"


@contextmanager
def watched(description: str, given: Callable[[float], None] | None) -> Iterator[Callable[[float], None]]:
    """Yield what to call with the share done: the caller's own function, or else a notebook's bar."""
    if given and not callable(given):
        raise TypeError(f"progress takes a function of the share done, not {given!r:.60}")
    ipython = sys.modules.get("IPython")
    if given is not None or not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield given or (lambda done: None)
        return
    bar = _Bar(description, ipython.display.display)
    try:
        yield bar.advance
    finally:
        bar.clear()


class _Bar:
    """Plain HTML that replaces itself, which needs no widgets."""

    def __init__(self, description: str, display: Callable[..., Any]) -> None:
        self._description, self._display = description, display
        self._handle: Any = None
        self._start_s = monotonic()
        self._next_s = self._start_s + _QUIET_S

    def advance(self, done: float) -> None:
        if (now_s := monotonic()) < self._next_s:
            return
        self._next_s = now_s + _EVERY_S
        text = ", ".join(
            filter(None, (f"{self._description}: {done:.0%}", time_left(done, now_s - self._start_s)))
        )
        self._show(text, f'<progress value="{done:.3f}"></progress> {html.escape(text)}')

    def clear(self) -> None:
        if self._handle:
            self._show("", "")

    def _show(self, text: str, markup: str) -> None:
        content = {"text/plain": text, "text/html": markup}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = self._display(content, raw=True, display_id=True)
