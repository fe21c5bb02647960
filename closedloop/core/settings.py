"""The base of every settings model, and the wording of what is wrong with one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError, suggest

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class SettingError(InputError):
    """A mistake in one key, named relative to the section that holds it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class _SettingsType(ModelMetaclass):
    """Keeps pydantic out of the errors of a call, and out of `help` and completion."""

    if not TYPE_CHECKING:  # so that a type checker still sees each model's own keys

        def __call__(cls, /, *given, **keys):
            if given:
                raise InputError(cls._instead_of_calling(given[0]))
            with _in_plain_words():
                return super().__call__(**keys)

        def __dir__(cls):
            return [*cls.model_fields, *cls._methods]


class Settings(BaseModel, metaclass=_SettingsType):
    """One section of a scenario: frozen, finite, strictly typed and with no unknown keys."""

    _methods: ClassVar[tuple[str, ...]] = ()  # the public ones
    _section: ClassVar[str] = ""  # its name in a scenario, where it is one of the top level

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        protected_namespaces=("model_validate", "model_dump"),  # pydantic 2.9 would object to `model_cycles`
    )

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        for key, value in values.items():
            if isinstance(value, str) and value.encode(errors="replace").decode() != value:
                raise SettingError(
                    str(key), f"{value!r:.60} holds bytes that are not text. Write it in UTF-8."
                )
            if cls.model_config["extra"] == "forbid" and key not in cls.model_fields:
                raise SettingError(str(key), f"unknown key. {suggest(str(key), cls.model_fields)}")
        return {key: plain(value) for key, value in values.items()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Make one from nested dictionaries, laid out as the tables of a scenario file are.

        Keys that are left out take their defaults. Raises InputError, which names each bad key.
        """
        if isinstance(values, str | os.PathLike):
            raise InputError(cls._instead_of_calling(values))
        with _in_plain_words():
            return cls.model_validate(dict(values))

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *(self.model_extra or ())]

    if not TYPE_CHECKING:  # so that a type checker still refuses an assignment

        def __setattr__(self, name, value):
            if not name.startswith("_"):
                self._refuse_change(name, value)
            super().__setattr__(name, value)

        def __delattr__(self, name):
            self._refuse_change(name, None)

    @classmethod
    def _instead_of_calling(cls, given: object) -> str:
        return f"{cls.__name__} takes keys by name, not {given!r:.60}."

    @classmethod
    def _dotted(cls, name: str) -> str:
        return f"{cls._section or '<section>'}.{name}"

    def _refuse_change(self, name: str, value: object) -> NoReturn:
        key = self._dotted(name)
        raise SettingError(
            key,
            "a scenario never changes. Make an altered copy: "
            f'scenario = scenario.with_values({{"{key}": {value!r:.60}}})',
        )


@contextmanager
def _in_plain_words() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError("\n".join(dict.fromkeys(map(_describe, error.errors())))) from None


S = TypeVar("S", bound=Settings)


def kinds(*models: type[S]) -> dict[str, type[S]]:
    """Index a family's settings models by their `kind`."""
    return {model.model_fields["kind"].default: model for model in models}


def choose(family: Mapping[str, type[S]], kind: object) -> type[S]:
    """Return the settings model that `kind` names."""
    if not isinstance(kind, str) or kind not in family:
        raise SettingError("kind", f"{kind!r} is unknown. {suggest(str(kind), family)}")
    return family[kind]


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError(f"{list(band)} is no band. Give [low, high] in Hz with 0 < low < high.")
    return band


Band = Annotated[tuple[StrictFloat, StrictFloat], Field(strict=False), AfterValidator(_rising)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


def check_as(kind: Any, flag: str, wanted: str, value: Any) -> None:
    """Hold a flag to the rules of the key that it will become. `wanted` says them in words."""
    try:
        TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
    except ValidationError:
        raise must_be(flag, wanted, value) from None


def plain(value: Any) -> Any:
    """Turn NumPy values and paths, which Python callers pass freely, into what TOML can hold."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "finite_number": "a finite number",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "tuple_type": "a list such as [13, 30]",
    "too_long": "a list of at most {max_length} values",
    "too_short": "a list of at least {min_length} values",
    "greater_than": "a value above {gt:g}",
    "greater_than_equal": "a value of at least {ge:,.12g}",
    "less_than": "a value below {lt:g}",
    "less_than_equal": "a value of at most {le:,.12g}",
    "literal_error": "{expected}",
}


def _describe(error: ErrorDetails) -> str:
    # A location also holds list positions and the names of union members, which are not keys.
    path = [part for part in error["loc"] if isinstance(part, str) and _is_key(part)]
    context = error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, SettingError):
        path, problem = [*path, cause.key], cause.problem
    elif cause is not None:
        problem = str(cause)
    elif error["type"] == "missing":
        problem = "a value is missing. Give one."
    elif error["type"] in _EXPECTED:
        problem = f"{error['input']!r:.60} is not valid. Give {_EXPECTED[error['type']].format(**context)}."
    else:
        problem = f"{error['input']!r:.60} is not valid. {error['msg']}."
    return f"{'.'.join(path)}: {problem}" if path else problem


def _is_key(name: str) -> bool:
    return name.isidentifier() and name not in ("str", "int", "float", "bool")
