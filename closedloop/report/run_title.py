"""A run's title, which must not name a policy that `--set` has replaced."""

from functools import cache
from typing import Any

from closedloop.policies import evaluated_kinds
from closedloop.scenario import catalogue
from closedloop.scenario.model import Scenario
from closedloop.scenario.overrides import FAMILIES

_OF_A_FIT = "Phase-locked pulses on "


def title(scenario: Scenario) -> str:
    """The description, unless closedloop wrote it for another policy. A user's own words are kept."""
    description, kind = scenario.description, scenario.policy.kind
    if _policy_described(description) in (None, kind):
        return description + _changed_aim(scenario)
    if description.startswith(f"{_OF_A_FIT}a "):
        return f'The policy "{kind}" on {description.removeprefix(_OF_A_FIT)}'
    return f'The policy "{kind}" on the source "{scenario.source.kind}"'


def _changed_aim(scenario: Scenario) -> str:
    """Some shipped descriptions praise their target phase."""
    shipped_deg = _shipped_policies().get(scenario.description, {}).get("target_phase_deg")
    aimed_deg = getattr(scenario.policy, "target_phase_deg", None)
    if shipped_deg is None or aimed_deg in (None, shipped_deg):
        return ""
    return f" (changed: now aimed at {aimed_deg:g}°)"


def _policy_described(description: str) -> str | None:
    """The policy of a shipped scenario, of a fit's scenario, or of one that `evaluate` tuned."""
    if description.startswith(f"{_OF_A_FIT}a virtual patient fitted to "):
        return "phase-locked"
    for kind, evaluated in evaluated_kinds().items():
        if f": {evaluated.noun}, which gave " in description:
            return kind
    return _shipped_policies().get(description, {}).get("kind")


@cache
def _shipped_policies() -> dict[str, dict[str, Any]]:
    """The table `[policy]` of each shipped scenario, by its description."""
    documents = map(catalogue.read_toml, catalogue.shipped().values())
    return {
        each["description"]: {"kind": FAMILIES["policy"][1], **each.get("policy", {})} for each in documents
    }
