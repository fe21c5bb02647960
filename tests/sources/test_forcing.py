"""Runs on one seed share a fitted patient's noise, and that changes none of them."""

import numpy as np
import pytest

from closedloop import Scenario
from closedloop.core.randomness import Streams
from closedloop.core.recent import Recent
from closedloop.sources.base import SourceSetup
from closedloop.sources.fitted import forcing

PATIENT = Scenario.load("patient-stn").source.model_copy(update={"warm_up_s": 0.5})
SETUP = {"rate_hz": 1000.0, "steps": 9000, "seed": 1}
NUMBERS = [key for key, value in PATIENT if isinstance(value, float)]


def signal(rate_hz, steps, seed, **changes):
    source = PATIENT.model_copy(update=changes).build(SourceSetup(rate_hz, steps, Streams(seed)))
    return source.advance(steps)[0]


@pytest.fixture
def drawings(monkeypatch):
    """An empty store, and a list that grows with each drawing of noise."""
    made, draw = [], forcing._drawn
    monkeypatch.setattr(forcing, "_kept", Recent(3, lambda kept: 1))
    monkeypatch.setattr(forcing, "_drawn", lambda *arguments: made.append(1) or draw(*arguments))
    return made


@pytest.mark.parametrize(
    "changes",
    [
        *({key: 1.25 * getattr(PATIENT, key)} for key in NUMBERS),
        {"background_db": [each + 3 for each in PATIENT.background_db]},
        {"background_hz": [each * 0.9 for each in PATIENT.background_hz]},
        {"seed": 2},
        {"rate_hz": 2000.0},
        {"steps": 3 * 4096},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_run_after_another_is_what_it_would_be_with_nothing_kept(changes, drawings, monkeypatch):
    signal(**SETUP)
    after = signal(**SETUP | changes)
    monkeypatch.setattr(forcing, "_MOST_KEPT_STEPS", 0)
    assert np.array_equal(after, signal(**SETUP | changes))


def test_noise_is_drawn_once_for_a_seed_whatever_the_response_to_pulses(drawings):
    first = signal(**SETUP)
    deaf = PATIENT.pulse.model_copy(update={"size_per_uc": 0.0})
    assert np.array_equal(signal(**SETUP, pulse=deaf), first)
    assert len(drawings) == 1


def test_the_noise_of_a_long_run_is_not_kept(drawings, monkeypatch):
    monkeypatch.setattr(forcing, "_MOST_KEPT_STEPS", SETUP["steps"])
    assert np.array_equal(signal(**SETUP), signal(**SETUP))
    assert len(drawings) == 2
