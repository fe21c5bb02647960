"""The lessons' questions on paper. No answer is handed to the template."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
import marimo as mo

from closedloop.core.errors import InputError
from closedloop.lessons.questions import EXERCISES, PREDICTIONS
from closedloop.lessons.syllabus import Lesson, heading


def render(lessons: Sequence[Lesson]) -> str:
    """One HTML page, which needs no other file and prints a lesson to a sheet."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["markdown"] = lambda text: mo.md(text).text
    sheets = [
        {
            "lesson": lesson,
            "heading": heading(lesson),
            "question": PREDICTIONS[lesson.name].question,
            "choices": list(PREDICTIONS[lesson.name].choices),
            "test": PREDICTIONS[lesson.name].test,
            "tasks": [exercise.task for exercise in EXERCISES[lesson.name]],
        }
        for lesson in lessons
    ]
    return templates.get_template("worksheets.html").render(sheets=sheets)


def save(lessons: Sequence[Lesson], path: Path) -> None:
    html = render(lessons)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(html)
    except FileExistsError:
        raise InputError(f"{path} already exists, and nothing is ever replaced. Name a new file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
