"""`export`: a scenario's controller as a folder of C."""

import math
import os
import re
import shutil
import warnings
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, Template

from closedloop.core import storage
from closedloop.core.cautions import Caution, warned
from closedloop.core.errors import InputError
from closedloop.core.timing import NS_PER_S
from closedloop.experiments.running import run_plan
from closedloop.firmware import budget
from closedloop.firmware.board_part import Requirements, board_part
from closedloop.firmware.estimator_part import estimator_part
from closedloop.firmware.freezing import Frozen, check_exportable, freeze
from closedloop.firmware.header import Part, Verbatim, header, quoted
from closedloop.firmware.policy_part import burst_pulses, limits_part, policy_part
from closedloop.firmware.vectors import vectors_header
from closedloop.scenario.model import Scenario, as_scenario
from closedloop.scenario.plan import Plan

SOURCES = Path(__file__).with_name("c")
MAX_BYTES = 2**20  # of state, and of tables

_SCALAR_BYTES = 400  # of the state beside its buffers, at most
_LONGEST_TRIAL_S = 120
_NOTABLE_DB, _NOTABLE_DEG = 1, 5


def export(scenario: Scenario | str | os.PathLike[str], out: str | os.PathLike[str] = "controller") -> Path:
    """Write a scenario's controller as C99 for a microcontroller, and return the folder.

    `scenario` is a `Scenario`, a TOML file or a shipped name, and `out` a new or empty folder. Its README
    says what was frozen at the end of the baseline, and how to build and test it. An estimator or policy
    that has no C form raises an `InputError`.
    """
    storage.check_free(folder := Path(out).expanduser())
    firmware = Firmware.of(as_scenario(scenario))
    for warning in firmware.metrics["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return firmware.save(folder)


@dataclass(frozen=True)
class Firmware:
    frozen: Frozen
    parts: dict[str, Part]
    metrics: dict[str, Any]

    @classmethod
    def of(cls, scenario: Scenario) -> "Firmware":
        check_exportable(scenario)
        frozen = freeze(plan := Plan.of(scenario))
        parts = parts_of(frozen)
        memory, wanted = _memory(parts), Requirements.of(frozen, parts["Policy"])
        sketch = parts["Stand-alone sketch"] = board_part(frozen, wanted)
        other_bytes = memory["state_bytes"] + 4 * int(sketch.buffers - parts["Estimator"].buffers)
        demand = budget.Demand(
            plan.scenario, plan.sample_rate_hz, wanted.deadline_us, parts["Estimator"], other_bytes
        )
        metrics: dict[str, Any] = {
            "estimator": scenario.estimator.kind,
            "policy": scenario.policy.kind,
            "sample_rate_hz": plan.sample_rate_hz,
            "packet_samples": scenario.link.packet_samples,
            "frozen": frozen.notes,
            "memory": memory,
            "requirements": asdict(wanted),
            "boards": [budget.verdict(demand, board) for board in budget.BOARDS],
            "freezing": _cost_of_freezing(plan, frozen.plan),
        }
        found = _warnings(frozen.plan.scenario, metrics["freezing"])
        return cls(
            frozen, parts, {**metrics, **warned([*found, *budget.cautions(demand, metrics["boards"])])}
        )

    def config_header(self) -> str:
        scenario = self.frozen.plan.scenario
        comment = [
            f"Written by `closedloop export`: {scenario.estimator.kind} and {scenario.policy.kind}.",
            "To change a value, change scenario.toml and export again, since many depend on each other.",
            f"The scenario says: {quoted(scenario.description)}",
        ]
        return header("CL_CONFIG_H", comment, {title: part.constants for title, part in self.parts.items()})

    def save(self, folder: Path) -> Path:
        scenario = self.frozen.plan.scenario
        used = {name for part in self.parts.values() for name in part.sources}
        facts = self.metrics | {
            "s": scenario,
            "description": quoted(scenario.description),
            "unit": re.sub(r"[^\w/%°^(). -]", "?", self.metrics["requirements"]["unit"]),
            "is_timed": self.parts["Policy"].value("COMPENSATES", True),
            "suits_avr": self.metrics["boards"][0]["ram_bytes"] <= budget.MEGA.ram_bytes,
        }
        written = {
            **{name: _filled(name, facts) for name in ("README.md", "library.properties")},
            "scenario.toml": scenario.to_toml(),
            "src/cl_config.h": self.config_header(),
            "src/cl_vectors.h": vectors_header(self.frozen),
        }
        with storage.new_folder(folder) as draft:
            for path in filter(Path.is_file, SOURCES.rglob("*")):
                if path.parent.name != "src" or path.stem in used:
                    (copy := draft / path.relative_to(SOURCES)).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(path, copy)  # not its mode: the package may be read-only
            for name, text in written.items():
                (draft / name).write_text(text.rstrip() + "\n", encoding="utf-8", newline="\n")
        return folder


def _filled(template: str, facts: dict[str, Any]) -> str:
    text = (SOURCES / template).read_text(encoding="utf-8")
    return str(Template(text, undefined=StrictUndefined).render(facts))


def parts_of(frozen: Frozen) -> dict[str, Part]:
    scenario, fs = frozen.plan.scenario, frozen.plan.sample_rate_hz
    whole_ns, fraction = divmod(NS_PER_S / Fraction(fs), 1)
    timing = Part(["closedloop", "cl_common", "cl_protocol", "cl_session", "cl_selftest"])
    timing.define("SAMPLE_RATE_HZ", float(fs))
    timing.define("PACKET_SAMPLES", scenario.link.packet_samples, "from one decision to the next")
    timing.define("SAMPLE_NS", Verbatim(f"UINT64_C({whole_ns})"), "from one sample to the next")
    timing.define(
        "SAMPLE_FRACTION", Verbatim(f"UINT64_C({math.floor(fraction * 2**32)})"), "of a ns, in 2^-32"
    )
    return {
        "Timing": timing,
        "Stimulator": limits_part(scenario.stimulator, scenario.policy.train_hz is None),
        "Policy": policy_part(scenario, frozen.policy()),
        "Estimator": estimator_part(frozen.estimator, scenario.policy.needs_uncertainty),
    }


def _memory(parts: dict[str, Part]) -> dict[str, int]:
    memory = {
        "state_bytes": _SCALAR_BYTES + 4 * int(sum(part.buffers for part in parts.values())),
        "table_bytes": sum(part.table_bytes for part in parts.values()),
    }
    if (most := max(memory.values())) > MAX_BYTES:
        raise InputError(
            f"This controller would need {most:,} bytes, and the limit is {MAX_BYTES:,}. "
            "Lower amplifier.sample_rate_hz, or shorten policy.smoothing_ms or the estimator's filters."
        )
    return memory


def _cost_of_freezing(written: Plan, frozen: Plan) -> dict[str, Any] | None:
    """Both loops on the same source, where they can differ: a fixed threshold is the percentile's own."""
    if written.scenario.estimator == frozen.scenario.estimator:
        return None
    duration_s = min(written.duration_s, written.scored_from_ns / NS_PER_S + _LONGEST_TRIAL_S)
    values = {"duration_s": duration_s, "analysis.noise_null": False}
    scores = [
        run_plan(replace(plan, scenario=plan.scenario.with_values(values), duration_s=duration_s)).metrics
        for plan in (written, frozen)
    ]
    for measure, unit, pair in (
        ("suppression.band_power_db", "dB", [each["suppression"]["band_power_db"] for each in scores]),
        ("targeting.mean_abs_error_deg", "°", [each["targeting"]["mean_abs_error_deg"] for each in scores]),
    ):
        if None not in pair:
            return {"measure": measure, "unit": unit, "as_written": pair[0], "frozen": pair[1]}
    return None


def _warnings(scenario: Scenario, cost: dict[str, Any] | None) -> list[Caution]:
    found, stimulator = [], scenario.stimulator
    if cost and abs(cost["frozen"] - cost["as_written"]) > (
        _NOTABLE_DB if cost["unit"] == "dB" else _NOTABLE_DEG
    ):
        found.append(
            Caution(
                "freezing-changes-score",
                f"Freezing the estimator moves {cost['measure']} from {cost['as_written']:.1f} to "
                f"{cost['frozen']:.1f}. Judge the firmware by the scenario.toml that is written beside it.",
            )
        )
    gaps, fastest_hz = burst_pulses(scenario) - 1, scenario.estimator.band_hz[1]
    burst_s = gaps / stimulator.burst_rate_hz + stimulator.spacing_ns / NS_PER_S
    if scenario.policy.train_hz is None and gaps and burst_s * fastest_hz > 1:
        found.append(
            Caution(
                "long-burst",
                f"A burst lasts longer than a cycle of {fastest_hz:g} Hz. The C withholds one that would "
                "start before the last has ended, where the simulation interleaves them.",
            )
        )
    return found
