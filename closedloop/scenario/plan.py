"""A scenario made definite: its open values filled in, and its sections checked against each other."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from closedloop import recordings
from closedloop.core.errors import InputError
from closedloop.core.randomness import Streams
from closedloop.core.settings import SettingError
from closedloop.core.timing import DeviceClock, Ticks, nanoseconds
from closedloop.core.values import Recording
from closedloop.devices.amplifier import Amplifier
from closedloop.devices.body import BodyArtefacts
from closedloop.estimators.auto import find_band
from closedloop.policies.controls import CONTROLS, ControlSettings
from closedloop.scenario.model import Scenario, with_class_folders
from closedloop.sources.base import SourceSetup
from closedloop.sources.replay import ReplaySettings

MAX_STEPS = 30_000_000
MAX_PULSES = 10_000_000
LEAST_SCORED_CYCLES = 2

_READER_KEYS = {
    "--fs": "sample_rate_hz",
    "--channel": "channel",
    "--stream": "stream",
    "--time-unit": "time_unit",
    "--start": "start_s",
    "--stop": "stop_s",
}


@dataclass(frozen=True)
class Plan:
    """The source is stepped `stride` times a sample, so every sample falls on a step."""

    scenario: Scenario
    recording: Recording | None
    duration_s: float
    baseline_s: float
    sample_rate_hz: float  # nominal
    clock: DeviceClock
    stride: int
    step_times: Ticks

    @classmethod
    def of(cls, scenario: Scenario, recording: Recording | None = None) -> "Plan":
        """Read a replay's recording unless it is given. Raise an InputError for a run that cannot work."""
        known = {}
        if isinstance(source := scenario.source, ReplaySettings):
            path = Path(source.path).expanduser().absolute()
            recording = recording or _read(path, source)
            known = {"source.path": str(path)}
        fs = scenario.amplifier.sample_rate_hz or (recording.sample_rate_hz if recording else 1000.0)
        duration_s = scenario.duration_s or (recording.duration_s if recording else 60.0)
        baseline_s = min(30.0, duration_s / 3) if scenario.baseline_s is None else scenario.baseline_s
        scenario = with_class_folders(scenario, {}).with_values(
            {**known, "amplifier.sample_rate_hz": fs, "duration_s": duration_s, "baseline_s": baseline_s}
        )
        stride = math.ceil(scenario.source.least_rate_hz(recording) / fs * (1 - 1e-9))
        clock = DeviceClock(scenario.amplifier.clock_drift_ppm)
        plan = cls(
            scenario, recording, duration_s, baseline_s, fs, clock, stride, clock.ticks(Fraction(fs) * stride)
        )
        if scenario.estimator.finds_band:
            plan = _with_found_band(plan)
        for check in (_check_bands, _check_size, _check_times, _check_policy):
            check(plan)
        return plan

    @property
    def end_ns(self) -> int:
        # Rounding up could add a sample that a recording of this length does not have.
        return math.floor(self.duration_s * 1e9 + 1e-3)

    @property
    def steps(self) -> int:
        return self.step_times.count_before(self.end_ns)

    @property
    def samples(self) -> int:
        return self.samples_before(self.end_ns)

    @property
    def baseline_samples(self) -> int:
        return self.samples_before(nanoseconds(s=self.baseline_s))

    def samples_before(self, time_ns: int) -> int:
        return -(-self.step_times.count_before(time_ns) // self.stride)

    @property
    def scored_from_ns(self) -> int:
        return nanoseconds(s=self.baseline_s + self.scenario.analysis.settle_s)

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band in which the run is scored."""
        return self.scenario.analysis.band_hz or self.scenario.estimator.band_hz

    @property
    def streams(self) -> Streams:
        return Streams(self.scenario.seed)

    @property
    def source_setup(self) -> SourceSetup:
        return SourceSetup(self.step_times.rate_hz, self.steps, self.streams, self.recording)

    @property
    def donor(self) -> "Plan | None":
        """The run whose pulses a control plays back."""
        if not isinstance(policy := self.scenario.policy, ControlSettings):
            return None
        if str(policy.donor.get("kind")) in CONTROLS:
            raise SettingError("policy.donor", "a control makes no pulses of its own. Give another kind.")
        seed = policy.donor_seed(self.scenario.seed)
        return replace(self, scenario=self.scenario.with_values({"policy": policy.donor, "seed": seed}))

    def build_amplifier(self) -> Amplifier:
        scenario, noise = self.scenario, self.streams.generator("amplifier noise")
        artefact, step_rate_hz = scenario.artefact, self.step_times.rate_hz
        body = BodyArtefacts(artefact, self.streams, self.duration_s) if artefact.is_of_body else None
        return Amplifier(scenario.amplifier, artefact, step_rate_hz, self.stride, noise, body)


def _read(path: Path, source: ReplaySettings) -> Recording:
    """The reader's remedies are flags. A scenario's author needs them as keys."""
    try:
        return recordings.read(path, **source.selection())
    except InputError as error:
        keys = [f"{flag} is source.{key}" for flag, key in _READER_KEYS.items() if flag in str(error)]
        raise InputError(f"{error} In a scenario, {' and '.join(keys)}." if keys else str(error)) from None


def _with_found_band(plan: Plan) -> Plan:
    """Put the band of the baseline, as the controller will measure it, in place of "auto"."""
    _check_size(plan)
    longest_s = min(plan.duration_s, plan.recording.duration_s if plan.recording else math.inf)
    if not 0 < plan.baseline_s < longest_s:
        raise SettingError(
            "baseline_s", f'the band "auto" is found in a baseline. Give one from 2 to under {longest_s:g} s.'
        )
    steps = plan.step_times.count_before(nanoseconds(s=plan.baseline_s))
    with closing(plan.scenario.source.build(plan.source_setup)) as source:
        blocks = [source.advance(min(1000, steps - done))[0] for done in range(0, steps, 1000)]
    baseline = plan.build_amplifier().process(np.concatenate(blocks))
    cleaner = plan.scenario.cleaning.build(plan.sample_rate_hz)
    cleaner.calibrate(baseline)
    band = find_band(cleaner.process(baseline, ()), plan.sample_rate_hz)
    return replace(plan, scenario=plan.scenario.with_values({"estimator.band_hz": band}))


def _check_bands(plan: Plan) -> None:
    estimator, amplifier = plan.scenario.estimator, plan.scenario.amplifier
    if plan.recording:
        estimator.check_rate(plan.recording.sample_rate_hz, "the recording's sample rate")
    estimator.check_rate(plan.sample_rate_hz, "amplifier.sample_rate_hz")
    if plan.band_hz[1] >= (nyquist_hz := plan.step_times.rate_hz / 2):
        raise SettingError(
            "analysis.band_hz",
            f"{plan.band_hz[1]:g} Hz is not below the source's Nyquist frequency ({nyquist_hz:g} Hz). "
            "Lower the band.",
        )
    low, high = estimator.band_hz
    if amplifier.mains_amplitude and amplifier.mains_hz >= nyquist_hz:
        raise SettingError(
            "amplifier.mains_hz",
            f"the source's steps carry only up to {nyquist_hz:g} Hz, so this hum would alias ahead of the "
            "filters. Shorten source.step_ms, or for a recording raise amplifier.sample_rate_hz.",
        )
    if amplifier.high_pass_hz > high:
        raise SettingError(
            "amplifier.high_pass_hz", f"this removes the whole band. Give {high:g} Hz or less."
        )
    if amplifier.anti_alias_hz and amplifier.anti_alias_hz < low:
        raise SettingError(
            "amplifier.anti_alias_hz", f"this removes the whole band. Give {low:g} Hz or more."
        )


def _check_size(plan: Plan) -> None:
    rate_hz = plan.step_times.rate_hz
    if plan.steps > MAX_STEPS:
        raise SettingError(
            "duration_s",
            f"{plan.duration_s:g} s at {rate_hz:g} steps a second is {plan.steps:,} steps, and the "
            f"limit is {MAX_STEPS:,}. Give {MAX_STEPS / rate_hz:g} s or less, or a lower rate.",
        )
    if plan.duration_s * plan.scenario.stimulator.max_rate_hz > MAX_PULSES:
        raise SettingError(
            "duration_s",
            f"the run could hold more than the limit of {MAX_PULSES:,} pulses. "
            "Shorten it, or lower stimulator.max_rate_hz.",
        )


def _check_times(plan: Plan) -> None:
    scenario = plan.scenario
    if plan.recording and plan.duration_s > plan.recording.duration_s * (1 + 1e-9):
        raise SettingError(
            "duration_s",
            f"{plan.duration_s:g} s is longer than the recording ({plan.recording.duration_s:g} s). "
            "Give less, or leave it out.",
        )
    unscored_s = plan.baseline_s + scenario.analysis.settle_s
    if (plan.duration_s - unscored_s) * plan.band_hz[0] < LEAST_SCORED_CYCLES:
        raise SettingError(
            "duration_s",
            f"{plan.duration_s:g} s leaves under {LEAST_SCORED_CYCLES} cycles to score after baseline_s"
            f"{' and analysis.settle_s' if scenario.analysis.settle_s else ''} ({unscored_s:g} s). "
            "Lengthen the run or shorten the baseline.",
        )
    if plan.baseline_s + scenario.policy.learning_s >= plan.duration_s:
        raise SettingError(
            "duration_s",
            f"the policy's trials last {scenario.policy.learning_s:g} s after the baseline, which leaves no "
            f"time "
            "to use their outcome. Lengthen the run or shorten the trials.",
        )
    if scenario.cleaning.needs_baseline and not plan.baseline_s:
        raise SettingError("baseline_s", "a recorded train is found in the baseline. Give one above 0 s.")
    packet_ms = 1000 * scenario.link.packet_samples / plan.sample_rate_hz
    if scenario.controller.compute_ms > packet_ms:
        raise SettingError(
            "controller.compute_ms",
            f"a packet comes every {packet_ms:g} ms, so the controller would fall ever further behind. "
            f"Give {packet_ms:g} or less, or raise link.packet_samples.",
        )


def _check_policy(plan: Plan) -> None:
    plan = plan.donor or plan
    policy, estimator, stimulator = plan.scenario.policy, plan.scenario.estimator, plan.scenario.stimulator
    if policy.needs_amplitude and not estimator.gives_amplitude:
        raise SettingError(
            "estimator.kind",
            f'"{estimator.kind}" gives no amplitude, which the policy "{policy.kind}" needs. '
            'Choose another estimator, such as "resonant".',
        )
    if policy.needs_uncertainty and not estimator.gives_uncertainty:
        raise SettingError(
            "estimator.kind",
            f'"{estimator.kind}" gives no uncertainty, by which the policy is to withhold pulses. '
            'Choose "wiener" or "kalman".',
        )
    if estimator.needs_baseline and not plan.baseline_s:
        raise SettingError(
            "baseline_s", f'"{estimator.kind}" learns from a baseline. Give one, or choose "resonant".'
        )
    if policy.needs_baseline and not plan.baseline_s:
        raise SettingError(
            "baseline_s", "the policy takes its threshold from a baseline. Give one above 0 s."
        )
    if policy.train_hz and policy.train_hz > stimulator.fastest_train_hz:
        raise SettingError(
            "policy.rate_hz",
            f"stimulator.max_rate_hz and stimulator.refractory_ms allow {stimulator.fastest_train_hz:.4g} "
            f"Hz, not {policy.train_hz:g}. Lower the rate or widen those limits.",
        )
