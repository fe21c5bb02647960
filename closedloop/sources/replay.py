"""A recording played back as the source."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from closedloop.core.kernels import kernel
from closedloop.core.values import Floats, Recording
from closedloop.sources.base import Block, Playback, SourceSettings, SourceSetup, step_numbers

IN_MEMORY = "<an array in memory>"  # the path of a recording that has no file

_LOBES = 12


class ReplaySettings(SourceSettings):
    kind: Literal["replay"] = "replay"
    path: str = Field(min_length=1)
    """The recording. In a scenario file, a relative path starts at that file's folder."""
    sample_rate_hz: float | None = Field(None, gt=0)
    """The recording's sampling rate, if the file does not give it."""
    channel: str | int | None = None
    """A name, an index from 0, `A-B` for a bipolar pair, or `dominant` for an accelerometer's main axis."""
    stream: str | int | None = None
    """Which stream, in a file that holds several."""
    time_unit: str | None = None
    """The unit of a table's time column, where it is ambiguous."""
    start_s: float | None = Field(None, ge=0)
    """Where in the recording to start."""
    stop_s: float | None = Field(None, gt=0)
    """Where in the recording to stop."""

    def selection(self) -> dict[str, Any]:
        """The keys that say what to read from the file."""
        return self.model_dump(include=ReplaySettings.model_fields.keys() - {"kind", "path"})

    def least_rate_hz(self, recording: Recording | None) -> float:
        assert recording is not None
        return recording.sample_rate_hz

    def build(self, setup: SourceSetup) -> Playback:
        return Playback(_chunks(setup))


def _chunks(setup: SourceSetup) -> Iterator[Block]:
    assert setup.recording is not None
    samples, stride = setup.recording.samples, setup.recording.sample_rate_hz / setup.rate_hz
    for steps in step_numbers(setup):
        yield _interpolate(samples, steps * stride), None


@kernel
def _interpolate(samples: Floats, positions: Floats) -> Floats:
    """The band-limited signal between its samples, by Lanczos interpolation. On a sample, that sample."""
    out = np.empty(len(positions))
    last = len(samples) - 1
    for k, position in enumerate(positions):
        nearest = round(position)
        if abs(position - nearest) < 1e-7:
            out[k] = samples[min(nearest, last)]
            continue
        total = weights = 0.0
        for j in range(int(position) - _LOBES + 1, int(position) + _LOBES + 1):
            weight = np.sinc(position - j) * np.sinc((position - j) / _LOBES)
            total += weight * samples[min(max(j, 0), last)]
            weights += weight
        out[k] = total / weights
    return out
