"""How a train's effect follows its dose, in the engine, over days and in the fit of a titration.

The effect runs from 0 to 1, and multiplies the decibels of the response. It relaxes towards the share that
the dose curve gives. A part of it builds up and fades slowly, and so outlasts a long train.
"""

import math
from typing import Any

import numpy as np

from closedloop.core.kernels import kernel
from closedloop.core.values import Floats
from closedloop.sources.fitted.responses import TrainResponse

SPENT = 1e-12  # below this a sum is dropped, since subnormal numbers are very slow


def dose_curve(response: TrainResponse) -> Floats:
    """A row of charges in µC, and a row of the shares at them."""
    return np.array([[0, *response.dose_uc], [0, *response.dose_share]])


def share_a_step(time_s: float, rate_hz: float) -> float:
    return -math.expm1(-1 / (time_s * rate_hz))


def effect_fields(response: TrainResponse, rate_hz: float) -> dict[str, float]:
    """What `relax` needs in a struct, for steps at this rate."""
    return {
        "onset": share_a_step(response.onset_s, rate_hz),
        "washout": share_a_step(response.washout_s, rate_hz),
        "lasting_pace": share_a_step(response.lasting_s, rate_hz),
        "lasting_share": response.lasting_share,
        "effect": 0.0,
        "lasting": 0.0,
    }


@kernel
def share_at(curve: Floats, charge_uc: float) -> float:
    """As `np.interp`, which in a kernel takes ten times as long."""
    charge_uc, after = abs(charge_uc), 0
    for knot in range(curve.shape[1]):
        after += curve[0, knot] <= charge_uc
    if after == curve.shape[1]:
        return float(curve[1, -1])
    slope = (curve[1, after] - curve[1, after - 1]) / (curve[0, after] - curve[0, after - 1])
    return float(slope * (charge_uc - curve[0, after - 1]) + curve[1, after - 1])


@kernel
def relax(now: Any, target: float) -> float:
    """Take a step towards the target, and return the effect."""
    now.effect += (now.onset if target > now.effect else now.washout) * (target - now.effect)
    now.effect = now.effect if now.effect > SPENT else 0.0
    now.lasting += now.lasting_pace * (now.lasting_share * target - now.lasting)
    now.lasting = now.lasting if now.lasting > SPENT**2 else 0.0
    return float(max(now.effect, now.lasting))
