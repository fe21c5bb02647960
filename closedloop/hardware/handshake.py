"""What a patient tells a controller before the run, and where a controller's own scenario departs from it."""

import math
from collections.abc import Iterator

from closedloop.core.cautions import Caution
from closedloop.devices.amplifier import Amplifier
from closedloop.hardware.messages import Hello, Rig
from closedloop.scenario.plan import Plan

# What a controller aims or counts with, and the keys that set it.
_SHARED = {
    "latency_ms": "link.latency_ms",
    "compute_ms": "controller.compute_ms",
    "command_latency_ms": "link.command_latency_ms",
    "amplitude_ma": "stimulator.amplitude_ma",
    "pulse_width_us": "stimulator.pulse_width_us",
    "burst_pulses": "stimulator.burst_pulses",
}
_NOTABLE_SHIFT_DEG = 1


def hello_of(plan: Plan, lockstep: bool, rig: Rig | None = None) -> Hello:
    size = plan.scenario.link.packet_samples
    return Hello(plan.sample_rate_hz, size, plan.baseline_samples, plan.samples, lockstep, rig)


def rig_of(plan: Plan, stale_ns: int) -> Rig:
    link, stimulator = plan.scenario.link, plan.scenario.stimulator
    return Rig(
        latency_ms=link.latency_ms,
        compute_ms=plan.scenario.controller.compute_ms,
        command_latency_ms=link.mean_command_ms,
        jitter_ms=link.loop_jitter_ms,
        stale_ms=stale_ns / 1e6,
        band_low_hz=plan.band_hz[0],
        band_high_hz=plan.band_hz[1],
        phase_shift_deg=math.degrees(plan.build_amplifier().phase_shift(sum(plan.band_hz) / 2)),
        amplitude_ma=stimulator.amplitude_ma,
        limit_ma=stimulator.limit_ma,
        pulse_width_us=stimulator.pulse_width_us,
        spacing_ms=stimulator.spacing_ns / 1e6,
        max_rate_hz=stimulator.max_rate_hz,
        burst_pulses=stimulator.burst_pulses,
        burst_rate_hz=stimulator.burst_rate_hz,
    )


def departures(plan: Plan, amplifier: Amplifier, hello: Hello) -> Iterator[Caution]:
    """Warnings for a controller with this plan, which aimed with this amplifier.

    Against the wall clock the delays are only expectations.
    """
    if not (theirs := hello.rig) or not all(map(math.isfinite, theirs)):
        return
    ours = rig_of(plan, 0)
    for name, key in _SHARED.items():
        own, told = getattr(ours, name), getattr(theirs, name)
        if not math.isclose(own, told) and (hello.lockstep or key.startswith("stimulator")):
            yield Caution(
                "settings-differ", f"The patient has {key} = {told:g}, but this controller assumed {own:g}."
            )
    own = math.degrees(amplifier.phase_shift((theirs.band_low_hz + theirs.band_high_hz) / 2))
    if abs((own - theirs.phase_shift_deg + 180) % 360 - 180) > _NOTABLE_SHIFT_DEG:
        yield Caution(
            "phase-shift-differs",
            f"The patient's amplifier shifts the phase by {theirs.phase_shift_deg:+.1f}°, but this "
            f"controller aimed and scored with {own:+.1f}°. Give both the same [amplifier].",
        )
