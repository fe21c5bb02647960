"""The trials of a search for the best phase, and whether they show one."""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from scipy import stats

from closedloop.core.documents import Number
from closedloop.core.values import PhaseTrial

FALSE_ALARMS = 0.02
LEAST_TRIALS = 5


class TriedPhase(TypedDict):
    start_s: float
    phase_deg: float
    amplitude: Number


class SearchMetrics(TypedDict):
    trials: list[TriedPhase]
    p_value: Number
    lowest_deg: Number
    winner_deg: Number


def phase_search(trials: Sequence[PhaseTrial]) -> SearchMetrics:
    """The trial with the weakest rhythm wins, if a cosine of phase explains the trials beyond chance."""
    measured = [each for each in trials if each.amplitude > 0]
    p_value = math.nan
    if len(measured) >= LEAST_TRIALS:
        phases, levels = (
            np.radians([each.phase_deg for each in measured]),
            np.log([each.amplitude for each in measured]),
        )
        design = np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])
        left, whole = np.var(levels - design @ np.linalg.lstsq(design, levels)[0]), np.var(levels)
        freedom = len(phases) - 3
        p_value = float(stats.beta.cdf(left / whole, freedom / 2, 1)) if whole else 1.0
    lowest_deg = min(measured, key=lambda each: each.amplitude).phase_deg if measured else math.nan
    return {
        "trials": [
            {"start_s": each.start_s, "phase_deg": each.phase_deg, "amplitude": each.amplitude}
            for each in trials
        ],
        "p_value": p_value,
        "lowest_deg": lowest_deg,
        "winner_deg": lowest_deg if p_value < FALSE_ALARMS else math.nan,
    }
