"""The formats of acquisition systems. Their readers, in `systems/`, leave the samples on disk."""

import importlib
from pathlib import Path

from closedloop.recordings.formats import systems
from closedloop.recordings.formats.library import parsing
from closedloop.recordings.stream import Contents


def open_file(path: Path) -> Contents:
    system = systems.system_of(path)
    with parsing(system.name, quote=False):
        contents: Contents = importlib.import_module(f"{systems.__name__}.{system.module}").open_file(path)
    return contents
