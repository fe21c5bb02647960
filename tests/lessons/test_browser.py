"""The course as a student meets it: the real command, in headless Chromium.

Loading a page costs far more than using it, so one student goes through the course once, and each test takes
its turn on the way. A test that is run alone walks there from the index.
"""

import io
import json
import os
import re
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from lessons import classroom
from lessons.classroom import choose, drag, figures
from playwright.sync_api import expect

from closedloop import lessons
from closedloop.lessons import page, syllabus
from closedloop.lessons.notebooks import phase

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> **a** $b$ &amp;"


@pytest.fixture(scope="module")
def student():
    if not classroom.find_chromium():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on the PATH")
    with classroom.course() as (address, server), classroom.browser() as window:
        tab, asked = window.new_page(), []
        tab.on("request", lambda request: asked.append(request.url))
        tab.on("websocket", lambda socket: asked.append(socket.url.replace("ws", "http", 1)))
        yield SimpleNamespace(tab=tab, address=address, server=server, asked=asked, ahead=[], at=None)


def installed():
    files = Path(lessons.__file__).parent.rglob("*")
    return {path: path.read_bytes() for path in files if path.is_file() and "__pycache__" not in path.parts}


@pytest.fixture(autouse=True)
def harmless(student):
    """Whatever a test does, the page asks for nothing but the server, and no file of the course changes."""
    before, address = installed(), student.address
    yield
    assert student.asked
    assert [url for url in student.asked if not url.startswith((address, f"blob:{address}", "data:"))] == []
    assert installed() == before


def walk_to(student, name):
    """Follow the links onwards to a page. Each on the way must show its heading and a figure."""
    tab = student.tab
    if name not in (student.at, *student.ahead):
        tab.goto(student.address)
        student.at, student.ahead = "index", list(syllabus.PAGES)
    while student.at != name:
        heading = syllabus.heading(syllabus.PAGES[student.ahead[0]])
        links = tab if student.at == "index" else tab.locator("span", has_text=re.compile("^Next: "))
        links.get_by_role("link", name=heading).click()
        student.at = student.ahead.pop(0)
        tab.get_by_role("heading", level=1, name=heading, exact=True).wait_for()
        classroom.wait_until_shown(tab)
        expect(figures(tab).first).to_be_visible()
    return tab


def expect_finding(tab, pattern, figure=0):
    expect(figures(tab).nth(figure)).to_have_attribute("alt", re.compile(pattern))


def banner(tab):
    return tab.evaluate("getComputedStyle(document.body, '::after').content")


def test_a_page_says_that_it_is_loading_until_it_is_whole(student):
    tab = student.tab
    served = tab.request.get(student.address).text()
    tab.set_content(re.sub(r"<link[^>]*>|<script.*?</script>", "", served, flags=re.DOTALL))  # none has come
    assert "Loading the page" in banner(tab)
    tab.evaluate("document.body.append(document.createElement('h1'))")
    assert "Running the simulator" in banner(tab)
    student.at, student.ahead = None, []
    classroom.wait_until_shown(walk_to(student, "index"))
    assert banner(tab) == "none"
    expect(tab.get_by_role("img", name="The loop: brain")).to_be_visible()


def test_a_slider_s_value_is_by_its_label_and_its_ends_are_beneath(student):
    tab = walk_to(student, "phase")
    control = tab.locator("marimo-slider[data-label*='Width']")
    parts = control.locator("label"), control.get_by_text("8", exact=True), control.get_by_test_id("track")
    label, value, track = (each.bounding_box() for each in parts)
    assert 0 < value["x"] - label["x"] - label["width"] < 15
    assert value["y"] + value["height"] <= track["y"]
    assert tab.locator(".slider-ends").nth(1).locator("span").all_inner_texts() == ["4", "16"]


def test_the_outcome_waits_for_a_prediction_and_judges_it(student):
    tab = walk_to(student, "oscillators")
    expect(tab.get_by_text("What happens, and why")).to_have_count(0)
    tab.get_by_role("radio", name="with no error").click()
    tab.get_by_text("What happens, and why").click()
    expect(tab.get_by_role("region", name="What happens")).to_contain_text("Not quite")
    expect(tab.locator(".cm-editor")).to_have_count(0)


def test_the_latency_slider_turns_suppression_into_amplification(student):
    tab = walk_to(student, "delay")
    expect_finding(tab, r"Suppressed: the rhythm is 9\d% weaker")
    drawn = figures(tab).get_attribute("src")
    drag(tab, "Latency", 25)
    expect_finding(tab, r"Amplified: the rhythm is 1\d% stronger.*Your 2 runs")
    assert figures(tab).get_attribute("src") != drawn
    tab.get_by_role("switch").click()
    expect_finding(tab, r"Suppressed: the rhythm is 8\d% weaker")


def test_a_student_s_recording_becomes_a_patient_and_its_name_stays_text(student):
    tab, file = walk_to(student, "patient"), io.BytesIO()
    np.save(file, phase.record())  # lesson 1's bursts of 20 Hz
    tab.get_by_text("Load a recording of your own").click()
    upload = {"name": f"{MARKUP}.npy", "mimeType": "application/octet-stream", "buffer": file.getvalue()}
    tab.locator("input[type=file]").set_input_files(upload)
    expect(tab.get_by_text(f"{MARKUP}.npy: ")).to_contain_text("--fs")
    tab.get_by_label("Sample rate").fill("1000")
    tab.keyboard.press("Enter")
    expect(tab.get_by_text(f"Hz to {MARKUP}.npy.")).to_contain_text(re.compile(r"rhythm of (19|20)\b"))
    expect(tab.locator("marimo-dropdown[data-label*='Rhythm'] select")).to_have_value("your recording")
    expect(tab.get_by_text("The patient's response to a pulse is assumed")).to_be_visible()
    expect_finding(tab, "Suppressed.*Your first run", figure=1)
    expect(tab.locator("img[src=x]")).to_have_count(0)


@pytest.mark.usefixtures("blank_figures")
def test_the_downloaded_scenario_reproduces_the_playground_s_numbers(student, cli):
    tab = walk_to(student, "playground")
    choose(tab, "Device", "implant")
    choose(tab, "Estimator", "echt")
    drag(tab, "Target phase", 0)
    expect_finding(tab, "Amplified")
    drag(tab, "Extra latency", page.LATENCIES_MS.index(20))
    expect(tab.get_by_text(re.compile(r"Loop delay 20\d"))).to_be_visible()  # the implant's own is 186 ms
    with tab.expect_download() as download:
        tab.get_by_text("Download the scenario").click()
    download.value.save_as(download.value.suggested_filename)
    assert 'kind = "echt"' in Path("playground.toml").read_text()

    metrics = json.loads(cli("run", "playground.toml", "--json").out)
    expect_finding(tab, f"{-metrics['suppression']['amplitude_percent']:.0f}% stronger")
    assert tab.get_by_text("Suppression of band power").inner_text() == (
        f"Suppression of band power {metrics['suppression']['band_power_db']:z.1f} dB · "
        f"Mean phase error {metrics['targeting']['mean_abs_error_deg']:.1f}° · "
        "Chance level 90° · "
        f"Pulses {metrics['stimulation']['pulses']} · Power {metrics['stimulation']['power_uw']:.3g} µW · "
        f"Loop delay {metrics['latency']['total_ms']:.1f} ms"
    )


def test_a_bad_combination_shows_the_reason_and_can_be_undone(student):
    tab = walk_to(student, "playground")
    choose(tab, "Estimator", "locking")
    choose(tab, "Policy", "amplitude-triggered")
    expect(tab.get_by_text('"locking" gives no amplitude')).to_be_visible()
    expect(figures(tab)).to_have_count(0)
    choose(tab, "Estimator", "resonant")
    expect(figures(tab)).to_be_visible()


def test_ctrl_c_stops_the_server_while_a_page_is_open(student):
    """It ends the course, so it comes last."""
    expect(figures(walk_to(student, "playground"))).to_be_visible()
    student.server.send_signal(signal.SIGINT)
    assert student.server.wait(30) == 130
