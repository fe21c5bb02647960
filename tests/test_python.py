"""What the package offers by name, and that each function does what its command does."""

import inspect
import json
import pydoc
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from studies_support import quick

import closedloop
from closedloop import InputError, Scenario
from closedloop.experiments.sessions import read_session
from closedloop.studies.evaluation.subjects import names_of

ROOT = Path(__file__).parents[1]


@pytest.fixture
def raw(cli):
    """Tremor on the second channel, read from a file in the current folder."""
    times_s = np.arange(1200) / 100
    samples = np.random.default_rng(0).normal(size=(2, len(times_s)))
    samples[1] += 3 * np.cos(2 * np.pi * 6 * times_s)
    made = mne.io.RawArray(1e-6 * samples, mne.create_info(["a", "b"], 100, "eeg"), verbose="error")
    made.save("wrist_raw.fif", fmt="double", verbose="error")
    return mne.io.read_raw("wrist_raw.fif", verbose="error")


def test_every_public_name_has_a_docstring_and_is_listed_as_public():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").partition("## What is public")[2]
    listed = set(re.findall(r"`(?:closedloop\.)?(\w+)`", page))
    assert set(dir(closedloop)) <= listed
    for name in dir(closedloop):
        found = getattr(closedloop, name)
        assert inspect.getdoc(found), name
        if isinstance(found, type) and found is not InputError:
            for member, value in inspect.getmembers(found):
                if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                    assert (member in listed, bool(inspect.getdoc(value))) == (True, True), (name, member)


def test_run_takes_a_name_a_path_or_a_scenario_as_the_command_does(cli):
    values = {"duration_s": 2, "baseline_s": 1, "source.oscillators": 20, "analysis.settle_s": 0}
    Path("mine.toml").write_text(Scenario.load("beta-phase-locked", values).to_toml())
    by_name = closedloop.run("beta-phase-locked", values=values)
    assert by_name.metrics == closedloop.run(Path("mine.toml")).metrics
    assert by_name.metrics == closedloop.run(Scenario.load("beta-phase-locked"), values=values).metrics
    for given, remedy in ((by_name, "Give its .scenario"), (values, "from_dict"), (None, "shipped name")):
        with pytest.raises(InputError, match=remedy):
            closedloop.run(given)


def test_scenarios_lists_the_shipped_files():
    for folder, studies in (("scenarios", False), ("scenarios/studies", True)):
        assert set(closedloop.scenarios(studies=studies)) == {p.stem for p in (ROOT / folder).glob("*.toml")}
    assert closedloop.scenarios()["patient-stn"] == Scenario.load("patient-stn").description


def test_inspect_finds_in_a_raw_what_the_command_finds_in_its_file_and_offers_a_call_that_works(cli, raw):
    found = closedloop.inspect(raw, stop_s=11)
    printed = json.loads(cli("inspect", "wrist_raw.fif", "--stop", 11, "--json", "--plot", "a.html").out)
    assert found.metrics == printed | {"command": None}
    assert (printed["channel"], printed["peak_hz"]) == ("b", pytest.approx(6, abs=0.2))
    assert printed["command"] in Path("a.html").read_text(encoding="utf-8")
    result = eval(found._overview().code, {"closedloop": closedloop, "data": raw})
    assert (result.scenario.description, result.scenario.duration_s) == ("Replay of wrist_raw.fif", 11)
    assert result.metrics["targeting"]["mean_abs_error_deg"] < 20


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_compare_ranks_a_raw_as_the_command_ranks_its_file(cli, raw):
    def scores(document):
        return [(row["kind"], row["by_latency"]) for row in document["estimators"]]

    cli("compare", "wrist_raw.fif", "--channel", "b", "--band", 4, 8, "--out", "out")
    found = closedloop.compare(raw, channel="b", band=np.array([4, 8]))
    assert scores(found.metrics) == scores(closedloop.load("out").metrics)
    assert found.metrics["name"] == "wrist_raw.fif"
    with pytest.raises(InputError, match="is a scenario"):
        closedloop.compare(quick(), channel=0)


def test_a_recording_that_was_read_is_cut_to_the_same_span_as_its_pulses(raw):
    recording = closedloop.recordings.read(raw, channel="b")
    session = read_session(recording, {"time_s": [1, 5], "charge_uc": [1, 1]}, {"start_s": 4})
    np.testing.assert_allclose(session.recording.samples, 1e6 * raw.get_data("b")[0, 400:])
    assert (session.pulses.times_s.tolist(), session.recording.unit) == ([1], "µV")


def test_a_cohort_tells_apart_patients_that_have_no_file(raw):
    assert names_of([np.zeros(9), raw, quick()]) == ["patient 1", "wrist_raw.fif", "patient 3"]


@pytest.mark.usefixtures("blank_figures")
def test_tune_gives_what_the_command_stores_and_writes_nothing_unasked(cli):
    start = quick({"duration_s": 1.5, "analysis.noise_null": False})
    effort = {"trials": 16, "seeds": 1, "fresh_seeds": 2, "workers": 1}
    found = closedloop.tune(start, {"stimulator.burst_pulses": np.array([1, 3])}, max_power_uw=3, **effort)
    assert list(Path().iterdir()) == []
    Path("start.toml").write_text(start.to_toml())
    flags = [each for name, value in effort.items() for each in (f"--{name.replace('_', '-')}", value)]
    cli("tune", "start.toml", "--search", "stimulator.burst_pulses=1:3", "--max-power-uw", 3, *flags)
    stored = closedloop.load("results/start-tuned")
    assert (found.metrics, found.scenario.to_toml()) == (stored.metrics, stored.scenario.to_toml())
    pd.testing.assert_frame_equal(found.trials.drop(columns="error"), stored.trials.drop(columns="error"))


@pytest.mark.parametrize(
    ("search", "options", "message"),
    [
        ({"link.loss": (0, 1)}, {"max_energy_uj": 1}, "one budget"),
        ({"link.loss": (0, 0.5, 1)}, {}, "is no range"),
        ({"link.loss": "01"}, {}, "is no range"),
        (["link.loss"], {}, "a range for each key"),
        ({"loss": (0, 1)}, {}, "Did you mean link.loss"),
        ({"link.loss": (0, 1)}, {"trials": 20.5}, "--trials must be a whole number"),
    ],
)
def test_tune_names_a_mistake(search, options, message):
    with pytest.raises(InputError, match=message):
        closedloop.tune(quick(), search, max_power_uw=1, workers=1, **options)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ("Scenario('patient-stn')", "Scenario.load('patient-stn')"),
        ("Scenario.from_dict('patient-stn')", "Scenario.load('patient-stn')"),
        ("Scenario({'seed': 2})", "Scenario.from_dict(values)"),
        ("Scenario(seed='two')", "seed: 'two' is not valid. Give a whole number."),
        ("scenario.with_values('seed=2')", "Give values by dotted key"),
    ],
)
def test_a_scenario_made_the_wrong_way_says_the_right_one(mistake, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        exec(mistake, {"Scenario": Scenario, "scenario": Scenario()})


@pytest.mark.parametrize("key", ["seed", "link.packet_samples", "policy.target_phase_deg"])
def test_assigning_to_a_key_offers_a_line_that_changes_it(key):
    names = {"scenario": Scenario()}
    with pytest.raises(InputError, match="never changes") as error:
        exec(f"scenario.{key} = 7", names)
    assert names["scenario"] == Scenario()
    exec(str(error.value).partition("copy: ")[2], names)
    assert eval(f"scenario.{key}", names) == 7


def test_help_and_completion_show_a_scenarios_keys_and_methods_alone():
    text = pydoc.render_doc(Scenario, renderer=pydoc.plaintext)
    assert len(text.splitlines()) < 60
    assert all(f"`{key}`" in text for key in Scenario.model_fields)
    keys = Scenario().model_dump()
    assert set(dir(Scenario())) == {*keys, "load", "from_dict", "with_values", "to_toml"}
    assert set(dir(Scenario().link)) == set(keys["link"])
    assert "&lt;b&gt;" in Scenario(description="<b>")._repr_html_()
