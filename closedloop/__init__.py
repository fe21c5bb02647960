"""A simulator of closed-loop brain stimulation, for research and teaching. Not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from closedloop.core import caches as _caches

if TYPE_CHECKING:
    from closedloop import estimators, recordings
    from closedloop.core.errors import InputError
    from closedloop.experiments.chronic_result import Chronic
    from closedloop.experiments.chronic_run import chronic
    from closedloop.experiments.comparison import Comparison, compare
    from closedloop.experiments.fits import Fit, fit
    from closedloop.experiments.inspecting import Inspection, inspect
    from closedloop.experiments.replaying import replay
    from closedloop.experiments.result import Result
    from closedloop.experiments.running import run
    from closedloop.firmware.exporting import export
    from closedloop.scenario.catalogue import scenarios
    from closedloop.scenario.model import Scenario
    from closedloop.studies.evaluation.evaluating import evaluate
    from closedloop.studies.evaluation.result import Evaluation
    from closedloop.studies.loading import load
    from closedloop.studies.sweeps.result import Sweep
    from closedloop.studies.sweeps.running import sweep
    from closedloop.studies.tuning.result import Tuning
    from closedloop.studies.tuning.search import tune

__all__ = [
    "Chronic",
    "Comparison",
    "Evaluation",
    "Fit",
    "InputError",
    "Inspection",
    "Result",
    "Scenario",
    "Sweep",
    "Tuning",
    "chronic",
    "compare",
    "estimators",
    "evaluate",
    "export",
    "fit",
    "inspect",
    "load",
    "recordings",
    "replay",
    "run",
    "scenarios",
    "sweep",
    "tune",
]

_caches.provide()  # before Numba or Matplotlib looks for its own

# Each name is imported on first use, so that the command line starts without Numba or SciPy.
_HOMES = {
    "Chronic": "experiments.chronic_result",
    "Comparison": "experiments.comparison",
    "Evaluation": "studies.evaluation.result",
    "Fit": "experiments.fits",
    "InputError": "core.errors",
    "Inspection": "experiments.inspecting",
    "Result": "experiments.result",
    "Scenario": "scenario.model",
    "Sweep": "studies.sweeps.result",
    "Tuning": "studies.tuning.result",
    "chronic": "experiments.chronic_run",
    "compare": "experiments.comparison",
    "evaluate": "studies.evaluation.evaluating",
    "export": "firmware.exporting",
    "fit": "experiments.fits",
    "inspect": "experiments.inspecting",
    "load": "studies.loading",
    "replay": "experiments.replaying",
    "run": "experiments.running",
    "scenarios": "scenario.catalogue",
    "sweep": "studies.sweeps.running",
    "tune": "studies.tuning.search",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"closedloop.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"closedloop.{name}")
    raise AttributeError(f"module 'closedloop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
