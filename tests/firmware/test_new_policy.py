"""A new policy takes one Python file, one C file and one line of registration. `newcomer/` has the files."""

import shutil
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from firmware.newcomer.proportional import Proportional, ProportionalSettings
from firmware.workbench import Export
from studies_support import LEAST_EFFORT, quick
from support import scenario

import closedloop
from closedloop import InputError, Scenario, policies
from closedloop.core.settings import kinds
from closedloop.firmware import exporting
from closedloop.firmware.vectors import python_answers
from closedloop.policies.trains import ContinuousSettings

BURSTY = {"source": {"kind": "bursty-beta", "snr_db": 5}, "duration_s": 12, "baseline_s": 10}


@pytest.fixture
def register(monkeypatch):
    return lambda settings: monkeypatch.setitem(policies.KINDS, *kinds(settings).popitem())


@pytest.fixture
def added(register, monkeypatch, tmp_path):
    """The C file goes into a copy of the package's C."""
    register(ProportionalSettings)
    monkeypatch.setattr(exporting, "SOURCES", shutil.copytree(exporting.SOURCES, tmp_path / "sources"))
    shutil.copy(Path(__file__).with_name("newcomer") / "cl_proportional.h", exporting.SOURCES / "src")


@pytest.mark.slow
def test_it_is_tuned_ranked_and_described_beside_the_shipped_policies(added, monkeypatch, tmp_path):
    for kind in ("amplitude-triggered", "dual-threshold", "phase-locked", "phase-and-amplitude"):
        monkeypatch.setattr(policies.KINDS[kind], "evaluated", None)  # which spares their runs
    start, out = quick({"duration_s": 4, "baseline_s": 2}), tmp_path / "evaluation"
    found = closedloop.evaluate(start, max_power_uw=5, out=out, **LEAST_EFFORT).metrics
    rows = {row["policy"]: row for row in found["ranking"]}
    assert set(rows) == {"continuous", "proportional"}

    row, tuned = rows["proportional"], Scenario.load(out / "policies/proportional.toml")
    wanted = row["relative_settings"]["full_scale"] * found["rhythm"]["median_amplitude"]
    assert tuned.policy.full_scale == pytest.approx(wanted, rel=0.005)
    assert (row["family"], set(row["controls"])) == ("trains", {"yoked", "matched-random"})
    again = closedloop.run(tuned.with_values({"seed": found["method"]["fresh_seeds"][0]}))
    assert again.metrics["suppression"]["band_power_db"] == pytest.approx(row["band_power_db"]["values"][0])
    assert "proportional stimulation" in tuned.description
    page = (out / "report.html").read_text(encoding="utf-8")
    assert f"at 130 Hz, reached at an amplitude of {tuned.policy.full_scale:g}" in page


@pytest.mark.slow
def test_its_limit_is_frozen_and_its_c_gives_pythons_commands(added, needs, tmp_path):
    needs("cc", "make")
    export = Export(scenario(BURSTY | {"policy": {"kind": "proportional"}}), tmp_path / "c")
    assert "PASS" in export.make("test")

    theirs, ours = export.replay(export.frozen.signal)[1], python_answers(export.frozen, export.frozen.signal)
    assert theirs["sample"].tolist() == [last for last, _ in ours]
    assert theirs.level.to_numpy() == pytest.approx([each.level for _, each in ours], abs=1e-3)
    durations = np.diff(theirs["sample"])
    assert np.average(theirs.level[:-1] == 1, weights=durations) == pytest.approx(0.1, abs=0.02)


def test_a_limit_that_it_does_not_report_stops_the_export(added, monkeypatch, tmp_path):
    monkeypatch.delattr(Proportional, "_learnt_limits")
    with pytest.raises(InputError, match='"proportional" learns from the baseline'):
        closedloop.export(scenario(BURSTY | {"policy": {"kind": "proportional"}}), tmp_path / "c")


def test_a_subclass_inherits_neither_its_parents_c_nor_its_place_in_an_evaluation(register, tmp_path):
    class CyclingSettings(ContinuousSettings):
        kind: Literal["cycling"] = "cycling"

    register(CyclingSettings)
    assert "cycling" not in policies.evaluated_kinds()
    with pytest.raises(InputError, match=r'"cycling" cannot be exported to C\. Choose from: continuous, '):
        closedloop.export(scenario(policy={"kind": "cycling"}), tmp_path / "c")
