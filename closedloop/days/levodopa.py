"""Levodopa taken by mouth: its level in the blood, and its effect.

    gut ──► transit ──► blood ◄──► tissue          the effect follows the blood with a delay
                          └──► cleared

The constants are published population means, taken second-hand.
"""

import numpy as np
from scipy import signal

from closedloop.core.values import Floats

_TRANSIT_PER_H = 2.4
_CLEARANCE_L_PER_H, _EXCHANGE_L_PER_H = 24.8, 6.8
_BLOOD_L, _TISSUE_L = 58.5, 72.9
_DELAY_H = 0.25


def levels_mg_per_l(doses_mg: Floats, step_h: float) -> tuple[Floats, Floats]:
    """The level in the blood and where it acts, at each step. A dose is taken at the start of its step."""
    transit, clearing = _TRANSIT_PER_H, _CLEARANCE_L_PER_H / _BLOOD_L
    leaving, returning = _EXCHANGE_L_PER_H / _BLOOD_L, _EXCHANGE_L_PER_H / _TISSUE_L
    rates = [
        [-transit, 0, 0, 0, 0],
        [transit, -transit, 0, 0, 0],
        [0, transit, -clearing - leaving, returning, 0],
        [0, 0, leaving, -returning, 0],
        [0, 0, 1 / _DELAY_H, 0, -1 / _DELAY_H],
    ]
    system = signal.StateSpace(rates, np.eye(5, 1), np.eye(5)[[2, 4]] / _BLOOD_L, np.zeros((2, 1)))
    _, responses = signal.impulse(system, T=np.arange(0, 96, step_h))
    blood, acting = (signal.fftconvolve(doses_mg, each)[: len(doses_mg)].clip(0) for each in responses.T)
    return blood, acting
