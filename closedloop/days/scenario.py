"""A chronic scenario: everything that defines a simulation of days."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from closedloop.core.cautions import Caution, paired
from closedloop.core.errors import InputError, suggest
from closedloop.core.settings import Seed, SettingError, Settings, choose, kinds
from closedloop.days.course import CourseSettings
from closedloop.days.daily_patient import DailyPatientSettings, Hours
from closedloop.days.dose_curve import DoseCurveSettings
from closedloop.days.implant import ImplantSettings
from closedloop.days.timeline_patient import TimelinePatientSettings
from closedloop.days.variation import VariationSettings
from closedloop.recordings.implant.survey import DAYTIME_HOURS
from closedloop.scenario import catalogue, compact
from closedloop.scenario.overrides import check_values, overridden

FORMAT = 1
PATIENTS: dict[str, type[CourseSettings]] = kinds(DailyPatientSettings, TimelinePatientSettings)


class ScoringSettings(Settings):
    day_hours: Hours = (float(DAYTIME_HOURS[0]), float(DAYTIME_HOURS[1]))
    """The local times at which the day begins and ends. The rest is night."""
    target_power: float | None = Field(None, gt=0, le=1e12)
    """The band power above which time is counted, and which tuning keeps the power under. Default: the upper
    quartile of the Timeline by day."""

    @model_validator(mode="after")
    def _has_both(self) -> Self:
        if not (self.day_hours[1] - self.day_hours[0]) % 24:
            raise SettingError("day_hours", "give two different times of day, such as [8, 22].")
        return self


class ChronicScenario(Settings):
    """The settings of a simulation of days. It never changes: `with_values` returns an altered copy."""

    _methods: ClassVar[tuple[str, ...]] = "to_toml", "with_values"

    format: int = Field(FORMAT, ge=1)
    """The version of the file format."""
    description: str = ""
    """The title of the report."""
    seed: Seed = 1
    """The random seed of the power's fast variation, of the tuning, and of an assumed patient's days."""
    doubts: list[str] = Field([], max_length=100)
    """The warnings about the reports that it was made from, which every run repeats."""
    doubt_codes: list[str] = Field([], max_length=100)
    """The code of each of those warnings."""

    implant: ImplantSettings
    analysis: ScoringSettings = ScoringSettings()
    dose_response: DoseCurveSettings = DoseCurveSettings()
    variation: VariationSettings = VariationSettings()
    patient: SerializeAsAny[CourseSettings] = Field(default_factory=dict, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, values: Any) -> Any:
        catalogue.check_format(values, FORMAT)
        return values

    @field_validator("patient", mode="before")
    @classmethod
    def _of_its_kind(cls, section: Any) -> Any:
        if not isinstance(section, Mapping):
            return section
        kind = section.get("kind", "daily")
        return choose(PATIENTS, kind).model_validate({**section, "kind": kind})

    @model_validator(mode="after")
    def _has_a_code_for_each_doubt(self) -> Self:
        if self.doubt_codes and len(self.doubt_codes) != len(self.doubts):
            raise SettingError("doubt_codes", f"give {len(self.doubts)} codes, as in doubts, or none.")
        return self

    @classmethod
    def load(cls, name_or_path: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Self:
        return cls.changed(catalogue.read_chronic(name_or_path), values or {})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with dotted keys changed, as in `{"implant.ramp_up_s": 60}`. None restores a default."""
        return self.changed(self.model_dump(exclude_unset=True), values)

    @classmethod
    def changed(cls, document: Mapping[str, Any], values: Mapping[str, Any]) -> Self:
        check_values(values)
        scenario = cls.from_dict(overridden(document, values))
        # A key that is removed escapes validation, so a misspelt one would silently do nothing.
        for section, _, name in (key.rpartition(".") for key, value in values.items() if value is None):
            model = getattr(scenario, section, None) if section else scenario
            if name not in (known := getattr(type(model), "model_fields", {})):
                raise InputError(f"{section}{'.' * bool(section)}{name}: unknown key. {suggest(name, known)}")
        return scenario

    def to_toml(self) -> str:
        """The text of a scenario file that has every key with its value, defaults included."""
        return compact.as_toml(self.model_dump(exclude_none=True), {})

    def cautions(self) -> list[Caution]:
        return paired(self.doubts, self.doubt_codes)

    @classmethod
    def _dotted(cls, name: str) -> str:
        return name
