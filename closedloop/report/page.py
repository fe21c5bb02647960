"""What every report is: a single HTML page that needs no other file and runs no script."""

from typing import Any

import jinja2
from markupsafe import Markup  # Jinja's own
from matplotlib import rc_context

from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing

_PICTURE = Markup('<picture class="{}">{}<img src="{}" alt="{}"></picture>')
_FOR_PHONES = Markup('<source media="(max-width: 700px)" srcset="{}">')  # as in base.html


def _number(value: float | None, form: str = ",") -> str:
    return "–" if value is None else format(value, form).replace("-", "−")


def _interval(ends: list[float | None] | None, form: str) -> str:
    return "–" if not ends or None in ends else " to ".join(_number(end, form) for end in ends)


def _with_code(text: str) -> Markup:
    """What a sentence for the terminal has between backticks is set as code."""
    parts = enumerate(text.split("`"))
    return Markup().join(Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in parts)


def _picture(drawing: Drawing) -> Markup:
    """A figure that is too wide to be read on a phone is drawn a second time, narrow."""
    drawing(canvas := Canvas(is_for_page=True))
    width, for_phones = canvas.figure.get_figwidth(), Markup()
    if width > style.HALF:
        drawing(narrow := Canvas(is_narrow=True, is_for_page=True))
        for_phones = _FOR_PHONES.format(_source(narrow))
    size = "wide" if width >= style.WIDE else "medium"
    return _PICTURE.format(size, for_phones, _source(canvas), canvas.finding)


def _source(canvas: Canvas) -> str:
    figure = canvas.figure
    if engine := figure.get_layout_engine():  # left to `savefig`, this would draw the figure twice
        engine.execute(figure)
        with rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
    return style.data_uri(figure)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("closedloop.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"number": _number, "interval": _interval, "picture": _picture, "with_code": _with_code}


def filled(template: str, /, **values: Any) -> str:
    with style.house_style():
        page = _TEMPLATES.get_template(template).render(**values)
    return page.encode(errors="replace").decode()  # a file's name need not be valid Unicode
