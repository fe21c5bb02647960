"""Candidates on one seed have the same baseline, so a worker calibrates their estimator only once."""

import hashlib
from collections.abc import Hashable
from copy import deepcopy

from closedloop.core.recent import Recent
from closedloop.core.values import Estimate, Floats
from closedloop.engine.controller import calibrated
from closedloop.estimators.base import Estimator

_MOST_SAMPLES = 1_000_000  # of all the baselines that a process keeps, which is about 35 MB
_kept = Recent[tuple[Estimator, Estimate]](_MOST_SAMPLES, lambda found: len(found[1]))


def calibrated_once(settings: Hashable, estimator: Estimator, baseline: Floats) -> tuple[Estimator, Estimate]:
    """As `calibrated`. Estimators with equal `settings` differ only in their rate and their horizon."""
    key = settings, estimator.fs, estimator.horizon, hashlib.sha256(baseline.tobytes()).digest()
    return deepcopy(_kept.made_once(key, lambda: calibrated(estimator, baseline)))
