"""Hold what an evaluation promises against what its choice obtains on the model itself.

    python examples/validate_evaluation.py [--sessions N]

A patient is fitted to a `probe` session on a model. The phase-locked policies are tuned on that patient, and
the choice then runs on the model, with new seeds. Short, weak sessions follow, which must give no winner.
"""

import argparse
from typing import Any

import numpy as np

import closedloop
from closedloop import policies
from closedloop.policies.description import TRAINS

# With the current of the session. Duchet's patients were given bursts, and one of their pulses is too weak.
MODELS = {
    "beta-bursting": 3,
    "tremor-phase-locked": 3.5,
    "duchet-patient-1": 10,
    "duchet-patient-6": 10,
    "beta-phase-locked": 1.2,
}
SESSION_S, SHORT_S, WEAK_SHARE = 300, 60, 0.1
FIRST_SEED, NEW_SEEDS = 501, (9001, 9002, 9003)
DEVICE_KEYS = {"device", "amplifier", "link", "controller", "estimator", "policy", "stimulator", "analysis"}


def evaluated(model: str, seed: int, duration_s: float, share: float = 1.0) -> Any:
    """`share` is that of the session's usual current."""
    start = closedloop.Scenario.load(model)
    probing = {"policy": {"kind": "probe"}, "stimulator.burst_pulses": 1, "analysis.noise_null": False}
    probing |= {"stimulator.amplitude_ma": share * MODELS[model]}
    session = closedloop.run(start.with_values(probing | {"seed": seed, "duration_s": duration_s}))
    fit = closedloop.fit(session)
    return closedloop.evaluate(fit, device="embedded", max_power_uw=5, trials=10, seeds=1, workers=1)


def obtained(model: str, choice: closedloop.Scenario) -> tuple[float, float]:
    """The suppression in dB and the power in µW."""
    values = choice.model_dump(include=DEVICE_KEYS | {"duration_s", "baseline_s"}, exclude_unset=True)
    loop = closedloop.Scenario.load(model, values).with_values({"analysis.noise_null": False})
    runs = [closedloop.run(loop.with_values({"seed": seed})).metrics for seed in NEW_SEEDS]
    decibels = np.mean([each["suppression"]["band_power_db"] for each in runs])
    return float(decibels), float(np.mean([each["stimulation"]["power_uw"] for each in runs]))


def _range(promise: dict[str, Any]) -> str:
    return f"{promise['low']:.1f} to {promise['high']:.1f}".replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sessions", type=int, default=2, help="for each model; default: 2")
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().sessions)
    for kind, described in policies.evaluated_kinds().items():
        if described.family == TRAINS:  # a probe session says nothing of them
            policies.KINDS[kind].evaluated = None
    print("| Model | Verdict | Promised, dB | Obtained | Promised, µW | Spent |\n" + "|---" * 6 + "|")
    for model, seed in ((model, seed) for model in MODELS for seed in seeds):
        found = evaluated(model, seed, SESSION_S)
        cells = [""] * 4
        if found.scenario:
            row = next(
                each for each in found.metrics["ranking"] if each["policy"] == found.metrics["recommended"]
            )
            decibels, power_uw = obtained(model, found.scenario)
            promise = f"{row['band_power_db']['mean']:.1f} ({_range(row['band_power_db'])})"
            cells = [promise, f"{decibels:.1f}", _range(row["power_uw"]), f"{power_uw:.1f}"]
        print(f"| `{model}` | {found.metrics['verdict']} | {' | '.join(cells)} |", flush=True)
    for model in list(MODELS)[:2]:
        verdict = evaluated(model, FIRST_SEED, SHORT_S, WEAK_SHARE).metrics["verdict"]
        print(f"A short session on {model} at {WEAK_SHARE:.0%} of the current: {verdict}", flush=True)


if __name__ == "__main__":
    main()
