"""Answers read off a sweep's curves: the best phase, the half-way latency, and policies at equal energy.

Each is worked out seed by seed, so that it has an interval like any other mean. The half-way latency has a
bracket of the sweep's delays instead, since its error comes mostly from the curve's shape between them.

The bracket holds the values of the grid between which every seed falls to half. In `findings.csv` it is in
`note`, and `low` and `high` are empty.

For the policies, neighbouring doses are joined by a line in √power. Where a curve passes a power twice,
because a stronger pulse lets a closed loop rest more, the better pass counts. Each interval is widened by how
far a line in power or in log power would have differed. That estimate can miss a cliff between two doses: add
doses there.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from closedloop.analysis.sweeps.intervals import Mean, direction_from_zero, mean_of
from closedloop.analysis.sweeps.layout import Curve, CurveLayout
from closedloop.analysis.sweeps.measures import DECIBELS, MEASURES, PERCENT, POWER
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.analysis.sweeps.stored import CONTROL
from closedloop.core.cautions import Caution
from closedloop.core.values import Floats

_DELAYS = ("link.latency_ms", "link.command_latency_ms", "controller.compute_ms")
_MOST_POWERS = 5

BRACKET = "between"  # how the part of a note that gives a bracket begins


@dataclass(frozen=True)
class Finding:
    """A small table: for each named curve, a mean under each column."""

    title: str
    method: str
    columns: list[str]
    rows: list[tuple[str, list[Mean]]]


class _Reading(NamedTuple):
    """A curve's value at one power for each seed, and the error that interpolation may have given all."""

    values: Floats
    doubt: float

    def less(self, other: "_Reading") -> "_Reading":
        return _Reading(self.values - other.values, self.doubt + other.doubt)

    def mean(self) -> Mean:
        mean = mean_of(self.values)
        if mean.low is None or mean.high is None:
            return mean if mean.seeds else Mean(0, note="out of range")
        return mean._replace(low=mean.low - self.doubt, high=mean.high + self.doubt)


def findings(outcome: Outcome) -> list[Finding]:
    return [*_off_the_curves(outcome), *_over_controls(outcome)]


def all_cautions(outcome: Outcome) -> list[Caution]:
    """The outcome's own, and those about its findings."""
    found, layout, read = outcome.cautions(), CurveLayout(outcome), _off_the_curves(outcome)
    if read and outcome.replicates:
        found.append(
            Caution(
                "findings-without-time",
                "The values that are read off the curves have intervals over seeds alone. These leave out "
                "how the recording varies in time.",
            )
        )
    if layout.compares_policies and not read and POWER in outcome.measures:
        if DECIBELS not in outcome.measures:
            why = "this source does not respond, so there is no suppression"
        elif not layout.dose_curves():
            why = "each policy needs a curve. Vary a dose for each, such as stimulator.amplitude_ma"
        else:
            why = "no two policies reach the same round value of TEED, such as 2 or 5 µW. Widen their doses"
        found.append(Caution("no-equal-power", f"There is no table at equal energy (TEED): {why}."))
    return found


def _over_controls(outcome: Outcome) -> list[Finding]:
    layout, metric = CurveLayout(outcome), outcome.metric
    groups = [group for group in outcome.groups([CONTROL]) if len(group) > 1]
    if metric is None or not groups:
        return []
    values, means = outcome.values(metric), outcome.means(metric)
    kinds = [str(layout.control(index)).replace("-", " ") for index in groups[0][1:]]
    return [
        Finding(
            f"{MEASURES[metric].label}, beside the controls",
            "The two open-loop controls ignore the signal. The yoked control plays the pulses of another "
            "seed, or of another part of a recording. The matched-random control plays the run's own "
            "pulses, with each burst or period of stimulation moved to a random time. Only what a policy "
            "achieves beyond both is due to feedback. The differences are paired by seed.",
            ["Policy", *(kind.capitalize() for kind in kinds), *(f"Less {kind}" for kind in kinds)],
            [
                (
                    layout.name(own, layout.varied),
                    [means[k] for k in (own, *others)]
                    + [outcome.difference(metric, own, k, values) for k in others],
                )
                for own, *others in groups
            ],
        )
    ]


def _off_the_curves(outcome: Outcome) -> list[Finding]:
    metrics = [metric for metric in (DECIBELS, PERCENT) if metric in outcome.measures]
    layout = CurveLayout(outcome)
    if not metrics:
        return []
    if curves := layout.dose_curves():
        return _at_equal_power(outcome, curves, PERCENT if outcome.metric == PERCENT else metrics[0])
    curves = [curve for curve in layout.curves() if not curve.control]
    if curves and curves[0].key in _DELAYS:
        return [_half_lost(outcome, curves, metrics)]
    if curves and curves[0].key == "policy.target_phase_deg" and all(_spans_cycle(c.levels) for c in curves):
        return [_best_phase(outcome, curves, metrics)]
    return []


def findings_table(found: list[Finding]) -> pd.DataFrame:
    rows = [
        (finding.title, name, column, *mean)
        for finding in found
        for name, means in finding.rows
        for column, mean in zip(finding.columns, means, strict=True)
    ]
    return pd.DataFrame(rows, columns=["finding", "curve", "column", *Mean._fields])


def half_point(levels: Floats, values: Floats) -> float:
    """Where the values first fall to half of the first. Infinite if never."""
    if not np.isfinite(values).all() or values[0] <= 0:
        return math.nan
    return first_fall(levels, values, values[0] / 2)


def first_fall(levels: Floats, values: Floats, floor: float) -> float:
    """Where values that start above the floor first reach it, by linear interpolation. Infinite if never."""
    below = np.flatnonzero(values <= floor)
    if not len(below):
        return math.inf
    around = [below[0], below[0] - 1]
    return float(np.interp(floor, values[around], levels[around]))


def peak_phase(phases_deg: Floats, values: Floats) -> float:
    """The peak, in degrees, of the least-squares fit of a + b cos(φ − peak)."""
    if not np.isfinite(values).all() or not np.ptp(values):
        return math.nan
    phases = np.radians(phases_deg)
    design = np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])
    _, cosine, sine = np.linalg.lstsq(design, values)[0]
    return math.degrees(math.atan2(sine, cosine))


def at_power(powers: Floats, values: Floats, power: float) -> tuple[float, float]:
    """A curve's value at a power, and how much that owes to the interpolation. NaN beyond its ends.

    The points are in order of dose. A closed loop can spend less at a higher dose, so a curve may pass a
    power more than once, and then the best pass counts. A pass is linear in √power, as current is. The
    doubt is how far from that it lies if it is linear in power, or in its logarithm.
    """
    passes = []
    for ends in pairwise(zip(powers, values, strict=True)):
        x, y = np.array(sorted(ends)).T
        if 0 < x[0] <= power <= x[1]:
            centre, *others = (float(np.interp(f(power), f(x), y)) for f in (np.sqrt, np.log, np.positive))
            passes.append((centre, max(abs(other - centre) for other in others)))
    return max(passes) if passes and np.isfinite(powers + values).all() else (math.nan, math.nan)


def _half_lost(outcome: Outcome, curves: list[Curve], metrics: list[str]) -> Finding:
    def mean(curve: Curve, metric: str) -> Mean:
        values = outcome.values(metric)[curve.conditions]
        start = mean_of(values[0])
        if (values[0] <= 0).any() or (start.low is not None and start.low <= 0):
            return Mean(start.seeds, note=f"no clear suppression at {curve.levels[0]:g} ms to lose")
        points = np.array([half_point(np.array(curve.levels), seed) for seed in values.T])
        # The mean of the other seeds alone would be too low.
        if never := int(np.isinf(points).sum()):
            known = int((~np.isnan(points)).sum())
            return Mean(known, note=f"beyond {curve.levels[-1]:g} ms in {never} of {known} seeds")
        found = mean_of(points)
        if found.mean is None:
            return found
        whole = values[:, np.isfinite(points)]
        first_below = np.argmax(whole <= whole[0] / 2, axis=0)
        low, high = curve.levels[first_below.min() - 1], curve.levels[first_below.max()]
        notes = [note for note in found.note.split("; ") if note.startswith("only")]
        return Mean(found.seeds, found.mean, note="; ".join([*notes, f"{BRACKET} {low:g} and {high:g} ms"]))

    return Finding(
        f"{curves[0].key} at which half of the suppression is lost",
        "This is the delay at which each seed's suppression first falls to half of its value at the "
        "shortest delay. It is interpolated linearly, so the true value may be anywhere between the two "
        "delays in brackets. Add delays between those two for a more exact answer. The suppression may "
        "rise again a cycle later.",
        [
            f"Half of the {'decibels' if metric == DECIBELS else 'fall in amplitude'} (ms)"
            for metric in metrics
        ],
        [(curve.name, [mean(curve, metric) for metric in metrics]) for curve in curves],
    )


def _spans_cycle(phases_deg: list[float]) -> bool:
    phases = np.unique(np.mod(phases_deg, 360))
    return bool(np.diff(phases, append=phases[0] + 360).max() <= 120)


def _best_phase(outcome: Outcome, curves: list[Curve], metrics: list[str]) -> Finding:
    def mean(curve: Curve, metric: str) -> Mean:
        seeds = outcome.values(metric)[curve.conditions].T
        peaks = np.array([peak_phase(np.array(curve.levels), seed) for seed in seeds])
        return direction_from_zero(mean_of(peaks, is_angle=True))

    return Finding(
        "The centre of the suppressing phases",
        "A cosine is fitted to each seed's suppression against the target phase. This is the circular mean "
        "of those cosines' peaks. If the curve is not symmetric, its highest point lies to one side of "
        "this phase.",
        [f"By {'band power' if metric == DECIBELS else 'amplitude'} (°)" for metric in metrics],
        [(curve.name, [mean(curve, metric) for metric in metrics]) for curve in curves],
    )


def _at_equal_power(outcome: Outcome, curves: list[Curve], metric: str) -> list[Finding]:
    powers, values = outcome.values(POWER), outcome.values(metric)

    def read(curve: Curve, power: float) -> _Reading:
        """Nothing unless every whole curve reaches the power, as those that do are a biased few."""
        seeds = zip(powers[curve.conditions].T, values[curve.conditions].T, strict=True)
        found, doubts = np.array([at_power(*seed, power) for seed in seeds]).T
        is_whole = np.isfinite(values[curve.conditions]).all(axis=0)
        if is_whole.any() and np.isfinite(found[is_whole]).all():
            return _Reading(found, float(doubts[is_whole].mean()))
        return _Reading(np.full(len(found), np.nan), math.nan)

    round_powers = [float(f"{digit}e{exponent}") for exponent in range(-4, 6) for digit in (1, 2, 5)]
    readings = {power: [read(curve, power) for curve in curves] for power in round_powers}
    own = [k for k, curve in enumerate(curves) if not curve.control]
    shared = [power for power, row in readings.items() if sum(math.isfinite(row[k].doubt) for k in own) > 1]
    if not shared:
        return []
    shared = [shared[k] for k in np.unique(np.linspace(0, len(shared) - 1, _MOST_POWERS).round().astype(int))]
    columns, title = [f"{power:g} µW" for power in shared], f"{MEASURES[metric].label} for the same energy"
    return [
        Finding(
            title,
            "The policies are compared at equal total electrical energy delivered (TEED) per second. Each "
            "seed's curve is interpolated, and never extrapolated. If a curve reaches the same TEED twice, "
            "the better score counts. Each interval is widened by an estimate of the error of "
            "interpolation.",
            columns,
            [(curve.name, [readings[p][k].mean() for p in shared]) for k, curve in enumerate(curves)],
        ),
        Finding(
            f"{title}, minus that of {curves[0].name}",
            "The differences are paired by seed. Their intervals are widened by the errors of both "
            "interpolations.",
            columns,
            [
                (curve.name, [readings[p][k].less(readings[p][0]).mean() for p in shared])
                for k, curve in enumerate(curves[1:], 1)
                if not curve.control
            ],
        ),
    ]
