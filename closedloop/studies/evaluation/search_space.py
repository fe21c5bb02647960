"""A policy's search space on one subject, and the scenario that a setting stands for.

Each policy describes its own dimensions. The search adds `dose`, which is a share of the power allowed.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from closedloop import policies
from closedloop.analysis.sweeps.measures import ENERGY
from closedloop.policies.description import PULSES, TRAINS, Axis, Evaluated, SearchScales, Setting
from closedloop.policies.dimensions import DUTY, PULSE_COUNT, THRESHOLD
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.runner import CHARGE, PULSES_GIVEN, RATE, Scores
from closedloop.studies.evaluation.subjects import Subject

DOSE = "dose"

_DOSES = Axis((0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0), start=1.0)
_LEAST_MA = 0.001


@dataclass(frozen=True)
class Contender:
    """A policy on a subject. `axes` has the levels of each setting, in the order in which they are
    searched."""

    kind: str
    described: Evaluated
    subject: Subject
    scales: SearchScales
    axes: dict[str, tuple[float, ...]]
    start: Setting

    @classmethod
    def of(cls, kind: str, subject: Subject) -> "Contender":
        described, scales = policies.evaluated_kinds()[kind], _scales(subject)
        axes = {name: axis for each in described.dimensions for name, axis in each.axes(scales).items()}
        axes[DOSE] = _DOSES
        levels = {name: axis.levels for name, axis in axes.items() if axis.levels}
        return cls(
            kind, described, subject, scales, levels, {name: axis.start for name, axis in axes.items()}
        )

    @property
    def family(self) -> str:
        return self.described.family

    @property
    def is_adaptive(self) -> bool:
        """Whether it follows the amplitude, and so is held to the largest duty cycle."""
        return self.described.has_feedback and (self.family == TRAINS or THRESHOLD in self.start)

    def duty(self, setting: Setting, scores: Scores) -> float:
        """The duty cycle, from 0 to 1, of the on/off stimulation that has the same charge and the same TEED.

        So a current that ramps and then hovers counts as always on, however low it is.
        """
        stimulator = self.subject.scenario.stimulator
        sums_ma, squares = (
            scores[CHARGE] / stimulator.charge_uc(1.0),
            scores[ENERGY] / stimulator.energy_uj(1.0),
        )
        evenness = np.divide(
            sums_ma**2, scores[PULSES_GIVEN] * squares, out=np.zeros(len(squares)), where=squares > 0
        )
        in_every_cycle_hz = self.scales.frequency_hz * setting.get(PULSE_COUNT, 1)
        full_hz = self.keys(setting, 1.0).get("policy.rate_hz", in_every_cycle_hz)
        return min(1.0, float(np.mean(evenness * scores[RATE] / full_hz)))

    @property
    def most_ma(self) -> float:
        """A fitted response is known only up to the charge of its session."""
        stimulator = self.subject.scenario.stimulator
        if self.family == PULSES and self.subject.origins[PULSES] in ("fitted", "not found"):
            return min(self.subject.own_uc / stimulator.charge_uc(1.0), stimulator.limit_ma)
        return stimulator.limit_ma

    def current_ma(self, wanted_ma: float) -> float:
        """Within the limit, and rounded down to three digits."""
        wanted_ma = min(max(wanted_ma, _LEAST_MA), self.most_ma)
        places = 2 - math.floor(math.log10(wanted_ma))
        return round(math.floor(wanted_ma * 10.0**places * (1 + 1e-12)) / 10.0**places, places)

    def nominal_uw(self, setting: Setting) -> float:
        """The power at 1 mA, if every pulse were at the full current and the duty cycle were as aimed."""
        factors = (each.rate_factor(setting, self.scales) for each in self.described.dimensions)
        return math.prod(factors, start=self.subject.scenario.stimulator.energy_uj(1.0))

    def near(self, setting: Setting) -> "Contender":
        """The search at another power. It starts from this setting, and varies only what sets the dose."""
        axes = {name: self.axes[name] for name in (PULSE_COUNT, DUTY, DOSE) if name in self.axes}
        return replace(self, axes=axes, start={**setting, DOSE: _DOSES.start})

    def keys(self, setting: Setting, current_ma: float) -> dict[str, Any]:
        """The scenario's keys that a setting fixes."""
        policy: dict[str, Any] = {"kind": self.kind}
        for dimension in self.described.dimensions:
            policy |= dimension.keys(setting, self.scales)
        keys = {f"policy.{key}": value for key, value in policy.items()}
        keys["stimulator.amplitude_ma"] = current_ma
        keys["stimulator.burst_pulses"] = setting.get(PULSE_COUNT, 1)
        needs_amplitude = policies.KINDS[self.kind].from_dict(policy).needs_amplitude
        if needs_amplitude and not self.subject.scenario.estimator.gives_amplitude:
            keys["estimator.kind"] = "wiener"
        return keys

    def scenario(self, rig: Scenario, setting: Setting, current_ma: float) -> Scenario:
        unramped = {"stimulator.ramp_ms": None} if self.family == PULSES else {}
        return rig.with_values({"policy": {}, **self.keys(setting, current_ma), **unramped})


def _scales(subject: Subject) -> SearchScales:
    policy, stimulator = subject.scenario.policy, subject.scenario.stimulator
    return SearchScales(
        frequency_hz=subject.frequency_hz,
        median_amplitude=subject.median_amplitude,
        burst_rate_hz=stimulator.burst_rate_hz,
        fastest_train_hz=stimulator.fastest_train_hz,
        most_duty=subject.goal.max_time_on_percent / 100,
        own_train_hz=policy.train_hz,
        own_phase_deg=getattr(policy, "target_phase_deg", 180),
        own_pulses=policy.own_burst_pulses or stimulator.burst_pulses,
    )
