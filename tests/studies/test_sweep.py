"""A sweep gives the numbers of single runs, however it is run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies_support import DECIBELS, own_module, quick, replay

import closedloop
from closedloop import InputError
from closedloop.analysis.sweeps.findings import findings, findings_table
from closedloop.analysis.sweeps.outcome import Outcome
from closedloop.report.sweep_figures import headline
from closedloop.report.sweep_page import in_words
from closedloop.scenario import catalogue
from closedloop.studies.sweeps.running import conduct
from closedloop.studies.sweeps.schedule import Schedule
from closedloop.studies.sweeps.study import Study


def alone(values):
    return closedloop.run(quick(values)).metrics["suppression"]["band_power_db"]


def outcome_of(folder, start, vary=None, values=None, seeds=3):
    return conduct(Study.of(start, vary, values, seeds), folder, workers=1, publish=False)


@pytest.mark.parametrize(
    ("key", "levels"),
    [
        ("policy.target_phase_deg", [0, 180]),
        ("estimator", [{"kind": "locking", "band_hz": [15, 25]}, {"band_hz": [16, 24]}]),
        ("policy.kind", ["phase-locked", "yoked"]),
        # Each of these changes the sham.
        ("source.frequency_hz", [19, 21]),
        ("amplifier.sample_rate_hz", [1000, 1200]),
        ("amplifier.clock_drift_ppm", [0, -10]),
        ("duration_s", [2.5, 3]),
    ],
)
def test_each_row_equals_the_same_run_made_alone(key, levels):
    table = closedloop.sweep(quick({"seed": 7}), {key: levels}, seeds=2, workers=1)
    assert list(table.columns[:2]) == ["seed", key]
    assert table.seed.tolist() == [7, 8, 7, 8]
    assert table[DECIBELS].tolist() == [alone({key: level, "seed": s}) for level in levels for s in (7, 8)]


@pytest.mark.slow
def test_two_workers_give_the_table_of_one():
    vary = {"link.jitter_ms": np.array([0, 2]), "estimator.kind": ["resonant", "nonresonant"]}
    start = quick({"analysis.noise_null": True})
    one, two = (closedloop.sweep(start, vary, seeds=3, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one[DECIBELS].nunique() == one["targeting.noise_abs_error_deg"].nunique() == 12


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_sham_is_made_once_for_each_source_and_seed(tmp_path, workers):
    source = {"kind": f"{own_module(tmp_path)}:Counted", "folder": tmp_path, "log": tmp_path / "log"}
    vary = {"duration_s": [2, 3], "link.latency_ms": [0, 5, 10]}
    closedloop.sweep(quick({"source": source}), vary, seeds=2, workers=workers)
    assert (tmp_path / "log").read_text().count("sham") == 2 * 2


def test_a_yoked_control_hands_the_varied_policy_keys_to_its_donor():
    vary = {"policy.kind": ["yoked"], "policy.target_phase_deg": [90]}
    table = closedloop.sweep(quick(), vary, seeds=1, workers=1)
    assert table[DECIBELS][0] == alone({"policy": {"kind": "yoked", "donor": {"target_phase_deg": 90}}})


@pytest.mark.parametrize(
    ("workers", "mood", "reason"), [(1, "raises", "ZeroDivisionError: no luck"), (2, "dies", "worker died")]
)
@pytest.mark.slow
def test_a_failed_run_is_recorded_with_its_reason_and_the_others_go_on(tmp_path, workers, mood, reason):
    policy = {"kind": f"{own_module(tmp_path)}:Moody", "folder": tmp_path, "mood": mood, "only_at": 0.2}
    vary = {"policy.level": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}
    with pytest.warns(RuntimeWarning, match="1 of 8 runs failed"):
        table = closedloop.sweep(quick({"policy": policy}), vary, seeds=1, workers=workers)
    assert reason in table.error[1]
    assert table[DECIBELS].isna().tolist() == table.error.notna().tolist() == [k == 1 for k in range(8)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"link.latncy_ms": [1]}}, "Did you mean latency_ms"),
        ({"vary": {"link.loss": [0, 2]}}, "With link.loss=2: link.loss"),
        ({"vary": {"estimator.band_hz": [[16, 24], [400, 600]]}}, "Nyquist"),
        ({"vary": {"policy.kind": ["none", "nowhere:Nothing"]}}, "no module 'nowhere'"),
        ({"vary": {"link.loss": [0, 0.0]}}, "given twice"),
        ({"vary": {"link.loss": [float("nan")]}}, "finite"),
        ({"vary": {"link.loss": []}}, "from 1 to"),
        ({"vary": {"link.loss": 0.1}}, "must be a list"),
        ({"vary": {"seed": [1, 2]}}, "same seeds"),
        ({"vary": {"link.loss": [0]}, "values": {"link.loss": 0}}, "both set and varied"),
        ({"vary": {"link.latency_ms": range(10**15)}}, "10,000"),
        ({"vary": {key: range(1000) for key in "abcdef"}}, "limits are"),
        ({"seeds": 10**9}, "limits are"),
        ({"seeds": 0}, "--seeds must be"),
        ({"workers": 0}, "--workers must be"),
    ],
)
def test_a_mistake_is_found_before_anything_is_run_or_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        closedloop.sweep(quick(), out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_differences_are_paired_by_seed_within_the_other_keys(tmp_path):
    outcome = outcome_of(tmp_path, quick(), {"policy.target_phase_deg": [180, 0], "link.latency_ms": [0, 9]})
    runs = outcome.results_table().set_index(["policy.target_phase_deg", "link.latency_ms"])[DECIBELS]
    table = outcome.differences_table().query("metric == @DECIBELS")
    assert table.compared.tolist() == ["policy.target_phase_deg"] * 2 + ["link.latency_ms"] * 2
    assert table.against.tolist() == [180, 180, 0, 0]
    runs = runs.sort_index(kind="stable")
    expected = stats.ttest_rel(runs[0, 9].to_numpy(), runs[180, 9].to_numpy()).confidence_interval()
    assert table[["low", "high"]].iloc[1].tolist() == pytest.approx(expected)


def test_pulses_either_side_of_the_peak_average_to_the_peak(tmp_path):
    tone = {"kind": "bursty-beta", "frequency_sd_hz": 0, "burstiness": 0, "snr_db": 0}
    outcome = outcome_of(tmp_path, quick({"source": tone, "policy.target_phase_deg": 0}), seeds=8)
    assert np.ptp(outcome.values("targeting.mean_phase_deg")) > 300
    (found,) = outcome.means("targeting.mean_phase_deg")
    assert min(found.mean, 360 - found.mean) < 10
    assert found.high - found.low < 20


def test_seeds_that_change_nothing_are_said_to(tmp_path):
    ideal = outcome_of(tmp_path / "a", replay(tmp_path))
    assert ideal.cautions()[0].code == "seeds-identical"
    summary = ideal.summary_table().set_index("metric")
    assert summary.low.notna()[["targeting.plv", "stimulation.pulses"]].tolist() == [True, False]
    assert ideal.results_table()[DECIBELS].isna().all()
    assert outcome_of(tmp_path / "b", replay(tmp_path), values={"amplifier.noise_sd": 1}).cautions() == []


def stored(manifest, conditions, columns):
    seeds = len(next(iter(columns.values()))) // len(conditions)
    return Outcome(
        manifest.model_copy(update={"conditions": conditions, "seeds": seeds}), pd.DataFrame(columns)
    )


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return outcome_of(tmp_path_factory.mktemp("sweep"), quick(), seeds=1).manifest


def test_half_of_the_suppression_is_not_said_to_be_lost_unless_every_seed_loses_it(manifest):
    conditions = [{"link.latency_ms": ms} for ms in (40, 0)]
    (both,) = findings(stored(manifest, conditions, {DECIBELS: [0, -11, 10, 11]}))
    assert both.rows[0][1][0].mean == pytest.approx((20 + 10) / 2)
    (one,) = findings(stored(manifest, conditions, {DECIBELS: [0, 9, 10, 11]}))
    assert one.rows[0][1][0][1:] == (None, None, None, "beyond 40 ms in 1 of 2 seeds")


@pytest.mark.parametrize(
    ("decibels", "words"),
    [
        ([10, 10.1, 0, 0, -1, -1], "5.00 (between 0 and 10 ms)"),
        ([10, 10, 0, 6, -1, 4], "10.0 (between 0 and 20 ms)"),
        ([10, 10, 6, np.nan, 4, 4], "15.0 (between 10 and 20 ms) (n = 1)"),
    ],
)
def test_the_half_way_latency_has_its_bracket_and_no_interval_over_seeds(manifest, decibels, words):
    found = findings(stored(manifest, [{"link.latency_ms": ms} for ms in (0, 10, 20)], {DECIBELS: decibels}))
    assert in_words(found[0].rows[0][1][0]) == words
    (row,) = findings_table(found).itertuples()
    assert (row.low, row.high) == (None, None)
    assert f"({row.note.split('; ')[-1]})" in words


@pytest.mark.parametrize(
    ("name", "content"),
    [("eeg.csv", b"time,O1\n0,1.5\n"), ("lfp.npy", b"\x93NUMPY\x01\0"), ("long.csv", b"1.5\n" * 300_000)],
    ids=["text", "binary", "large"],
)
def test_a_sweep_of_a_recording_says_to_replay_it_first(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"Replay it first.*sweep that result's folder"):
        Study.of(tmp_path / name)


def test_policies_are_compared_where_their_energies_overlap_and_nowhere_else(manifest):
    conditions = [{"policy.kind": kind, "stimulator.amplitude_ma": ma} for kind in "ab" for ma in (1, 2)]
    powers = np.repeat([0.9, 12, 4, 400], 2)
    decibels = np.sqrt(powers) + np.array([0, 1, 0, 1, 3, 5, 3, 5])
    _, difference = findings(
        stored(manifest, conditions, {DECIBELS: decibels, "stimulation.power_uw": powers})
    )
    assert difference.columns == ["5 µW", "10 µW"]
    over_seeds = stats.ttest_1samp([3, 4], 0).confidence_interval()
    for mean in difference.rows[0][1]:
        assert mean.mean == pytest.approx(3.5)
        assert mean.high > over_seeds.high + 0.1  # these curves are coarse


def test_a_headline_says_when_its_winner_is_not_clear(manifest):
    conditions = [{"policy.kind": kind} for kind in "ab"]
    assert headline(stored(manifest, conditions, {DECIBELS: [1, 5, 3, 7.1]}), DECIBELS).endswith("with b")
    assert headline(stored(manifest, conditions, {DECIBELS: [1, 5, 7, 3]}), DECIBELS).endswith(
        "within error)"
    )


def test_a_study_file_crosses_its_arms_and_merges_its_keys(tmp_path):
    (tmp_path / "base.toml").write_text(quick({"link.latency_ms": 7}).to_toml())
    (tmp_path / "study.toml").write_text(
        """
        scenario = "base.toml"
        set.link.loss = 0.1
        vary.link.jitter_ms = [0, 1]
        arms = [{ name = "a" }, { name = "b", set.policy.kind = "continuous", vary.policy.rate_hz = [60] }]
        """
    )
    table = closedloop.sweep(tmp_path / "study.toml", seeds=1, workers=1)
    assert table.arm.tolist() == ["a", "a", "b", "b"]
    values = {"link.latency_ms": 7, "link.loss": 0.1, "link.jitter_ms": 1}
    assert table[DECIBELS][3] == alone(values | {"policy": {"kind": "continuous", "rate_hz": 60}})
    assert len(Study.of(tmp_path / "study.toml", values={"link.jitter_ms": 3}).conditions()) == 2


def test_a_class_is_sought_in_the_given_folder_else_beside_the_study_else_in_the_current_one(
    tmp_path, monkeypatch
):
    kind = f"{own_module(tmp_path)}:Moody"
    (tmp_path / "study.toml").write_text(f'scenario = "beta-phase-locked"\nvary.policy.kind = ["{kind}"]')

    def folder(*arguments):
        study = Study.of(*arguments)
        return next(Schedule.of(study.base, study.conditions(), 1).jobs()).scenario.policy.folder

    assert folder(tmp_path / "study.toml") == str(tmp_path)
    assert folder(quick(), {"policy.kind": [kind]}, {"policy.folder": tmp_path}) == str(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert folder(quick({"policy.kind": kind})) == str(tmp_path)


@pytest.mark.parametrize("name", catalogue.studies())
@pytest.mark.slow
def test_every_condition_of_a_shipped_study_can_run(name):
    study = Study.of(name)
    assert len(Schedule.of(study.base, study.conditions(), study.seeds)) > 100
