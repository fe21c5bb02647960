"""The rules by which a policy is recommended, on numbers whose truth is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closedloop.analysis.verdict import (
    NOTHING,
    UNCLEAR,
    WINNER,
    delay_that_keeps,
    judge,
    likely_range,
    share_led,
)
from closedloop.policies import evaluated_kinds

FAMILIES = {kind: each.family for kind, each in evaluated_kinds().items()}
FITTED = {"pulses": "fitted", "trains": "fitted"}


def seeds(*means, sd=0.05, seed=0):
    """Six seeds for each policy, in the order of FAMILIES."""
    noise = np.random.default_rng(seed).normal(0, sd, (len(means), 6))
    return dict(zip(FAMILIES, np.array(means)[:, None] + noise, strict=True))


def test_a_clear_lead_on_fitted_responses_wins():
    verdict = judge(seeds(1, 2, 2, 5, 4), FITTED)
    assert (verdict.kind, verdict.choice, verdict.rivals) == (WINNER, "phase-locked", ())


def test_a_policy_that_could_not_run_leaves_no_winner():
    decibels = seeds(1, 2, 2, 5, 4)
    del decibels["continuous"]
    assert judge(decibels, FITTED).kind == UNCLEAR


def test_equal_policies_seldom_give_a_winner():
    verdicts = [judge(seeds(3, 3, 3, 3, 3, sd=1, seed=seed), FITTED).kind for seed in range(300)]
    assert verdicts.count(WINNER) <= 3


def test_noise_is_seldom_recommended():
    choices = [judge(seeds(0, 0, 0, 0, 0, sd=0.2, seed=seed), FITTED).choice for seed in range(300)]
    assert choices.count(None) > 0.95 * 300


def test_of_practically_equal_trains_the_simplest_is_chosen():
    verdict = judge(seeds(4, 4.05, 4.08, 1, 1, sd=1e-4), FITTED)
    assert (verdict.kind, verdict.choice) == (UNCLEAR, "continuous")
    assert verdict.rivals == ("amplitude-triggered", "dual-threshold")


@pytest.mark.parametrize(("decibels", "choice"), [(0.19, None), (0.21, "phase-locked")])
def test_a_policy_helps_from_a_fifth_of_a_decibel(decibels, choice):
    assert judge(seeds(0, 0, 0, decibels, 0, sd=1e-4), FITTED).choice == choice


@pytest.mark.parametrize(
    ("first", "second", "kind"),
    [(1, 0.91, UNCLEAR), (1, 0.89, WINNER), (20, 19.45, UNCLEAR), (20, 19.35, WINNER)],
)
def test_a_sure_lead_counts_from_a_tenth_of_a_decibel_and_three_per_cent(first, second, kind):
    assert judge(seeds(second, 0, 0, first, 0, sd=1e-4), FITTED).kind == kind


def test_nothing_helps_differs_from_too_few_seeds_to_tell():
    assert judge(seeds(0.1, 0, -1, 0.05, 0, sd=0.01), FITTED).kind == NOTHING
    unsure = judge({kind: np.array([-2.0, 1, 7]) for kind in FAMILIES}, FITTED)
    assert (unsure.kind, unsure.choice) == (UNCLEAR, None)


@given(
    means=st.tuples(*[st.floats(-5, 40)] * 5),
    origins=st.sampled_from([("assumed", "assumed"), ("fitted", "assumed"), ("assumed", "fitted")]),
)
def test_an_assumption_never_makes_a_winner_nor_displaces_a_fitted_response_that_helps(means, origins):
    origins = dict(zip(("pulses", "trains"), origins, strict=True))
    verdict = judge(seeds(*means), origins)
    assert verdict.kind != WINNER
    if any(
        mean > 1 and origins[family] == "fitted"
        for mean, family in zip(means, FAMILIES.values(), strict=True)
    ):
        assert origins[FAMILIES[verdict.choice]] == "fitted"


@pytest.mark.parametrize("share", [0.9, 0.5])
def test_the_delay_that_keeps_a_share_of_an_exponential_decay(share):
    delays_ms, gains = np.arange(0, 100.0, 2), np.array([0.8, 0.9, 1, 1.1, 1.2])
    noise = np.random.default_rng(0).normal(0, 0.02, (len(delays_ms), 5))
    found = delay_that_keeps(share, delays_ms, np.outer(5 * np.exp(-delays_ms / 40), gains) + noise)
    assert found.delay_ms == pytest.approx(-40 * math.log(share), abs=0.5)
    assert found.low_ms <= -40 * math.log(share) <= found.high_ms <= found.low_ms + 6


def test_a_share_that_is_never_lost_has_no_delay():
    found = delay_that_keeps(
        0.5, np.array([0.0, 10, 20]), np.array([[4, 5, 6.0], [4, 5, 5.5], [3.5, 4.5, 5]])
    )
    assert found == (math.inf, 20, math.inf)


def test_the_likely_range_holds_one_more_value_95_times_in_100():
    draws = np.random.default_rng(0).normal(3, 2, (1000, 7))
    held = [low < each[-1] < high for each in draws for low, high in [likely_range(each[:-1])]]
    assert np.mean(held) == pytest.approx(0.95, abs=0.02)


def test_a_lead_on_average_is_no_winner_if_some_plausible_fits_reverse_it():
    others = ("continuous", "amplitude-triggered", "dual-threshold", "phase-and-amplitude")
    decibels = dict.fromkeys(others, np.full(10, 3.0)) | {"phase-locked": np.array([2.9, 2.9, *[5.0] * 8])}
    origins = {"pulses": "fitted", "trains": "fitted"}
    assert share_led("phase-locked", decibels) == 0.8
    assert judge(decibels, origins).kind == "winner"
    assert judge(decibels, origins, is_over_fits=True).kind == "no clear winner"
