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


def follow(page, folder, run_command=None):
    """Run each block of commands or Python in turn, as a reader would.

    `run_command` takes the lines of a block that needs no shell, which saves starting Python for each.
    """
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["COLUMNS"] = "200"
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    printed = []
    for language, code in blocks:
        if run_command and re.fullmatch(r"(closedloop [\w .=/-]+\n)+", code):
            printed += [run_command(*line.split()[1:]) for line in code.splitlines()]
            continue
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        printed.append(done.stdout)
    return "".join(printed)


def assert_shows(shown, printed):
    """Each line of a page's output was printed, to within its last digit. A line of dots stands for more."""
    number = r"(-?\d+(?:\.\d+)?)"
    for line in (line for line in shown.splitlines() if line.strip(" .")):
        parts = re.split(number, " ".join(line.split()))
        theirs = parts[1::2]
        last_digits = [10.0 ** -len(each.partition(".")[2]) for each in theirs]  # which rounding may turn
        assert any(
            all(
                abs(float(ours) - float(each)) <= 1.01 * digit
                for ours, each, digit in zip(found.groups(), theirs, last_digits, strict=True)
            )
            for found in re.finditer(number.join(map(re.escape, parts[::2])), " ".join(printed.split()))
        ), f"{line}\n{printed}"


def outputs(page):
    return re.findall(r"```text\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def stated(page, pattern):
    """The numbers of a sentence, wherever its lines break."""
    return [float(each) for each in re.search(pattern, " ".join(page.read_text("utf-8").split())).groups()]


@pytest.mark.slow
def test_the_readme_runs_and_prints_the_figures_that_it_shows(tmp_path):
    assert_shows(outputs(PAGES[0])[0], follow(PAGES[0], tmp_path))
    metrics = closedloop.load(tmp_path / "results/patient-stn").metrics
    decibels, error_deg = stated(PAGES[0], r"power of beta by (\S+) dB.*? the trough by (\d+)°")
    assert metrics["suppression"]["band_power_db"] == pytest.approx(decibels, abs=0.06)
    assert metrics["targeting"]["mean_abs_error_deg"] == pytest.approx(error_deg, abs=0.6)
    assert metrics["warnings"] == []


@pytest.mark.slow
def test_latency_costs_what_the_readme_says():
    first_db, first_ms, second_db, second_ms = stated(
        PAGES[0], r"from (\S+) dB at (\d+) ms to (\S+) dB at (\d+) ms"
    )
    quick = {"analysis.noise_null": False}
    runs = closedloop.sweep(
        "patient-stn", {"link.latency_ms": [first_ms, second_ms]}, values=quick, seeds=4, workers=1
    )
    means = runs.groupby("link.latency_ms")["suppression.band_power_db"].mean()
    assert list(means) == pytest.approx([first_db, second_db], abs=0.03)
    blind = closedloop.run(
        "patient-stn", values=quick | {"link.latency_ms": 20, "policy.compensate_delay": False}
    )
    assert blind.metrics["suppression"]["band_power_db"] < -0.5


def test_the_readmes_days_are_those_of_their_page():
    pattern = r"mean current of (\S+) mA.*?lower limit.*? for (\d+)%.*?upper limit.*? for (\d+)%"
    assert stated(PAGES[0], pattern) == stated(ROOT / "docs/chronic.md", pattern)


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, cli):
    def run_command(name, *arguments):
        """The evaluation gets shorter runs, whose length the page says nothing of."""
        shorter = ["--set", "duration_s=24", "--set", "baseline_s=12", "--workers", 1]
        done = cli(name, *arguments, *(shorter if name == "evaluate" else ()))
        assert done.status == 0, done.err
        return done.out

    page = ROOT / "docs/tutorial.md"
    printed = follow(page, tmp_path, run_command)
    # The `console` blocks follow from the evaluation, so their figures are not those of these shorter runs.
    for shown in outputs(page):
        assert_shows(shown, printed)
    trough, peak, late = map(float, re.findall(r"Suppression +(\S+) dB", printed)[1:4])
    assert trough == pytest.approx(float(re.search(r"by about (\d+) dB", page.read_text("utf-8"))[1]), abs=1)
    assert max(peak, late) < -0.5
    assert closedloop.load(tmp_path / "answer").metrics["verdict"] == "no clear winner"
    by_c, simulated = (
        closedloop.load(tmp_path / name).metrics["suppression"]["band_power_db"]
        for name in ("proof", "simulated")
    )
    assert by_c == pytest.approx(simulated, abs=0.1)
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
