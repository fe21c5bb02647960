"""A scenario as a file for people to read, where `Scenario.to_toml` spells out every default."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import tomli_w


def as_toml(keys: Mapping[str, Any], origins: Mapping[str, str]) -> str:
    """Lists of numbers are run together, and each response's origin stands beside it."""
    text = tomli_w.dumps(keys)

    def run_together(match: re.Match[str]) -> str:
        numbers = ", ".join(match[1].replace(",", " ").split())
        lines = textwrap.fill(
            numbers, 108, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        return f"[{numbers}]" if len(numbers) < 70 else f"[\n{lines},\n]"

    text = re.sub(r"\[\n((?: +[-+.\de]+,\n)+) *\]", run_together, text)
    for name, origin in origins.items():
        text = text.replace(f"\n[source.{name}]\n", f"\n# This response was {origin}.\n[source.{name}]\n")
    return text
