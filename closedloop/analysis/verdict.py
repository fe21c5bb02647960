"""Which policy to use, given each one's suppression on the same seeds or patients, and how sure that is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from closedloop.analysis.sweeps.findings import first_fall
from closedloop.analysis.sweeps.intervals import mean_of
from closedloop.core.values import Floats
from closedloop.policies import evaluated_kinds

MODEL = "model"  # the origin of a response that is neither fitted nor assumed, but follows from equations
WINNER, UNCLEAR, NOTHING = "winner", "no clear winner", "nothing helps"

LEAST_DB = 0.2  # about 2% of amplitude
# Powers are equal only to a few per cent, so a smaller lead means nothing however narrow its interval.
LEAST_LEAD_DB, LEAST_LEAD_SHARE = 0.1, 0.03
# A fall in burst time is divided by this. So it helps from 5%, and leads by 2.5 points or more.
BURST_POINTS_PER_DB = 25
_LEAST_SHARE_LED = 0.9


@dataclass(frozen=True)
class Verdict:
    """`rivals` are the policies that `choice` does not clearly beat."""

    kind: str
    choice: str | None = None
    rivals: tuple[str, ...] = ()
    rests_on_assumption: bool = False


def family_of(kind: str) -> str:
    return evaluated_kinds()[kind].family


def judge(decibels: Mapping[str, Floats], origins: Mapping[str, str], is_over_fits: bool = False) -> Verdict:
    """An assumed response never makes a winner, and is chosen only where no fitted one helps.

    If each value is of another plausible fit, the patient is one of those and not their mean. So a winner
    must help in any fit that is likely, and lead in nearly all.
    """
    is_assumed = "assumed" in origins.values()
    helping = [kind for kind, values in decibels.items() if helps(values)]
    if not helping:
        may_help = tuple(kind for kind, values in decibels.items() if values.mean() > LEAST_DB)
        return Verdict(UNCLEAR if may_help else NOTHING, None, may_help, is_assumed)
    evidenced = [kind for kind in helping if origins[family_of(kind)] != "assumed"]
    choice = leader_of({kind: decibels[kind] for kind in evidenced or helping})
    rivals = tuple(
        kind for kind in decibels if kind != choice and not is_ahead(decibels[choice], decibels[kind])
    )
    is_clear = not rivals and not is_assumed and decibels.keys() == evaluated_kinds().keys()
    if is_over_fits:
        is_clear &= share_led(choice, decibels) >= _LEAST_SHARE_LED and likely_range(decibels[choice])[0] > 0
    return Verdict(WINNER if is_clear else UNCLEAR, choice, rivals, is_assumed)


def share_led(choice: str, decibels: Mapping[str, Floats]) -> float:
    """The share of the seeds or fits in which no policy gives more."""
    return float(np.mean(decibels[choice] >= np.max(list(decibels.values()), axis=0)))


def likely_range(values: Floats) -> tuple[float, float]:
    """The 95% prediction interval of one more value. Unlike the mean's, it does not shrink to nothing."""
    centre = float(values.mean())
    half = (centre - lowest(values)) * math.sqrt(len(values) + 1)
    return centre - half, centre + half


def leader_of(decibels: Mapping[str, Floats]) -> str:
    """The best on average, or a simpler policy of its family that gives practically the same."""
    means = {kind: float(decibels[kind].mean()) for kind in evaluated_kinds() if kind in decibels}
    first = max(means, key=means.__getitem__)
    least_db = means[first] - _least_lead(means[first])
    return next(kind for kind in means if family_of(kind) == family_of(first) and means[kind] >= least_db)


def helps(decibels: Floats) -> bool:
    return bool(decibels.mean() > LEAST_DB and lowest(decibels) > 0)


def is_ahead(ours: Floats, theirs: Floats) -> bool:
    return lowest(ours - theirs) > _least_lead(float(ours.mean()))


def _least_lead(decibels: float) -> float:
    return max(LEAST_LEAD_DB, LEAST_LEAD_SHARE * decibels)


def lowest(values: Floats) -> float:
    """The lower end of the mean's 95% interval. One value has none, and values without noise need none."""
    mean = mean_of(values)
    if mean.low is not None:
        return mean.low
    return float(values.mean()) if mean.seeds > 1 else -math.inf


class Allowance(NamedTuple):
    """A delay and its range, which are infinite beyond the longest delay tried."""

    delay_ms: float
    low_ms: float
    high_ms: float


def delay_that_keeps(share: float, delays_ms: Floats, decibels: Floats) -> Allowance:
    """Where suppression first falls to this share of that at the first delay. A row is a delay's seeds.

    The range runs from the last delay at which the share is surely kept to the first at which it is surely
    lost.
    """
    spare = decibels - share * decibels[0]
    doubtful = [k for k, row in enumerate(spare) if k and lowest(row) <= 0]
    lost = [k for k, row in enumerate(spare) if k and lowest(-row) > 0]
    return Allowance(
        first_fall(delays_ms, np.mean(spare, axis=1), 0),
        float(delays_ms[doubtful[0] - 1 if doubtful else -1]),
        float(delays_ms[lost[0]]) if lost else math.inf,
    )
