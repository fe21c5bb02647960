"""A scenario: everything that defines one experiment."""

import html
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import tomli_w
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from closedloop.cleaning.base import CleaningSettings
from closedloop.core.errors import InputError, suggest
from closedloop.core.settings import Band, Seed, SettingError, Settings
from closedloop.devices.amplifier import AmplifierSettings
from closedloop.devices.artefact import ArtefactSettings
from closedloop.devices.link import LinkSettings
from closedloop.devices.presets import PRESETS
from closedloop.devices.processor import ControllerSettings
from closedloop.devices.stimulator_settings import StimulatorSettings
from closedloop.estimators.base import EstimatorSettings
from closedloop.policies.base import PolicySettings
from closedloop.policies.controls import ControlSettings
from closedloop.scenario import catalogue, compact
from closedloop.scenario.hints import check_places
from closedloop.scenario.overrides import FAMILIES, check_values, model_of, overridden, with_preset
from closedloop.scenario.paths import anchored
from closedloop.scenario.plugins import PluginSettings, names_a_class
from closedloop.sources.base import SourceSettings

FORMAT = 1


class AnalysisSettings(Settings):
    band_hz: Band | None = None
    """The frequency band in which the Hilbert phase and the band power are scored. Default: the
    estimator's."""
    settle_s: float = Field(0.0, ge=0)
    """Time after the baseline that is stimulated but not scored, to leave out the onset."""
    burst_percentile: float = Field(75.0, ge=0, le=100)
    """A burst is amplitude above this percentile of the sham's."""
    burst_min_ms: float = Field(100.0, ge=0)
    """A burst lasts longer than this."""
    noise_null: bool | None = None
    """Whether to run the loop again on surrogate noise, for the phase errors' chance level. Default:
    yes, unless the estimator or the policy is a class of your own, which would be built twice."""


def _family_default() -> Any:
    return Field(default_factory=dict, validate_default=True)


class Scenario(Settings):
    """The settings of one experiment. It never changes: `with_values` returns an altered copy.

    `Scenario.load` reads a file or a shipped name, and `Scenario()` has every default. Keys are attributes,
    as in `scenario.link.latency_ms`, and the scenario reference lists them all.

    The top level has `description`, `duration_s`, `baseline_s`, `seed`, `device` and `format`. The sections
    are `source`, `amplifier`, `artefact`, `link`, `controller`, `cleaning`, `estimator`, `policy`,
    `stimulator` and `analysis`.
    """

    _methods: ClassVar[tuple[str, ...]] = "from_dict", "load", "to_toml", "with_values"

    format: int = Field(FORMAT, ge=1)
    """The version of the file format."""
    description: str = ""
    """The title of the report."""
    duration_s: float | None = Field(None, gt=0, le=1e7)
    """The length of the run, baseline included. Default: a recording's own, otherwise 60."""
    baseline_s: float | None = Field(None, ge=0)
    """The length of the baseline: the start of the run, on which the controller calibrates. It is not
    stimulated and not scored. Default: a third of the run, up to 30."""
    seed: Seed = 1
    """The number that fixes all random noise of the run."""
    device: str | None = None
    """A preset for the amplifier, link and controller: `ideal`, `embedded`, `research-usb` or `implant`."""

    source: SerializeAsAny[SourceSettings] = _family_default()
    amplifier: AmplifierSettings = AmplifierSettings()
    artefact: ArtefactSettings = ArtefactSettings()
    link: LinkSettings = LinkSettings()
    controller: ControllerSettings = ControllerSettings()
    cleaning: SerializeAsAny[CleaningSettings] = _family_default()
    estimator: SerializeAsAny[EstimatorSettings] = _family_default()
    policy: SerializeAsAny[PolicySettings] = _family_default()
    stimulator: StimulatorSettings = StimulatorSettings()
    analysis: AnalysisSettings = AnalysisSettings()

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, values: Any) -> Any:
        catalogue.check_format(values, FORMAT)
        if not isinstance(values, Mapping):
            return values
        check_places(values, cls.model_fields, _FIXED_SECTIONS)
        return with_preset(values)

    @field_validator(*FAMILIES, mode="before")
    @classmethod
    def _of_its_kind(cls, section: Any, info: ValidationInfo) -> Any:
        if not isinstance(section, Mapping):
            return section
        name = str(info.field_name)
        kind = section.get("kind", FAMILIES[name][1])
        return model_of(name, kind).model_validate({**section, "kind": kind})

    @field_validator("device")
    @classmethod
    def _is_a_preset(cls, device: str | None) -> str | None:
        if device is not None and device not in PRESETS:
            raise ValueError(f"{device!r} is unknown. {suggest(device, PRESETS)}")
        return device

    @classmethod
    def load(cls, name_or_path: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Self:
        """Read a TOML file, a shipped scenario, or the `scenario.toml` of a stored folder.

        `values` changes dotted keys, as `with_values` does. `closedloop.scenarios()` lists the shipped names.
        """
        path, document = catalogue.read_scenario(name_or_path)
        return cls._changed(anchored(document, path.absolute().parent, _path_keys), values or {})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with dotted keys changed, as in `{"link.latency_ms": 20}`. None restores a default.

        A change of `kind` keeps the section's keys that the new kind shares, and drops the others.
        A change of `device` drops the keys that presets set.
        """
        return self._changed(self.model_dump(exclude_unset=True), values)

    @classmethod
    def _changed(cls, document: Mapping[str, Any], values: Mapping[str, Any]) -> Self:
        check_values(values)
        scenario = cls.from_dict(overridden(document, values))
        # A key that is removed escapes validation, so a misspelt one would silently do nothing.
        for key in (key for key, value in values.items() if value is None and key.count(".") < 2):
            section, _, name = key.rpartition(".")
            model = getattr(scenario, section) if section else scenario
            known = [*type(model).model_fields, *(document.get(section) or ())]
            if name not in known and not isinstance(model, PluginSettings):
                check_places(overridden(document, {key: 0}), cls.model_fields, _FIXED_SECTIONS)
                raise SettingError(key, f"unknown key. {suggest(name, known)}")
        return scenario

    def to_toml(self) -> str:
        """The text of a scenario file that has every key with its value, defaults included."""
        return tomli_w.dumps(self.model_dump(exclude_none=True))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(compact_toml(self) or '# Every key has its default.')}</pre>"

    @classmethod
    def _instead_of_calling(cls, given: object) -> str:
        if isinstance(given, Mapping):
            return "To make a scenario from a dictionary, call Scenario.from_dict(values)."
        shown = f"{os.fspath(given)!r:.200}" if isinstance(given, str | os.PathLike) else "name_or_path"
        return f"To read a scenario by its name or path, call Scenario.load({shown})."

    @classmethod
    def _dotted(cls, name: str) -> str:
        return name


_SECTIONS = {
    name: field.annotation
    for name, field in Scenario.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Settings)
}
_FIXED_SECTIONS = {name: model for name, model in _SECTIONS.items() if name not in FAMILIES}
for _name, _model in _SECTIONS.items():
    _model._section = _name
# pydantic's signature spells out every default of every section.
Scenario.__signature__ = inspect.Signature([inspect.Parameter("keys", inspect.Parameter.VAR_KEYWORD)])


def compact_toml(scenario: Scenario) -> str:
    """A scenario file for people to read, with only the keys that were given."""
    patient = scenario.source.fitted_patient
    keys = scenario.model_dump(exclude_unset=True, exclude_none=True)
    return compact.as_toml(keys, patient.responses if patient else {})


def as_scenario(given: object, values: Mapping[str, Any] | None = None) -> Scenario:
    """What a function makes of its argument `scenario`: a Scenario, or the name, file or folder of one."""
    if isinstance(given, str | os.PathLike):
        return Scenario.load(given, values)
    if isinstance(given, Scenario):
        return given.with_values(values) if values else given
    remedy = "Give a Scenario, a shipped name or a path"
    if given is None:
        raise InputError(
            f"The scenario is None, as that of an evaluation is when it recommends none. {remedy}."
        )
    if isinstance(getattr(given, "scenario", None), Scenario):
        remedy = "Give its .scenario"
    elif isinstance(given, Mapping):
        remedy = "Make one with Scenario.from_dict"
    raise InputError(f"This {type(given).__name__} is not a scenario. {remedy}.")


def _path_keys(section: Mapping[str, Any]) -> dict[str, str | None]:
    return {"folder": "."} if names_a_class(section.get("kind")) else {"path": None}


def with_class_folders(scenario: Scenario, homes: Mapping[str, str]) -> Scenario:
    """Record where each of a user's classes is looked for: in its entry of `homes`, or the current folder."""
    sections = scenario.model_dump(include={"source", "estimator", "policy"})
    sections["policy.donor"] = scenario.policy.donor if isinstance(scenario.policy, ControlSettings) else {}
    folders = {
        f"{name}.folder": str(
            Path(section.get("folder") or homes.get(section["kind"], ".")).expanduser().absolute()
        )
        for name, section in sections.items()
        if names_a_class(section.get("kind"))
    }
    return scenario.with_values(folders) if folders else scenario
