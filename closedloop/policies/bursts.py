"""A short burst once a cycle, at a given phase or at the best of several tried (after Cagnan et al. 2017)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from closedloop.core.c_values import Constant
from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import SettingError
from closedloop.core.timing import NS_PER_S, nanoseconds
from closedloop.core.values import Estimate, PhaseTrial
from closedloop.policies.aiming import Aim
from closedloop.policies.base import Answers, BatchPolicy, Policy, PolicySetup
from closedloop.policies.batch import Batch
from closedloop.policies.description import LearntLimit
from closedloop.policies.phase_locked import PhaseLockedSettings


class PhaseLockedBurstsSettings(PhaseLockedSettings):
    kind: Literal["phase-locked-bursts"] = "phase-locked-bursts"  # type: ignore[assignment]
    c_files = ("cl_phase_locked",)

    pulses: int = Field(5, ge=1, le=1000)
    """Pulses in a burst, at `stimulator.burst_rate_hz`. The first is the one aimed."""
    search_phases: int = Field(0, ge=0, le=360)
    """Try this many evenly spaced phases in random order, then keep the one at which the rhythm was weakest.
    0 keeps `target_phase_deg`."""
    block_s: float = Field(5.0, ge=0.1, le=1e5)
    """How long each phase is tried. The second half is measured."""
    rest_s: float = Field(1.0, ge=0, le=1e5)
    """The pause after each trial."""

    @property
    def needs_amplitude(self) -> bool:  # type: ignore[override]
        return self.search_phases > 0

    @property
    def learning_s(self) -> float:
        return self.search_phases * (self.block_s + self.rest_s)

    @property
    def own_burst_pulses(self) -> int:
        return self.pulses

    def check_exportable(self) -> None:
        if self.search_phases:
            raise SettingError(
                "policy.search_phases",
                "this cannot be exported: a search runs only in Python. Run it, and export with its winner "
                "as policy.target_phase_deg and --set policy.search_phases=0",
            )
        super().check_exportable()

    def build(self, setup: PolicySetup) -> Policy:
        return PhaseLockedBursts(self, setup)

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        yield from super().cautions(run)
        if run.burst_pulses > 1:
            yield Caution(
                "burst-pulses-unused",
                "stimulator.burst_pulses had no effect: this policy sets its own, as policy.pulses.",
            )
        if run.search and math.isnan(run.search.winner_deg):
            why = (
                "are too few for a test"
                if math.isnan(run.search.p_value)
                else "do not depend clearly on phase"
            )
            yield Caution(
                "no-best-phase",
                f"The search found no best phase: its trials {why}. The policy kept the phase of the trial "
                "with the weakest oscillation, which may be chance. Give more phases or longer blocks.",
            )


class PhaseLockedBursts(BatchPolicy):
    def __init__(self, settings: PhaseLockedBurstsSettings, setup: PolicySetup) -> None:
        self._settings, self._aim = settings, Aim(settings, setup)
        self.horizon_s = self._aim.horizon_s
        count = settings.search_phases
        self._trials_deg = (
            settings.target_phase_deg + setup.generator.permutation(count) * 360 / (count or 1)
        ) % 360
        self._totals, self._counts = np.zeros(count), np.zeros(count)
        self._block_ns = nanoseconds(s=settings.block_s)
        self._trial_ns = self._block_ns + nanoseconds(s=settings.rest_s)
        self._start_ns: int | None = None
        self._chosen_deg = None if count else settings.target_phase_deg

    def calibrate(self, baseline: Estimate) -> None:
        self._aim.calibrate(baseline)

    def _decide_batch(self, batch: Batch) -> Answers:
        first = 0
        while first < len(batch):
            if (target_deg := self._chosen_deg) is None:  # a trial looks at each packet
                part = batch.packets(first, first + 1)
                target_deg = self._search(part.estimate, part.times_ns.item(0))
            else:
                part = batch.packets(first, len(batch))
            for packet, commands in () if target_deg is None else self._aim.answers(target_deg, part):
                yield first + packet, [replace(each, pulses=self._settings.pulses) for each in commands]
            first += len(part)
        self._quiet_until_ns = self._aim.quiet_until_ns

    def _learnt_limits(self) -> list[LearntLimit]:
        return self._aim.learnt_limits()

    def _c_constants(self) -> list[Constant]:
        return self._aim.c_constants(self._settings.target_phase_deg)

    def _phase_trials(self) -> list[PhaseTrial]:
        if self._start_ns is None:
            return []
        with np.errstate(invalid="ignore"):
            tried = zip(self._trials_deg, self._totals / self._counts, strict=True)
        return [
            PhaseTrial((self._start_ns + k * self._trial_ns) / NS_PER_S, *each)
            for k, each in enumerate(tried)
        ]

    def _search(self, estimate: Estimate, time_ns: int) -> float | None:
        """The phase on trial, None during a rest, or the winner once all are tried."""
        if self._start_ns is None:
            self._start_ns = time_ns
        trial, within_ns = divmod(time_ns - self._start_ns, self._trial_ns)
        if trial >= len(self._trials_deg):
            means = np.where(self._counts > 0, self._totals / self._counts.clip(1), math.inf)
            self._chosen_deg = float(self._trials_deg[means.argmin()])
            return self._chosen_deg
        if within_ns >= self._block_ns:
            return None
        if within_ns >= self._block_ns / 2:
            self._totals[trial] += estimate.amplitude[estimate.valid].sum()
            self._counts[trial] += estimate.valid.sum()
        return float(self._trials_deg[trial])
