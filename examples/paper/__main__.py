"""Reproduce Rosenblum et al., Sci Rep 11, 18037 (2021): draw its figures and check its claims.

python examples/paper [--beta RECORDING --fs HZ] [--out DIR]
"""

import argparse
import sys
from pathlib import Path

from artificial import resonance_curves, test_signal
from common import claims_table
from measured import beta, cost, synthetic_beta, tremor

from closedloop import InputError, recordings
from closedloop.core import storage
from closedloop.report import style


def main() -> None:
    parser = argparse.ArgumentParser(prog="python examples/paper", description=__doc__.splitlines()[0])
    parser.add_argument(
        "--beta", type=Path, help="a recording with beta near 17 Hz; default: a synthetic one"
    )
    parser.add_argument("--fs", type=float, help="its sample rate, where the file lacks it")
    parser.add_argument("--channel", help="its channel")
    parser.add_argument("--out", type=Path, help="a new folder; default: one in results/")
    given = parser.parse_args()
    folder = given.out or storage.unused(Path("results", "paper"))
    if given.beta:
        recording = recordings.read(given.beta, sample_rate_hz=given.fs, channel=given.channel)
    else:
        recording = synthetic_beta()

    with storage.new_folder(folder) as draft, style.house_style():
        parts = {
            "test-signal": test_signal(),
            "resonance": resonance_curves(),
            "tremor": tremor(),
            "beta": beta(recording),
            "cost": cost(),
        }
        for name, (figure, _) in parts.items():
            if figure:
                figure.savefig(draft / f"paper-{name}.png", dpi=80)
        table = claims_table([claim for _, claims in parts.values() for claim in claims])
        (draft / "claims.md").write_text(table, encoding="utf-8")
    print(f"{table}\nFigures: {folder}")


try:
    main()
except InputError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(2)
