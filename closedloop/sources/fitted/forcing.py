"""All that a seed decides for a free patient: its start, its noise, its wanders and its background.

No pulse changes any of that. So a run, its sham and the other runs of a study on that seed share one drawing.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from closedloop.core.kernels import Struct, kernel, normal_deviates
from closedloop.core.recent import Recent
from closedloop.core.values import Floats
from closedloop.sources.base import Block, Playback, SourceSetup
from closedloop.sources.fitted import background, oscillator
from closedloop.sources.fitted.oscillator import DEVIATES, Drive, drive_of
from closedloop.sources.fitted.patient import PatientSettings

_CHUNK = 4096  # steps that are drawn at once
_MOST_KEPT_STEPS = 1_000_000  # of all the seeds that a process keeps, which is 48 MB
_AT_REST = PatientSettings.model_fields.keys() - {"pulse", "train", "doubts", "doubt_codes"}


class Forcing(NamedTuple):
    """`chunks` have a row for each step, which `drive_in` and `background_in` read."""

    start: complex  # the oscillator's u after the warm-up
    chunks: Iterator[Block]


_kept = Recent[tuple[complex, list[Block]]](_MOST_KEPT_STEPS, lambda kept: _CHUNK * len(kept[1]))


def forcing(patient: PatientSettings, warm_up_s: float, setup: SourceSetup) -> Forcing:
    """A long run is drawn as it goes, and not kept."""
    if 2 * setup.steps > _MOST_KEPT_STEPS:
        return _drawn(patient, warm_up_s, setup)

    def whole() -> tuple[complex, list[Block]]:
        start, chunks = _drawn(patient, warm_up_s, setup)
        return start, list(islice(chunks, setup.steps // _CHUNK + 1))

    at_rest = patient.model_dump_json(include=_AT_REST)
    start, kept = _kept.made_once((at_rest, warm_up_s, setup.rate_hz, setup.steps, setup.streams.seed), whole)
    return Forcing(start, iter(kept))


def _drawn(patient: PatientSettings, warm_up_s: float, setup: SourceSetup) -> Forcing:
    rate_hz, generator = setup.rate_hz, setup.streams.generator
    model, state = oscillator.per_step(patient, rate_hz), oscillator.new_state(generator("initial phases"))
    noise = generator("population noise")
    beneath = Playback(background.chunks(patient, rate_hz, generator("background")))

    def deviates(steps: int) -> Floats:
        return normal_deviates(noise, steps * DEVIATES).reshape(steps, DEVIATES)

    def chunks() -> Iterator[Block]:
        while True:
            yield _rows(model, state, deviates(_CHUNK), beneath.advance(_CHUNK)[0]), None

    for _ in range(round(10 * warm_up_s)):
        oscillator.run(model, state, deviates(round(rate_hz / 10)), *np.empty((2, 0)))
    return Forcing(complex(state["u"][0]), chunks())


@kernel
def _rows(model: Struct, state: Struct, deviates: Floats, beneath: Floats) -> Floats:
    rows = np.empty((len(deviates), 6))
    for k in range(len(rows)):
        half, per_power, grown, detuning = drive_of(model, state, deviates[k], 1 + 0j)
        rows[k, 0], rows[k, 1], rows[k, 2] = half.real, half.imag, per_power
        rows[k, 3], rows[k, 4], rows[k, 5] = grown, detuning, beneath[k]
    return rows


@kernel
def drive_in(rows: Floats, k: int) -> Drive:
    return complex(rows[k, 0], rows[k, 1]), rows[k, 2], rows[k, 3], rows[k, 4]


@kernel
def background_in(rows: Floats, k: int) -> float:
    return float(rows[k, 5])
