"""The worksheets, and the manual's plan of the course."""

import html
import re
from pathlib import Path

import pytest

from closedloop.lessons import worksheets
from closedloop.lessons.questions import EXERCISES, PREDICTIONS
from closedloop.lessons.syllabus import LESSONS, NUMBERED


def words(text):
    return " ".join(html.unescape(re.sub(r"<[^>]*>|\*", "", text)).split())


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.name)
def test_a_worksheet_has_every_question_and_no_answer(lesson):
    page, asked, exercises = worksheets.render([lesson]), PREDICTIONS[lesson.name], EXERCISES[lesson.name]
    sheet = words(page)
    for text in (lesson.objectives, asked.question, *asked.choices, asked.test, *(e.task for e in exercises)):
        assert words(text) in sheet
    answers = words(" ".join([asked.outcome, *(each.answer for each in exercises)]))
    assert [sentence for sentence in answers.split(". ") if len(sentence) > 12 and sentence in sheet] == []
    assert sum(asked.choices.values()) == 1
    assert page.count("<li>") == len(asked.choices)  # none is marked out
    assert "<marimo-" not in page  # such an element needs marimo's scripts


def test_a_lesson_needs_only_earlier_ones():
    for number, lesson in enumerate(LESSONS, start=1):
        assert all(int(each) < number for each in re.findall(r"\d+", lesson.needs))


def test_the_manual_gives_the_syllabus_s_timings_and_prerequisites():
    manual = (Path(__file__).parents[2] / "docs/teaching.md").read_text(encoding="utf-8")
    for number, lesson in NUMBERED.items():
        assert f"| {number} | {lesson.minutes} | {lesson.needs} | {lesson.objectives} |" in manual
