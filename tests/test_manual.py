"""The manual's commands run, its links lead somewhere, and its reference is current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import closedloop

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow(page, folder):
    """Run each block of commands or Python in turn, as a reader would."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    printed = []
    for language, code in blocks:
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        printed.append(done.stdout)
    return "".join(printed)


def test_the_readme_runs_and_gives_the_suppression_that_it_shows(tmp_path):
    shown = re.search(r"Suppression +([\d.]+) dB", PAGES[0].read_text(encoding="utf-8"))
    printed = re.search(r"Suppression +([\d.]+) dB", follow(PAGES[0], tmp_path))
    assert float(printed[1]) == pytest.approx(float(shown[1]), abs=1)


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path):
    printed = follow(ROOT / "docs/tutorial.md", tmp_path)
    trough, peak, late = map(float, re.findall(r"Suppression +(\S+) dB", printed)[:3])
    assert trough == pytest.approx(20, abs=2)
    assert max(peak, late) < 0
    assert closedloop.load(tmp_path / "answer").metrics["verdict"] == "no clear winner"
    by_c, simulated = (
        closedloop.load(tmp_path / name).metrics["suppression"]["band_power_db"]
        for name in ("proof", "simulated")
    )
    assert by_c == pytest.approx(simulated, abs=0.2)
    assert simulated > 0.5


def test_the_scenario_reference_is_what_the_settings_models_give():
    generator = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "Run `make docs`."


def test_the_command_reference_is_what_the_command_line_gives():
    generator = runpy.run_path(str(ROOT / "docs/make_commands.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_heading(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                target
            )
