"""Every kind of finished work: its figures in Python, its summary in a notebook, and its page on a phone."""

import io
import json
import os
import re
import shutil
from html import unescape
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from lessons import classroom
from matplotlib.figure import Figure

import closedloop
from closedloop import InputError

STORED = Path(__file__).parents[1] / "stored/format-1"
FOLDERS = "result", "fit", "comparison", "sweep", "tuning", "evaluation", "cohort"
KINDS = (*FOLDERS, "replay", "inspection")
MARKUP = "<i>$x^$&" + 40 * "w"  # too long for a phone's line, and with no place to break


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    times_s = np.arange(1500) / 250
    samples = np.cos(2 * np.pi * 20 * times_s) + np.random.default_rng(0).normal(size=len(times_s))
    np.save(path := tmp_path_factory.mktemp("recording") / f"{MARKUP[3:]}.npy", samples)
    raw = mne.io.RawArray([1e-6 * samples], mne.create_info([MARKUP], 250, "dbs"), verbose="error")
    raw.set_annotations(mne.Annotations([1], [0], [MARKUP]))
    return {name: closedloop.load(STORED / name) for name in FOLDERS} | {
        "replay": closedloop.replay(path, fs=250, band=(16, 24), values={"analysis.noise_null": False}),
        "inspection": closedloop.inspect(raw),
    }


@pytest.fixture(scope="module")
def pages(work):
    return {kind: each.report() for kind, each in work.items()}


def words(text):
    return "".join(text.replace("\\$", "$").split())


@pytest.mark.parametrize("kind", KINDS)
def test_each_figure_of_the_page_draws_on_a_subplot_and_leaves_its_neighbour(work, pages, kind):
    titles = [unescape(each) for each in re.findall(r'<img [^>]*alt="([^"]*)"', pages[kind])]
    assert titles
    for name, title in zip(work[kind].figures, titles, strict=True):
        figure = Figure()
        neighbour, given = figure.subplots(1, 2)
        room = given.get_position().padded(1e-9)
        assert work[kind].plot(name, ax=given) is figure
        first, *drawn = figure.axes
        assert (first, neighbour.has_data(), figure.get_suptitle()) == (neighbour, False, "")
        assert words(drawn[0].get_title("left")).startswith(words(title))
        assert all(each.has_data() and room.contains(*each.get_position().min) for each in drawn)


def test_a_figure_holds_the_stored_numbers(work):
    document = json.loads((STORED / "evaluation/evaluation.json").read_bytes())
    bars = work["evaluation"].plot().axes[0].patches
    assert [bar.get_width() for bar in bars] == [row["band_power_db"]["mean"] for row in document["ranking"]]
    trials = np.genfromtxt(STORED / "tuning/trials.csv", delimiter=",", skip_header=1)
    within, over, winner = work["tuning"].plot("policy.target_phase_deg").axes[0].lines[:3]
    np.testing.assert_array_equal(within.get_xydata(), trials[trials[:, 3] <= 1][:, [0, 2]])
    np.testing.assert_array_equal(over.get_xydata(), trials[trials[:, 3] > 1][:, [0, 2]])
    assert winner.get_ydata() == within.get_ydata().max()


def test_a_figure_saves_as_vectors_and_leaves_matplotlib_as_it_was(work):
    before = dict(matplotlib.rcParams)
    figure = work["result"].plot("amplitude")
    assert dict(matplotlib.rcParams) == before
    for form, lines, pixels in (("svg", b"<path", b"<image"), ("pdf", b"%PDF", b"/Subtype /Image")):
        figure.savefig(file := io.BytesIO(), format=form)
        assert lines in file.getvalue()
        assert pixels not in file.getvalue()


def test_axes_that_suit_are_kept_and_others_are_refused(work):
    result, figure = work["result"], Figure()
    pair, polar = figure.subplots(2), figure.add_axes((0, 0, 1, 1), polar=True)
    result.plot("signal", ax=pair)
    result.plot("rose", ax=polar)
    assert figure.axes == [*pair, polar]
    assert sum(bar.get_height() for bar in polar.patches) == result.pulses.scored.sum()
    for name, ax, message in [
        ("signal", Figure().subplots(3), "has 2 panels"),
        ("rose", Figure().add_axes((0, 0, 1, 1)), "one polar panel"),
        ("rose", Figure(), "Give Matplotlib axes"),
        ("spectra", None, "Did you mean spectrum?"),
        (polar, None, "Give axes as ax="),
    ]:
        with pytest.raises(InputError, match=re.escape(message)):
            result.plot(name, ax=ax)


def test_a_figure_of_an_assumed_effect_says_so_without_its_page():
    values = {"duration_s": 3, "baseline_s": 0.5, "estimator.kind": "resonant", "analysis.noise_null": False}
    result = closedloop.run("patient-cortex", values=values)
    assert all("assumed" in result.plot(name).get_suptitle() for name in ("amplitude", "spectrum"))


def test_a_replay_names_its_file_and_charts_only_a_delay_that_it_has(work, pages):
    assert re.search(r"<h1>(.*)</h1>", unescape(pages["replay"]))[1] == f"Replay of {MARKUP[3:]}.npy"
    assert "This loop has no delay" in pages["replay"]
    assert ("latency" in work["replay"].figures, "latency" in work["result"].figures) == (False, True)


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        ("result", lambda found: f"{found['suppression']['band_power_db']:.1f} dB"),
        ("fit", lambda found: f"{found['likeness']['spectrum']['distance']:.2f} dB"),
        ("comparison", lambda found: f"{found['estimators'][0]['error_deg']:.1f}"),
        ("tuning", lambda found: f"{found['fresh']['winner']['suppression.band_power_db']['mean']:.2f} ±"),
        ("evaluation", lambda found: found["answer"][0]),
        ("cohort", lambda found: found["answer"][1]),
    ],
)
def test_a_summary_has_the_finding_and_each_warning_as_text(tmp_path, kind, number):
    folder = shutil.copytree(STORED / kind, tmp_path / kind)
    (path,) = folder.glob("*.json")
    document = json.loads(path.read_bytes())
    path.write_text(json.dumps(document | {"warnings": [MARKUP], "name": MARKUP}))
    summary = closedloop.load(folder)._repr_html_()
    assert f">{number(document)}" in unescape(summary)
    assert "Warning:</b> &lt;i&gt;$x^$&amp;w" in summary
    assert "<i>" not in summary


def test_names_of_channels_and_events_stay_text(work, pages):
    for shown in (work["inspection"]._repr_html_(), pages["inspection"]):
        assert "<i>" not in shown
        assert f"{MARKUP}: 1 at 1 s" in unescape(shown)


@pytest.mark.slow
def test_no_page_overflows_a_phone_and_its_figures_keep_a_legible_size(pages):
    if not classroom.find_chromium():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on the PATH")
    with classroom.browser() as window:
        tab = window.new_page()
        tab.set_viewport_size({"width": 390, "height": 800})
        for kind, page in pages.items():
            tab.set_content(page)
            tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            assert tab.evaluate("document.documentElement.scrollWidth") <= 390, kind
            scales = tab.evaluate("[...document.images].map(each => each.width / each.naturalWidth)")
            assert 9 < 9.5 * 96 / 72 * min(scales) < 16, kind  # the pixels that text of 9.5 pt takes
