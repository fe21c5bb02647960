"""An evaluation's numbers, against runs made by hand and against what the model must give."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies_support import DECIBELS, LEAST_EFFORT, evaluate_only, quick

import closedloop
from closedloop import Scenario
from closedloop.report.evaluation_findings import opening
from closedloop.studies.workers import local

RIG = {"estimator.kind": "wiener", "link.latency_ms": 30, "amplifier.noise_sd": 0.3, "analysis.settle_s": 0.5}
BUDGET_UW = 1.0


@pytest.fixture(scope="module")
def made():
    """The scenario of each run of the evaluation, by its decibels."""
    return {}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, made):
    """A small population whose best phase is the trough, from a scenario that aims at the peak."""
    start = quick({"duration_s": 6, "baseline_s": 2, "policy.target_phase_deg": 0, **RIG})
    out, perform = tmp_path_factory.mktemp("evaluation"), local.perform

    def noted(job, sham):
        ending = perform(job, sham)
        made[ending.metrics.get(DECIBELS)] = job.scenario
        return ending

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "perform", noted)
        closedloop.evaluate(
            start, max_power_uw=BUDGET_UW, out=out, **LEAST_EFFORT | {"trials": 12, "fresh_seeds": 4}
        )
    return out


@pytest.fixture(scope="module")
def found(folder):
    return json.loads((folder / "evaluation.json").read_bytes())


def rows(found):
    return {row["policy"]: row for row in found["ranking"]}


def runs(path, seeds, values=None):
    return [closedloop.run(Scenario.load(path, {"seed": seed, **(values or {})})) for seed in seeds]


def decibels(result):
    """From the traces, by the plain periodogram."""
    first = round(1000 * result.metrics["rhythm"]["scored_s"][0])
    spectra = [
        np.abs(np.fft.rfft(each[first:], 40_000)) ** 2
        for each in (result.traces.sham_signal, result.traces.signal)
    ]
    sham, run = (each[16 * 40 : 24 * 40].sum() for each in spectra)
    return 10 * np.log10(sham / run)


def test_it_finds_the_trough_and_prefers_pulses_to_trains(found):
    choice = rows(found)[found["recommended"]]
    assert choice["family"] == "pulses"
    assert choice["relative_settings"]["phase_deg"] == pytest.approx(180, abs=45)
    assert choice["band_power_db"]["low"] > 3 > rows(found)["continuous"]["band_power_db"]["mean"]
    assert choice["needs_feedback"]
    assert (found["rests_on_assumption"], found["sensitivity"], found["phase_locking_fails_at"]) == (
        False,
        None,
        None,
    )


def test_each_written_policy_gives_its_promise_on_the_fresh_seeds_within_the_budget(folder, found):
    fresh = found["method"]["fresh_seeds"]
    assert not set(fresh) & set(found["method"]["search_seeds"])
    assert len(rows(found)) == 5
    for kind, row in rows(found).items():
        again = runs(folder / "policies" / f"{kind}.toml", fresh, {"analysis.noise_null": False})
        assert list(map(decibels, again)) == pytest.approx(row["band_power_db"]["values"], abs=0.15)
        spent_uw = np.mean([(each.pulses.amplitude_ma**2 * 0.06).sum() / 4 for each in again])
        assert spent_uw == pytest.approx(row["power_uw"]["mean"])
        behind = np.subtract(found["ranking"][0]["band_power_db"]["values"], list(map(decibels, again)))
        assert row["behind_first_db"]["values"] == pytest.approx(behind, abs=0.15)
        least = 0.9 if row["family"] == "pulses" else 0  # a train only harms, so its gate is best left shut
        assert least <= spent_uw / (BUDGET_UW * row["relative_settings"]["dose"]) <= 1
    assert Scenario.load(folder) == Scenario.load(folder / "policies" / f"{found['recommended']}.toml")


def test_the_controls_are_those_of_the_written_scenario(folder, found):
    row = rows(found)[found["recommended"]]
    assert list(row["controls"]) == ["yoked", "matched-random"]
    for kind, control in row["controls"].items():
        again = runs(
            folder, found["method"]["fresh_seeds"], {"policy.kind": kind, "analysis.noise_null": False}
        )
        assert list(map(decibels, again)) == pytest.approx(control["band_power_db"]["values"], abs=0.15)
        lead = np.subtract(row["band_power_db"]["values"], list(map(decibels, again)))
        assert control["lead_db"]["values"] == pytest.approx(lead, abs=0.15)


def test_each_policy_gets_the_same_allowance_unless_it_runs_out_of_settings(folder):
    counts = pd.read_csv(folder / "trials.csv").policy.value_counts()
    assert (counts.pop("continuous"), set(counts)) == (8, {12})


def test_the_decibels_fall_from_the_oracle_to_the_device(found):
    steps = found["decibels"]
    assert [each["step"] for each in steps if each["is_bound"]] == [steps[0]["step"]] == ["oracle"]
    first, last = (steps[k]["band_power_db"]["mean"] for k in (0, -1))
    assert first > last + 1
    assert last == rows(found)["phase-locked"]["band_power_db"]["mean"]
    assert max(each["power_uw"] for each in steps) <= BUDGET_UW


def test_each_loss_is_that_between_runs_on_rigs_built_by_hand(folder, found, made):
    """Only the tuned policy and current are taken from the evaluation. No scenario can run the oracle."""
    rigs = {
        "estimator": {
            "link": {"packet_samples": 1},
            "amplifier": {"sample_rate_hz": 1000, "anti_alias_hz": 0},
        },
        "sampling": {"link": {"packet_samples": 1}},
        "packets": {"link": {"packet_samples": 10}},
        "delay": {"link": {"packet_samples": 10, "latency_ms": 30}},
    }
    oracle, *steps = found["decibels"]
    assert [step["step"] for step in steps] == list(rigs)
    before = np.array(oracle["band_power_db"]["values"])
    for step, rig in zip(steps, rigs.values(), strict=True):
        tuned = made[step["band_power_db"]["values"][0]].model_dump(include={"policy", "stimulator"})
        again = runs(folder / "policies/phase-locked.toml", found["method"]["fresh_seeds"], rig | tuned)
        after, loss = np.array(list(map(decibels, again))), step["loss_db"]
        assert loss["values"] == pytest.approx(before - after, abs=0.15), step["step"]
        assert loss["mean"] == pytest.approx(np.mean(before - after), abs=0.1)
        interval = stats.ttest_rel(before, after).confidence_interval()
        assert (loss["low"], loss["high"]) == pytest.approx(interval, abs=0.25)
        assert step["error_deg"] == pytest.approx(
            np.mean([each.pulses.query("scored").error_deg.abs().mean() for each in again])
        )
        before = after


def test_no_written_scenario_nor_any_key_reaches_the_oracle(folder):
    assert not any("oracle" in path.read_text(encoding="utf-8") for path in folder.rglob("*.toml"))
    with pytest.raises(closedloop.InputError, match="'oracle' is unknown"):
        quick({"estimator.kind": "oracle"})


def test_a_point_of_the_latency_curve_is_a_run_with_that_delay(folder, found):
    curve = next(each for each in found["latency"] if each["policy"] == found["recommended"])
    point = next(each for each in curve["points"] if each["delay_ms"] == pytest.approx(20, abs=0.5))
    values = {"link": {"packet_samples": 1, "latency_ms": 20}, "analysis.settle_s": 0.52}
    again = runs(folder, found["method"]["fresh_seeds"], values | {"analysis.noise_null": False})
    assert list(map(decibels, again)) == pytest.approx(point["band_power_db"]["values"], abs=0.15)
    most, half = curve["keeps"]
    assert most["low_ms"] <= most["delay_ms"] < (half["delay_ms"] or np.inf)


@pytest.mark.parametrize("high_ms", [80, None])
def test_the_opening_doubts_a_delay_at_which_half_is_never_surely_lost(found, high_ms):
    half = {"share": 0.5, "delay_ms": 31.4, "low_ms": 20, "high_ms": high_ms}
    curve = next(each for each in found["latency"] if each["policy"] == found["recommended"])
    (sentence,) = [
        each for each in opening(found | {"latency": [curve | {"keeps": [half]}]}) if "about 31 ms" in each
    ]
    assert ("too noisy" in sentence) == (high_ms is None)


def test_the_page_opens_with_the_answer_and_is_drawn_again_alike(folder, found, cli):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert len(found["answer"]) == 3
    assert page.index(found["answer"][1]) < page.index("<h2>")
    assert "Oracle (a bound)" in page
    Path("copy").mkdir()
    Path("copy/evaluation.json").write_bytes((folder / "evaluation.json").read_bytes())
    assert cli("report", "copy").status == 0
    assert Path("copy/report.html").read_text(encoding="utf-8") == page


@pytest.mark.slow
def test_where_pulses_do_nothing_nothing_helps_and_no_scenario_is_written(tmp_path):
    numb = quick({"source.sensitivity_rad_per_uc": 0})
    found = closedloop.evaluate(numb, max_power_uw=5, out=tmp_path, **LEAST_EFFORT)
    assert (found.metrics["verdict"], found.scenario) == ("nothing helps", None)
    assert found.metrics["answer"][0].startswith("Nothing helps within 5 µW")
    assert not (tmp_path / "scenario.toml").exists()


@pytest.mark.slow
def test_without_a_budget_it_gives_suppression_against_power_and_ranks_at_the_knee(monkeypatch):
    evaluate_only(monkeypatch, "amplitude-triggered", "phase-locked")
    found = closedloop.evaluate(quick(), **LEAST_EFFORT)
    curves = pd.json_normalize(found.metrics["power_curves"])
    assert sorted(set(curves.allowed_uw)) == [0.1, 0.3, 1, 3, 10]
    pulses = curves.query("policy == 'phase-locked'")
    assert pulses.power_uw.tolist()[:3] == pytest.approx([0.1, 0.3, 1], rel=0.2)
    best = curves.groupby("allowed_uw")["band_power_db.mean"].max()
    assert best[0.1] < best[found.metrics["power_uw"]] / 2
    assert best[found.metrics["power_uw"]] > 0.8 * best.max()
    assert "Suppression against power" in found.report()


@pytest.fixture(scope="module")
def on_implant():
    values = {"duration_s": 24, "baseline_s": 12, "source.warm_up_s": 1, "source.step_ms": 4}
    return closedloop.evaluate(
        "patient-cortex", device="implant", max_power_uw=5, values=values, **LEAST_EFFORT
    )


@pytest.mark.slow
def test_on_an_implant_it_says_why_beta_cannot_be_phase_locked(on_implant):
    assert on_implant.metrics["phase_locking_fails_at"] == "packets"
    assert on_implant.metrics["answer"][2].startswith(
        "Phase-locking cannot work on this device, whose packets of 252 ms"
    )
    assert on_implant.scenario.device == "implant"
    assert on_implant.scenario.policy.train_hz == 130


@pytest.mark.slow
def test_assumed_responses_make_no_winner_and_are_scaled(on_implant):
    found = on_implant.metrics
    assert (found["verdict"], found["rests_on_assumption"]) == ("no clear winner", True)
    assert "assumed" in found["answer"][0]
    assert "assumed" in on_implant.scenario.description
    depths = {
        each["scale"]: each["band_power_db"]["mean"]
        for each in found["sensitivity"]["policies"]
        if each["policy"] == "continuous"
    }
    assert 0.2 < depths[0.25] / depths[1] < 0.35  # a little over a quarter, since the background stays
    assert 1.3 < depths[4] / depths[1] < 4
    assert len(found["sensitivity"]["cases"]) == 9


@pytest.mark.slow
def test_an_adaptive_train_keeps_to_its_duty_cycle_which_is_that_of_its_pulses(on_implant):
    found = on_implant.metrics
    for kind in ("amplitude-triggered", "dual-threshold"):
        row, duties = rows(found)[kind], []
        for seed in found["method"]["fresh_seeds"]:
            loop = on_implant._tuned[kind].with_values({"seed": seed, "analysis.noise_null": False})
            given_ma = closedloop.run(loop).pulses.amplitude_ma
            at_each_tick_ma = np.pad(given_ma, (0, 130 * 12 - len(given_ma)))
            duties.append(100 * at_each_tick_ma.mean() ** 2 / np.mean(at_each_tick_ma**2))
        assert row["duty_cycle_percent"] == pytest.approx(np.mean(duties))
        assert 10 < row["duty_cycle_percent"] <= 60
        steady_uw = 130 * 0.06 * row["settings"]["stimulator.amplitude_ma"] ** 2
        assert row["at_same_current"]["power_uw"] == pytest.approx(steady_uw, rel=0.1)
        assert row["at_same_current"]["band_power_db"]["mean"] > row["band_power_db"]["mean"]


@pytest.mark.slow
def test_a_trains_latency_curve_is_its_lead_over_its_control_at_that_delay(on_implant):
    found, kind = on_implant.metrics, "amplitude-triggered"
    point = next(each for each in found["latency"] if each["policy"] == kind)["points"][1]
    tuned = on_implant._tuned[kind]
    values = {"device": None, "amplifier": tuned.amplifier.model_dump(exclude_none=True), "controller": {}}
    values |= {"link": {"packet_samples": 5, "latency_ms": 80}, "analysis.settle_s": 2.08}
    loop = tuned.with_values(values | {"analysis.noise_null": False})
    controls = (loop.with_values({"policy.kind": "matched-random", "policy.shuffle": k}) for k in range(4))
    own, *others = (
        closedloop.run(each).metrics["suppression"]["band_power_db"] for each in (loop, *controls)
    )
    assert len(set(others)) == 4
    assert point["feedback_gain_db"]["values"][0] == pytest.approx(own - np.mean(others))


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_the_page_leads_with_no_assumed_size_and_ends_with_the_protocols(on_implant):
    found, page = on_implant.metrics, on_implant.report()
    assert found["sensing"]["phase"]["error_deg"] == pytest.approx(90, abs=15)
    bursts = found["sensing"]["bursts"]  # a packet outlasts most of them, so little is gained on chance
    assert bursts["covered_percent"] < bursts["random_covered_percent"] + 40
    assert " dB" not in " ".join(found["opening"])
    assert page.index(f"<b>{found['opening'][0]}</b>") < page.index(found["answer"][0])
    assert f"<b>{found['answer'][0]}" not in page
    assert page.rindex("<h2>") == page.index("<h2>What to record next") < page.index("<code>probe</code>")


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_tuned_for_bursts_it_ranks_by_their_fall_within_the_duty_cycle_given(monkeypatch):
    evaluate_only(monkeypatch, "continuous", "amplitude-triggered")
    values = {"duration_s": 24, "baseline_s": 6, "source.warm_up_s": 1, "link.packet_samples": 20}
    found = closedloop.evaluate(
        "patient-cortex",
        max_power_uw=5,
        objective="bursts",
        max_time_on_percent=30,
        values=values,
        **LEAST_EFFORT,
    )
    falls = [row["bursts"]["fall_percent"] for row in found.metrics["ranking"]]
    assert falls[0]["mean"] >= falls[1]["mean"]
    assert 5 < rows(found.metrics)["amplitude-triggered"]["duty_cycle_percent"] <= 30
    bursts = closedloop.run(found._tuned[found.metrics["ranking"][0]["policy"]]).metrics["bursts"]
    run, sham = (bursts[each]["time_percent"] + bursts[each]["long_time_percent"] for each in ("run", "sham"))
    assert falls[0]["values"][0] == pytest.approx(100 - 100 * run / sham)
    assert "a fall in burst time of" in found.metrics["answer"][0]
    assert "ranked for the fall in burst time" in found.report()


@pytest.mark.slow
def test_a_fitted_response_is_used_only_up_to_its_sessions_charge(monkeypatch):
    evaluate_only(monkeypatch, "continuous", "phase-locked")
    patient = Scenario.load(
        Path(__file__).parents[2] / "stored/format-1/fit", {"duration_s": 12, "baseline_s": 6}
    )
    found = closedloop.evaluate(patient, max_power_uw=1000, **LEAST_EFFORT)
    assert found.scenario.policy.kind == "phase-locked"
    assert found.scenario.stimulator.amplitude_ma <= patient.stimulator.amplitude_ma
    assert "on the fitted response" in found.metrics["answer"][0]
