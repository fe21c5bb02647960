"""Fields of a JSON document that may have passed through MATLAB or an editor.

Keys match in any case, and with `_` for `.`. A single object may stand for a list of one, and the reverse.
Numbers and truth values may be text.
"""

import math
from datetime import UTC, datetime
from typing import Any

from closedloop.core.errors import InputError

_LARGEST = 1e15


def field(node: Any, *path: str) -> Any:
    """Return what lies under the keys of `path`, or None."""
    for key in path:
        if isinstance(node, list) and len(node) == 1:
            node = node[0]
        if not isinstance(node, dict):
            return None
        if key in node:
            node = node[key]
        else:
            wanted = _plain(key)
            node = next((value for name, value in node.items() if _plain(name) == wanted), None)
    return node


def _plain(key: str) -> str:
    return key.strip().lower().replace("_", ".")


def items(node: Any, *path: str) -> list[dict[str, Any]]:
    """Return the objects of a list."""
    value = field(node, *path)
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def text(node: Any, *path: str) -> str:
    value = field(node, *path)
    return str(value).strip() if isinstance(value, str | int | float) else ""


def term(node: Any, *path: str) -> str:
    """Return `LEFT` for `HemisphereLocationDef.Left`."""
    return text(node, *path).upper().rpartition(".")[2].rpartition("DEF_")[2]


def flag(node: Any, *path: str) -> bool:
    return text(node, *path).lower() in ("true", "1", "1.0")


def number(node: Any, *path: str) -> float | None:
    """Return None for a field that is absent, empty or not finite. Raises InputError for other text."""
    value = field(node, *path)
    if isinstance(value, list) and len(value) <= 1:
        value = value[0] if value else None
    if value is None or (isinstance(value, str) and value.strip().lower() in ("", "null", "n/a")):
        return None
    try:
        found = float(value)
    except OverflowError:
        found = math.inf
    except (TypeError, ValueError):
        raise InputError(
            f"{path[-1]} holds something other than a plain number, such as 2.5. Export the report again."
        ) from None
    return found if abs(found) < _LARGEST else None


def moment(written: str) -> float | None:
    """Return an ISO 8601 date in seconds since 1970, or None. Without an offset it is taken as UTC."""
    try:
        when = datetime.fromisoformat(written.upper())
    except ValueError:
        return None
    if not 1970 < when.year < 9999:
        return None
    return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
