"""The figures of docs/chronic.md: what `chronic` predicts for patients whose truth the engine gives.

    python examples/validate_chronic.py [--titrations N]

The engine follows every sample of each patient. It records a Timeline under continuous DBS and several
titrations, and then runs the adaptive settings on the same days with fresh noise. `chronic` sees only the
Timeline, one titration and the settings.
"""

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from closedloop import Scenario
from closedloop.core.device_power import SAMPLE_RATE_HZ, window_powers
from closedloop.core.values import Floats, Pulse
from closedloop.days.implant import ImplantSettings
from closedloop.days.simulation import AT_LIMIT
from closedloop.days.variation import wander
from closedloop.engine.assembly import build_simulation
from closedloop.engine.tape import Tape
from closedloop.experiments.chronic_run import programmed_scores
from closedloop.experiments.implant_scenario import scenario_of
from closedloop.recordings.implant.record import (
    ImplantRecord,
    PowerStream,
    ProgrammedSettings,
    Sensing,
    Timeline,
)
from closedloop.scenario.plan import Plan

RATE_HZ, WIDTH_US, POINT_S, DAYS = 125, 60, 600, 4
STEADY_MA, LIMITS_MA = 2.0, (1.4, 2.6)
TITRATION_MA, STEP_S = np.arange(0, 4, 0.5), 60
USUAL_SEVERITY = 0.6
SCORES = "mean_ma", "at_lower_percent", "at_upper_percent", "change_db"

GRADUAL = {"dose_uc": [0.06, 0.12, 0.18, 0.24], "dose_share": [0.15, 0.5, 0.85, 1.0], "depth_db": 9.0}
STEEP = {"dose_uc": [0.09, 0.11, 0.13, 0.15], "dose_share": [0.05, 0.3, 0.75, 1.0], "depth_db": 8.0}


@dataclass(frozen=True)
class Patient:
    """`train` changes the response of a shipped patient, and `implant` the usual settings."""

    shipped: str
    train: dict[str, Any]
    implant: dict[str, Any] = field(default_factory=dict)
    hours: float = 3.0  # of each day
    swing_db: float = 2.5  # the SD of the rhythm's slow course
    seed: int = 1

    @property
    def centre_hz(self) -> float:
        return float(self._scenario(60, 1).source.model_dump()["frequency_hz"])

    @property
    def points(self) -> int:
        return round(DAYS * self.hours * 3600 / POINT_S)

    def timeline(self) -> Floats:
        samples = self._under([STEADY_MA], self.points * POINT_S, self.seed, self._course())
        points = samples.reshape(self.points, -1)
        return np.array([window_powers(each, self.centre_hz, 125).mean() for each in points])

    def titration(self, seed: int) -> Floats:
        return self._under(TITRATION_MA.tolist(), STEP_S, seed)

    def true_change_db(self) -> float:
        low, high = (window_powers(self._under([ma], 900, 0), self.centre_hz, 125).mean() for ma in LIMITS_MA)
        return float(10 * np.log10(high / low))

    def true_currents_ma(self, implant: ImplantSettings, packet_samples: int = 150) -> Floats:
        """Of every pulse, under the adaptive settings."""
        policy = {
            "kind": f"percept-{implant.mode}",
            "detector": "band-power",
            "centre_hz": self.centre_hz,
            "smoothing_ms": implant.averaging_ms,
            "hold_off_ms": implant.blanking_ms,
            "least_level": LIMITS_MA[0] / LIMITS_MA[1],
            "initial_level": STEADY_MA / LIMITS_MA[1],
            **implant.model_dump(
                include={"rate_hz", "ramp_up_s", "ramp_down_s", "upper_onset_ms", "lower_onset_ms", "step_ma"}
            ),
        }
        if implant.is_single:
            policy["threshold"] = implant.upper_threshold
        else:
            policy["lower_threshold"], policy["upper_threshold"] = implant.thresholds
        values = {
            "policy": policy,
            "stimulator.amplitude_ma": LIMITS_MA[1],
            "link.packet_samples": packet_samples,
        }
        scenario = self._scenario(self.points * POINT_S, self.seed + 100, self._course()).with_values(values)
        loop = build_simulation(Plan.of(scenario))
        loop.run(lambda done: None)
        return np.array(loop.log.pulses.amplitudes_ma)

    def settings(self, timeline: Floats) -> ImplantSettings:
        """Thresholds at the Timeline's quartiles, or a single one at its median."""
        lower, middle, upper = np.percentile(timeline, [25, 50, 75]).round().tolist()
        usual = {"lower_limit_ma": LIMITS_MA[0], "upper_limit_ma": LIMITS_MA[1], "amplitude_ma": STEADY_MA}
        usual |= {"lower_threshold": lower, "upper_threshold": middle if "mode" in self.implant else upper}
        return ImplantSettings.from_dict(usual | {"rate_hz": RATE_HZ} | self.implant)

    def record(self, timeline: Floats, samples: Floats) -> ImplantRecord:
        """What its report would hold."""
        sensing, times_s = Sensing(self.centre_hz, "1-3"), np.arange(0.5, len(samples) / SAMPLE_RATE_HZ, 0.5)
        day, point = np.divmod(np.arange(self.points), self.points // DAYS)
        programmed = self.settings(timeline).model_dump(exclude={"impedance_ohm"})
        return ImplantRecord(
            side="left",
            settings=ProgrammedSettings(
                sensing=sensing, is_adapting=True, has_placeholders=False, **programmed
            ),
            timeline=Timeline(
                day=day + 1,
                hour=8 + point / 6,
                power=timeline.round(),
                current_ma=np.full(self.points, STEADY_MA),
                is_outlier=np.zeros(self.points, bool),
                **dict.fromkeys(("censored", "invalid", "missing", "other_sensing"), 0),
            ),
            streams=(
                PowerStream(
                    name="titration",
                    sensing=sensing,
                    samples_uv=samples,
                    logged_at_s=times_s,
                    logged_power=np.full(len(times_s), np.nan),
                    logged_ma=TITRATION_MA[(times_s // STEP_S).astype(int)],
                    averaging_ms=3000,
                    rate_hz=RATE_HZ,
                    pulse_width_us=WIDTH_US,
                    heart_rate_bpm=None,
                ),
            ),
            events=(),
            notes=(),
            cautions=(),
        )

    def _course(self) -> list[dict[str, float]]:
        decibels = self.swing_db * wander(self.points, 4, np.random.default_rng(self.seed))
        severities = (USUAL_SEVERITY * 10 ** (decibels / 20)).clip(0, 1)
        return [
            {"time_s": (k + 0.5) * POINT_S, "severity": each} for k, each in enumerate(severities.tolist())
        ]

    def _scenario(
        self, duration_s: float, seed: int, course: list[dict[str, float]] | None = None
    ) -> Scenario:
        values = {"duration_s": duration_s, "baseline_s": 0, "seed": seed, "source.severity": USUAL_SEVERITY}
        values |= {"source.amplitude": 6.0, "source.step_ms": 4.0, "source.drift": course or []}
        values |= {"source.pulse.size_per_uc": 0.0, "amplifier.sample_rate_hz": SAMPLE_RATE_HZ}
        values |= {
            "estimator": {"kind": "resonant"},
            "policy": {"kind": "none"},
            "stimulator.max_rate_hz": 130,
        }
        return Scenario.load(self.shipped, values | {f"source.train.{k}": v for k, v in self.train.items()})

    def _under(
        self, currents_ma: list[float], each_s: int, seed: int, course: list[dict[str, float]] | None = None
    ) -> Floats:
        """The signal while each current is given in turn."""
        with Tape(Plan.of(self._scenario(len(currents_ma) * each_s, seed, course))) as tape:
            for second in range(0, len(currents_ma) * each_s, 10):
                if ma := currents_ma[second // each_s]:
                    first, *later = range(second * 10**9, (second + 10) * 10**9, 10**9 // RATE_HZ)
                    tape.stimulate(Pulse(first, ma, ma * WIDTH_US / 1000, RATE_HZ), later)
                tape.run_until(round((second + 10) * SAMPLE_RATE_HZ))
        return tape.signal


IMMEDIATE = {"upper_onset_ms": 0, "lower_onset_ms": 0, "blanking_ms": 0}
SINGLE = {"mode": "single", "averaging_ms": 100, "ramp_up_s": 0.25, "ramp_down_s": 0.25, "blanking_ms": 550}
SINGLE |= {"upper_onset_ms": 200, "lower_onset_ms": 200}
PATIENTS = {
    "gradual response": Patient("patient-cortex", GRADUAL, IMMEDIATE),
    "steep response, steps of 0.1 mA": Patient("patient-percept", STEEP, {"step_ma": 0.1}, seed=2),
    "no response": Patient("patient-cortex", {"depth_db": 0.0, "background_db": 0.0}, seed=3),
    "saturated below the limits": Patient("patient-stn", {}, {"ramp_up_s": 60, "ramp_down_s": 60}, seed=4),
    "slow onset and washout": Patient("patient-stn", GRADUAL | {"onset_s": 8.0, "washout_s": 20.0}, seed=5),
    "single threshold": Patient("patient-cortex", GRADUAL, SINGLE, hours=0.5, seed=6),
}


def truth_of(currents_ma: Floats) -> dict[str, float]:
    lower_ma, upper_ma = LIMITS_MA
    near_ma = AT_LIMIT * (upper_ma - lower_ma) + 1e-9
    return {
        "mean_ma": currents_ma.mean(),
        "at_lower_percent": 100 * np.mean(currents_ma <= lower_ma + near_ma),
        "at_upper_percent": 100 * np.mean(currents_ma >= upper_ma - near_ma),
    }


def predicted(record: ImplantRecord) -> dict[str, tuple[float, list[float]]]:
    """Each score with its interval."""
    found, _ = programmed_scores(scenario_of(record, {})[0])
    scores = found["programmed"] | found["dose_response"]
    return {key: (scores[key], scores["_interval_".join(key.rsplit("_", 1))]) for key in SCORES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--titrations", type=int, default=8, help="for each patient; default: 8")
    titrations, held = parser.parse_args().titrations, []
    print(
        "| Patient | Mean mA | At lower, % | At upper, % | Change, dB | Intervals that hold |\n"
        + "|---" * 6
        + "|"
    )
    for name, patient in PATIENTS.items():
        implant = patient.settings(timeline := patient.timeline())
        currents_ma = patient.true_currents_ma(implant, 12 if implant.is_single else 150)
        truth = truth_of(currents_ma) | {"change_db": patient.true_change_db()}
        found = [
            predicted(patient.record(timeline, patient.titration(1000 * patient.seed + k)))
            for k in range(titrations)
        ]
        errors = np.array([[each[key][0] - truth[key] for key in SCORES] for each in found])
        holds = np.array(
            [[each[key][1][0] <= truth[key] <= each[key][1][1] for key in SCORES] for each in found]
        )
        held += holds.tolist()
        cells = (
            f"{truth[key]:.{digits}f} ({error.mean():+.{digits}f}, {np.abs(error).max():.{digits}f})"
            for key, digits, error in zip(SCORES, (2, 0, 0, 1), errors.T, strict=True)
        )
        print(
            f"| {name} | {' | '.join(cells)} | {holds.sum()} of {holds.size} |".replace("-", "−"), flush=True
        )
    print("Held, by score:", dict(zip(SCORES, np.sum(held, axis=0).tolist(), strict=True)), "of", len(held))


if __name__ == "__main__":
    main()
