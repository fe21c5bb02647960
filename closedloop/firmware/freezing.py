"""A scenario's controller as it stands after its baseline, with all that it has learnt made fixed."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from closedloop.cleaning.base import Cleaner
from closedloop.core.settings import SettingError
from closedloop.core.timing import NS_PER_S
from closedloop.core.values import Floats, Packet, PhaseTrial
from closedloop.engine.assembly import build_controller
from closedloop.engine.controller import Controller
from closedloop.engine.simulation import Simulation
from closedloop.estimators.base import Estimator
from closedloop.firmware import estimator_part, policy_part
from closedloop.policies.base import Policy
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan

_LEAST_SIGNAL_CYCLES = 100  # for the test vectors
_SIZES = (1e-15, 1e12)  # of a signal whose squares a float holds, with room for bursts

_LEARNT = {
    "cfir": "The taps of `cfir`, which were fitted to the baseline's spectrum.",
    "kalman": "The model and gain of `kalman`, which were fitted to the baseline.",
    "wiener": "The taps of `wiener`, which were fitted to the baseline.",
}


@dataclass(frozen=True)
class Frozen:
    """`plan` simulates exactly what is exported. `signal` is unstimulated, as the controller measures it."""

    plan: Plan
    estimator: Estimator
    signal: Floats
    notes: list[str]

    def policy(self) -> Policy:
        return build_controller(self.plan, self.plan.build_amplifier())._policy

    def controller(self) -> Controller:
        """The Python twin of the C after `cl_init` with no baseline."""
        self.estimator.reset()
        return Controller(Cleaner(), self.estimator, self.policy(), 0)


def check_exportable(scenario: Scenario) -> None:
    for section, kinds in (
        ("estimator", estimator_part.KINDS),
        ("policy", policy_part.exportable_kinds()),
        ("cleaning", ("none",)),
    ):
        if (kind := getattr(scenario, section).kind) not in kinds:
            why = " The method is patented (US 10,448,883)." if kind == "echt" else ""
            raise SettingError(
                f"{section}.kind", f'"{kind}" cannot be exported to C.{why} Choose from: {", ".join(kinds)}.'
            )
    scenario.policy.check_exportable()
    stimulator = scenario.stimulator
    if policy_part.burst_pulses(scenario) > 1 and stimulator.burst_rate_hz > NS_PER_S / stimulator.spacing_ns:
        raise SettingError(
            "stimulator.burst_rate_hz",
            f"the pulses of a burst would fall within the refractory time. "
            f"Give {NS_PER_S / stimulator.spacing_ns:.4g} Hz or less.",
        )


def freeze(plan: Plan) -> Frozen:
    kind = plan.scenario.estimator.kind
    notes = [_LEARNT[kind]] if kind in _LEARNT and plan.baseline_samples else []
    if getattr(plan.scenario.estimator, "refit", False):
        plan = _changed(plan, {"estimator.refit": False})
        notes[-1] += " The scenario keeps refitting them, and the C does not."
    wanted = math.ceil(_LEAST_SIGNAL_CYCLES * plan.sample_rate_hz / plan.scenario.estimator.band_hz[0])
    signal = _unstimulated(plan, min(max(plan.baseline_samples, wanted), plan.samples))
    controller = build_controller(plan, plan.build_amplifier())
    if plan.baseline_samples:
        controller.receive(Packet(0, signal[: plan.baseline_samples]))
    _check_size(signal)

    for key, percentile_key, value in controller._policy._learnt_limits():
        if getattr(plan.scenario.policy, key) is None:
            plan = _changed(plan, {f"policy.{percentile_key}": None, f"policy.{key}": value})
            notes.append(f"`policy.{key}` = {value:.4g}, in place of a percentile of the baseline.")
    if plan.scenario.policy.needs_baseline:
        raise SettingError(
            "policy",
            f'"{plan.scenario.policy.kind}" learns from the baseline, and the C cannot. '
            "Give its limits in the signal's unit, in place of percentiles.",
        )
    controller._estimator.reset()
    return Frozen(plan, controller._estimator, signal, notes)


def _changed(plan: Plan, values: dict[str, Any]) -> Plan:
    return replace(plan, scenario=plan.scenario.with_values(values))


def _check_size(signal: Floats) -> None:
    present = signal[np.isfinite(signal)]
    spread, largest = (present.std(), np.abs(present).max()) if len(present) else (0, 0)
    if not _SIZES[0] <= spread <= largest <= _SIZES[1]:
        raise SettingError(
            "source",
            f"the signal varies by {spread:.3g} and reaches {largest:.3g}, and single precision serves sizes "
            f"from {_SIZES[0]:g} to {_SIZES[1]:g}. Check the channel, or change its unit.",
        )


class _HeardEnough(Exception):
    pass


class _Listener:
    """A controller that commands nothing, and misses the packets that the real one would."""

    horizon_s, discarded = 0.0, 0

    def __init__(self, samples: int) -> None:
        self.signal, self._next = np.full(samples, np.nan), 0

    def receive(self, packet: Packet) -> None:
        if packet.index >= self._next:
            self._next = packet.index + len(packet.samples)
            place = self.signal[packet.index : self._next]
            place[:] = packet.samples[: len(place)]
        if self._next >= len(self.signal):
            raise _HeardEnough

    def phase_trials(self) -> list[PhaseTrial]:
        return []


def _unstimulated(plan: Plan, samples: int) -> Floats:
    loop = Simulation(plan, listener := _Listener(samples))
    with loop.tape, suppress(_HeardEnough):
        loop.run(lambda done: None)
    return listener.signal
