"""Hold the simulation of days against published findings.

    python examples/clinic_days.py

The patient is the shipped `patient-day`, whose constants were set before any of these figures was computed.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from paper.common import Claim, claims_table

from closedloop.days.scenario import ChronicScenario
from closedloop.days.simulation import Days, daytime_percentiles

SEEDS = range(1, 7)
# The mean limits and continuous current of Busch et al. (2025)
CONTINUOUS_MA = 2.04
CLINIC = {"implant.lower_limit_ma": 1.71, "implant.upper_limit_ma": 2.28, "implant.step_ma": 0.01}
CLINIC |= {"implant.amplitude_ma": CONTINUOUS_MA, "patient.timeline_ma": CONTINUOUS_MA}


def explained_percent(days: Days) -> float:
    """The share of the Timeline's variance that lies between the half hours of the day."""
    power = pd.Series(days.course.recorded)
    return float(100 * power.groupby(np.floor(2 * days.course.hour)).transform("mean").var() / power.var())


def saved_percent(days: Days) -> float:
    """Of the TEED of continuous DBS, with thresholds at the daytime quartiles."""
    lower, upper = daytime_percentiles(days.scenario, days.course, 25, 75)
    points = days.simulate(days.scenario.implant.changed(lower_threshold=lower, upper_threshold=upper))
    return float(100 * (1 - points["square_ma"].mean() / CONTINUOUS_MA**2))


def claims() -> Iterator[Claim]:
    patients = [Days.of(ChronicScenario.load("patient-day", CLINIC | {"seed": seed})) for seed in SEEDS]
    explained, saved = (
        np.mean([measure(each) for each in patients]) for measure in (explained_percent, saved_percent)
    )
    yield Claim(
        "The time of day explains about two fifths of beta's variance (van Rheede 2022)",
        "41 ± 9%",
        f"{explained:.0f}%",
        abs(explained - 41) < 2 * 9,
    )
    yield Claim(
        "The dual-threshold mode uses less energy than continuous DBS (ADAPT-PD)",
        "11% less",
        f"{abs(saved):.0f}% {'less' if saved > 0 else 'more'}",
        saved > 11 * 2 / 3,
    )


if __name__ == "__main__":
    print(claims_table(list(claims())), end="")
