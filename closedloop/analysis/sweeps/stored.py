"""What a sweep stores: its manifest, and how each run ended."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, Field

from closedloop.core.cautions import Caution, paired

FORMAT = 1
ARM = "arm"  # the column that names a condition's arm
CONTROL, OWN = "control", "none"  # the column that names its control, and what it holds for the policy itself


class Manifest(BaseModel):
    """Plain values only, so that a sweep opens without its recordings, classes or kinds of component."""

    format: int = FORMAT
    description: str
    metric: str | None
    first_seed: int
    seeds: int = Field(ge=1)
    scenario: dict[str, Any]
    conditions: list[dict[str, Any]] = Field(min_length=1)  # the varied keys and their values
    changes: list[dict[str, Any]]  # all that each condition changes in the scenario
    digests: list[str]  # of each condition's whole scenario
    versions: dict[str, str]
    recordings: dict[str, str]
    own_code: dict[str, str]

    @property
    def runs(self) -> int:
        return len(self.conditions) * self.seeds


@dataclass(frozen=True)
class Ending:
    """How a run ended: with its metrics by dotted name, or with the reason for its failure."""

    number: int
    metrics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    # For a recording: by metric, its value with each block of time left out.
    replicates: dict[str, list[float]] | None = None
    warning_codes: list[str] = field(default_factory=list)  # empty if the run was stored without them

    def __post_init__(self) -> None:
        if self.warning_codes and len(self.warning_codes) != len(self.warnings):
            raise ValueError("Each warning needs one code.")

    @property
    def cautions(self) -> list[Caution]:
        return paired(self.warnings, self.warning_codes)
