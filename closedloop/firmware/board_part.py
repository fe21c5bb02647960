"""What a board must match, and the constants of the sketch that runs with no host."""

import math
from dataclasses import dataclass

import numpy as np

from closedloop.core.c_values import Wide
from closedloop.core.timing import NS_PER_S
from closedloop.engine.assembly import nominal_delay_ns
from closedloop.firmware.freezing import Frozen
from closedloop.firmware.header import Part

_HEADROOM = 2  # of the ADC's range over the baseline's largest swing
_TRIGGER_NS = 100_000
_TOLERANCE_DEG = 5  # at the top of the band
_LONGEST_BACKLOG_S = 0.02
_SCALAR_BYTES = 160


@dataclass(frozen=True)
class Requirements:
    """The front end and the timing that the scenario simulates. A filter's corner is 0 if it has none."""

    unit: str
    input_low: float
    input_high: float
    high_pass_hz: float
    anti_alias_hz: float
    anti_alias_order: int
    deadline_us: float  # from a packet's last sample to its answer
    trigger_us: float

    @classmethod
    def of(cls, frozen: Frozen, policy: Part) -> "Requirements":
        plan = frozen.plan
        amplifier, stimulator = plan.scenario.amplifier, plan.scenario.stimulator
        return cls(
            plan.recording.unit if plan.recording else getattr(plan.scenario.source, "unit", ""),
            *_input_range(frozen),
            high_pass_hz=amplifier.high_pass_hz,
            anti_alias_hz=amplifier.anti_alias_corner_hz(plan.step_times.rate_hz, plan.stride),
            anti_alias_order=amplifier.anti_alias_order,
            deadline_us=policy.value("LEAD_NS", nominal_delay_ns(plan)) / 1000,
            trigger_us=min(_TRIGGER_NS, stimulator.spacing_ns // 2) / 1000,
        )


def _input_range(frozen: Frozen) -> tuple[float, float]:
    """The amplifier's own range, or else round numbers that leave the unstimulated signal room to grow."""
    if full_scale := frozen.plan.scenario.amplifier.full_scale:
        return -full_scale, full_scale
    mean = float(np.nanmean(frozen.signal))
    reach = _HEADROOM * float(np.nanmax(np.abs(frozen.signal - mean)))
    step = 10.0 ** math.floor(math.log10(reach))
    centre, half = round(mean / step), math.ceil(reach / step)
    return float(f"{(centre - half) * step:.12g}"), float(f"{(centre + half) * step:.12g}")


def board_part(frozen: Frozen, wanted: Requirements) -> Part:
    """Its buffers are those of the stand-alone sketch, beyond the controller's."""
    scenario, fs = frozen.plan.scenario, frozen.plan.sample_rate_hz
    high_hz, most_pulses = scenario.estimator.band_hz[1], scenario.stimulator.max_rate_hz
    samples = 2 ** math.ceil(math.log2(max(16, _LONGEST_BACKLOG_S * fs)))  # which divides 2³², as it wraps
    ahead_s = wanted.deadline_us / 1e6 + scenario.link.packet_samples / fs
    bursts = 0 if scenario.policy.train_hz else math.ceil(2 * high_hz * ahead_s) + 2  # half a cycle apart

    part = Part(["cl_standalone"], buffers=_SCALAR_BYTES // 4 + samples // 2 + 4 * bursts + most_pulses)
    part.define("INPUT_LOW", float(wanted.input_low), "the signal at the bottom of the ADC's range")
    part.define("INPUT_HIGH", float(wanted.input_high))
    part.define("DEADLINE_NS", Wide(round(1000 * wanted.deadline_us)), "from a sample to its answer")
    part.define("DELIVERS_LATE", scenario.stimulator.late_commands == "deliver")
    part.define("TRIGGER_NS", Wide(round(1000 * wanted.trigger_us)), "the least width of a trigger")
    tolerance_ns = Wide(round(NS_PER_S / high_hz * _TOLERANCE_DEG / 360))
    part.define("TOLERANCE_NS", tolerance_ns, "by which a trigger may follow its time")
    part.define("MAX_RATE_HZ", most_pulses, "the most triggers in any second")
    part.define("WAITING_SAMPLES", samples)
    if bursts:
        part.define("WAITING_BURSTS", bursts)
    return part
