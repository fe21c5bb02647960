"""What a part is told of a finished run, so that it can warn of its own share in it."""

from dataclasses import dataclass
from typing import NamedTuple

NOTABLE_SHARE = 0.05


class SearchOutcome(NamedTuple):
    """How a search for the best phase ended."""

    winner_deg: float  # NaN if no phase was clearly best
    p_value: float  # NaN if the trials are too few for a test


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """A number that has no meaning in this run is NaN, so every comparison with it is false."""

    # The set-up
    baseline_s: float
    settle_s: float
    packet_s: float
    ramp_ms: float
    burst_pulses: int
    has_artefact: bool  # whether the loop's own pulses leave one
    has_sham: bool
    is_recording: bool
    is_live: bool

    # The unstimulated rhythm
    frequency_hz: float
    median_amplitude: float
    burst_threshold: float

    # Where the pulses landed
    plv: float
    share_within_30_deg: float
    search: SearchOutcome | None

    # Counts
    commands: int
    commands_late: int
    commands_refused: int
    pulses_withheld: int
    samples_clipped: int
