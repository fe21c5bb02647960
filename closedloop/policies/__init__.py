"""When to stimulate: rules that turn estimates into commands."""

from closedloop.core.settings import kinds
from closedloop.core.values import Command
from closedloop.policies.base import Policy, PolicySettings
from closedloop.policies.bursts import PhaseLockedBurstsSettings
from closedloop.policies.controls import MatchedRandomSettings, RandomIntermittentSettings, YokedSettings
from closedloop.policies.description import Evaluated
from closedloop.policies.none import NoneSettings
from closedloop.policies.percept import PerceptDualSettings, PerceptSingleSettings
from closedloop.policies.phase_locked import PhaseAndAmplitudeSettings, PhaseLockedSettings
from closedloop.policies.pi import PiSettings
from closedloop.policies.probe import ProbeSettings
from closedloop.policies.self_tuning import SelfTuningSettings
from closedloop.policies.thresholds import DualThresholdSettings
from closedloop.policies.trains import AmplitudeTriggeredSettings, ContinuousSettings

__all__ = ["Command", "Policy"]

# Within a family, an evaluation prefers the earlier of two policies that do equally well: simple ones first.
KINDS: dict[str, type[PolicySettings]] = kinds(
    NoneSettings,
    ContinuousSettings,
    AmplitudeTriggeredSettings,
    DualThresholdSettings,
    PerceptSingleSettings,
    PerceptDualSettings,
    PiSettings,
    PhaseLockedSettings,
    PhaseAndAmplitudeSettings,
    PhaseLockedBurstsSettings,
    SelfTuningSettings,
    RandomIntermittentSettings,
    YokedSettings,
    MatchedRandomSettings,
    ProbeSettings,
)


def evaluated_kinds() -> dict[str, Evaluated]:
    """The policies that `evaluate` compares."""
    return {kind: settings.evaluated for kind, settings in KINDS.items() if settings.evaluated}
