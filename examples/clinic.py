"""Hold the simulator against published findings on adaptive and phase-locked stimulation.

    python examples/clinic.py [--seeds N] [--duration S]

Each protocol follows its paper as far as that is known, and nothing is tuned to the outcome. A claim holds
only if it does so on every source listed, by the rule beside it.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from paper.common import Claim, claims_table
from scipy import ndimage

import closedloop
from closedloop.analysis.bursts import burst_durations_s
from closedloop.analysis.reference import hilbert_reference
from closedloop.analysis.verdict import lowest
from closedloop.core.values import Floats

BETA = {"cortex": "patient-cortex", "STN": "patient-stn", "Percept": "patient-percept"}
# The pulse response of the fitted tremors is assumed from Cagnan et al. (2013), so they could not test it.
TREMOR = {f"Duchet {number}": f"duchet-patient-{number}" for number in (1, 5, 6)}

CONVENTIONAL = {"policy": {"kind": "continuous"}, "stimulator.amplitude_ma": 2.5}
ADAPTIVE = CONVENTIONAL | {
    "policy": {"kind": "amplitude-triggered", "threshold_percentile": 50, "smoothing_ms": 400},
    "stimulator.ramp_ms": 250,
}
RANDOM = ADAPTIVE | {"policy": {"kind": "matched-random", "donor": ADAPTIVE["policy"]}}
PI = {"policy": {"kind": "pi", "controls": "frequency", "rate_hz": 250}, "stimulator.amplitude_ma": 1.5}

NEAR = 2 / 3  # of a published size


@dataclass(frozen=True)
class Bench:
    seeds: int
    values: Mapping[str, Any]

    def measures(self, name: str, protocol: Mapping[str, Any]) -> dict[str, Floats]:
        """By measure, its value on each seed."""
        scenario = closedloop.Scenario.load(name, {**self.values, **protocol})
        rows = [_measures(closedloop.run(scenario.with_values({"seed": k + 1}))) for k in range(self.seeds)]
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _measures(result: closedloop.Result) -> dict[str, float]:
    """From the band's envelope, which is all that a clinic could measure."""
    metrics, traces, fs = result.metrics, result.traces, result.traces.step_rate_hz
    first = round(fs * metrics["rhythm"]["scored_s"][0])
    run, sham = (
        np.abs(hilbert_reference(signal, fs, metrics["rhythm"]["band_hz"]))[first:]
        for signal in (traces.signal, traces.sham_signal)
    )
    run, sham = run[np.isfinite(run)], sham[np.isfinite(sham)]
    lengths = [burst_durations_s(each, fs, np.percentile(each, 75), 0.1) for each in (run, sham)]
    long_s = np.percentile(lengths[1], 75)
    smooth = [ndimage.uniform_filter1d(each, round(0.1 * fs)) for each in (run, sham)]
    excess = [np.maximum(each - np.percentile(smooth[1], 20), 0).mean() for each in smooth]
    return {
        "db": metrics["suppression"]["band_power_db"],
        "on": metrics["stimulation"]["time_on_percent"],
        "power": metrics["stimulation"]["power_uw"],
        "fewer long": 100 * (1 - np.sum(lengths[0] > long_s) / np.sum(lengths[1] > long_s)),
        "less error": 100 * (1 - excess[0] / excess[1]),
    }


def _listed(form: str, *columns: Mapping[str, Floats]) -> str:
    """The means of each source."""
    parts = (f"{name} {form.format(*(each[name].mean() for each in columns))}" for name in columns[0])
    return "; ".join(parts).replace("-", "−")


def _exceeds(ours: Mapping[str, Floats], theirs: Mapping[str, Floats] | None = None) -> bool:
    """On every source, with 95% confidence over paired seeds."""
    return all(lowest(values - (theirs[name] if theirs else 0)) > 0 for name, values in ours.items())


def beta_claims(bench: Bench) -> Iterator[Claim]:
    def by_measure(protocol: Mapping[str, Any]) -> dict[str, dict[str, Floats]]:
        found = {label: bench.measures(name, protocol) for label, name in BETA.items()}
        return {key: {label: each[key] for label, each in found.items()} for key in found["STN"]}

    continuous, adaptive, random, pi = map(by_measure, (CONVENTIONAL, ADAPTIVE, RANDOM, PI))
    yield Claim(
        "Adaptive does better than continuous at the same current (Little 2013)",
        "motor scores 27% better",
        _listed("{:.1f} against {:.1f} dB", adaptive["db"], continuous["db"]),
        _exceeds(adaptive["db"], continuous["db"]),
    )
    yield Claim(
        "It is on for about half of the time or less (Little 2013)",
        "44%",
        _listed("{:.0f}%", adaptive["on"]),
        all(each.mean() < 44 / NEAR for each in adaptive["on"].values()),
    )
    yield Claim(
        "It does better than the same stimulation at random times (Little 2013)",
        "in motor scores",
        _listed("{:.2f} against {:.2f} dB", adaptive["db"], random["db"]),
        _exceeds(adaptive["db"], random["db"]),
    )
    yield Claim(
        "Adaptive trims long bursts (Tinkhauser 2017)",
        "long bursts truncated",
        _listed("{:.0f}% fewer (continuous {:.0f}%)", adaptive["fewer long"], continuous["fewer long"]),
        _exceeds(adaptive["fewer long"]),
    )
    saved = {name: 100 * (1 - pi["power"][name] / continuous["power"][name]) for name in BETA}
    yield Claim(
        "PI on frequency removes most of the error (Fleming 2020)",
        "83% less",
        _listed("{:.0f}% less (continuous {:.0f}%)", pi["less error"], continuous["less error"]),
        all(each.mean() > NEAR * 83 for each in pi["less error"].values()),
    )
    yield Claim(
        "It does so on far less power than continuous (Fleming 2020)",
        "75% less",
        _listed("{:.0f}% less", saved),
        all(each.mean() > NEAR * 75 for each in saved.values()),
    )


def tremor_claims(bench: Bench) -> Iterator[Claim]:
    """Cagnan et al. gave one pulse a cycle in 2013, and bursts in 2017."""

    def falls(name: str, pulses: int) -> Floats:
        """The fall in amplitude, by phase and seed."""
        vary, values = {"policy.target_phase_deg": range(0, 360, 30)}, {"stimulator.burst_pulses": pulses}
        table = closedloop.sweep(name, vary, values={**bench.values, **values}, seeds=bench.seeds, workers=1)
        return table.pivot(
            index=next(iter(vary)), columns="seed", values="suppression.amplitude_percent"
        ).to_numpy()

    single, bursts = ({label: falls(name, pulses) for label, name in TREMOR.items()} for pulses in (1, 6))
    lower, higher = {}, {}
    for label, by_phase in single.items():
        turned = max((np.roll(by_phase, k, axis=0) for k in range(12)), key=lambda each: each[:6].mean())
        lower[label], higher[label] = turned[:6].mean(axis=0), -turned[6:].mean(axis=0)
    yield Claim(
        "Pulses in one half of the cycle lower tremor, and in the other raise it (Cagnan 2013)",
        "about 10% each way",
        _listed("{:.1f}% and {:.1f}%", lower, higher),
        _exceeds(lower) and _exceeds(higher),
    )
    for claim, published, found in (
        ("One pulse a cycle at the best phase lowers it by about a quarter (Cagnan 2013)", 27, single),
        ("Bursts at the best phase nearly abolish it in some patients (Cagnan 2017)", 87, bursts),
    ):
        best = {label: each[each.mean(axis=1).argmax()] for label, each in found.items()}
        holds = any(each.mean() > NEAR * published for each in best.values())
        yield Claim(claim, f"up to {published}%", _listed("{:.0f}%", best), holds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=6, help="for each condition; default: 6")
    parser.add_argument("--duration", type=float, default=120.0, help="of a run, in seconds; default: 120")
    given = parser.parse_args()
    if given.seeds < 2 or not given.duration >= 20:
        parser.error("give 2 seeds or more, and 20 s or more")
    values = {"duration_s": given.duration, "baseline_s": given.duration / 4, "analysis.noise_null": False}
    bench = Bench(given.seeds, values)
    print(claims_table([*beta_claims(bench), *tremor_claims(bench)]), end="")


if __name__ == "__main__":
    main()
