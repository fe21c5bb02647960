"""What a run's numbers depend on besides its scenario: packages, a user's code and recordings."""

import hashlib
import inspect
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from closedloop.core.values import Recording
from closedloop.days.scenario import ChronicScenario
from closedloop.policies.controls import ControlSettings
from closedloop.scenario.model import Scenario
from closedloop.scenario.plan import Plan
from closedloop.scenario.plugins import PluginSettings

CODE = "closedloop-code"  # among the versions, since many commits share a version number
_ONLY_SHOW_RUNS = ("cli", "lessons", "report")
_PACKAGES = ("closedloop", "numpy", "scipy", "numba", "simpy", "brian2")
# Keys that the first stored sweeps lack. At its default each is left out of a digest, so that those resume.
_LATER_KEYS = {
    "artefact": (
        *("transient_per_ma", "transient_ms", "ecg_amplitude", "heart_rate_bpm"),
        *("movement_amplitude", "movements_per_min", "movement_ms"),
    ),
    "analysis": ("noise_null",),
    "source": ("delay_ms", "circuit", "plausible_fits", "which_fit"),
    "policy": (
        *("detector", "centre_hz", "upper_onset_ms", "lower_onset_ms", "startup_delay_ms", "step_ma"),
        "shuffle",
    ),
}
_WAVE_KEYS = "wave_per_uc", "wave_step_ms"  # left out likewise, for a patient that has no wave
# A patient is the same with and without the codes of its doubts, which change no number.
_DOUBT_CODES: dict[str, Any] = {"doubt_codes": True, "patient": {"doubt_codes"}}


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, default=str).encode()).hexdigest()[:16]


def digest_of_scenario(scenario: Scenario | ChronicScenario) -> str:
    if isinstance(scenario, ChronicScenario):
        return digest(scenario.model_dump(exclude={"description", "doubts", "doubt_codes"}))
    document = scenario.model_dump(exclude={"description"}) | {"source": source_keys(scenario)}
    for section, names in _LATER_KEYS.items():
        settings = getattr(scenario, section)
        fields = type(settings).model_fields
        for name in (
            name for name in names if name in fields and getattr(settings, name) == fields[name].default
        ):
            del document[section][name]
    return digest(document)


def source_keys(scenario: Scenario) -> dict[str, Any]:
    """Equal for two scenarios that have the same source."""
    if not (patient := scenario.source.fitted_patient):
        return scenario.source.model_dump()
    keys = scenario.source.model_dump(exclude=_DOUBT_CODES)
    if not (patient.pulse.wave_per_uc or keys.get("plausible_fits")):
        for name in _WAVE_KEYS:
            del keys.get("patient", keys)["pulse"][name]
    return keys


def digest_of_source(plan: Plan) -> str:
    """Runs that have this and their seed in common have the same sham."""
    return digest([source_keys(plan.scenario), plan.step_times.rate_hz, plan.steps])


def digest_of_recording(recording: Recording) -> str:
    return digest([hashlib.sha256(recording.samples.tobytes()).hexdigest(), recording.sample_rate_hz])


@cache
def versions() -> dict[str, str]:
    python = ".".join(platform.python_version_tuple()[:2])
    packages = {name: version(name) for name in _PACKAGES}
    return {"python": python, **packages, CODE: digest_of_code(Path(__file__).parents[1])}


def digest_of_code(package: Path) -> str:
    """Of the modules that can change a run. It is the same wherever they lie, with any line endings."""
    modules = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    return digest(
        {
            ".".join(parts): hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
            for parts, path in modules.items()
            if parts[0] not in _ONLY_SHOW_RUNS and all(map(str.isidentifier, parts))
        }
    )


def own_code(scenario: Scenario | ChronicScenario) -> dict[str, str]:
    """A digest of the file of each of the user's classes, as it was when this process first used it."""
    if isinstance(scenario, ChronicScenario):
        return {}
    if isinstance(scenario.policy, ControlSettings):
        scenario = scenario.with_values({"policy": scenario.policy.donor})
    sections: list[object] = [scenario.source, scenario.estimator, scenario.policy]
    return {each.kind: _digest_of_class(each.find()) for each in sections if isinstance(each, PluginSettings)}


def first_difference(old: dict[str, str], new: dict[str, str]) -> str | None:
    """The first name under which the two differ."""
    return next((name for name in old | new if old.get(name) != new.get(name)), None)


def other_software(wanted: dict[str, str], found: dict[str, str]) -> str | None:
    """Why a worker that has `found` may make no run, if it may not."""
    if (name := first_difference(wanted, found)) is None:
        return None
    return (
        f"The worker has another version of {name} ({found.get(name, 'unknown')}, not {wanted.get(name)}). "
        "Install the same one, and restart the worker."
    )


@cache
def _digest_of_class(found: type) -> str:
    try:
        return digest(Path(inspect.getfile(found)).read_bytes().splitlines())
    except (TypeError, OSError):  # typed into a notebook
        return ""
