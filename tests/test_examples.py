"""Scripts that make the manual's tables of claims."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def rows(table):
    cells = [line.split("|")[1:-1] for line in table.splitlines() if line.startswith("| ")]
    return cells[1:]


def test_the_reproduction_of_the_paper_gives_the_documented_verdicts(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/paper", "--out", tmp_path / "paper"], check=True)

    def verdicts(path):
        claims = rows(path.read_text(encoding="utf-8"))
        return {row[0]: row[3] for row in claims if "FFT" not in row[0]}  # that one is timed

    assert verdicts(tmp_path / "paper/claims.md") == verdicts(ROOT / "docs/paper.md")


def test_the_clinic_judges_each_documented_claim_with_figures_of_its_own():
    """On runs too short to repeat the documented figures."""
    command = [sys.executable, ROOT / "examples/clinic.py", "--seeds", "2", "--duration", "20"]
    made = rows(subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout)
    documented = rows((ROOT / "docs/clinic.md").read_text(encoding="utf-8"))
    assert [row[:2] for row in made] == [row[:2] for row in documented]
    assert {row[3].strip() for row in made} == {"yes", "no"}
    assert not [row for row in made if " nan" in row[2]]
