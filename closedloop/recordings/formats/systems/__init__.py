"""How to recognise the files of each acquisition system. Each has a module here, with an `open_file`.

Most are read by Neo. Where Neo would give a wrong sample or time without a word, the module corrects it or
refuses the file. That needs some of Neo's private attributes, so its version is bounded.
"""

from dataclasses import dataclass
from pathlib import Path

from closedloop.core.errors import InputError


@dataclass(frozen=True)
class System:
    name: str
    suffixes: tuple[str, ...]
    module: str
    in_folder: tuple[str, ...] = ()  # patterns by which a folder is one recording


def system_of(path: Path) -> System:
    if not path.is_dir():
        return next(each for each in _SYSTEMS if path.name.lower().endswith(each.suffixes))
    for system in _SYSTEMS:
        if any(next(path.glob(pattern), None) for pattern in system.in_folder):
            return system
    raise InputError("is a folder, and not of a format that is one. Give the recording's file inside it.")


_OEBIN = tuple(
    f"{above}structure.oebin" for above in ("", "recording*/", "experiment*/*/", "Record Node*/*/*/")
)
_SYSTEMS = (
    System("Spike2", (".smr",), "spike2"),
    System("AlphaOmega", (".mpx",), "alphaomega", ("*.mpx",)),
    System("Blackrock", tuple(f".ns{number}" for number in range(1, 7)), "blackrock"),
    System("Neuralynx", (".ncs",), "neuralynx", ("*.[nN][cC][sS]",)),
    System("Open Ephys", (".oebin",), "open_ephys", _OEBIN),
    System(
        "Open Ephys", (".continuous",), "open_ephys_legacy", ("*.continuous", "Record Node*/*.continuous")
    ),
    System("Intan", (".rhd", ".rhs"), "intan", ("info.rh[ds]",)),
    System("TDT", (".tsq", ".tev", ".tbk", ".sev"), "tdt", ("*.tsq", "*.sev")),
)
SUFFIXES = tuple(suffix for system in _SYSTEMS for suffix in system.suffixes)
