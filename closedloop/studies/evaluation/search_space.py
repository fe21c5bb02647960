"""The five policies, the settings that are tried for each, and the scenario that a setting stands for.

A setting is relative, so that it means the same for any patient: thresholds are multiples of the median
amplitude, and `dose` is a share of the power allowed.

Thresholds range from 0.01 to 2.5 times that median. The pulses of a cycle are held to 6, a quarter of a cycle
and 40 a second. `continuous` has only eight candidates, and tries them all.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from closedloop.analysis.verdict import FAMILIES, PULSES
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.subjects import Subject

Setting = Mapping[str, float]

PHASE, DOSE = "phase_deg", "dose"

_DOSES = 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0
_THRESHOLDS = 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25, 1.6, 2.0, 2.5
_SMOOTHINGS_MS = 25.0, 50.0, 100.0, 200.0, 400.0, 800.0
_MOST_PULSES = 6  # in a burst, as in Cagnan et al. (2017)
_FASTEST_HZ = 40  # the mean rate of pulses in bursts, above which they would begin to act as a train
_TRAIN_HZ = 130.0
_LEAST_MA = 0.001


@dataclass(frozen=True)
class Contender:
    """A policy on a subject. `axes` has the levels of each setting, in the order in which they are
    searched."""

    kind: str
    subject: Subject
    axes: dict[str, tuple[float, ...]]
    start: Setting

    @classmethod
    def of(cls, kind: str, subject: Subject) -> "Contender":
        policy, stimulator = subject.scenario.policy, subject.scenario.stimulator
        own_deg = getattr(policy, "target_phase_deg", 180)
        own_deg += _half_burst_deg(subject, getattr(policy, "pulses", stimulator.burst_pulses))
        counts = tuple(range(1, _most_pulses(subject) + 1))
        # Each axis is its levels and the one to start from.
        aim = {
            PHASE: (tuple(range(0, 360, 15)), 15 * round(own_deg / 15) % 360),
            "pulses": (counts, counts[-1]),
        }
        threshold, dose = {"threshold": (_THRESHOLDS, 0.8)}, {DOSE: (_DOSES, 1.0)}
        smoothing = {"smoothing_ms": (_SMOOTHINGS_MS, 100.0)}
        ramps = {"ramp_s": ((0.1, 0.25, 0.5, 1.0, 2.0, 4.0), 0.5), "lower": ((0.5, 0.65, 0.8, 0.9), 0.8)}
        by_kind: dict[str, dict[str, Any]] = {
            "continuous": dose,
            "amplitude-triggered": threshold | smoothing | dose,
            "dual-threshold": threshold | ramps | smoothing | dose,
            "phase-locked": aim | dose,
            "phase-and-amplitude": aim
            | threshold
            | {"smoothing_ms": ((0.0, *_SMOOTHINGS_MS[1:]), 0.0)}
            | dose,
        }
        axes = by_kind[kind]
        return cls(kind, subject, *({name: axis[part] for name, axis in axes.items()} for part in (0, 1)))

    @property
    def family(self) -> str:
        return FAMILIES[self.kind]

    @property
    def most_ma(self) -> float:
        """A fitted response is known only up to the charge of its session."""
        stimulator = self.subject.scenario.stimulator
        if self.family == PULSES and self.subject.origins[PULSES] == "fitted":
            return min(self.subject.own_uc / stimulator.charge_uc(1.0), stimulator.limit_ma)
        return stimulator.limit_ma

    def current_ma(self, wanted_ma: float) -> float:
        """Within the limit, and rounded down to three digits."""
        wanted_ma = min(max(wanted_ma, _LEAST_MA), self.most_ma)
        places = 2 - math.floor(math.log10(wanted_ma))
        return round(math.floor(wanted_ma * 10.0**places * (1 + 1e-12)) / 10.0**places, places)

    def guess_ma(self, setting: Setting, power_uw: float) -> float:
        """For a Rayleigh amplitude that stimulation leaves as it is."""
        rate_hz = self.subject.frequency_hz * setting["pulses"] if "pulses" in setting else self._train_hz
        share_on = 0.5 ** (setting.get("threshold", 0) ** 2)
        at_one_ma = self.subject.scenario.stimulator.energy_uj(1.0) * rate_hz * share_on
        return self.current_ma(math.sqrt(power_uw / at_one_ma))

    def keys(self, setting: Setting, current_ma: float) -> dict[str, Any]:
        """The scenario's keys that a setting fixes."""
        policy: dict[str, Any] = {"kind": self.kind}
        if PHASE in setting:
            aim_deg = setting[PHASE] - _half_burst_deg(self.subject, setting["pulses"])
            policy["target_phase_deg"] = round(aim_deg) % 360
        else:
            policy["rate_hz"] = self._train_hz
        if "lower" in setting:
            policy["upper_threshold"] = self._amplitude(setting["threshold"])
            policy["lower_threshold"] = self._amplitude(setting["threshold"] * setting["lower"])
            policy |= {"ramp_up_s": setting["ramp_s"], "ramp_down_s": 2 * setting["ramp_s"]}
        elif "threshold" in setting:
            policy["threshold"] = self._amplitude(setting["threshold"])
        if "smoothing_ms" in setting:
            policy["smoothing_ms"] = setting["smoothing_ms"]
        keys = {f"policy.{key}": value for key, value in policy.items()}
        keys |= {"stimulator.amplitude_ma": current_ma, "stimulator.burst_pulses": setting.get("pulses", 1)}
        if "threshold" in setting and not self.subject.scenario.estimator.gives_amplitude:
            keys["estimator.kind"] = "wiener"
        return keys

    def scenario(self, rig: Scenario, setting: Setting, current_ma: float) -> Scenario:
        unramped = {"stimulator.ramp_ms": None} if self.family == PULSES else {}
        return rig.with_values({"policy": {}, **self.keys(setting, current_ma), **unramped})

    @property
    def _train_hz(self) -> float:
        scenario = self.subject.scenario
        return scenario.policy.train_hz or min(_TRAIN_HZ, math.floor(scenario.stimulator.fastest_train_hz))

    def _amplitude(self, multiple: float) -> float:
        return float(f"{multiple * self.subject.median_amplitude:.3g}")


def _most_pulses(subject: Subject) -> int:
    """A burst lasts up to a quarter of a cycle."""
    stimulator, frequency_hz = subject.scenario.stimulator, subject.frequency_hz
    if stimulator.burst_rate_hz > stimulator.fastest_train_hz:
        return 1
    fitting = 1 + stimulator.burst_rate_hz / frequency_hz / 4
    return max(1, int(min(_MOST_PULSES, _FASTEST_HZ / frequency_hz, fitting)))


def _half_burst_deg(subject: Subject, pulses: float) -> float:
    """A setting's phase is that of the middle of its burst, so it holds for any number of pulses."""
    return 180 * subject.frequency_hz * (pulses - 1) / subject.scenario.stimulator.burst_rate_hz
