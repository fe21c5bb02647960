"""`closedloop chronic`, from a report to its folder."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from recordings.percept_reports import channel, group, stream, trend, write_report
from titrations import staircase, titrated

import closedloop
from closedloop import InputError
from closedloop.days import tuning
from closedloop.days.scenario import ChronicScenario
from closedloop.days.simulation import Days
from closedloop.experiments.chronic_run import programmed_scores
from closedloop.experiments.implant_scenario import scenario_of
from closedloop.recordings.implant.reader import read_reports

pytestmark = pytest.mark.usefixtures("rough_search")


def timeline(days=2):
    swing = np.sin(np.arange(144 * days) * 2 * np.pi / 36)
    return 900 * 10 ** (0.2 * swing + np.random.default_rng(1).normal(0, 0.03, len(swing)))


def report(folder, powers=None, falls_db_per_ma=None, events=(), **settings):
    powers, currents_ma = timeline() if powers is None else powers, staircase(30)
    streams = [] if falls_db_per_ma is None else [stream(titrated(currents_ma, falls_db_per_ma), currents_ma)]
    contents = {"timeline": {"left": trend(powers, 2.0)}, "groups": [group(left=channel(**settings))]}
    return write_report(
        folder / "report_20210301.json", streams=streams, events=events, serial="NPI123456H", **contents
    )


def codes(path, values=None):
    return {each.code for each in programmed_scores(scenario_of(read_reports(path), values or {})[0])[1]}


@pytest.mark.slow
def test_the_made_patient_is_predicted_and_its_intervals_hold_the_truth(shared):
    found, cautions = programmed_scores(
        scenario_of(read_reports(shared / "implant/made_with_titration.json"), {})[0]
    )
    scores = found["programmed"] | found["dose_response"]
    truths = {
        "mean_ma": (1.89, 0.1),
        "at_lower_percent": (28, 12),
        "at_upper_percent": (12, 12),
        "change_db": (-2.9, 1.2),
    }
    for key, (truth, within) in truths.items():
        low, high = scores["_interval_".join(key.rsplit("_", 1))]
        assert scores[key] == pytest.approx(truth, abs=within)
        assert low < truth < high
    assert cautions == []


@pytest.mark.slow
def test_the_folder_stands_without_the_report_and_holds_no_date_or_identifier(cli, tmp_path):
    path = report(tmp_path, falls_db_per_ma=2, events=[(0.4, "<b>$x$ Medication")])
    done = cli("chronic", path, "--out", "first", "--json")
    metrics = json.loads(done.out)
    assert (done.status, metrics["dose_response"]["origin"]) == (0, "fitted")
    assert metrics["dose_response"]["change_db"] == pytest.approx(-2.4, abs=0.8)
    assert list(metrics["settings"]) == ["programmed", "continuous", "percentiles", "linear", "tuned"]
    for file in Path("first").iterdir():
        text = file.read_text(encoding="utf-8")
        assert not any(
            word in text.split("base64")[0]
            for word in ("2021", "NPI123456H", "<b>$x$")
            if file.suffix == ".html"
        )
        assert not any(word in text for word in ("20210301", "2021-", "NPI123456H"))
    page = Path("first/report.html").read_text(encoding="utf-8")
    assert page.index("The programmed settings give") < page.index("<picture")
    assert page.count("<picture") == 4

    path.unlink()
    again = closedloop.chronic("first")
    assert again.metrics | {"notes": metrics["notes"]} == metrics == closedloop.load("first").metrics
    assert again.figures == ("days", "profile", "dose_response", "thresholds")


def test_every_mean_can_be_recomputed_from_the_table(tmp_path):
    result = closedloop.chronic(report(tmp_path))
    table, settings = result.to_data_frame(), result.metrics["settings"]
    is_day = (table.hour >= 8) & (table.hour < 22)
    for name, scores in settings.items():
        for period, rows in (
            (scores, table),
            (scores["day"], table[is_day]),
            (scores["night"], table[~is_day]),
        ):
            for key in ("mean_ma", "teed_uw", "at_lower_percent", "above_target_percent", "reversals_per_h"):
                assert period[key] == pytest.approx(rows[f"{name}.{key}"].mean())
        assert table[f"{name}.mean_ma"].between(1.4 - 1e-9, 2.6 + 1e-9).all()
    continuous = settings["continuous"]
    assert continuous["teed_uw"] == pytest.approx(settings["programmed"]["teed_uw"])
    assert continuous["teed_uw"] == pytest.approx(continuous["mean_ma"] ** 2 * 1000 * 60e-6 * 125)
    quartiles = np.percentile(table["timeline.power"][is_day], [25, 75])
    rule = settings["percentiles"]["rule"]
    assert [rule["lower_threshold"], rule["upper_threshold"]] == pytest.approx(quartiles, rel=1e-3)


def test_a_day_is_scored_with_settings_that_were_not_tuned_on_it(tmp_path, monkeypatch):
    def tune(days, start, most_square_ma):  # each half of the days leaves its own mark
        return start.changed(mode="off", amplitude_ma=1.5 + 0.1 * float(days.course.days.sum()))

    monkeypatch.setattr(tuning, "tune", tune)
    result = closedloop.chronic(report(tmp_path))
    assert result.to_data_frame().groupby("day")["tuned.mean_ma"].mean().tolist() == pytest.approx([1.7, 1.6])


@pytest.mark.slow
def test_tuning_mends_poor_thresholds_within_its_energy(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "_GENERATIONS", 8)
    monkeypatch.setattr(tuning, "_POPULATION", 3)
    path = report(tmp_path, lower_threshold=100, upper_threshold=9000)  # the current never moves
    values = {"variation.sd_db": 1.0, "dose_response.current_ma": [4.0], "dose_response.change_db": [-12.0]}
    metrics = closedloop.chronic(path, values=values).metrics
    tuned, programmed = metrics["settings"]["tuned"], metrics["settings"]["programmed"]
    assert tuned["above_target_percent"] < programmed["above_target_percent"] / 2
    assert tuned["teed_uw"] < 1.03 * metrics["most_teed_uw"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, set()),
        ({"lower_threshold": 1100, "upper_threshold": 700}, {"thresholds-inverted"}),
        ({"lower_threshold": 800, "upper_threshold": 830}, {"thresholds-close"}),
        ({"lower_threshold": 20, "upper_threshold": 30}, {"thresholds-placeholders", "loop-pinned"}),
        ({"lower_threshold": 8000, "upper_threshold": 9900}, {"loop-pinned"}),
        ({"falls_db_per_ma": 0}, {"power-does-not-fall"}),
        ({"falls_db_per_ma": -1}, {"power-does-not-fall"}),
        ({"falls_db_per_ma": None}, {"dose-response-assumed"}),
        ({"upper_limit_ma": 5.0}, {"dose-response-extrapolated"}),
        ({"powers": np.where(np.arange(720) == 50, 1e8, timeline(5))}, {"outliers"}),
        ({"powers": timeline(2)}, {"few-days"}),
    ],
    ids=lambda each: "+".join(sorted(each)),
)
def test_each_trouble_is_named_and_no_other(tmp_path, settings, expected):
    path = report(tmp_path, **{"powers": timeline(5), "falls_db_per_ma": 2} | settings)
    assert codes(path) == expected


def test_a_timeline_recorded_under_adaptation_does_not_give_a_curve(tmp_path):
    powers = timeline()
    contents = {
        "timeline": {"left": trend(powers, 1.4 + 1.2 * (powers > 900))},
        "groups": [group(left=channel())],
    }
    scenario, notes = scenario_of(read_reports(write_report(tmp_path / "a.json", **contents)), {})
    assert scenario.dose_response.origin == "assumed"
    assert any("takes no part in the dose-response" in note for note in notes)
    assert set(Days.of(scenario).course.recorded_ma) == {1.4, 2.6}


def test_a_curve_that_is_changed_is_no_longer_called_fitted(tmp_path):
    scenario, _ = scenario_of(read_reports(report(tmp_path, falls_db_per_ma=2)), {})
    assert scenario.with_values({"implant.ramp_up_s": 9}).dose_response.origin == "fitted"
    assert scenario.with_values({"dose_response.onset_s": 9}).dose_response.origin == "assumed"


def test_gaps_and_the_end_of_summer_time_keep_each_points_time_of_day(tmp_path):
    powers = np.where((np.arange(432) // 10) == 3, np.nan, timeline(3))
    contents = {"timeline": {"left": trend(powers, 2.0, first_day=243)}, "groups": [group(left=channel())]}
    record = read_reports(write_report(tmp_path / "a.json", zone="Europe/Berlin", **contents))
    assert (np.diff(record.timeline.hour)[np.diff(record.timeline.day) == 0] < 0).any()
    course = Days.of(scenario_of(record, {})[0]).course
    assert course.hour == pytest.approx(record.timeline.hour, abs=1e-3)
    assert course.recorded.tolist() == record.timeline.power.tolist()


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    "given",
    [
        {"powers": timeline()[:3]},
        {"powers": np.full(288, 900.0)},
        {"status": "NOT_CONFIGURED"},
        {"mode": "SINGLE_THRESHOLD_INVERSE", "powers": timeline()[100:200]},
        {"lower_limit_ma": 0.0, "lower_threshold": 8000, "upper_threshold": 9900},
    ],
    ids=["half an hour", "flat", "no adaptation", "inverse", "pinned at zero"],
)
def test_an_unusual_report_gets_its_page(given, cli, tmp_path):
    done = cli("chronic", report(tmp_path, **given), "--out", "out")
    assert done.status == 0
    assert "nan" not in done.out.split()
    assert "None" not in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["patient-stn"], "is not a chronic scenario"),
        (["patient-day", "--side", "left"], "a scenario has only one"),
        (["absent.json"], "no such file"),
        (["patient-day", "--set", "implant.ramp_up=3"], "ramp_up_s"),
        (["patient-day", "--set", "implant.rampup="], "unknown key"),
        (["patient-day", "--set", "implant.lower_limit_ma=3"], "no room to adapt"),
        (["patient-day", "--set", "patient.days=731"], "at most 730"),
        (["patient-day", "--set", "dose_response.change_db=[-1,1,0,0,0]"], "all fall"),
        (["patient-day", "--set", "format=2"], "Upgrade"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(cli, arguments, message):
    done = cli("chronic", *arguments)
    assert (done.status, message in done.err, list(Path().iterdir())) == (2, True, [])


def test_a_report_without_limits_or_a_timeline_says_what_it_lacks(tmp_path):
    path = report(tmp_path, lower_limit_ma=0, upper_limit_ma=0)
    with pytest.raises(InputError, match=r"--set implant\.lower_limit_ma"):
        closedloop.chronic(path)
    assert "few-days" in codes(path, {"implant.lower_limit_ma": 1, "implant.upper_limit_ma": 3})
    with pytest.raises(InputError, match="has no Timeline"):
        closedloop.chronic(write_report(path, groups=[group(left=channel())]))
    with pytest.raises(InputError, match="closedloop chronic patient-day"):
        closedloop.run("patient-day")


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_takes_a_chronic_scenario_and_resumes(tmp_path):
    vary, options = {"implant.upper_threshold": [600, 2000]}, {"values": {"patient.days": 2}, "seeds": 2}
    table = closedloop.sweep("patient-day", vary, out=tmp_path, workers=1, **options)
    own = ChronicScenario.load("patient-day", {"patient.days": 2, "implant.upper_threshold": 2000, "seed": 2})
    assert table["programmed.mean_ma"].iloc[-1] == programmed_scores(own)[0]["programmed"]["mean_ma"]
    assert table["programmed.mean_ma"].iloc[0] > table["programmed.mean_ma"].iloc[2] + 0.1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("leave out the uncertainty of the dose-response") < page.index("Mean current")
    lines = (tmp_path / "runs.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "runs.jsonl").write_bytes(b"".join(lines[:3]))
    pd.testing.assert_frame_equal(
        closedloop.sweep("patient-day", vary, out=tmp_path, workers=1, **options), table
    )
    with pytest.raises(InputError, match="a chronic scenario has none"):
        closedloop.sweep("patient-day", vary, controls=True)
