"""The parts of which every page is made: heading, prediction, controls, picture and exercises."""

import threading
from collections.abc import Callable
from html import escape
from inspect import cleandoc
from typing import Any, Literal, ParamSpec

import marimo as mo
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closedloop.lessons import diagram
from closedloop.lessons.questions import EXERCISES, PREDICTIONS
from closedloop.lessons.syllabus import PAGES, Lesson, heading
from closedloop.report import style

P = ParamSpec("P")

LATENCIES_MS = [0, 10, 20, 30, 50, 75, 100, 150, 200, 400, 800, 1600]

# A slider reports when it is let go, so that a drag costs one run. `head.html` puts its value by its label.
_SLIDER: dict[str, Any] = {"show_value": True, "debounce": True, "full_width": True}
# Each open page runs in a thread of its own, and Matplotlib's settings are global.
_EASEL = threading.Lock()
# Finding room for axes and titles would take as long as drawing them.
_FIXED_LAYOUT: dict[Any, Any] = {"figure.constrained_layout.use": False, "axes.titley": 1.0}
# The fixed margins have room for four digits, and a student's recording may be in any unit.
_SHORT_TICKS: dict[Any, Any] = {"axes.formatter.limits": (-3, 4), "axes.formatter.useoffset": False}


def link(name: str) -> str:
    """Markdown for a page's number and title, leading to it."""
    return f'<a href="/{name}/" target="_self">{heading(PAGES[name])}</a>'


def opening(name: str, explanation: str) -> mo.Html:
    this, index = PAGES[name], '<a href="/" target="_self">All lessons</a>'
    aims = f"*You will learn to {this.objectives}.*" if isinstance(this, Lesson) else ""
    return mo.md(
        f"{index}\n# {heading(this)}\n\n{aims}\n\n{diagram.loop(this.parts)}\n\n{cleandoc(explanation)}"
    )


def folded(label: str, content: str | mo.Html) -> mo.Html:
    """Text is Markdown."""
    shown = mo.md(content) if isinstance(content, str) else content
    return mo.accordion(
        {label: shown.style({"--muted-foreground": "var(--foreground)", "color": "var(--foreground)"})}
    )


def prediction(name: str) -> mo.ui.radio:
    asked = PREDICTIONS[name]
    return mo.ui.radio(asked.choices, label=f"**Predict first.** {cleandoc(asked.question)}")


def verdict(name: str, guess: mo.ui.radio) -> mo.Html:
    """The prediction. Once it is made, how to test it follows, with the outcome folded away."""
    asked = PREDICTIONS[name]
    parts: list[object] = [guess]
    if guess.value is not None:
        judged = f"**{'You were right' if guess.value else 'Not quite'}.** {cleandoc(asked.outcome)}"
        parts += [mo.md(f"**Now test it.** {cleandoc(asked.test)}"), folded("What happens, and why", judged)]
    return mo.callout(mo.vstack(parts), kind="info")


def slider(label: str, start: float, stop: float, step: float, value: float) -> mo.ui.slider:
    return mo.ui.slider(start, stop, step, value, label=label, **_SLIDER)


def latency_slider() -> mo.ui.slider:
    """Its steps grow, since beta is lost within tens of milliseconds and tremor within hundreds."""
    return mo.ui.slider(steps=LATENCIES_MS, label="Extra latency (ms)", **_SLIDER)


def menu(label: str, choices: list[str] | dict[str, Any], value: str) -> mo.ui.dropdown:
    return mo.ui.dropdown(choices, value, label=label, allow_select_none=False)


def switch(label: str) -> mo.ui.switch:
    return mo.ui.switch(label=label)


def row(*controls: object) -> mo.Html:
    sized = [_with_ends(each) if isinstance(each, mo.ui.slider) else each for each in controls]
    return mo.hstack(sized, justify="start", align="end", wrap=True, gap=2)


def picture(draw: Callable[P, Figure], *args: P.args, **kwargs: P.kwargs) -> mo.Html:
    """What `draw` makes of its arguments. The titles state the findings, so they are the alternative text."""
    with _EASEL, style.house_style(), rc_context(_FIXED_LAYOUT | _SHORT_TICKS):
        figure = draw(*args, **kwargs)
        for axes in figure.axes:
            _name_multiplier(axes)
        source = style.data_uri(figure)
    findings = ". ".join(filter(None, (axes.get_title("left") for axes in figure.axes)))
    return mo.Html(f'<img src="{source}" alt="{escape(findings)}" style="width: 100%">')


def notice(message: object, *, kind: Literal["success", "warn", "danger"] = "warn") -> mo.Html:
    """The simulator's own words, which may quote a student's file, and are neither Markdown nor HTML."""
    return mo.callout(mo.Html(escape(str(message))), kind=kind)


def closing(name: str) -> mo.Html:
    """Each exercise with its answer folded away, then the way to the next page."""
    parts = [mo.md("## Exercises")]
    for number, (task, answer) in enumerate(EXERCISES[name], start=1):
        parts += [mo.md(f"**{number}.** {cleandoc(task)}"), folded("Answer", answer)]
    names = list(PAGES)
    return ending(mo.vstack([*parts, mo.md(f"Next: {link(names[names.index(name) + 1])}")]))


def ending(content: mo.Html) -> mo.Html:
    """What a page's last cell shows. Until it comes, `head.html` says that the page is at work."""
    return mo.Html(f'<div class="page-end">{content.text}</div>')


def _name_multiplier(axes: Axes) -> None:
    """Move a factor such as 1e7 into the axis's unit, since the title would cover it where it stands."""
    formatter = axes.yaxis.get_major_formatter()
    formatter.set_locs(list(axes.get_yticks()))
    if factor := formatter.get_offset():
        axes.yaxis.get_offset_text().set_visible(False)
        axes.set_ylabel(axes.get_ylabel().replace("(", f"({factor} ", 1))


def _with_ends(control: mo.ui.slider) -> mo.Html:
    """With its least and greatest values beneath, and wide enough for a mouse to stop at every step."""
    ends = f'<div class="slider-ends"><span>{control.start:g}</span><span>{control.stop:g}</span></div>'
    return mo.Html(f'<div style="width: 17rem">{control.text}{ends}</div>')
