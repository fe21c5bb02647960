"""`closedloop sweep` and `closedloop tune` as a user meets them."""

import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies_support import DECIBELS, own_module, quick, replay

import closedloop
from closedloop.cli.sweep import variations
from closedloop.report.canvas import drawn
from closedloop.report.sweep_figures import SweepFigures
from closedloop.studies.sweeps.running import conduct
from closedloop.studies.sweeps.study import Study
from closedloop.studies.workers import local


@pytest.fixture
def start(tmp_path):
    (tmp_path / "start.toml").write_text(quick().to_toml())
    return "start.toml"


@given(
    st.lists(
        st.recursive(
            st.integers(-9, 9) | st.text("a,[]{}= ", max_size=4), lambda inner: st.lists(inner, max_size=3)
        ),
        min_size=1,
        max_size=4,
    )
)
def test_vary_splits_only_at_the_commas_between_values(levels):
    assert variations([f"key={','.join(map(json.dumps, levels))}"]) == {"key": levels}


def test_vary_takes_words_and_tables():
    found = variations(['policy={kind="pi", gain=1}, none', "source.path=Ann's.csv,b.csv"])
    assert found == {"policy": [{"kind": "pi", "gain": 1}, "none"], "source.path": ["Ann's.csv", "b.csv"]}


def test_a_sweep_writes_its_tables_and_a_page_that_can_be_drawn_again(cli, start):
    grid = ["--vary", "estimator.band_hz=[13,21],[16,24]", "--set", "link.latency_ms=3", "--seeds", 2]
    done = cli("sweep", start, *grid, "--workers", 1, "--out", "out", "--json")
    table = pd.read_csv("out/results.csv")
    assert table["estimator.band_hz"].tolist() == ["[13, 21]"] * 2 + ["[16, 24]"] * 2
    assert table["latency.link_ms"].tolist() == [3] * 4
    mean = json.loads(done.out)["conditions"][1]["metrics"][DECIBELS]["mean"]
    assert mean == pytest.approx(table[DECIBELS][2:].mean())
    assert {"summary.csv", "differences.csv", "figure.svg", "figure.png"} < {
        p.name for p in Path("out").iterdir()
    }
    page = Path("out/report.html").read_text(encoding="utf-8")
    Path("out/report.html").unlink()
    assert cli("report", "out").status == 0
    assert Path("out/report.html").read_text(encoding="utf-8") == page


def test_a_sweep_stored_in_format_1_opens(cli):
    shutil.copytree(Path(__file__).parent / "format-1", "old")
    assert cli("report", "old").status == 0
    assert "policy.target_phase_deg" in Path("old/report.html").read_text(encoding="utf-8")


def test_a_users_text_is_neither_formula_nor_markup_and_stays_off_standard_output(cli, start, tmp_path):
    policy = ["--set", f"policy.kind={own_module(tmp_path)}:Moody", "--set", "policy.level=-1"]
    moods = ["--vary", "policy.mood==1+1,<b>$x^$,chatty,raises,-2"]
    done = cli("sweep", start, *policy, *moods, "--seeds", 1, "--workers", 1, "--out", "out", "--json")
    assert (done.status, json.loads(done.out)["failed"]) == (1, 1)
    assert "hello" in done.err
    assert "One seed gives no intervals" in done.err
    with Path("out/results.csv").open(encoding="utf-8") as file:
        assert [row[1] for row in csv.reader(file)][1:] == ["'=1+1", "<b>$x^$", "chatty", "raises", "-2"]
    assert "<b>$" not in Path("out/report.html").read_text(encoding="utf-8")


def test_a_heat_map_puts_each_mean_in_its_own_cell(tmp_path):
    vary = {"link.command_latency_ms": [30, 0, 20, 10], "link.latency_ms": [0, 1, 2, 3, 4]}
    outcome = conduct(
        Study.of(quick({"link.packet_samples": 1, "duration_s": 1.5}), vary, seeds=1),
        tmp_path,
        1,
        publish=False,
    )
    axes = drawn(SweepFigures(outcome).best("latency.total_ms")).axes[0]
    assert axes.images[0].get_array().tolist() == [
        [row + column for column in range(5)] for row in (0, 10, 20, 30)
    ]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Link latency (ms)", "Link command latency (ms)")


def test_controls_do_not_stretch_a_heat_map_s_colours(tmp_path):
    vary = {"link.jitter_ms": [0, 1, 2, 3], "link.latency_ms": [0, 1, 2, 3]}
    study = Study.of(quick({"analysis.noise_null": False}), vary, seeds=1, controls=True)
    axes = drawn(SweepFigures(conduct(study, tmp_path, 1, publish=False)).best(DECIBELS)).axes[0]
    cells = axes.images[0].get_array()
    assert axes.images[0].get_clim() == (cells.min(), cells.max())
    assert axes.get_title() == axes.get_title("left") == ""


def test_shipped_studies_are_listed_and_run_points_to_sweep(cli):
    listing = {entry["name"]: entry["command"] for entry in json.loads(cli("scenarios", "--json").out)}
    assert (listing["latency"], listing["beta-phase-locked"]) == ("sweep", "run")
    assert "closedloop sweep latency" in cli("run", "latency").err


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_tuning_finds_the_trough_and_spends_the_budget_and_scores_on_fresh_seeds(cli, start):
    keys = ["--search", "policy.target_phase_deg=0:360", "--search", "stimulator.amplitude_ma=0.1:2"]
    effort = ["--trials", 90, "--seeds", 1, "--fresh-seeds", 2, "--workers", 1]
    report = json.loads(
        cli("tune", start, *keys, "--max-power-uw", 0.3, *effort, "--out", "out", "--json").out
    )
    assert report["winner"]["policy.target_phase_deg"] == pytest.approx(180, abs=40)
    # 20 pulses a second of 60 µs into 1 kΩ take 0.3 µW at 0.5 mA.
    assert 0.4 < report["winner"]["stimulator.amplitude_ma"] <= 0.51
    assert (report["search"]["seeds"], report["fresh"]["seeds"]) == ([1], [2, 3])
    winner = closedloop.Scenario.load("out")
    again = [closedloop.run(winner.with_values({"seed": seed})).metrics for seed in (2, 3)]
    mean = sum(metrics["suppression"]["band_power_db"] for metrics in again) / 2
    assert report["fresh"]["winner"][DECIBELS]["mean"] == pytest.approx(mean)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_tuning_keeps_whole_numbers_whole_and_does_not_depend_on_the_workers(cli, start):
    search = ["--search", "stimulator.burst_pulses=1:4", "--max-energy-uj", 6, "--trials", 16, "--seeds", 1]
    for workers in (1, 2):
        assert "burst_pulses = 2" in cli("tune", start, *search, "--workers", workers, "--out", workers).out
    assert Path("1/tuning.json").read_text() == Path("2/tuning.json").read_text()
    assert sorted(pd.read_csv("1/trials.csv")["stimulator.burst_pulses"]) == [1, 2, 3, 4]


@pytest.mark.usefixtures("blank_figures")
def test_an_interrupted_tuning_resumes_to_the_same_winner_without_repeating_a_run(cli, start, monkeypatch):
    search = ["--search", "policy.target_phase_deg=0:360", "--max-power-uw", 2, "--trials", 16, "--seeds", 1]
    arguments, made, perform = ["tune", start, *search, "--fresh-seeds", 2, "--workers", 1], [], local.perform

    def counted(job, sham):
        made.append(job)
        if len(made) == 11:
            raise KeyboardInterrupt
        return perform(job, sham)

    monkeypatch.setattr(local, "perform", counted)
    assert cli(*arguments).status == 130
    assert cli(*arguments).status == 0
    interrupted = len(made)
    assert cli(*arguments).status == 0
    assert len(made) - interrupted == interrupted - 1
    resumed, whole = (Path("results", name) for name in ("start-tuned", "start-tuned-2"))
    assert {path.name: path.read_bytes() for path in resumed.iterdir()} == {
        name: (whole / name).read_bytes()
        for name in ("scenario.toml", "trials.csv", "tuning.json", "report.html")
    }
    assert "already exists" in cli(*arguments, "--out", resumed).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep start.toml --vary link.loss", "KEY=A,B,C"),
        ("sweep start.toml --vary link.loss=0,,1", "empty"),
        ("sweep start.toml --vary estimator.band_hz=[13,21", "unmatched"),
        ("sweep start.toml --vary link.loss=0 --vary link.loss=1", "twice"),
        ("sweep start.toml --metric suppression.band_power", "Did you mean"),
        ("tune start.toml --max-power-uw 1", "--search"),
        ("tune start.toml --search link.loss=0:1", "one budget"),
        ("tune start.toml --search link.loss=1:0 --max-power-uw 1", "no range"),
        ("tune start.toml --search link.loss=a:b --max-power-uw 1", "LOW:HIGH"),
        ("tune start.toml --search stimulator.amplitude_ma=1:99 --max-power-uw 1", "safety limit"),
        (
            "tune start.toml --search link.loss=0:0.01 --max-power-uw 1e-9 --trials 16 --seeds 1",
            "Raise the budget",
        ),
        ("tune replay.toml --search link.loss=0:1 --max-power-uw 1", "ignores pulses"),
    ],
)
def test_a_mistake_exits_with_status_2_and_writes_nothing(cli, start, tmp_path, arguments, message):
    Path("replay.toml").write_text(replay(tmp_path).to_toml())
    done = cli(*arguments.split(), "--workers", 1)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("results").exists()
