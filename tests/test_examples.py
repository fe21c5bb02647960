"""Scripts that make the manual's tables of claims."""

import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]

# By row of the clinic's table. These two effects are too small to show on two short runs.
NEED_LONG_RUNS = 2, 6


def rows(table):
    cells = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row] for row in cells[1:]]


def documented(page, part=0):
    return rows((ROOT / "docs" / page).read_text(encoding="utf-8").split("## Over days")[part])


def figures(cell):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e-\d+)?", cell.replace("−", "-"))]


@pytest.mark.slow
def test_the_reproduction_of_the_paper_gives_the_documented_verdicts_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["paper", "--out", str(tmp_path / "paper")])
    runpy.run_path(str(ROOT / "examples/paper"), run_name="__main__")
    made = rows((tmp_path / "paper/claims.md").read_text(encoding="utf-8"))
    for ours, shown in zip(made, documented("paper.md"), strict=True):
        assert ours[:2] == shown[:2]
        if "FFT" in ours[0]:  # that one is timed
            continue
        assert ours[3] == shown[3], ours[0]
        if not re.search("On beta|brain's phase", ours[0]):  # the page's are from a real recording
            assert figures(ours[2]) == pytest.approx(figures(shown[2]), rel=0.02), ours[0]


@pytest.fixture
def clinic(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("clinic")


@pytest.mark.slow
def test_short_runs_of_the_clinic_give_each_documented_verdict_that_they_can(clinic, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["clinic", "--seeds", "2", "--duration", "20"])
    clinic.main()
    made = rows(capsys.readouterr().out)
    for place, (ours, shown) in enumerate(zip(made, documented("clinic.md"), strict=True)):
        assert ours[:2] == shown[:2]
        assert len(figures(ours[2])) == len(figures(shown[2])), ours[2]  # so none is NaN
        assert ours[3] == ("no" if place in NEED_LONG_RUNS else shown[3]), ours[0]


@pytest.mark.usefixtures("clinic")
def test_the_clinic_over_days_gives_its_documented_rows(capsys):
    runpy.run_path(str(ROOT / "examples/clinic_days.py"), run_name="__main__")
    assert rows(capsys.readouterr().out) == documented("clinic.md", 1)


@pytest.mark.parametrize("is_as_published", [True, False])
def test_each_claim_of_the_clinic_holds_on_its_papers_figures_and_fails_on_others(
    clinic, monkeypatch, is_as_published
):
    """The runs are made up, so that each rule is seen to go both ways."""
    noise = np.array([-0.01, 0, 0.01])
    usual = {"db": 3, "on": 100, "power": 40, "fewer long": 0, "less error": 50}
    published = {
        "amplitude-triggered": {"db": 4, "on": 44, "fewer long": 20},
        "pi": {"less error": 83, "power": 10},
    }

    def measures(bench, name, protocol):
        own = (
            published.get(protocol["policy"]["kind"], {}) if is_as_published or name != "patient-stn" else {}
        )
        return {key: value + noise for key, value in (usual | own).items()}

    def sweep(name, vary, values, **options):
        ((key, phases_deg),) = vary.items()
        size = {1: 27, 6: 87}[values["stimulator.burst_pulses"]] if is_as_published else 0
        falls = [
            (phase_deg, seed, size * np.cos(np.radians(phase_deg - 120)) + each)
            for phase_deg in phases_deg
            for seed, each in enumerate(noise)
        ]
        return pd.DataFrame(falls, columns=[key, "seed", "suppression.amplitude_percent"])

    monkeypatch.setattr(clinic.Bench, "measures", measures)
    monkeypatch.setattr("closedloop.sweep", sweep)
    bench = clinic.Bench(len(noise), {})
    claims = [*clinic.beta_claims(bench), *clinic.tremor_claims(bench)]
    assert [each.holds for each in claims] == [is_as_published] * 9
