"""Tables as CSV files that are safe to open in a spreadsheet.

Text that starts with `=`, `+`, `-` or `@` gets a leading apostrophe, so that no spreadsheet takes it for a
formula.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from closedloop.core import storage

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe. Numbers stay numbers."""
    texts = {
        name: pd.Series([_as_text(cell) for cell in column], column.index, dtype=object)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    storage.replace_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell
