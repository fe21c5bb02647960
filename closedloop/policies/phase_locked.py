"""One pulse or burst a cycle at a chosen phase, always or only while the rhythm is strong or sure."""

import math
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from closedloop.core.c_values import Constant, Wide
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.filters import phase_shifts
from closedloop.core.kernels import TAU, Struct, kernel, on_even_grid, struct
from closedloop.core.settings import SettingError
from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.core.values import Command, Estimate, Flags, Floats, Integers
from closedloop.policies.base import Answers, BatchPolicy, Policy, PolicySettings, PolicySetup
from closedloop.policies.batch import Batch
from closedloop.policies.confidence import Confidence
from closedloop.policies.description import PULSES, Evaluated, LearntLimit
from closedloop.policies.dimensions import AimedBurst, Smoothing, Threshold
from closedloop.policies.gate import Gate, GateSettings

# An estimate can jump over the target between two looks. Up to this far past it, the pulse still goes.
_CATCH_UP = math.radians(30)


class PhaseLockedSettings(PolicySettings):
    kind: Literal["phase-locked"] = "phase-locked"
    c_files = ("cl_phase_locked",)
    evaluated = Evaluated(
        family=PULSES,
        dimensions=(AimedBurst(),),
        label="phase-locked",
        noun="phase-locked stimulation",
        shows_stages=True,
    )

    target_phase_deg: float = Field(180.0, ge=-360, le=360)
    """Where pulses should land: 0 is the peak and 180 the trough."""
    compensate_delay: bool = True
    """Forecast the phase, to make up for the nominal delays, the age of the packet and the amplifier's
    filters."""
    margin_ms: float | None = Field(None, ge=0, le=60_000)
    """With `compensate_delay`, each command is sent this much earlier than needed, so that jitter does not
    make it late. Default: twice the jitter of the round trip."""
    uncertainty_limit_deg: float | None = Field(None, gt=0, le=180)
    """Withhold a pulse when the estimator's 90% interval for the phase is wider than ± this. Default: never
    withhold."""
    uncertainty_percentile: float | None = Field(None, gt=0, le=100)
    """That limit, as a percentile of the uncertainty during the baseline: 25 keeps about the quarter of the
    cycles with the least uncertainty, as long as the signal does not change."""
    uncertainty_window_s: float | None = Field(None, ge=1, le=600)
    """Take that percentile over a moving window of this length. The share of stimulated cycles then stays
    steady when the oscillation grows or fades. Default: the baseline fixes the limit."""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if self.uncertainty_limit_deg and self.uncertainty_percentile:
            raise SettingError(
                "uncertainty_percentile",
                "policy.uncertainty_limit_deg is given too. Remove one, for instance with "
                "--set policy.uncertainty_limit_deg=",
            )
        if self.uncertainty_window_s and not self.uncertainty_percentile:
            raise SettingError(
                "uncertainty_window_s", "it needs policy.uncertainty_percentile. Give that too."
            )
        return self

    @property
    def needs_uncertainty(self) -> bool:
        return bool(self.uncertainty_limit_deg or self.uncertainty_percentile)

    @property
    def needs_baseline(self) -> bool:
        return self.uncertainty_percentile is not None or super().needs_baseline

    def build(self, setup: PolicySetup) -> Policy:
        policy = Forecasting(self, setup) if self.compensate_delay else Reacting(self, setup)
        if not self.needs_uncertainty:
            return policy
        window = round((self.uncertainty_window_s or 0) * setup.loop.sample_rate_hz)
        return Gated(policy, Confidence(self.uncertainty_limit_deg, self.uncertainty_percentile, window))

    def check_exportable(self) -> None:
        if self.uncertainty_window_s:
            raise SettingError(
                "policy.uncertainty_window_s",
                "this cannot be exported: the C keeps no moving percentile. Let the baseline fix the limit, "
                "with --set policy.uncertainty_window_s=",
            )

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        if self.compensate_delay:
            return
        if self.margin_ms:
            yield Caution(
                "margin-unused",
                "policy.margin_ms had no effect: without policy.compensate_delay, each command acts as "
                "soon as it arrives.",
            )
        if run.frequency_hz * run.packet_s > 1:
            yield Caution(
                "long-packets",
                "Packets are longer than a cycle. So some cycles get no pulse, and the pulses' delay "
                "differs from the loop delay.",
            )


class PhaseAndAmplitudeSettings(PhaseLockedSettings, GateSettings):
    kind: Literal["phase-and-amplitude"] = "phase-and-amplitude"  # type: ignore[assignment]
    c_files = ("cl_phase_locked",)
    evaluated = Evaluated(
        family=PULSES,
        dimensions=(AimedBurst(), Threshold(), Smoothing(shortest_ms=0.0, start_ms=0.0)),
        label="phase with amplitude",
        noun="phase-locking gated by amplitude",
    )

    smoothing_ms: float = Field(0.0, ge=0, le=60_000)

    def build(self, setup: PolicySetup) -> Policy:
        return Gated(super().build(setup), Gate(self, setup.loop.sample_rate_hz))


class Forecasting(BatchPolicy):
    """Sends timed commands for the stretch that this packet's answer can reach and the next one's cannot."""

    _not_state = ("_aim",)

    def __init__(self, settings: PhaseLockedSettings, setup: PolicySetup) -> None:
        loop = setup.loop
        self._target_deg = settings.target_phase_deg
        if settings.margin_ms is None:
            # A thousandth of the delay covers the drift of any ordinary clock.
            margin_ns = 2 * loop.jitter_ns + loop.delay_ns // 1000
        else:
            margin_ns = nanoseconds(ms=settings.margin_ms)
        self._lead_ns, self._stretch_ns = loop.delay_ns + margin_ns, loop.packet_ns
        self.horizon_s = (self._lead_ns + self._stretch_ns / 2) / NS_PER_S
        frequencies_hz = np.linspace(*setup.band_hz, 65)
        targets = math.radians(self._target_deg) + phase_shifts(loop.amplifier_response, frequencies_hz)
        self._aim = struct(frequencies_hz=frequencies_hz, targets=targets, stretch_ns=float(self._stretch_ns))
        self._last_ns = -math.inf
        # Pulses lie over half a cycle apart, and no estimator of ours reports a frequency above its band.
        self._rest_ns = math.floor(0.499 * NS_PER_S / setup.band_hz[1]) - self._lead_ns - self._stretch_ns

    def _decide_batch(self, batch: Batch) -> Answers:
        estimate = batch.estimate
        rhythm = estimate.phase, estimate.frequency, estimate.valid
        pulses = _pulses(self._aim, *rhythm, batch.lasts, batch.times_ns + self._lead_ns, self._last_ns)
        for packet, own in groupby(pulses, itemgetter(0)):
            times_ns = [at_ns for _, at_ns in own]
            self._last_ns, self._quiet_until_ns = float(times_ns[-1]), times_ns[-1] + self._rest_ns
            yield packet, [Command(at_ns=at_ns, target_deg=self._target_deg) for at_ns in times_ns]

    def _c_constants(self) -> list[Constant]:
        aim = self._aim[0]
        cycles = self._stretch_ns / NS_PER_S * aim["frequencies_hz"][-1]
        shifts = aim["targets"] - math.radians(self._target_deg)
        return [
            *_aiming_constants(self._target_deg, compensates=True),
            Constant("LEAD_NS", Wide(self._lead_ns), "the loop's delay and its margin"),
            Constant("PACKET_NS", Wide(self._stretch_ns)),
            Constant("AMPLIFIER_SHIFTS", shifts, "radians, across the band"),
            Constant("MAX_COMMANDS", math.ceil(cycles) + 1, "for one packet"),
        ]


class Reacting(Policy):
    """Takes each sample for the present, so a pulse is late by its sample's age and all other delays.

    The command says "now", plus the fraction of a sample by which the target lies beyond that sample.
    """

    def __init__(self, settings: PhaseLockedSettings, setup: PolicySetup) -> None:
        self._target_deg, self._fs = settings.target_phase_deg, setup.loop.sample_rate_hz
        self._last_s = -math.inf

    def decide(self, estimate: Estimate, time_ns: int) -> list[Command]:
        end_s = time_ns / NS_PER_S
        since = (self._last_s - end_s) * self._fs + len(estimate) - 1
        target = math.radians(self._target_deg)
        crossing = _last_crossing(estimate.phase, estimate.frequency, estimate.valid, target, self._fs, since)
        if crossing < 0:
            return []
        self._last_s = end_s + (crossing - len(estimate) + 1) / self._fs
        return [Command(wait_ns=nanoseconds(s=crossing % 1 / self._fs), target_deg=self._target_deg)]

    def _c_constants(self) -> list[Constant]:
        return _aiming_constants(self._target_deg, compensates=False)


def target_constant(target_deg: float) -> Constant:
    return Constant("TARGET_DEG", float(target_deg), "0 is the peak, and 180 the trough")


def _aiming_constants(target_deg: float, *, compensates: bool) -> list[Constant]:
    catch_up = Constant("CATCH_UP", _CATCH_UP, "radians")
    return [target_constant(target_deg), catch_up, Constant("COMPENSATES", compensates)]


class Gated(BatchPolicy):
    """Passes on another policy's commands while the gate is open."""

    def __init__(self, policy: Policy, gate: Gate | Confidence) -> None:
        self._policy, self._gate, self.horizon_s = policy, gate, policy.horizon_s

    def calibrate(self, baseline: Estimate) -> None:
        self._policy.calibrate(baseline)
        self._gate.calibrate(baseline)

    def _decide_batch(self, batch: Batch) -> Answers:
        is_open = self._gate.open_after(batch)
        yield from (answer for answer in self._policy._decide_batch(batch) if is_open[answer[0]])
        self._quiet_until_ns = self._policy._quiet_until_ns

    def _learnt_limits(self) -> list[LearntLimit]:
        return [*self._gate.learnt_limits(), *self._policy._learnt_limits()]

    def _c_constants(self) -> list[Constant]:
        return [*self._policy._c_constants(), *self._gate.c_constants()]


@kernel
def _wait_ns(aims: Struct, phase: float, frequency_hz: float) -> float:
    """From the start of the stretch to the target. `phase` is that of the stretch's middle."""
    aim, period_ns = aims[0], NS_PER_S / frequency_hz
    target = on_even_grid(frequency_hz, aim.frequencies_hz, aim.targets)
    phase_at_start = phase - math.pi * aim.stretch_ns / period_ns
    return float(((target - phase_at_start + _CATCH_UP) % TAU - _CATCH_UP) / TAU * period_ns)


@kernel
def _pulses(
    aims: Struct,
    phases: Floats,
    frequencies: Floats,
    valid: Flags,
    lasts: Integers,
    starts_ns: Integers,
    last_ns: float,
) -> list[tuple[int, int]]:
    """The packet and the time of each pulse. `starts_ns` are those of the packets' stretches."""
    pulses = []
    for packet, k in enumerate(lasts):
        if not (valid[k] and frequencies[k] > 0):
            continue
        wait_ns, period_ns = _wait_ns(aims, phases[k], frequencies[k]), NS_PER_S / frequencies[k]
        while wait_ns < aims[0].stretch_ns:
            at_ns = starts_ns[packet] + max(0, round(wait_ns))
            if at_ns - last_ns > period_ns / 2:
                pulses.append((packet, at_ns))
                last_ns = at_ns
            wait_ns += period_ns
    return pulses


@kernel
def _last_crossing(
    phases: Floats, frequencies: Floats, valid: Flags, target: float, fs: float, last: float
) -> float:
    """Where, in samples, the phase last meets the target half a cycle or more after the time before.

    `last` is that time before, counted from the first of these samples. Negative if there is no crossing.
    """
    found = -1.0
    for k in range(len(phases)):
        if not valid[k]:
            continue
        period = fs / frequencies[k]
        wait = ((target - phases[k] + _CATCH_UP) % TAU - _CATCH_UP) / TAU * period
        if wait < 1 and k + max(wait, 0.0) - last > period / 2:
            found = last = k + max(wait, 0.0)
    return found
