"""The test "is the phase sure enough now?", with which phase-locking withholds pulses."""

import math

import numpy as np

from closedloop.core.c_values import Constant
from closedloop.core.settings import SettingError
from closedloop.core.values import Estimate, Flags, Floats
from closedloop.policies.batch import Batch
from closedloop.policies.description import LearntLimit

_UPDATES_PER_WINDOW = 20


class Confidence:
    """A gate that is open while the uncertainty of the newest estimate is within a limit."""

    def __init__(self, limit_deg: float | None, percentile: float | None, window_samples: int) -> None:
        self._percentile = percentile
        self._limit = math.radians(limit_deg or 0)
        self._window = window_samples
        self._recent = np.empty(0)
        self._unused: list[float] = []

    def calibrate(self, baseline: Estimate) -> None:
        if self._percentile is None:
            return
        if not baseline.valid.any():
            raise SettingError(
                "baseline_s",
                "the estimator did not settle within the baseline, so its uncertainty has no percentile. "
                "Lengthen it, or give policy.uncertainty_limit_deg.",
            )
        self._set_limit(baseline.uncertainty[baseline.valid])

    def learnt_limits(self) -> list[LearntLimit]:
        return [LearntLimit("uncertainty_limit_deg", "uncertainty_percentile", math.degrees(self._limit))]

    def c_constants(self) -> list[Constant]:
        return [Constant("UNCERTAINTY_LIMIT", self._limit, "frozen; radians")]

    def open_after(self, batch: Batch) -> Flags:
        limits = [self._limit]
        if self._window:
            limits = [self._moved_limit(batch.part(packet, packet + 1)) for packet in range(len(batch))]
        return batch.estimate.uncertainty[batch.lasts] <= np.array(limits)

    def _moved_limit(self, estimate: Estimate) -> float:
        self._unused += estimate.uncertainty[estimate.valid].tolist()
        if len(self._unused) * _UPDATES_PER_WINDOW >= self._window:
            self._set_limit(np.concatenate([self._recent, self._unused]))
        return self._limit

    def _set_limit(self, uncertainties: Floats) -> None:
        self._recent, self._unused = uncertainties[-self._window :] if self._window else uncertainties, []
        self._limit = float(np.percentile(self._recent, self._percentile or 0))
