"""The oscillators of a Kuramoto run, on their circle."""

from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from closedloop.analysis import circular
from closedloop.analysis.run import Run
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Floats, Pulse
from closedloop.report import style
from closedloop.scenario.plan import Plan
from closedloop.sources.kuramoto import Kuramoto, KuramotoSettings

_PULSE_NUMBERS = 1, 5, 10
_MOST_DOTS = 250


class Moment(NamedTuple):
    moment: str
    phases: Floats


def snapshots(result: Run) -> list[Moment]:
    """The population as some early pulses and the last one meet it, or at the end if there was none.

    A result keeps only the population's mean, so the source is run again with the same noise and pulses.
    """
    plan, settings, pulses = Plan.of(result.scenario), result.scenario.source, result.pulses
    assert isinstance(settings, KuramotoSettings)
    taken, done = [], 0
    with closing(Kuramoto(settings, plan.source_setup)) as source:
        for number, row in enumerate(pulses.itertuples(), start=1):
            pulse = Pulse(nanoseconds(s=row.time_s), row.amplitude_ma, row.charge_uc)
            step = plan.step_times.index_at(pulse.time_ns)
            source.advance(step + 1 - done)
            done, offset_s = step + 1, (pulse.time_ns - plan.step_times.time_ns(step)) / 1e9
            if number in (*_PULSE_NUMBERS, len(pulses)):
                ahead = 2 * np.pi * settings.frequency_hz * offset_s
                taken.append(Moment(f"Pulse {number}", source.phases + ahead))
            source.stimulate(pulse, offset_s)
        if not taken:
            source.advance(plan.steps)
            taken.append(Moment("At the end", source.phases))
    return taken


def draw(result: Run) -> Figure:
    height, columns = 2.1, len(_PULSE_NUMBERS) + 1
    figure = Figure(figsize=(style.WIDE, height))
    cells = figure.add_gridspec(
        1, columns, left=0.02, right=0.98, bottom=0.01, top=1 - 0.3 / height, wspace=0.05
    )
    for place, (moment, phases) in enumerate(snapshots(result)):
        axes: Any = figure.add_subplot(cells[place], xlim=(-1.75, 1.75), ylim=(-1.3, 1.3), aspect="equal")
        axes.set_axis_off()
        turn = np.exp(1j * np.linspace(0, 2 * np.pi, 61))
        axes.plot(turn.real, turn.imag, color=style.GREY, linewidth=0.8)
        shown = phases[:: max(1, len(phases) // _MOST_DOTS)]
        # Each has a lane of its own, so that a tight pack is still seen as many.
        dots = np.random.default_rng(0).uniform(0.85, 1.15, len(shown)) * np.exp(1j * shown)
        axes.plot(dots.real, dots.imag, ".", markersize=3, color=style.BLUE, alpha=0.7)
        mean = circular.resultant(phases)
        axes.arrow(
            0,
            0,
            mean.real,
            mean.imag,
            width=0.03,
            head_length=min(0.2, abs(mean)),
            length_includes_head=True,
            color=style.VERMILION,
            linewidth=0,
        )
        axes.text(1.22, 0, "0°", fontsize=8, va="center")
        axes.text(-1.22, 0, "180°", fontsize=8, va="center", ha="right")
        axes.set_title(f"{moment}: synchrony {abs(mean):.2f}")
    return figure
