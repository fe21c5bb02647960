"""Draw the tutorial's figures: python examples/tutorial_figures.py FOLDER docs/figures

FOLDER is where the tutorial was followed.
"""

import sys
from pathlib import Path

import closedloop

# By result folder, the figure that the tutorial shows.
FIGURES = {
    "demo": "rose",
    "trough": "amplitude",
    "replayed": "phase",
    "patient": "spectrum",
    "answer": "ranking",
    "proof": "spectrum",
    "days": "days",
}

if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for name, figure in FIGURES.items():
        result = closedloop.load(Path(sys.argv[1], name))
        result.plot(figure).savefig(Path(sys.argv[2], f"tutorial-{name}.png"), dpi=90)
