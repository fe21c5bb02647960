"""What the course's own figures draw is what the run did."""

from collections import defaultdict

import numpy as np
import pytest
from matplotlib.figure import Figure

from closedloop.lessons import circle, loop_figure, page
from closedloop.lessons.notebooks import delay, patient, synchrony
from closedloop.lessons.trail import Trail


@pytest.fixture(scope="module")
def trough():
    return synchrony.experiment(180)


def close_up(result):
    figure, _ = loop_figure.panels(result)
    (axes,) = (each for each in figure.axes if each.get_ylabel().startswith("Signal"))
    return axes.get_title(), {line.get_label(): line.get_xydata() for line in axes.lines}


def test_the_close_up_shows_the_first_pulses_in_troughs_that_are_still_deep(trough):
    title, lines = close_up(trough)
    times_s, heights = lines["Pulse"].T
    assert list(times_s) == list(trough.pulses.time_s[:9])
    assert heights[0] < 0.9 * lines["Sham"][:, 1].min()
    assert heights.max() < -0.3
    assert title == "The first 9 pulses land at 180° on average"


def test_the_close_up_tells_where_late_pulses_land_and_not_where_they_were_aimed():
    title, lines = close_up(delay.experiment(25))
    assert lines["Pulse"][:, 1].min() > 0.7
    assert abs((int(title.split()[6].rstrip("°")) + 180) % 360 - 180) < 10


def test_the_oscillators_on_the_circle_are_those_that_the_pulses_met(trough):
    taken, met = circle.snapshots(trough), trough.pulses.iloc[[0, 4, 9, -1]]
    assert [each.moment for each in taken] == [f"Pulse {number + 1}" for number in met.index]
    means = np.array([np.exp(1j * each.phases).mean() for each in taken])
    assert abs(means) == pytest.approx(met.true_amplitude.to_numpy(), abs=1e-4)
    assert np.angle(means[:3], deg=True) % 360 == pytest.approx(met.true_phase_deg[:3].to_numpy(), abs=1)
    assert abs(means[0]) > 0.7 > 0.15 > abs(means[-1])


def test_with_no_pulse_the_circle_shows_the_end_of_the_run(trough):
    result = patient.at_rest(trough.scenario)
    (axes,) = circle.draw(result).axes
    assert axes.get_title() == f"At the end: synchrony {result.traces.true_amplitude[-1]:.2f}"


def test_a_curve_of_lesson_7_holds_only_runs_that_differ_along_its_axis(trough):
    trails = defaultdict(lambda: Trail(*patient.POLICIES))
    for phase_deg, extra_ms in ((0, 0), (90, 50), (180, 0), (180, 50), (180, 100)):
        curves = patient.record(trails, trough, "phase-locked", phase_deg, extra_ms)

    def drawn(against):
        (axes,) = (each for each in patient.draw(trough, curves, against).axes if "Your" in each.get_title())
        return axes.get_xlabel(), list(axes.lines[0].get_xdata())

    assert drawn("latency") == ("Extra latency (ms)", [0, 50, 100])
    assert drawn("target phase") == ("Target phase (°)", [180])
    curves = patient.record(trails, trough, "continuous", 180, 0)
    assert drawn("target phase")[0] == "Mean power (µW)"


@pytest.mark.parametrize(
    ("top", "label", "tick"),
    [(6e7, "Signal (1e7 V)", "6"), (6e-5, "Signal (1e−5 V)", "6"), (600, "Signal (V)", "600")],
)
def test_an_axis_s_multiplier_is_in_its_unit_and_not_under_the_title(top, label, tick):
    figure = Figure()
    page.picture(lambda: figure.add_subplot(ylabel="Signal (V)", ylim=(0, top)).figure)
    (axes,) = figure.axes
    assert (axes.get_ylabel(), axes.get_yticklabels()[-1].get_text()) == (label, tick)
    assert not (axes.yaxis.get_offset_text().get_visible() and axes.yaxis.get_offset_text().get_text())
