"""The constants of a policy whose thresholds are fixed, and of the stimulator's limits."""

import math

import numpy as np

from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.devices.stimulator_settings import StimulatorSettings
from closedloop.firmware.header import Part, Verbatim, Wide
from closedloop.policies import phase_locked, trains
from closedloop.policies.base import Policy, PolicySettings
from closedloop.policies.bursts import PhaseLockedBursts, PhaseLockedBurstsSettings
from closedloop.policies.gate import Gate, GateSettings
from closedloop.policies.phase_locked import Forecasting, Gated, PhaseLockedSettings
from closedloop.policies.thresholds import Ramping
from closedloop.scenario.model import Scenario

KINDS = (
    "phase-locked",
    "phase-and-amplitude",
    "phase-locked-bursts",
    "amplitude-triggered",
    "dual-threshold",
    "continuous",
)


def layers(policy: Policy) -> list[object]:
    """A policy, and the policies and gates within it."""
    if isinstance(policy, PhaseLockedBursts):
        return layers(policy._aim._policy)
    if isinstance(policy, Gated):
        return [policy._gate, *layers(policy._policy)]
    return [policy._gate, policy] if isinstance(policy, trains.AmplitudeTriggered) else [policy]


def burst_pulses(scenario: Scenario) -> int:
    policy = scenario.policy
    return (
        policy.pulses if isinstance(policy, PhaseLockedBurstsSettings) else scenario.stimulator.burst_pulses
    )


def policy_part(settings: PolicySettings, policy: Policy, pulses: int) -> Part:
    part, parts = Part(["cl_policy"]), layers(policy)
    smoothing = next((each._amplitude._length for each in parts if isinstance(each, Gate | Ramping)), 1)
    part.define("SMOOTHING_SAMPLES", smoothing, "of the amplitude")
    part.buffers += smoothing
    if isinstance(settings, GateSettings):
        part.define("THRESHOLD", settings.threshold, "frozen; in the signal's unit")
    if isinstance(settings, PhaseLockedSettings):
        _add_phase_locking(part, settings, parts[-1], pulses)
    else:
        assert isinstance(policy, trains.TrainPolicy)
        _add_train(part, policy)
    return part


def _add_phase_locking(part: Part, settings: PhaseLockedSettings, aiming: object, pulses: int) -> None:
    part.sources.append("cl_phase_locked")
    part.define("POLICY_HEADER", Verbatim('"cl_phase_locked.h"'))
    part.define("TARGET_DEG", float(settings.target_phase_deg), "0 is the peak, and 180 the trough")
    part.define("BURST_PULSES", pulses)
    part.define("CATCH_UP", phase_locked._CATCH_UP, "radians")
    if settings.uncertainty_limit_deg:
        part.define("UNCERTAINTY_LIMIT", math.radians(settings.uncertainty_limit_deg), "frozen; radians")
    part.define("COMPENSATES", settings.compensate_delay)
    cycles = 0.0
    if isinstance(aiming, Forecasting):
        aim = aiming._aim[0]
        cycles = aiming._stretch_ns / NS_PER_S * aim["frequencies_hz"][-1]
        part.define("LEAD_NS", Wide(aiming._lead_ns), "the loop's delay and its margin")
        part.define("PACKET_NS", Wide(aiming._stretch_ns))
        shifts = aim["targets"] - math.radians(aiming._target_deg)
        part.define("AMPLIFIER_SHIFTS", shifts, "radians, across the band")
    part.define("MAX_COMMANDS", math.ceil(cycles) + 1, "for one packet")


def _add_train(part: Part, policy: trains.TrainPolicy) -> None:
    part.sources.append("cl_train")
    part.define("POLICY_HEADER", Verbatim('"cl_train.h"'))
    part.define("TRAIN_HZ", _rounded_down(policy.rate_hz))
    part.define("LEASE_NS", Wide(policy._lease_ns), "a train stops this long after its last command")
    part.define("RENEWAL_NS", Wide(policy._lease_ns // trains._RENEWALS_PER_LEASE))
    part.define("MAX_COMMANDS", 1, "for one packet")
    if not isinstance(policy, Ramping):
        return
    settings = policy._settings
    part.define("LOWER_THRESHOLD", policy._lower, "frozen; in the signal's unit")
    part.define("UPPER_THRESHOLD", policy._upper)
    part.define("UPDATE_NS", Wide(policy._comparisons._interval_ns))
    part.define("RAMP_STEP_NS", Wide(policy._ramp_steps._interval_ns))
    part.define("ONSET_NS", Wide(nanoseconds(ms=settings.onset_ms)))
    part.define("HOLD_OFF_NS", Wide(nanoseconds(ms=settings.hold_off_ms)))
    part.define("RISE_PER_NS", min(1.0, policy._rule["span"].item() / settings.ramp_up_s / NS_PER_S))
    part.define("FALL_PER_NS", min(1.0, policy._rule["span"].item() / settings.ramp_down_s / NS_PER_S))
    part.define("LEAST_LEVEL", float(settings.least_level))
    part.define("INITIAL_LEVEL", float(max(settings.initial_level, settings.least_level)))


def limits_part(stimulator: StimulatorSettings, fires_bursts: bool) -> Part:
    part, counted = Part(["cl_limits"]), stimulator.max_rate_hz if fires_bursts else 1
    part.define("AMPLITUDE_MA", float(stimulator.amplitude_ma), "of level 1, which is never passed")
    part.define("PULSE_WIDTH_US", float(stimulator.pulse_width_us))
    part.define("RAMP_MS", float(stimulator.ramp_ms), "which the stimulator gives a train, from 0 to level 1")
    part.define("BURST_GAP_NS", Wide(math.ceil(NS_PER_S / stimulator.burst_rate_hz)))
    part.define("REFRACTORY_NS", Wide(stimulator.spacing_ns), "the least time from one pulse to the next")
    part.define("COUNTED_PULSES", counted, "the most that bursts may hold in a second")
    part.define("FASTEST_TRAIN_HZ", _rounded_down(stimulator.fastest_train_hz))
    part.buffers += 2 * counted
    return part


def _rounded_down(value: float) -> float:
    """To single precision, so that a value on its limit does not pass it."""
    single = np.float32(value)
    return float(single if float(single) <= value else np.nextafter(single, np.float32(0)))
