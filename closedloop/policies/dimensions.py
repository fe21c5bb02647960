"""The dimensions of a search that several policies share."""

import math
from dataclasses import dataclass

from closedloop.policies.description import Axis, Dimension, Keys, SearchScales, Setting

PHASE, PULSE_COUNT, THRESHOLD, DUTY = "phase_deg", "pulses", "threshold", "duty"
TRAIN_HZ = 130.0

_MOST_PULSES = 6  # in a burst, as in Cagnan et al. (2017)
_FASTEST_HZ = 40  # the mean rate of pulses in bursts, above which they would begin to act as a train


class TrainRate(Dimension):
    """The rate is not searched. It is the scenario's own, or else 130 Hz if the stimulator allows that."""

    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        return {}

    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        return {"rate_hz": self.rate_factor(setting, scales)}

    def rate_factor(self, setting: Setting, scales: SearchScales) -> float:
        return scales.own_train_hz or min(TRAIN_HZ, math.floor(scales.fastest_train_hz))

    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        return f"{keys['amplitude_ma']:g} mA at {keys['rate_hz']:g} Hz"

    def shared_words(self, setting: Setting) -> str:
        return ""


class AimedBurst(Dimension):
    """The pulses of a cycle, and the phase of their middle, which holds for any number of them."""

    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        own_deg = scales.own_phase_deg + _half_burst_deg(scales, scales.own_pulses)
        counts = tuple(range(1, _most_pulses(scales) + 1))
        return {
            PHASE: Axis(tuple(range(0, 360, 15)), 15 * round(own_deg / 15) % 360),
            PULSE_COUNT: Axis(counts, counts[-1]),
        }

    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        first_deg = setting[PHASE] - _half_burst_deg(scales, setting[PULSE_COUNT])
        return {"target_phase_deg": round(first_deg) % 360}

    def rate_factor(self, setting: Setting, scales: SearchScales) -> float:
        return scales.frequency_hz * setting[PULSE_COUNT]

    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        each, phase = f"of {keys['amplitude_ma']:g} mA a cycle", f"at {keys['target_phase_deg']}°"
        count = keys["burst_pulses"]
        return f"{count} pulses {each}, the first {phase}" if count > 1 else f"one pulse {each}, {phase}"

    def shared_words(self, setting: Setting) -> str:
        burst = "one pulse" if setting[PULSE_COUNT] == 1 else f"{setting[PULSE_COUNT]} pulses centred"
        return f"{burst} at {setting[PHASE]}°"


def _most_pulses(scales: SearchScales) -> int:
    """A burst lasts up to a quarter of a cycle."""
    if scales.burst_rate_hz > scales.fastest_train_hz:
        return 1
    fitting = 1 + scales.burst_rate_hz / scales.frequency_hz / 4
    return max(1, int(min(_MOST_PULSES, _FASTEST_HZ / scales.frequency_hz, fitting)))


def _half_burst_deg(scales: SearchScales, pulses: float) -> float:
    return 180 * scales.frequency_hz * (pulses - 1) / scales.burst_rate_hz


class Threshold(Dimension):
    """The amplitude above which the policy stimulates, as a multiple of the median.

    The search is over the duty cycle, as a share of the largest allowed. The threshold is solved for that.
    """

    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        return {DUTY: Axis((0.25, 0.5, 0.75, 1.0), start=1.0), THRESHOLD: Axis((), start=0.8)}

    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        return {"threshold": scales.amplitude(setting["threshold"])}

    def rate_factor(self, setting: Setting, scales: SearchScales) -> float:
        return setting[DUTY] * scales.most_duty

    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        multiple = f"{setting['threshold']:g} × the median"
        return f"while the amplitude is above {keys['threshold']:g}{unit} ({multiple})"

    def shared_words(self, setting: Setting) -> str:
        return f"above {setting['threshold']:g} × each patient's median amplitude"


@dataclass(frozen=True)
class Smoothing(Dimension):
    """The length of the amplitude's moving average."""

    shortest_ms: float = 25.0
    start_ms: float = 100.0

    def axes(self, scales: SearchScales) -> dict[str, Axis]:
        return {"smoothing_ms": Axis((self.shortest_ms, 50.0, 100.0, 200.0, 400.0, 800.0), self.start_ms)}

    def keys(self, setting: Setting, scales: SearchScales) -> dict[str, float]:
        return {"smoothing_ms": setting["smoothing_ms"]}

    def words(self, keys: Keys, setting: Setting, unit: str) -> str:
        return self.shared_words(setting)

    def shared_words(self, setting: Setting) -> str:
        return f"averaged over {setting['smoothing_ms']:g} ms" if setting["smoothing_ms"] else ""
