"""Changing a scenario's table of keys by dotted names, as `--set` does."""

from collections.abc import Mapping
from typing import Any

from closedloop import cleaning, estimators, policies, sources
from closedloop.core.errors import InputError
from closedloop.core.settings import SettingError, Settings, choose
from closedloop.devices.presets import PRESETS, RIG_KEYS
from closedloop.policies.controls import CONTROLS
from closedloop.scenario.plugins import PLUGINS, names_a_class

# The sections that have a `kind`: their models, and the kind that stands where none is given.
FAMILIES: dict[str, tuple[Mapping[str, type[Settings]], str]] = {
    "source": (sources.KINDS, "kuramoto"),
    "cleaning": (cleaning.KINDS, "none"),
    "estimator": (estimators.KINDS, "resonant"),
    "policy": (policies.KINDS, "phase-locked"),
}


def model_of(section: str, kind: object) -> type[Settings]:
    if section in PLUGINS and names_a_class(kind):
        return PLUGINS[section]
    return choose(FAMILIES[section][0], kind)


def overridden(document: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with each dotted key set to its value, or removed where that is None."""
    result = dict(document)
    # The device, whole sections and kinds come first, so that none undoes a key given beside it.
    for key in sorted(values, key=lambda key: (key != "device", key.count("."), not key.endswith(".kind"))):
        section, _, inner = key.partition(".")
        check_is_no_kind(key, values[key])
        if key == "device" and values[key] != result.get("device"):
            result = overridden(result, dict.fromkeys([*RIG_KEYS, "link.round_trip_ms"]))
        if inner == "kind" and section in FAMILIES and isinstance(result.get(section), Mapping):
            result[section] = _for_another_kind(section, result[section], values[key])
        if inner == "donor.kind" and isinstance(table := result.get(section), Mapping):
            donor = overridden({section: table.get("donor", {})}, {f"{section}.kind": values[key]})
            result[section] = {**table, "donor": donor[section]}
        result = _with(result, key.split("."), values[key], key)
    return result


def check_values(values: object) -> None:
    if not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
        raise InputError(
            f'{values!r:.60} is not valid. Give values by dotted key, as in {{"link.latency_ms": 20}}.'
        )


def check_is_no_kind(key: str, value: Any) -> None:
    """Refuse a word where a whole section belongs."""
    if key in FAMILIES and isinstance(value, str):
        raise SettingError(key, f"this is a section of keys. Did you mean {key}.kind={value:.60}?")


def with_preset(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """The document with its device's values wherever it has none of its own."""
    device, result = document.get("device"), dict(document)
    for key, value in PRESETS.get(device, {}).items() if isinstance(device, str) else ():
        section, name = key.split(".")
        if isinstance(table := result.get(section, {}), Mapping):
            result[section] = {name: value, **table}
    return result


def _with(table: Mapping[str, Any], path: list[str], value: Any, key: str) -> dict[str, Any]:
    name, *rest = path
    if rest:
        if not isinstance(inner := table.get(name, {}), Mapping):
            raise SettingError(key, f"{name} is a value, not a section. Set {name} itself.")
        value = _with(inner, rest, value, key)
    return {each: item for each, item in {**table, name: value}.items() if item is not None}


def _for_another_kind(section: str, table: Mapping[str, Any], new_kind: object) -> Mapping[str, Any]:
    """What a section keeps when its kind changes: the keys that both kinds have."""
    default = FAMILIES[section][1]
    old_kind, new_kind = table.get("kind", default), new_kind or default
    if old_kind == new_kind:
        return table
    if str(new_kind) in CONTROLS and str(old_kind) not in CONTROLS:
        return {"donor": dict(table)}
    try:
        old, new = model_of(section, old_kind), model_of(section, new_kind)
    except SettingError:
        return table  # validation will say so, with the full key
    misspelt = set() if names_a_class(old_kind) else table.keys() - old.model_fields.keys()
    return {key: value for key, value in table.items() if key in new.model_fields or key in misspelt}
