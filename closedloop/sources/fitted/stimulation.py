"""What delivered pulses do to a patient: each kicks the oscillator, and a fast train turns the rhythm down.

Three leaky sums follow the pulses' rate, charge and dose. The train's target is the mean dose, times a smooth
step in the rate. The effect follows that target as `train_effect.py` says. The steady
part of a train acts in this way alone: only a pulse's departure from the train's mean charge kicks.
"""

import math

import numpy as np

from closedloop.core.kernels import Struct, kernel, struct
from closedloop.core.values import Floats, Integers
from closedloop.sources.fitted.oscillator import NEPERS_PER_DB
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.train_effect import (
    SPENT,
    dose_curve,
    effect_fields,
    relax,
    share_a_step,
    share_at,
)

COUNTING_S = 0.1  # long enough that a burst a cycle on tremor is no train


class Stimulation:
    def __init__(self, patient: PatientSettings, rate_hz: float) -> None:
        response = patient.train
        self._dose_curve = dose_curve(response)
        self._delay_s, self._rate_hz = patient.pulse.delay_ms / 1000, rate_hz
        # A column for each pulse that has yet to act: the step that it follows, when it acts, and its charge
        self._pulses = np.empty((3, 0))

        self._train = struct(
            depth=response.depth_db * NEPERS_PER_DB,
            background_depth=response.background_db * NEPERS_PER_DB,
            least=response.least_rate_hz * COUNTING_S,
            full=response.full_rate_hz * COUNTING_S,
            keep=1 - share_a_step(COUNTING_S, rate_hz),
            last_uc=math.nan,
            last_share=0.0,
            **dict.fromkeys(("count", "charge", "dose"), 0.0),
            **effect_fields(response, rate_hz),
        )

    def queue(self, charge_uc: float, steps: Integers, offsets_s: Floats) -> None:
        self._pulses = _joined(self._pulses, steps, offsets_s, float(charge_uc), self._delay_s, self._rate_hz)

    def effects(self, first: int, steps: int) -> tuple[Floats, Floats]:
        """Take `steps` steps, of which the first has number `first`, and return gains and kicks.

        The gains have a column for each step: the factors on the rhythm and on the background. The kicks have
        one for each pulse: when it acts, counted from the first step, and its charge. Some may act later.
        """
        gains, kicks, self._pulses = _follow(self._train, self._dose_curve, self._pulses, first, steps)
        return gains, kicks


@kernel
def _joined(
    pulses: Floats, steps: Integers, offsets_s: Floats, charge_uc: float, delay_s: float, rate_hz: float
) -> Floats:
    before = pulses.shape[1]
    joined = np.empty((3, before + len(steps)))
    for j in range(before):
        joined[0, j], joined[1, j], joined[2, j] = pulses[0, j], pulses[1, j], pulses[2, j]
    for j, step in enumerate(steps):
        acts_at = step + (offsets_s[j] + delay_s) * rate_hz
        joined[0, before + j], joined[1, before + j], joined[2, before + j] = step, acts_at, charge_uc
    return joined


@kernel
def _follow(
    train: Struct, curve: Floats, pulses: Floats, first: int, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Also return the pulses that have yet to act. A counted pulse keeps only the charge that kicks."""
    gains, follows, charges_uc = np.empty((2, steps)), pulses[0], pulses[2]
    pulse = np.searchsorted(follows, first - 1)
    for k in range(steps):
        while pulse < len(follows) and follows[pulse] < first + k:
            charges_uc[pulse] = _count(train, curve, charges_uc[pulse])
            pulse += 1
        gains[0, k], gains[1, k] = _gains(train)
    kicks = pulses[1:].copy()
    kicks[0] -= first
    return gains, kicks, pulses[:, np.searchsorted(kicks[0], steps - 1) :].copy()


@kernel
def _gate(train: Struct) -> float:
    now = train[0]
    x = min(max((now.count - now.least) / (now.full - now.least), 0.0), 1.0)
    return float(x * x * (3 - 2 * x))


@kernel
def _count(train: Struct, curve: Floats, charge_uc: float) -> float:
    """Add a pulse to the sums, and return the part of its charge that kicks."""
    now = train[0]
    steady_uc = _gate(train) * now.charge / max(now.count, 1.0)
    now.count += 1
    now.charge += charge_uc
    if charge_uc != now.last_uc:  # a train repeats its charge, and interpolating is slow
        now.last_uc, now.last_share = charge_uc, share_at(curve, charge_uc)
    now.dose += now.last_share
    return float(charge_uc - steady_uc)


@kernel
def _gains(train: Struct) -> tuple[float, float]:
    """Take a step, and return the factors on the rhythm and on the background."""
    now = train[0]
    if now.count + now.effect + now.lasting < SPENT:
        return 1.0, 1.0
    keep = now.keep if now.count > SPENT else 0.0
    now.count, now.charge, now.dose = keep * now.count, keep * now.charge, keep * now.dose
    effect = relax(now, _gate(train) * now.dose / max(now.count, 1.0))
    on_background = math.exp(-now.background_depth * effect) if now.background_depth else 1.0
    return math.exp(-now.depth * effect), on_background
