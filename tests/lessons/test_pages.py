"""The notebooks, run without a browser."""

import importlib
import re
from pathlib import Path

import pytest

from closedloop import estimators
from closedloop.devices.presets import PRESETS
from closedloop.lessons import notebooks, syllabus
from closedloop.lessons.notebooks import artefacts, patient, playground
from closedloop.scenario import catalogue

STEADY = "Steady beta (Kuramoto)"


def shown(name):
    outputs, _ = importlib.import_module(f"{notebooks.__name__}.{name}").app.run()
    return "".join(output.text for output in outputs if output is not None)


@pytest.mark.parametrize("name", [lesson.name for lesson in syllabus.LESSONS])
def test_a_lesson_has_a_prediction_controls_a_figure_and_its_answers(name):
    html = shown(name)
    assert html.count("Predict first") == 1
    assert "<marimo-slider" in html
    assert "data:image/svg" in html
    exercises = html.partition('class="page-end"')[2]
    assert exercises.count("<marimo-accordion") == (3 if name == "patient" else 2)
    assert syllabus.PAGES[name].objectives in html
    shaded = re.findall(r'<rect[^>]*fill="#[^>]*></rect><text[^>]*>(\w+)', html)
    assert set(shaded) == set(syllabus.PAGES[name].parts)


def test_the_index_leads_to_every_notebook():
    html = shown("index")
    names = {path.stem for path in Path(notebooks.__file__).parent.glob("*.py")} - {"__init__", "index"}
    assert len(names) == 9
    assert all(f'href="/{name}/"' in html for name in names)
    assert 'href="/worksheets"' in html


def test_the_menus_offer_every_estimator_and_device():
    assert set(playground.ESTIMATORS) == set(estimators.KINDS)
    assert playground.DEVICES == artefacts.DEVICES == list(PRESETS)


def test_the_playground_and_lesson_7_offer_every_shipped_patient():
    offered = {label: name for label, (name, _) in playground.SOURCES.items() if label.startswith("Patient")}
    assert set(offered.values()) == {name for name in catalogue.shipped() if name.startswith("patient-")}
    assert {f"Patient: {label}" for label in patient.shipped()} > set(offered)


def test_the_playground_s_latency_adds_to_the_device_s():
    assert playground.compose(STEADY, "implant", "wiener", "none", 0, 1, 50).link.latency_ms == 30 + 50


@pytest.mark.parametrize("source", playground.SOURCES)
def test_every_source_accepts_every_policy(source):
    for policy in playground.POLICIES:
        assert playground.compose(source, "implant", "wiener", policy, 360, 5, 1600).policy.kind == policy


@pytest.mark.parametrize(
    ("source", "policy", "finding"),
    [
        (STEADY, "none", "No pulse was given"),
        (STEADY, "continuous", "aimed at no phase.*No pulse had a target phase"),
        (STEADY, "self-tuning", "moves its target"),
        ("Synthetic beta (does not respond)", "phase-locked", "does not respond"),
        (
            "Tremor (Wilson-Cowan)",
            "phase-locked",
            r"\d of the first \d bursts start within 30°.*% land within 30° of the target",
        ),
        (
            "Patient: a second finger tremor",
            "phase-locked",
            "pulse is assumed, and that to a train is fitted",
        ),
    ],
)
def test_the_playground_says_what_an_unusual_run_shows(source, policy, finding):
    assert re.search(finding, playground.outcome(source, "implant", "resonant", policy, 180, 2, 0).text)
