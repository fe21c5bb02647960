"""A user's own estimator, policy or source, named in a scenario as `kind = "module:Class"`.

The module is imported when the scenario is run, never when it is merely read.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ConfigDict, field_validator

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.errors import suggest
from closedloop.core.settings import SettingError, Settings
from closedloop.estimators.base import Estimator, EstimatorSettings
from closedloop.policies.base import Policy, PolicySettings, PolicySetup
from closedloop.scenario.checked import CheckedEstimator, CheckedPolicy, CheckedSource
from closedloop.sources.base import ModelSettings, Source, SourceSetup

_FROM_FOLDERS: set[str] = set()  # the modules that were found in a section's folder


def names_a_class(kind: object) -> bool:
    return isinstance(kind, str) and ":" in kind


class PluginSettings(Settings):
    """Keys other than these go to the class as keyword arguments. Derive from this last, as the last
    base's configuration wins."""

    model_config = ConfigDict(extra="allow")
    section: ClassVar[str]

    kind: str
    folder: str | None = None
    """Where to look for the module first. Default: beside the scenario file, else the current folder."""

    @field_validator("kind")
    @classmethod
    def _is_well_formed(cls, kind: str) -> str:
        if not re.fullmatch(r"\w+(\.\w+)*:\w+", kind) or kind.partition(":")[0].endswith(".py"):
            raise ValueError(f"{kind!r} is not valid. Write module:Class, with no folder and no .py.")
        return kind

    def create(self, base: type, *arguments: Any) -> Any:
        found, options = self.find(), self.model_extra or {}
        if not (isinstance(found, type) and issubclass(found, base)):
            raise self._error(f"{self.kind} must be a class derived from closedloop's {base.__name__}.")
        if inspect.isabstract(found):
            raise self._error(f"{self.kind} lacks {', '.join(sorted(found.__abstractmethods__))}.")  # type: ignore[attr-defined]
        signature = inspect.signature(found)
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            raise self._error(f"the keys do not fit {found.__name__}{signature}: {error}.") from None
        return found(*arguments, **options)

    def find(self) -> Any:
        """Import the module, and return what it holds under the class's name."""
        module_name, _, name = self.kind.partition(":")
        folder = str(Path(self.folder or ".").expanduser().absolute())
        importlib.invalidate_caches()
        self._make_way(module_name.partition(".")[0], folder)
        sys.path.insert(0, folder)
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            raise self._error(
                f"there is no module {error.name!r} in {folder} or among the installed packages. "
                f"Install it, or give {self.section}.folder."
            ) from None
        finally:
            sys.path.remove(folder)
        if not hasattr(module, name):
            classes = [each for each, _ in inspect.getmembers(module, inspect.isclass)]
            raise self._error(f"{module_name} has no {name}. {suggest(name, classes)}")
        return getattr(module, name)

    def _make_way(self, package: str, folder: str) -> None:
        """Python would hand back any module of this name that it has imported, wherever it came from."""
        if (wanted := PathFinder.find_spec(package, [folder])) is None or wanted.origin is None:
            return
        if package in sys.modules and getattr(sys.modules[package], "__file__", None) != wanted.origin:
            if package not in _FROM_FOLDERS:
                raise self._error(f"another module named {package} is in use. Rename {wanted.origin}.")
            for name in [name for name in sys.modules if name.partition(".")[0] == package]:
                del sys.modules[name]
        _FROM_FOLDERS.add(package)

    def _error(self, problem: str) -> SettingError:
        return SettingError(f"{self.section}.kind", problem)


class SourcePlugin(ModelSettings, PluginSettings):
    section: ClassVar[str] = "source"

    def build(self, setup: SourceSetup) -> Source:
        return CheckedSource(self.create(Source, setup), self.kind)


class PolicyPlugin(PolicySettings, PluginSettings):
    section: ClassVar[str] = "policy"

    def build(self, setup: PolicySetup) -> Policy:
        return CheckedPolicy(self.create(Policy, setup), self.kind)

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        return iter(())  # nothing is known of what the class does


class EstimatorPlugin(EstimatorSettings, PluginSettings):
    section: ClassVar[str] = "estimator"

    def build(self, fs: float, horizon: float) -> Estimator:
        return CheckedEstimator(self, partial(self.create, object), fs, horizon)


PLUGINS: dict[str, type[PluginSettings]] = {
    plugin.section: plugin for plugin in (SourcePlugin, EstimatorPlugin, PolicyPlugin)
}
