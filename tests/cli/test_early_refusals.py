"""A mistake on the command line is refused before the slow packages are imported."""

import json
import subprocess
import sys

import pytest

from closedloop.cli import app

COMMANDS = [each.name or each.callback.__name__ for each in app.registered_commands]
SEARCH = "--search link.loss=0:1"
TUNE = f"tune patient-stn {SEARCH} --max-power-uw 1"
ON_A_SCENARIO = ["run", "export", "compare", "evaluate", "sweep", "patient", "control"]
ON_A_SCENARIO += [f"tune {SEARCH} --max-power-uw 1"]
ON_A_RECORDING = ["replay", "fit", "compare", "evaluate", "inspect"]

MISTAKES = {
    "an unknown flag": {f"{command} --nonsense": "--nonsense" for command in COMMANDS},
    "a value out of range": {
        **{f"{command} r.csv --fs 0": "--fs must be" for command in ON_A_RECORDING},
        **{f"{command} r.csv --band 9 3": "--band must be" for command in ON_A_RECORDING[:-1]},
        "inspect r.csv --start -1": "--start must be",
        "replay r.csv --start 2 --stop 1": "Put --start before --stop.",
        "replay r.csv --time-unit days": "--time-unit must be",
        "fit r.csv --seed -1": "--seed must be",
        "fit r.csv --pulses stim --charge-uc 99": "--charge-uc must be",
        "compare r.csv --latency-ms 900": "--latency-ms must be from 0 to 500, but is 900.",
        "evaluate r.csv --max-power-uw nan": "--max-power-uw must be a finite number above 0, but is nan.",
        "evaluate r.csv --trials 3": "--trials must be a whole number from 4 to 1,000, but is 3.",
        "evaluate r.csv --objective tremor": "--objective must be power or bursts, but is 'tremor'.",
        "evaluate r.csv --max-time-on nan": "--max-time-on must be a percentage from 5 to 100, but is nan.",
        "evaluate r.csv --workers 0": "--workers must be",
        "sweep patient-stn --seeds 0": "--seeds must be",
        "sweep patient-stn --seeds 60000 --vary link.loss=0,0.1": "120,000 runs",
        "sweep patient-stn --metric nonsense": "is unknown",
        "sweep patient-stn --workers 0": "--workers must be",
        f"tune patient-stn {SEARCH} --max-energy-uj inf": "--max-energy-uj must be",
        f"{TUNE} --fresh-seeds 0": "--fresh-seeds must be",
        f"{TUNE} --trials 50000": "150,020 runs",
        f"{TUNE} --workers 0": "--workers must be",
        "patient patient-stn --wait 0": "--wait must be",
        "control patient-stn --stale-ms nan": "--stale-ms must be",
        "control patient-stn --trigger-byte 256": "--trigger-byte",
        "learn --port 99999": "--port",
    },
    "a missing file": {
        **{f"{command} absent.csv": "no such file" for command in ON_A_RECORDING},
        **{f"{command} absent.toml": "no such scenario file" for command in ON_A_SCENARIO},
        "fit r.csv --pulses absent.csv": "no such file of pulses",
        "evaluate r.csv --during absent.csv": "no such file",
        "evaluate r.csv --during-stream 1": "chooses a part of --during",
        "fit r.csv --during r.csv --during-start nan": "--during-start must be",
        "fit r.csv --during r.csv --during-start 9 --during-stop 3": "Put --during-start before",
        "report absent": "is not a result",
    },
    "an unknown name": {
        **{f"{command} patient-st": "Did you mean patient-stn?" for command in [*ON_A_SCENARIO, "scenarios"]},
        "replay r.csv --respond --patient patient-st": "Did you mean patient-stn?",
        "evaluate r.csv --device embeded": "Did you mean embedded?",
        "learn nonsense": "no lesson",
    },
    "a malformed --set": {
        **{f"{command} patient-stn --set seed": "KEY=VALUE" for command in ON_A_SCENARIO},
        "replay r.csv --set seed": "KEY=VALUE",
    },
    "a used folder": {
        **{f"{command} patient-stn --out used": "already exists" for command in ON_A_SCENARIO},
        **{f"{command} r.csv --out used": "already exists" for command in ON_A_RECORDING[:-1]},
    },
}

# One process tries every line, and stops at the first that imports a slow package.
TRY_EACH = """
import contextlib, io, json, sys
from closedloop.cli import main

for line in json.load(sys.stdin):
    sys.argv, status = ["closedloop", *line.split()], 0
    with contextlib.redirect_stderr(io.StringIO()) as said:
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    if slow := {"scipy", "numba", "pandas", "matplotlib", "mne"} & set(sys.modules):
        sys.exit(f"{line} imported {sorted(slow)}")
    print(json.dumps([status, " ".join(said.getvalue().split())]))
"""


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_refused_before_the_slow_imports(mistake, tmp_path):
    (tmp_path / "r.csv").write_text("lfp\n1\n2\n")
    (tmp_path / "used").mkdir()
    (tmp_path / "used" / "notes.txt").touch()
    lines = MISTAKES[mistake]
    command = [sys.executable, "-c", TRY_EACH]
    done = subprocess.run(
        command, input=json.dumps(list(lines)), cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    for (line, expected), answer in zip(lines.items(), done.stdout.splitlines(), strict=True):
        status, message = json.loads(answer)
        assert status == 2, line
        assert expected in message, line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.csv", "used"]
