"""Fit the shipped patients anew: python examples/remake_patients.py RECORDINGS [OUT]

RECORDINGS is a folder of the public recordings that docs/citing.md lists. OUT defaults to scenarios/.
"""

import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

_TREMOR = "Beuter et al. (2001), Thalamus & Related Systems 1, 203; PhysioNet's tremordb, ODC-By 1.0."

# Each one's name, what it is, its credit, and the arguments of `closedloop fit`.
PATIENTS = [
    (
        "patient-cortex",
        "motor-cortex beta",
        "Cole et al. (2017); the repository voytekresearch/pacpy, MIT licence.",
        "cortex-beta/exampledata.npy --fs 1000",
    ),
    (
        "patient-stn",
        "subthalamic beta",
        "py_neuromodulation, Neumann lab, MIT licence. Its file's values are about a million times too large "
        "for their unit, so this patient's amplitude is divided by a million.",
        "stn-beta/sub-testsub_ses-EphysMedOff_task-gripforce_run-0_ieeg.vhdr --channel "
        "LFP_RIGHT_1-LFP_RIGHT_2",
    ),
    (
        "patient-percept",
        "subthalamic beta from a Percept implant",
        "LeadSense, P. Bastos, MIT licence.",
        "percept/percept_signals_only.json --stream LfpMontageTimeDomain/11",
    ),
    *(
        (
            f"patient-tremor-{subject}",
            f"finger tremor, off and on DBS (subject {subject})",
            f"{_TREMOR} The signal is velocity in mm/s.",
            f"finger-tremor/{subject}_dbs-off.npy --fs 100 --during finger-tremor/{subject}_dbs-on.npy",
        )
        for subject in ("g2", "s6")
    ),
]


def remade(recordings: Path, name: str, what: str, credit: str, arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "closedloop", "fit", *arguments.split(), "--out", folder]
        subprocess.run(command, cwd=recordings, check=True)
        scenario = Path(folder, "scenario.toml").read_text(encoding="utf-8")
    header = textwrap.fill(f"The recording: {credit}", 110, initial_indent="# ", subsequent_indent="# ")
    command_line = f"closedloop fit {arguments}".replace(" --", " \\\n#       --", len(arguments) > 85)
    description = f'description = "Phase-locked pulses on a patient fitted to {what}"'
    body = re.sub(r"^description = .*", description, scenario)
    if name == "patient-stn":
        body = re.sub(r"(?m)^amplitude = (.*)", lambda found: f"amplitude = {float(found[1]) / 1e6:g}", body)
    return f"{header}\n# Made by:\n#   {command_line}\n\n{body}"


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    out = Path(sys.argv[2]) if sys.argv[2:] else Path(__file__).parents[1] / "scenarios"
    for name, *details in PATIENTS:
        (out / f"{name}.toml").write_text(remade(Path(sys.argv[1]), name, *details), encoding="utf-8")
