"""Any policy beside its yoked and its energy-matched random control."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import played, scenario

import closedloop
from closedloop import InputError, Scenario
from closedloop.scenario import catalogue
from closedloop.studies.sweeps.study import Study

SHORT = [
    "--set",
    "duration_s=12",
    "--set",
    "baseline_s=2",
    "--set",
    "source.oscillators=200",
    "--set",
    "analysis.noise_null=false",
    "--workers",
    "1",
]


@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "phase-locked"},
        {"kind": "phase-locked-bursts", "pulses": 2},
        {"kind": "amplitude-triggered"},
        {"kind": "pi", "controls": "frequency"},
    ],
    ids=lambda policy: policy["kind"],
)
def test_the_random_control_spends_exactly_the_same_energy_at_other_times(policy):
    loop = scenario(
        {"stimulator.ramp_ms": 100},
        source={"kind": "bursty-beta"},
        policy=policy,
        duration_s=40,
        baseline_s=10,
    )
    own, random = (
        closedloop.run(each) for each in (loop, loop.with_values({"policy.kind": "matched-random"}))
    )
    np.testing.assert_array_equal(*(np.sort(each.pulses.energy_uj) for each in (own, random)))
    assert random.pulses.time_s.between(10, 40).all()
    assert np.isin(random.pulses.time_s, own.pulses.time_s).mean() < 0.1
    if "phase" in policy["kind"]:
        assert random.metrics["targeting"]["mean_abs_error_deg"] == pytest.approx(90, abs=8)
    elif policy["kind"] != "pi":
        assert random.metrics["detection"]["covered_percent"] < own.metrics["detection"]["covered_percent"]


def test_bursts_at_random_times_do_not_add_up_to_a_train():
    """This patient responds to a train alone, so bursts that never come close together can do little."""
    values = {"duration_s": 40, "baseline_s": 10, "analysis.noise_null": False, "link.packet_samples": 10}
    values |= {"stimulator.burst_pulses": 6, "stimulator.amplitude_ma": 1, "source.pulse.size_per_uc": 1e-9}
    loop = Scenario.load("patient-tremor-g2", values)
    own, random = (
        closedloop.run(each).metrics for each in (loop, loop.with_values({"policy.kind": "matched-random"}))
    )
    assert random["suppression"]["band_power_db"] == pytest.approx(
        own["suppression"]["band_power_db"], abs=0.3
    )
    assert random["targeting"]["mean_abs_error_deg"] == pytest.approx(90, abs=15)


def test_a_recordings_yoked_control_is_not_the_run_itself():
    samples, values = played({"kind": "bursty-beta"}, 30).signal[::4], {"link.packet_samples": 5}
    own, yoked = (
        closedloop.replay(samples, fs=250, band=(16, 24), values=values | keys).metrics
        for keys in ({}, {"policy.kind": "yoked"})
    )
    assert yoked["stimulation"]["pulses"] == pytest.approx(own["stimulation"]["pulses"], abs=1)
    assert yoked["targeting"]["mean_abs_error_deg"] > 60 > 30 > own["targeting"]["mean_abs_error_deg"]


def test_a_sweep_sets_each_condition_beside_its_controls(cli):
    vary = ["--vary", "stimulator.amplitude_ma=1,2", "--seeds", "3"]
    done = cli("sweep", "beta-phase-locked", *SHORT, *vary, "--controls", "--out", "out")
    assert "beside the controls" in done.out
    runs = pd.read_csv("out/results.csv").pivot_table(
        "suppression.band_power_db", "stimulator.amplitude_ma", "control"
    )
    found = pd.read_csv("out/findings.csv").pivot_table("mean", "curve", "column")
    np.testing.assert_allclose(found["Less matched random"], runs["none"] - runs["matched-random"])
    assert (found[["Less yoked", "Less matched random"]] > 5).all(axis=None)
    assert "yoked control" in Path("out/figure.svg").read_text(encoding="utf-8")


def test_only_policies_that_stimulate_get_controls():
    base, vary = Scenario.load("beta-phase-locked"), {"policy.kind": ["none", "yoked", "continuous"]}
    assert [each.control for each in Study.of(base, vary, controls=True).conditions()] == [
        None,
        None,
        None,
        "yoked",
        "matched-random",
    ]
    with pytest.raises(InputError, match="no condition gets one"):
        Study.of(base, values={"policy.kind": "none"}, controls=True).conditions()


@pytest.mark.parametrize("name", catalogue.studies())
def test_each_shipped_study_has_both_controls(name):
    assert {each.control for each in Study.of(name).conditions()} == {None, "yoked", "matched-random"}


@pytest.mark.parametrize(
    ("doses", "why"),
    [([], "each policy needs a curve"), (["--vary", "stimulator.amplitude_ma=1,1.1"], "Widen their doses")],
)
@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_says_why_it_has_no_table_at_equal_power(cli, doses, why):
    vary = ["--vary", "policy.kind=phase-locked,continuous", *doses, "--seeds", "2"]
    assert why in " ".join(
        json.loads(cli("sweep", "beta-phase-locked", *SHORT, *vary, "--json").out)["warnings"]
    )
