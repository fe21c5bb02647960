"""The figures of docs/patients.md.

python examples/validate_fits.py likeness RECORDINGS | respond RECORDINGS | added RECORDINGS
python examples/validate_fits.py halves STIMULI | false_times STIMULI | intervals
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from probed_models import DEVELOPMENT, FRESH
from scipy import signal

import closedloop
from closedloop import Scenario
from closedloop.core.randomness import Streams
from closedloop.sources.base import SourceSetup

STIMULI = {"muse1": 256, "muse2": 256, "gtec": 250}  # each session's sample rate
# A recording, its rate, a divisor of that, its band, the range of intervals in s, and the waves' stretch
ADDED = {
    "beta-5-hz": ("cortex-beta/*.npy", 1000, 1, (13, 30), (0.2, 0.2), 1),
    "alpha-5-hz": ("eeg-alpha/*00_*.npy", 500, 1, (8, 13), (0.2, 0.2), 1),
    "smooth-alpha-5-hz": ("eeg-alpha/*03_*.npy", 500, 1, (8, 13), (0.2, 0.2), 1),
    "smooth-alpha": ("eeg-alpha/*12_*.npy", 500, 1, (8, 13), (0.1, 0.4), 1),
    # The fit was not developed on the next two.
    "other-alpha-5-hz": ("eeg-alpha/*08_*.npy", 500, 1, (8, 13), (0.2, 0.2), 1.3),
    "tremor-2-hz": ("finger-tremor/s6_dbs-off.npy", 100, 1, (3, 8), (0.5, 0.5), 3),
    "alpha-overlapping": ("eeg-alpha/*03*.npy", 500, 1, (8, 13), (0.08, 0.4), 3),
    "alpha-at-100-hz": ("eeg-alpha/*05*.npy", 500, 5, (8, 13), (0.3, 0.7), 1.5),
    "beta-at-250-hz": ("cortex-beta/*.npy", 1000, 4, (13, 30), (0.1, 0.3), 1),
}
# Each wave's height in SDs of the recording, its time in ms, and its own SD in ms
WAVES = (-2, 25, 7), (1.3, 60, 13), (-0.7, 115, 20)


def likeness(folder: str) -> None:
    root = Path(folder)
    files = [
        (root / "cortex-beta/exampledata.npy", {"fs": 1000}),
        (next(root.glob("stn-beta/*.vhdr")), {"channel": "LFP_RIGHT_1-LFP_RIGHT_2"}),
        (next(root.glob("percept/*.json")), {"stream": "LfpMontageTimeDomain/11"}),
        *((path, {"fs": 100}) for path in sorted(root.glob("finger-tremor/*off*.npy"))),
        *((path, {"fs": 500}) for path in sorted(root.glob("eeg-alpha/*.npy"))),
    ]
    table = []
    for path, options in files:
        rows = closedloop.fit(path, **options).metrics["likeness"].values()
        table.append([[row["distance"] for row in rows], [row["between_halves"] for row in rows]])
        print(path.name, np.round(table[-1][0], 3), [row["verdict"] for row in rows], flush=True)
    print("Medians, and those between halves:", np.median(table, axis=0).round(3), sep="\n")


def respond(folder: str) -> None:
    for path, fs in (("cortex-beta/exampledata.npy", 1000), ("finger-tremor/g2_dbs-off.npy", 100)):
        for patient in (None, closedloop.fit(Path(folder, path), fs=fs)):
            replay = closedloop.replay(Path(folder, path), fs=fs, respond=True, patient=patient).scenario
            source = {"kind": "fitted", **replay.source.patient.model_dump()}
            free = replay.with_values({"source": source, "amplifier.anti_alias_hz": 0})
            for phase_deg in (180, 0):
                seeds = [decibels(free, phase_deg, seed) for seed in range(1, 7)]
                spread = f"{np.mean(seeds):.2f} ({min(seeds):.2f} to {max(seeds):.2f})"
                fitted_to = "whole" if patient else "baseline"
                print(path, fitted_to, phase_deg, f"{decibels(replay, phase_deg, 1):.2f}; free {spread}")


def intervals(first_seed: str = "301", sessions: str = "3", *names: str) -> None:
    """Whether a fit's intervals hold what its own scenario does on the model that gave the session."""
    rows, models = [], FRESH | DEVELOPMENT
    for name in names or FRESH:
        model, truth = Scenario.load(*models[name]), None
        for seed in range(int(first_seed), int(first_seed) + int(sessions)):
            fit = probed(model, seed)
            true_deg, true_db = truth = truth or best(model, fit.scenario)
            rows.append({"is_fresh": name in FRESH, **judged(fit.metrics["pulse"], true_deg, true_db)})
            print(name, f"true {true_deg:.0f}°, {true_db:.2f} dB;", rows[-1], flush=True)
    table = pd.DataFrame(rows).astype(float).groupby("is_fresh")
    print(table.agg(["count", "mean", "min", "max"]).T.round(2).to_string())


def halves(folder: str) -> None:
    for name, fs in STIMULI.items():
        samples, times_s = stimulated(folder, name)
        cross_validate(name, samples, samples, fs, {"time_s": times_s}, (8, 13))


def added(folder: str, *names: str) -> None:
    """Recordings at rest, to which pulses add a known response and an artefact."""
    for name in names or ADDED:
        path, fs, step, band, intervals_s, stretch = ADDED[name]
        rest = signal.resample_poly(np.load(next(Path(folder).glob(path))).astype(float), 1, step)
        times_s = 0.0123 + np.cumsum(np.random.default_rng(1).uniform(*intervals_s, 9999))
        times_s = times_s[times_s < len(rest) / (fs := fs / step)]
        response, artefact = np.zeros((2, len(rest)))
        for time_s in times_s:
            after = np.arange(np.ceil(time_s * fs), min(len(rest), (time_s + 1) * fs)).astype(int)
            ms = 1000 * (after / fs - time_s)
            response[after] += sum(
                size * np.exp(-(((ms / stretch - at) / sd) ** 2) / 2) for size, at, sd in WAVES
            )
            artefact[after] += 100 * np.exp(-ms / 0.7) - 10 * np.exp(-ms / 5)
        neural, pulses = rest + rest.std() * response, {"time_s": times_s, "charge_uc": 0 * times_s + 0.12}
        cross_validate(name, neural + rest.std() * artefact, neural, fs, pulses, band)


def cross_validate(
    name: str, samples: np.ndarray, neural: np.ndarray, fs: float, pulses: dict, band: tuple[float, float]
) -> None:
    """Each half of `samples` is fitted, and predicts the other half's average of `neural` over 600 ms."""
    half_s, times_s = len(samples) / fs / 2, pulses["time_s"]
    for half in (0, 1):
        span = {"start_s": half * half_s, "stop_s": (half + 1) * half_s}
        fit = closedloop.fit(samples, fs=fs, band=band, pulses=pulses, **span)
        is_own, answer = (times_s > half_s) == half, mean_answer(fit.scenario, times_s, len(samples), fs)
        for edges_hz in (band, (1, max(25, band[1]))):
            pairs = (neural, ~is_own), (answer, ~is_own), (neural, is_own)
            real, *others = (average(series, times_s[chosen], fs, edges_hz) for series, chosen in pairs)
            scores = [1 - np.var(real - each) / np.var(real) for each in others]
            print(name, half, edges_hz, "patient {:.2f}, plain {:.2f}".format(*scores))
        keys = "response", "timing", "effect", "best_phase_interval_deg", "suppression_db"
        print("  ", *map(fit.metrics["pulse"].get, keys), fit.metrics["warning_codes"], flush=True)


def false_times(folder: str, fits: str = "8") -> None:
    """Random and regular times in turn, on two minutes of each real session."""
    for name, fs in STIMULI.items():
        samples = stimulated(folder, name)[0][: 120 * fs]
        for seed in range(int(fits)):
            generator = np.random.default_rng(seed)
            intervals_s = (
                np.full(999, generator.uniform(0.2, 0.5)) if seed % 2 else generator.uniform(0.2, 0.8, 999)
            )
            times_s = np.cumsum(intervals_s)
            fit = closedloop.fit(samples, fs=fs, band=(8, 13), pulses={"time_s": times_s[times_s < 119]})
            print(name, *(fit.metrics["pulse"][key] for key in ("timing", "response", "p_value")), flush=True)


def stimulated(folder: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    times_s = pd.read_csv(Path(folder, f"{name}.pulses.csv")).time_s.to_numpy()
    return np.load(Path(folder, f"{name}.npy")).astype(float), times_s


def mean_answer(scenario: Scenario, times_s: np.ndarray, count: int, fs: float) -> np.ndarray:
    """What the pulses add to the patient's signal, as a mean over seeds."""
    total, steps = np.zeros(count), np.floor(times_s * fs).astype(int)
    for seed in range(8):
        run, sham = (scenario.source.build(SourceSetup(fs, count, Streams(seed))) for _ in range(2))
        run.queue(0.12, steps, times_s - steps / fs)
        total += run.advance(count)[0] - sham.advance(count)[0]
    return total / 8


def average(series: np.ndarray, times_s: np.ndarray, fs: float, band: tuple[float, float]) -> np.ndarray:
    sections = signal.butter(2, band, "bandpass", fs=fs, output="sos")
    filtered = signal.sosfiltfilt(sections, np.nan_to_num(series - np.nanmean(series)))
    places = np.round(times_s * fs).astype(int)[:, None] + np.arange(round(0.6 * fs))
    return filtered[places[places[:, -1] < len(series)]].mean(axis=0)


def judged(pulse: dict, true_deg: float, true_db: float) -> dict:
    """None where the fit gives no such figure."""
    row = dict.fromkeys(("error_deg", "half_deg", "holds_deg", "error_db", "half_db", "holds_db"))
    if pulse["best_phase_deg"] is not None:
        error, half = (
            (pulse["best_phase_deg"] - true_deg + 180) % 360 - 180,
            np.ptp(pulse["best_phase_interval_deg"]) / 2,
        )
        row |= {
            "error_deg": round(error, 1),
            "half_deg": round(float(half), 1),
            "holds_deg": bool(abs(error) <= half),
        }
    if pulse["is_found"]:
        error, half = pulse["suppression_db"] - true_db, np.ptp(pulse["suppression_interval_db"]) / 2
        row |= {
            "error_db": round(error, 2),
            "half_db": round(float(half), 2),
            "holds_db": bool(abs(error) <= half),
        }
    row["passes"] = pulse["held_out"]["passes"] if pulse["is_found"] else None
    return row | {"moved": pulse.get("effect") == "moved", "covered": pulse.get("effect") == "covered"}


def probed(model: Scenario, seed: int):
    values = {"policy": {"kind": "probe"}, "duration_s": 300, "seed": seed, "stimulator.burst_pulses": 1}
    return closedloop.fit(closedloop.run(model, values=values), band=model.estimator.band_hz)


def best(model: Scenario, rig: Scenario) -> tuple[float, float]:
    """In the rig, the peak of a cosine through 8 phases, and the mean suppression there on other seeds."""
    cycles = {
        "duration_s": rig.baseline_s + round(3000 / rig.source.frequency_hz),
        "analysis.noise_null": False,
    }
    own = {"source": model.source.model_dump(), "amplifier.noise_sd": model.amplifier.noise_sd}
    scenario, phases_deg = rig.with_values(own | cycles), np.arange(0.0, 360, 45)
    curve = [decibels(scenario, each, 1) for each in phases_deg]
    best_deg = float(np.angle(curve @ np.exp(1j * np.radians(phases_deg)), deg=True) % 360)
    return best_deg, float(np.mean([decibels(scenario, best_deg, seed) for seed in (2, 3, 4)]))


def decibels(scenario: Scenario, phase_deg: float, seed: int) -> float:
    result = closedloop.run(scenario.with_values({"policy.target_phase_deg": phase_deg, "seed": seed}))
    return result.metrics["suppression"]["band_power_db"]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (likeness, respond, intervals, halves, added, false_times)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
