"""What the runs of a search share or leave out, against runs that do neither."""

from dataclasses import replace

import pytest
from studies_support import quick

from closedloop.estimators.wiener import Wiener
from closedloop.studies import provenance
from closedloop.studies.workers.jobs import Job
from closedloop.studies.workers.local import in_this_process

TRAIN = {"kind": "amplitude-triggered", "smoothing_ms": 50}


def job(values, **options):
    start = quick(
        {"estimator.kind": "wiener", "amplifier.noise_sd": 0.2, "duration_s": 4, "baseline_s": 2, **values}
    )
    return Job(0, start, None, f"sham-{start.seed}", provenance.versions(), **options)


def scores(jobs, groups=("stimulation", "suppression", "estimation")):
    endings = list(in_this_process(jobs))
    assert all(each.metrics["stimulation.pulses"] for each in endings)
    return [
        {name: value for name, value in each.metrics.items() if name.startswith(groups)} for each in endings
    ]


def test_candidates_share_a_calibration_only_if_their_baseline_horizon_and_estimator_are_the_same(
    monkeypatch,
):
    changes = (
        {},
        {"policy.target_phase_deg": 90},
        {"seed": 77},
        {"link.latency_ms": 9},
        {"estimator.refit": False},
        {},
    )
    jobs = [job({"seed": 76} | each) for each in changes]
    alone, learnt, learn = scores(jobs), [], Wiener.learn
    monkeypatch.setattr(Wiener, "learn", lambda *arguments: learnt.append(learn(*arguments)))
    assert scores(replace(each, study="a search") for each in jobs) == alone
    assert len(learnt) == 4


@pytest.mark.parametrize(
    "policy", [TRAIN, {"kind": "dual-threshold", "smoothing_ms": 50}, {"kind": "phase-locked"}]
)
def test_only_a_policy_that_needs_no_phase_gets_a_rough_one_and_its_pulses_stay_the_same(policy):
    whole, spared = scores(
        [job({"policy": policy}, study="a search", scores_estimator=each) for each in (True, False)]
    )
    differing = {name.partition(".")[0] for name in whole if whole[name] != spared[name]}
    assert differing == (set() if policy["kind"] == "phase-locked" else {"estimation"})


def test_a_control_plays_the_same_pulses_whether_they_are_donated_or_made_again():
    (donor,) = in_this_process([job({"policy": TRAIN}, donates=True)])
    control = job({"policy": {"kind": "matched-random", "donor": TRAIN}})
    (other,) = in_this_process([job({"policy": TRAIN | {"rate_hz": 100}}, donates=True)])
    alone, donated, wrong = scores(
        replace(control, donated=each) for each in (None, donor.pulses, other.pulses)
    )
    assert alone == donated != wrong
