"""The constants of a policy whose thresholds are fixed, and of the stimulator's limits."""

import math

from closedloop import policies
from closedloop.core.c_values import Constant, Wide, rounded_down
from closedloop.core.timing import NS_PER_S
from closedloop.devices.stimulator_settings import StimulatorSettings
from closedloop.firmware.header import Part, Verbatim
from closedloop.policies.base import Policy
from closedloop.scenario.model import Scenario


def exportable_kinds() -> list[str]:
    return [kind for kind, settings in policies.KINDS.items() if settings.c_files]


def burst_pulses(scenario: Scenario) -> int:
    return scenario.policy.own_burst_pulses or scenario.stimulator.burst_pulses


def policy_part(scenario: Scenario, policy: Policy) -> Part:
    """The policy's own constants replace the defaults of the same name."""
    settings = scenario.policy
    defaults = [
        Constant("POLICY_HEADER", Verbatim(f'"{settings.c_files[0]}.h"')),
        Constant("SMOOTHING_SAMPLES", 1, "of the amplitude"),
        Constant("MAX_COMMANDS", 1, "for one packet"),
    ]
    if settings.train_hz is None:
        defaults.append(Constant("BURST_PULSES", burst_pulses(scenario)))
    by_name = {each.name: each for each in [*defaults, *policy._c_constants()]}
    return Part(["cl_policy", *settings.c_files], list(by_name.values()), by_name["SMOOTHING_SAMPLES"].value)


def limits_part(stimulator: StimulatorSettings, fires_bursts: bool) -> Part:
    part, counted = Part(["cl_limits"]), stimulator.max_rate_hz if fires_bursts else 1
    part.define("AMPLITUDE_MA", float(stimulator.amplitude_ma), "of level 1, which is never passed")
    part.define("PULSE_WIDTH_US", float(stimulator.pulse_width_us))
    part.define("RAMP_MS", float(stimulator.ramp_ms), "which the stimulator gives a train, from 0 to level 1")
    part.define("BURST_GAP_NS", Wide(math.ceil(NS_PER_S / stimulator.burst_rate_hz)))
    part.define("REFRACTORY_NS", Wide(stimulator.spacing_ns), "the least time from one pulse to the next")
    part.define("COUNTED_PULSES", counted, "the most that bursts may hold in a second")
    part.define("FASTEST_TRAIN_HZ", rounded_down(stimulator.fastest_train_hz))
    part.buffers += 2 * counted
    return part
