"""What a user meant by a key that stands in the wrong place, or by a word given for a whole section."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from closedloop.core.settings import SettingError, Settings
from closedloop.scenario.overrides import FAMILIES, check_is_no_kind

Sections = Mapping[str, type[Settings]]


def check_places(document: Mapping[str, Any], top_level: Iterable[str], fixed: Sections) -> None:
    """Refuse a key that another section would know. `fixed` has the sections without a `kind`.

    Any other unknown key is left to its own section, which offers its nearest.
    """
    own, chosen = list(top_level), {**_chosen_kinds(document), **fixed}
    for key, value in document.items():
        check_is_no_kind(key, value)
        if key not in own:
            _offer(key, _homes(key, chosen.items()) or _homes(key, _every_kind()) or _near(key, own, chosen))
        elif key in chosen and isinstance(value, Mapping):
            for name in (each for each in value if each not in chosen[key].model_fields):
                if not _homes(name, (each for each in _every_kind() if each[0] == key)):
                    _offer(f"{key}.{name}", [name] if name in own else _homes(name, chosen.items()))


def _chosen_kinds(document: Mapping[str, Any]) -> Sections:
    """A class of the user's own takes any key, so its section is left out."""
    chosen = {}
    for name, (family, default) in FAMILIES.items():
        section = document.get(name)
        kind = section.get("kind", default) if isinstance(section, Mapping) else default
        if isinstance(kind, str) and kind in family:
            chosen[name] = family[kind]
    return chosen


def _every_kind() -> list[tuple[str, type[Settings]]]:
    return [(name, model) for name, (family, _) in FAMILIES.items() for model in family.values()]


def _homes(key: str, models: Iterable[tuple[str, type[Settings]]]) -> list[str]:
    return list(dict.fromkeys(f"{name}.{key}" for name, model in models if key in model.model_fields))


def _near(key: object, own: list[str], sections: Sections) -> list[str]:
    """The homes of the nearest name, or nothing where that is a name of the top level."""
    inner = {name for model in sections.values() for name in model.model_fields}
    nearest = difflib.get_close_matches(str(key), sorted({*own, *inner}), 1)
    return _homes(nearest[0], sections.items()) if nearest and nearest[0] not in own else []


def _offer(key: str, homes: list[str]) -> None:
    if homes:
        raise SettingError(str(key), f"unknown key. Did you mean {' or '.join(homes)}?")
