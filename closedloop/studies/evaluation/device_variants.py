"""The device, and the simpler rigs that are derived from it."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from closedloop.core.cautions import Caution
from closedloop.core.errors import InputError
from closedloop.devices.presets import PRESETS
from closedloop.scenario.model import Scenario
from closedloop.studies.evaluation.arguments import check_device

_SECTIONS = "amplifier", "artefact", "link", "controller", "cleaning"
_TUNED = {"amplitude_ma", "burst_pulses"}
_IN_SIGNAL_UNITS = {
    "amplifier": ("noise_sd", "mains_amplitude", "full_scale"),
    "artefact": ("spike_per_ma", "tail_per_uc", "transient_per_ma", "ecg_amplitude", "movement_amplitude"),
}
_PACKETS_A_CYCLE, _TRAIN_PACKET_S = 8, 0.05  # the stand-in's shortest packets, for pulses and for trains
_PLAIN_RATE_HZ = 1000.0


@dataclass(frozen=True)
class Device:
    """`values` puts it into a scenario. Without a name, each scenario keeps its own rig."""

    name: str | None
    values: dict[str, Any]
    warnings: tuple[Caution, ...] = ()

    @classmethod
    def of(cls, given: Scenario | str | os.PathLike[str] | None) -> "Device":
        """A preset, or the rig and stimulator of a scenario."""
        if given is None:
            return cls(None, {})
        if isinstance(given, str) and given in PRESETS:
            return cls(given, {"device": given})
        name, scenario = (
            ("the given rig", given) if isinstance(given, Scenario) else (Path(given).name, _load(given))
        )
        whole = scenario.model_dump(exclude_unset=True)
        values = {"device": None, **{section: whole.get(section, {}) for section in _SECTIONS}}
        # A packet's length in time must not come to depend on the patient's rate.
        values["amplifier.sample_rate_hz"] = scenario.amplifier.sample_rate_hz or _PLAIN_RATE_HZ
        values |= {
            f"stimulator.{key}": value
            for key, value in whole.get("stimulator", {}).items()
            if key not in _TUNED
        }
        scaled = [
            f"{section}.{key} = {value:g}"
            for section, keys in _IN_SIGNAL_UNITS.items()
            for key in keys
            if (value := getattr(getattr(scenario, section), key))
        ]
        warning = f"The device's {', '.join(scaled)} is taken to be in the unit of the patient's signal."
        return cls(name, values, (Caution("device-unit-assumed", warning),) if scaled else ())


def _load(given: str | os.PathLike[str]) -> Scenario:
    check_device(given)
    try:
        return Scenario.load(given)
    except InputError as error:
        raise InputError(f"--device {given}: {error}") from None


def stand_in(scenario: Scenario, frequency_hz: float) -> Scenario:
    """The device made quick to simulate: no very short packets, and no very fast sampling."""
    amplifier, values = scenario.amplifier, {}
    rate_hz = amplifier.sample_rate_hz or _PLAIN_RATE_HZ
    shortest_s = _TRAIN_PACKET_S if scenario.policy.train_hz else 1 / (_PACKETS_A_CYCLE * frequency_hz)
    packet_s = max(scenario.link.packet_samples / rate_hz, shortest_s)
    if rate_hz > 2 * _PLAIN_RATE_HZ and not scenario.artefact.is_present:
        values["amplifier.noise_sd"] = amplifier.noise_sd * math.sqrt(_PLAIN_RATE_HZ / rate_hz)
        values["amplifier.anti_alias_hz"] = min(amplifier.anti_alias_hz or 0, 0.4 * _PLAIN_RATE_HZ)
        values["amplifier.sample_rate_hz"] = rate_hz = _PLAIN_RATE_HZ
    samples = max(1, round(packet_s * rate_hz))
    compute_ms = min(scenario.controller.compute_ms, 1000 * samples / rate_hz)
    return scenario.with_values(
        values | {"link.packet_samples": samples, "controller.compute_ms": compute_ms}
    )


def ideal(scenario: Scenario) -> Scenario:
    """No filter, noise, artefact or delay, and an answer to every sample."""
    amplifier = {
        "sample_rate_hz": min(_PLAIN_RATE_HZ, scenario.source.least_rate_hz(None)),
        "anti_alias_hz": 0,
    }
    return with_link(scenario, 1).with_values({"amplifier": amplifier, "artefact": {}, "cleaning": {}})


def with_link(scenario: Scenario, packet_samples: int | None = None, latency_ms: float = 0.0) -> Scenario:
    """The device's amplifier, and a link with no other delay. By default a packet is a sample, or 1 ms."""
    shortest = max(1, int((scenario.amplifier.sample_rate_hz or 0) / 1000))
    link = {
        "packet_samples": packet_samples or min(shortest, scenario.link.packet_samples),
        "latency_ms": latency_ms,
    }
    amplifier = scenario.amplifier.model_dump(exclude_none=True)  # which dropping a preset would clear
    return scenario.with_values({"device": None, "amplifier": amplifier, "link": link, "controller": {}})
