"""A simulator of closed-loop brain stimulation, for research and teaching. Not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from closedloop.core import caches as _caches

if TYPE_CHECKING:
    from closedloop import estimators, recordings
    from closedloop.core.errors import InputError
    from closedloop.experiments.fits import fit
    from closedloop.experiments.replaying import replay
    from closedloop.experiments.result import Result
    from closedloop.experiments.running import run
    from closedloop.firmware.exporting import export
    from closedloop.scenario.model import Scenario
    from closedloop.studies.evaluation.evaluating import evaluate
    from closedloop.studies.sweeping import sweep

__all__ = [
    "InputError",
    "Result",
    "Scenario",
    "estimators",
    "evaluate",
    "export",
    "fit",
    "recordings",
    "replay",
    "run",
    "sweep",
]

_caches.provide()  # before Numba or Matplotlib looks for its own

# Each name is imported on first use, so that the command line starts without Numba or SciPy.
_HOMES = {
    "InputError": "core.errors",
    "Result": "experiments.result",
    "Scenario": "scenario.model",
    "evaluate": "studies.evaluation.evaluating",
    "export": "firmware.exporting",
    "fit": "experiments.fits",
    "replay": "experiments.replaying",
    "run": "experiments.running",
    "sweep": "studies.sweeping",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"closedloop.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"closedloop.{name}")
    raise AttributeError(f"module 'closedloop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
