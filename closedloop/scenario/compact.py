"""A scenario as a file for people to read, where `Scenario.to_toml` spells out every default."""

import re
import textwrap

import tomli_w

from closedloop.scenario.model import Scenario


def compact_toml(scenario: Scenario) -> str:
    """The keys that were given, with lists of numbers run together and each response's origin beside it."""
    text = tomli_w.dumps(scenario.model_dump(exclude_unset=True, exclude_none=True))

    def run_together(match: re.Match[str]) -> str:
        numbers = ", ".join(match[1].replace(",", " ").split())
        lines = textwrap.fill(
            numbers, 108, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        return f"[{numbers}]" if len(numbers) < 70 else f"[\n{lines},\n]"

    text = re.sub(r"\[\n((?: +[-+.\de]+,\n)+)\]", run_together, text)
    patient = scenario.source.fitted_patient
    for name, origin in patient.responses.items() if patient else ():
        text = text.replace(f"\n[source.{name}]\n", f"\n# This response was {origin}.\n[source.{name}]\n")
    return text
